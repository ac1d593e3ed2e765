//! What each link will see, found out before anything starts. `check` shows it; `run` acts on it.

use anyhow::bail;

use crate::config::LinkConfig;
use crate::link::{Egress, Link};
use crate::source::{self, SourceError, Vantage};
use crate::units::{Rate, Size, Time};

/// How a link would fare if it were started now.
pub(crate) enum Outlook {
    Ready(Vantage, Link),
    /// Its interface is absent or down, and will be waited for.
    Waiting(String),
    /// Its source opens, but its capacity or buffer is unknown until a shaper appears.
    Unsized(Vantage, String),
    /// A permission or a setting has to change.
    Refused(String),
}

pub(crate) fn outlook(config: &LinkConfig) -> Outlook {
    match source::probe(&config.source, &config.source_context()) {
        Ok((vantage, found)) => match config.link(found) {
            Ok(link) => Outlook::Ready(vantage, link),
            Err(cause) => Outlook::Unsized(vantage, cause),
        },
        Err(SourceError::Unavailable(cause)) => Outlook::Waiting(cause),
        Err(SourceError::Refused(cause)) => Outlook::Refused(cause),
    }
}

/// Refuses links that only the operator can mend. A missing shaper may yet be added, so it stops
/// nothing unless it leaves none of the `total` links to watch.
pub(super) fn admit(links: &[&LinkConfig], total: usize) -> anyhow::Result<()> {
    let mut without_size = Vec::new();
    for config in links {
        match outlook(config) {
            Outlook::Ready(..) | Outlook::Waiting(_) => {}
            Outlook::Unsized(_, cause) => without_size.push((&config.name, cause)),
            Outlook::Refused(cause) => bail!("link {:?}: {cause}", config.name),
        }
    }
    match without_size.first() {
        Some((name, cause)) if without_size.len() == total => bail!("link {name:?}: {cause}"),
        _ => Ok(()),
    }
}

/// The link's queue, in a line.
pub(crate) fn describe(link: &Link) -> String {
    let (rate, size, drain) =
        (Rate(link.capacity), Size(link.buffer), Time(link.buffer / link.capacity));
    let egress = match link.egress {
        Egress::Direct => String::new(),
        Egress::TokenBucket { bucket, peak } => {
            let peak = peak.map(|peak| format!(" spent at up to {}", Rate(peak)));
            format!(", a token bucket of {}{}", Size(bucket), peak.unwrap_or_default())
        }
        Egress::SecondHop { capacity, buffer } => {
            format!(", then a second hop of {} with {}", Rate(capacity), Size(buffer))
        }
    };
    format!("{rate} with a buffer of {size} ({drain}){egress}; loss target {:e}", link.target)
}
