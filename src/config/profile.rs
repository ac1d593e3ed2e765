//! Admission profiles: one that ships, a model file, or a class as measured.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use crate::assess::{Flow, OTHER_CLASS, Profile};
use crate::link::ClassRule;
use crate::model::file::fluid_sources;

const SHIPPED: [(&str, &str); 2] = [
    ("voice", include_str!("../../config/profiles/voice.toml")),
    ("video", include_str!("../../config/profiles/video.toml")),
];
/// Over all of a profile's sources. The work in each window grows with the cube of a source's states.
const MAX_STATES: usize = 100;
const LARGEST_FILE: u64 = 1 << 20;

/// The profile that `text` names.
pub(super) fn load(text: &str, classes: &[ClassRule]) -> Result<Profile, String> {
    if let Some(class) = text.strip_prefix("class:") {
        return of_class(class, classes);
    }
    if let Some((name, model)) = SHIPPED.iter().find(|shipped| shipped.0 == text) {
        return Ok(Profile { name: (*name).to_owned(), flow: stated(model)? });
    }
    let path = Path::new(text);
    let name = path.file_stem().filter(|_| text.contains(['/', '.'])).ok_or_else(|| {
        format!(
            "there is no profile {text:?}: write voice, video, class:NAME, or a model FILE.toml"
        )
    })?;
    let flow = read(path).and_then(|model| stated(&model));
    let flow = flow.map_err(|cause| format!("the profile {}: {cause}", path.display()))?;
    Ok(Profile { name: name.to_string_lossy().into_owned(), flow })
}

fn of_class(text: &str, classes: &[ClassRule]) -> Result<Profile, String> {
    let (name, flows) = text.split_once('/').unwrap_or((text, "1"));
    let flows = flows.parse::<u32>().ok().filter(|&flows| flows > 0).ok_or_else(|| {
        format!(
            "in class:{text}, write after the slash how many flows the class carries, such as 20"
        )
    })?;
    let other = (!classes.is_empty()).then_some(OTHER_CLASS);
    let mut names = classes.iter().map(|class| class.name.as_str()).chain(other);
    let index = names.position(|known| known == name).ok_or_else(|| {
        format!(
            "there is no class {name:?} to take as a profile: define it with --class or `classes`"
        )
    })?;
    Ok(Profile {
        name: format!("class:{name}"),
        flow: Flow::TrafficClass { index, flows: flows.into() },
    })
}

fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
        .map_err(|error| format!("cannot read it: {error}"))?;
    if bytes.len() as u64 > LARGEST_FILE {
        return Err("it is too large to be the model of one flow".to_owned());
    }
    super::text::decode(&bytes).map_err(|error| error.to_string())
}

fn stated(model: &str) -> Result<Flow, String> {
    let sources = fluid_sources(model).map_err(|error| error.to_string())?;
    let states: usize = sources.iter().map(|(chain, _)| chain.states()).sum();
    if states > MAX_STATES {
        return Err(format!(
            "its sources have {states} states, and a profile may have {MAX_STATES}"
        ));
    }
    if sources.iter().all(|(chain, count)| *count == 0 || chain.mean_rate() < 0.125) {
        return Err(
            "it sends less than 1 bit/s: give its rates with units, such as \"64kbit\"".into()
        );
    }
    Ok(Flow::Stated(
        sources.into_iter().map(|(chain, count)| (Arc::new(chain), count as f64)).collect(),
    ))
}
