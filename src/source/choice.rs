//! Opens the source that the settings name, or for `auto` the best that can be had.

use super::capture::Capture;
use super::counters::Counters;
#[cfg(feature = "ebpf")]
use super::ebpf;
use super::live::{Live, Opened};
use super::qdisc::Qdisc;
use super::settings::{self, Direction, Shaped};
use super::watch::Watch;
use super::{Context, SourceError};

fn opened(source: impl Live + 'static, watch: Option<Watch>) -> Opened {
    Opened { source: Box::new(source), watch, reason: None }
}

#[cfg(not(feature = "ebpf"))]
mod ebpf {
    use super::{Live, SourceError, Watch};

    fn not_built<T>() -> Result<T, SourceError> {
        Err(SourceError::Refused(
            "this build has no ebpf source. Build with `--features ebpf`, which needs clang".into(),
        ))
    }

    pub(super) fn permitted() -> Result<(), SourceError> {
        not_built()
    }

    pub(super) fn open(_watch: &Watch) -> Result<Box<dyn Live>, SourceError> {
        not_built()
    }
}

const BEFORE_CLASSES: &str = "ebpf counts packets before they are sorted into htb classes";

pub(super) fn ebpf(settings: &Shaped, context: &Context) -> Result<Opened, SourceError> {
    ebpf::permitted()?;
    if settings.class.is_some() {
        return Err(SourceError::Refused(format!(
            "{BEFORE_CLASSES}. To watch one class, use kind = \"qdisc\""
        )));
    }
    let watch = Watch::open(&settings.interface, None, context)?;
    let reason =
        watch.is_one_class().then(|| "traffic that bypasses the class is counted too".into());
    Ok(Opened { source: ebpf::open(&watch)?, watch: Some(watch), reason })
}

pub(super) fn qdisc(settings: &Shaped, context: &Context) -> Result<Opened, SourceError> {
    let watch = Watch::open(&settings.interface, settings.class, context)?;
    Ok(opened(Qdisc::open(&watch)?, Some(watch)))
}

pub(super) fn auto(settings: &Shaped, context: &Context) -> Result<Opened, SourceError> {
    let watch = Watch::open(&settings.interface, settings.class, context)?;
    let ebpf = if watch.is_one_class() {
        Err(SourceError::Refused(BEFORE_CLASSES.into()))
    } else {
        ebpf::permitted().and_then(|()| ebpf::open(&watch))
    };
    let (source, reason): (Box<dyn Live>, _) = match ebpf {
        Ok(source) => (source, "chosen as the most exact source".to_owned()),
        Err(gone @ SourceError::Unavailable(_)) => return Err(gone),
        Err(why) if watch.layout().place.is_some() => {
            (Box::new(Qdisc::open(&watch)?), format!("chosen because {why}"))
        }
        Err(why) => (
            Box::new(Counters::of_queue(&watch)?),
            format!("chosen because there is no qdisc to ask, and {why}"),
        ),
    };
    Ok(Opened { source, watch: Some(watch), reason: Some(reason) })
}

pub(super) fn pcap(settings: &settings::Capture, context: &Context) -> Result<Opened, SourceError> {
    Capture::check(settings)?;
    let watch = settings.shaper.as_ref().map(|name| Watch::open(name, settings.class, context));
    let watch = watch.transpose()?;
    let charge = watch.as_ref().map_or(context.framing.charge(), |watch| watch.layout().charge);
    Ok(opened(Capture::open(settings, context, charge)?, watch))
}

pub(super) fn counters(
    settings: &settings::Counters,
    context: &Context,
) -> Result<Opened, SourceError> {
    if settings.direction == Direction::Out {
        let watch = Watch::open(&settings.interface, None, context)?;
        return Ok(opened(Counters::of_queue(&watch)?, Some(watch)));
    }
    Ok(opened(Counters::open(settings, context)?, None))
}
