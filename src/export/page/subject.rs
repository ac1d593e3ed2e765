//! What a link's page is drawn from.

use super::timeline::Timeline;
use crate::assess::{Assessment, Contributors};
use crate::link::Link;
use crate::measure::Record;

/// The traffic behind a verdict.
#[derive(Debug, Default)]
pub(crate) struct Traffic {
    pub timeline: Timeline,
    /// What the model was fitted to.
    pub records: Vec<Record>,
}

/// One link or file, as far as it is known.
pub(super) struct Subject<'a> {
    pub link: Option<&'a Link>,
    pub assessment: &'a Assessment,
    pub contributors: Option<&'a Contributors>,
    pub traffic: &'a Traffic,
    pub warnings: Vec<&'a str>,
    /// Where the traffic came from, as rows before the figures.
    pub origin: Vec<(&'static str, String)>,
    /// Whether the traffic ends now.
    pub live: bool,
    /// Since when it has had its status, as people read it.
    pub since: Option<String>,
}
