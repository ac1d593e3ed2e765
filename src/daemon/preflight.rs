//! What each link will see, found out before anything starts. `check` shows it; `run` acts on it.

use anyhow::bail;

use crate::config::LinkConfig;
use crate::link::Link;
use crate::source::{self, Collectors, ObservationPoint, SourceError};
use crate::units::Ratio;

/// How a link would fare if it were started now.
pub(crate) enum Readiness {
    Ready(ObservationPoint, Link),
    /// It can receive sFlow, and will find its links there.
    Listening(ObservationPoint),
    /// Its interface is absent or down, and will be waited for.
    Waiting(String),
    /// Its source opens, but its capacity or buffer is unknown until a shaper appears.
    Unsized(ObservationPoint, String),
    /// A permission or a setting has to change.
    Refused(String),
}

/// `None` unless the classes of the link's shaper are to be links.
pub(crate) fn count_classes(
    config: &LinkConfig,
    collectors: &mut Collectors,
) -> Result<Option<usize>, SourceError> {
    let shaper = config.source.shaper().filter(|_| config.shaper_classes.is_some());
    shaper
        .map(|name| source::count_shaper_classes(name, &config.source_context(), collectors))
        .transpose()
}

pub(crate) fn readiness(config: &LinkConfig, collectors: &mut Collectors) -> Readiness {
    match source::probe(&config.source, config.source_context(), collectors) {
        Ok((point, _)) if config.is_receiver() => Readiness::Listening(point),
        Ok((point, found)) => match config.queue.link(found) {
            Ok(link) => Readiness::Ready(point, link),
            Err(cause) => Readiness::Unsized(point, cause),
        },
        Err(SourceError::Unavailable(cause)) => Readiness::Waiting(cause),
        Err(SourceError::Refused(cause)) => Readiness::Refused(cause),
    }
}

/// Refuses links that only the operator can mend. A service may start before its shapers, so it
/// `awaits_shapers`; at a terminal, the message about the missing flag is of more use.
pub(super) fn admit(links: &[&LinkConfig], awaits_shapers: bool) -> anyhow::Result<()> {
    let mut collectors = Collectors::for_probing();
    for config in links {
        match readiness(config, &mut collectors) {
            Readiness::Ready(..) | Readiness::Listening(_) | Readiness::Waiting(_) => {}
            Readiness::Unsized(..) if awaits_shapers => {}
            Readiness::Unsized(_, cause) | Readiness::Refused(cause) => {
                bail!("link {:?}: {cause}", config.name)
            }
        }
    }
    Ok(())
}

/// The link's queue, in a line.
pub(crate) fn describe(link: &Link) -> String {
    format!("{}; loss target {}", link.describe(), Ratio(link.target))
}
