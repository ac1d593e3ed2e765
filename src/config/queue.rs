//! A link's queue, as the settings and the kernel describe it together.

use super::error::{SettingError, setting_error};
use crate::link::{Egress, Link, QueueKind, TokenBucket, check_target};
use crate::source::Discovered;
use crate::units::{Buffer, FULL_PACKET_BYTES};

/// What is `None` is read from the interface.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct QueueSettings {
    pub target: f64,
    pub capacity: Option<f64>,
    pub buffer: Option<Buffer>,
    pub egress: Option<Egress>,
    pub kind: Option<QueueKind>,
}

const BUFFER_HINT: &str = "Give the sizes of the queue in which packets wait: a modem holds about \
    50ms, and a Linux interface 1000p";

fn missing_sizes(capacity: bool, buffer: bool) -> String {
    let sizes = [(capacity, "capacity", "20Mbit"), (buffer, "buffer", "50ms")];
    let each = |text: fn(&str, &str) -> String, between| {
        let missing = sizes.iter().filter(|size| size.0).map(|size| text(size.1, size.2));
        missing.collect::<Vec<_>>().join(between)
    };
    format!(
        "the {} cannot be read from the interface: add {} (in the settings file, {}), or add a shaper. {}",
        each(|key, _| key.to_owned(), " and the "),
        each(|key, example| format!("--{key} {example}"), " "),
        each(|key, example| format!("{key} = \"{example}\""), " and "),
        if buffer { BUFFER_HINT } else { "Give the rate of the line" },
    )
}

impl QueueSettings {
    /// Nothing but the loss target is set.
    pub(super) fn discovered(target: f64) -> Self {
        Self { target, capacity: None, buffer: None, egress: None, kind: None }
    }

    /// Whether every size comes from the kernel.
    pub(super) fn is_discovered(&self) -> bool {
        self.capacity.is_none() && self.buffer.is_none() && self.egress.is_none()
    }

    /// Finds every error that does not depend on what the kernel will report.
    pub(super) fn check(&self) -> Result<(), SettingError> {
        check_target(self.target).map_err(|error| setting_error("target", error))?;
        // Harmless values stand in for what is yet to be discovered.
        let capacity = self.capacity.unwrap_or(match self.egress {
            Some(Egress::SecondHop(_)) => 1e14,
            Some(Egress::TokenBucket(TokenBucket { peak: Some(peak), .. })) => {
                (peak / 2.0).clamp(1.0, 1e9)
            }
            _ => 1e9,
        });
        Link::new(capacity, 1.0, self.target).map_err(|error| setting_error("capacity", error))?;
        let buffer = match (self.buffer, self.capacity) {
            (Some(Buffer::DrainSeconds(seconds)), None) if seconds > 0.0 => 1.0,
            (buffer, _) => buffer.map_or(1.0, |buffer| buffer.bytes(capacity)),
        };
        let link = Link::new(capacity, buffer, self.target);
        let link = link.map_err(|error| setting_error("buffer", error))?;
        if let Some(egress) = self.egress {
            let hop = matches!(egress, Egress::SecondHop(_));
            let key = if hop { "second_hop" } else { "token_bucket" };
            link.with_egress(egress).map_err(|error| setting_error(key, error))?;
        }
        Ok(())
    }

    /// The link to assess, given what the kernel reports. What is configured wins.
    pub(crate) fn link(&self, found: Option<Discovered>) -> Result<Link, String> {
        let capacity = self.capacity.or(found.and_then(|queue| queue.capacity));
        let buffer = self.buffer.map(|buffer| buffer.bytes(capacity.unwrap_or(0.0)));
        let buffer = buffer.or(found.and_then(|queue| queue.buffer));
        let Some((capacity, buffer)) = capacity.zip(buffer) else {
            let has_queue = buffer.is_some() || found.is_some_and(|queue| !queue.kind.is_fifo());
            return Err(missing_sizes(capacity.is_none(), !has_queue));
        };
        let link = Link::new(capacity, buffer, self.target).map_err(|error| error.to_string())?;
        let queue = self.kind.or(found.map(|queue| queue.kind)).unwrap_or_default();
        // CoDel and cake never drop a packet that finds at most one other in the queue.
        let least_buffer = if queue.is_fifo() { 0.0 } else { 2.0 * FULL_PACKET_BYTES };
        let link = Link { queue, buffer: buffer.max(least_buffer), ..link };
        match (self.egress, found) {
            (Some(egress), _) => link.with_egress(egress).map_err(|error| error.to_string()),
            // A configured buffer stands for all that the queue absorbs, its bucket included. A
            // bucket that does not suit a configured capacity is left out, which errs towards loss.
            (None, Some(found)) if self.buffer.is_none() => {
                Ok(link.with_egress(found.egress).unwrap_or(link))
            }
            (None, _) => Ok(link),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::LinkConfig;
    use crate::config::file::parse;
    use crate::link::Tandem;

    const BUCKET: Egress = Egress::TokenBucket(TokenBucket { bucket: 3000.0, peak: Some(4e6) });

    fn resolved(keys: &str) -> (f64, f64, Egress) {
        let text = format!("[[link]]\nname = 'wan'\nsource = {{ kind = 'demo' }}\n{keys}");
        let found = Discovered { egress: BUCKET, ..Discovered::fifo(2e6, 30_000.0) };
        let link = parse(&text).unwrap().links[0].queue.link(Some(found)).unwrap();
        (link.capacity, link.buffer, link.egress)
    }

    #[test]
    fn what_is_configured_wins_over_what_is_discovered() {
        assert_eq!(resolved(""), (2e6, 30_000.0, BUCKET));
        assert_eq!(resolved("capacity = '8Mbit'"), (1e6, 30_000.0, BUCKET));
        assert_eq!(resolved("capacity = '80Mbit'"), (1e7, 30_000.0, Egress::Direct));
        assert_eq!(resolved("buffer = '20ms'"), (2e6, 40_000.0, Egress::Direct));
        let own = Egress::TokenBucket(TokenBucket { bucket: 9000.0, peak: None });
        assert_eq!(resolved("token_bucket = { size = '9kB' }"), (2e6, 30_000.0, own));
        let hop = Egress::SecondHop(Tandem { capacity: 1e6, buffer: 10_000.0 });
        let keys = "second_hop = { capacity = '8Mbit', buffer = '10ms' }";
        assert_eq!(resolved(keys), (2e6, 30_000.0, hop));
    }

    #[test]
    fn an_unknown_size_names_the_setting() {
        let config = LinkConfig::demo("wan");
        let message = |capacity, has_delay_target| {
            let found = Discovered {
                capacity,
                buffer: None,
                egress: Egress::Direct,
                kind: if has_delay_target { QueueKind::Codel } else { QueueKind::Fifo },
            };
            config.queue.link(Some(found)).unwrap_err()
        };
        assert!(message(None, false).contains("add --capacity 20Mbit --buffer 50ms ("));
        assert!(message(None, true).contains("add --capacity 20Mbit ("));
        assert!(message(Some(1e6), false).contains("add --buffer 50ms ("));
    }
}
