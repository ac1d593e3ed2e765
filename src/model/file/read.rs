//! Reads a model file, and says on which line it is wrong.

use strum::VariantArray;
use toml::de::{DeTable, DeValue};

use super::node::{Dimension, LocatedError, TomlNode};
use super::queue::{self, Queue};
use super::source;
use crate::caveat::Caveat;
use crate::model::chain::FluidChain;
use crate::model::error::ModelError;
use crate::model::mix::{Group, Mix};

pub(crate) const MAX_BYTES: usize = 16 << 20;
/// The parser needs a few hundred bytes for each value, and some for each mark between words.
/// These keep it under about 200 MiB.
const MAX_VALUES: usize = 320_000;
const MAX_MARKS: usize = 1_100_000;
const MAX_SOURCES: usize = 256;
const MAX_QUESTIONS: usize = 1000;

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Query {
    pub(crate) levels: Vec<f64>,
    pub(crate) space: Vec<f64>,
    /// Comes with exactly one level.
    pub(crate) target: Option<f64>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ModelFile {
    pub(crate) queue: Queue,
    /// Has no group for the queues that take no source.
    pub(crate) input: Mix,
    pub(crate) query: Query,
    /// Why a fitted model may be wrong.
    pub(crate) caveats: Vec<Caveat>,
    /// Whether any quantity has a unit, which makes all of them bytes and seconds.
    pub(crate) has_units: bool,
}

/// What is wrong with a model file, with the line where that is known.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub(crate) struct FileError(String);

impl FileError {
    fn at(text: &str, offset: Option<usize>, message: &str) -> Self {
        let Some(before) = offset.map(|offset| &text[..text.floor_char_boundary(offset)]) else {
            return Self(message.to_owned());
        };
        let number = before.matches('\n').count() + 1;
        let line = text[before.rfind('\n').map_or(0, |end| end + 1)..].lines().next().unwrap_or("");
        let mut shown: String =
            line.chars().take(100).map(|c| if c.is_control() { ' ' } else { c }).collect();
        shown.extend(line.chars().nth(100).map(|_| '…'));
        Self(format!("line {number}: {message}\n{number:5} | {}", shown.trim_end()))
    }

    /// Points an error that was found while solving at the first line that sets its key.
    pub(crate) fn locate(text: &str, error: &ModelError) -> Self {
        let sets_key = |&(offset, key): &(usize, &str)| {
            let (before, after) = (&text[..offset], &text[offset + key.len()..]);
            let line = before.rsplit('\n').next().unwrap_or("");
            let starts_word = !line.ends_with(|c: char| c.is_alphanumeric() || c == '_');
            starts_word && !line.contains('#') && after.trim_start().starts_with(['=', ']'])
        };
        let offset = text.match_indices(&error.key).find(sets_key).map(|found| found.0);
        Self::at(text, offset, &error.to_string())
    }
}

fn is_too_large(text: &str) -> bool {
    let code = text.lines().filter(|line| !line.trim_start().starts_with('#'));
    let (mut values, mut marks, mut last) = (0, text.lines().count(), 0);
    for byte in code.flat_map(str::bytes) {
        let continues =
            byte.is_ascii_alphanumeric() || b"+-_".contains(&byte) || [last, byte] == *b"  ";
        // A key may open a table, which costs as much as several values.
        values += if byte == b'=' { 8 } else { usize::from(b",[".contains(&byte)) };
        (marks, last) = (marks + usize::from(!continues), byte);
    }
    values > MAX_VALUES || marks > MAX_MARKS
}

/// Runs `read` on the document. Also tells whether any quantity had a unit.
fn parse<T>(
    text: &str,
    read: impl Fn(TomlNode) -> Result<T, LocatedError>,
) -> Result<(T, bool), FileError> {
    let text = text.trim_start_matches('\u{feff}');
    if is_too_large(text) {
        return Err(FileError(format!(
            "the file is beyond the limit of about {MAX_VALUES} values; give `rates` and the matrices fewer states"
        )));
    }
    let document = DeTable::parse(text).map_err(|error| {
        let message = format!("this is not valid TOML: {}", error.message());
        FileError::at(text, error.span().map(|span| span.start), &message)
    })?;
    let document = toml::Spanned::new(document.span(), DeValue::Table(document.into_inner()));
    let has_units = std::cell::Cell::new(false);
    let root = TomlNode::root(&document, &has_units);
    match root.allow(&["queue", "source", "query", "caveats"]).and_then(|()| read(root)) {
        Ok(value) => Ok((value, has_units.get())),
        Err(fault) => Err(FileError::at(text, fault.offset, &fault.error.to_string())),
    }
}

/// The sources of a model file, whose `[queue]` and `[query]` are not read and may be absent.
pub(crate) fn sources(text: &str) -> Result<Mix, FileError> {
    Ok(parse(text, read_sources)?.0)
}

/// The same as Markov fluids, each with its count.
pub(crate) fn fluid_sources(text: &str) -> Result<Vec<(FluidChain, usize)>, FileError> {
    let fluid = |group: Group| Ok((Mix::copies(group.source, 1).fluid(0.0, None)?, group.count));
    let fluids: Result<_, ModelError> = sources(text)?.groups.into_iter().map(fluid).collect();
    fluids.map_err(|error| FileError::locate(text, &error))
}

fn read_sources(root: TomlNode) -> Result<Mix, LocatedError> {
    let sources = match root.find("source") {
        Some(sources) if !sources.is_list() => {
            return Err(sources.fault("must be written [[source]]"));
        }
        Some(sources) => sources.list(MAX_SOURCES)?,
        None => Vec::new(),
    };
    if sources.is_empty() {
        return Err(
            ModelError::new("source", "is missing: add at least one [[source]] table").into()
        );
    }
    let groups: Vec<Group> =
        sources.iter().map(|&node| source::read(node)).collect::<Result<_, _>>()?;
    let slots: Vec<_> = groups.iter().map(|group| Some(group.source.slotted()?.slot)).collect();
    let Some(odd) = slots.iter().position(|slot| *slot != slots[0]) else {
        return Ok(Mix { groups });
    };
    let error = match slots[odd].and(slots[0]) {
        Some(_) => ModelError::new("slot", "must be the same for all sources"),
        None => ModelError::new(
            "kind",
            "mixes slotted sources with others, for which there is no solver",
        ),
    };
    Err(sources[odd].place(error.into()))
}

impl ModelFile {
    pub(crate) fn parse(text: &str) -> Result<Self, FileError> {
        parse(text, Self::read).map(|(model, has_units)| Self { has_units, ..model })
    }

    fn read(root: TomlNode) -> Result<Self, LocatedError> {
        let missing =
            || ModelError::new("queue", "is missing: add a [queue] table with a `capacity`");
        let queue = queue::read(root.find("queue").ok_or_else(missing)?)?;
        let input = match root.find("source") {
            _ if queue.takes_sources() => read_sources(root)?,
            Some(sources) => {
                return Err(sources
                    .fault("does not go with this `kind` of queue, which has its own arrivals"));
            }
            None => Mix { groups: Vec::new() },
        };
        let query = root.find("query").map(|query| read_query(query, &queue)).transpose()?;
        let caveats = root.find("caveats").map(read_caveats).transpose()?.unwrap_or_default();
        Ok(Self { queue, input, query: query.unwrap_or_default(), caveats, has_units: false })
    }
}

fn read_caveats(list: TomlNode) -> Result<Vec<Caveat>, LocatedError> {
    let known: Vec<_> = Caveat::VARIANTS.iter().map(|&caveat| (caveat.reason(), caveat)).collect();
    list.list(known.len())?.iter().map(|reason| reason.choose(&known)).collect()
}

fn read_query(query: TomlNode, queue: &Queue) -> Result<Query, LocatedError> {
    query.allow(&["levels", "space", "target"])?;
    let list = |key, unit| {
        query.find(key).map_or(Ok(Vec::new()), |node| node.numbers(unit, MAX_QUESTIONS))
    };
    let (levels, space) = (list("levels", queue.level_unit())?, list("space", Dimension::None)?);
    let Some(node) = query.find("target") else { return Ok(Query { levels, space, target: None }) };
    let target = node.number(Dimension::None)?;
    if !(1e-100..1.0).contains(&target) {
        return Err(node.fault("is a probability, at least 1e-100 and below 1, such as 1e-6"));
    }
    if levels.len() != 1 {
        return Err(node.fault(
            "needs exactly one entry in `levels`: the level that may be exceeded so rarely",
        ));
    }
    if !matches!(queue, Queue::Fifo { .. }) {
        return Err(node.fault("is answered only for a fifo queue; leave it out"));
    }
    Ok(Query { levels, space, target: Some(target) })
}
