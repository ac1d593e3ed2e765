//! The bytes that were handed to an interface's driver, held against those that it says it sent.
//!
//! What is missing was lost where no counter shows it, as in a tunnel without a peer.

/// Some drivers fetch their counters only every 3 s, so shorter spans cannot be compared.
const SPAN_SECONDS: f64 = 20.0;
/// A driver may leave out the headers of a super-packet's segments, and its counter may lag.
const LEAST_SENT_SHARE: f64 = 0.7;
const MIN_BYTES: f64 = 1e5;

/// Both totals fade with age, by a factor of e over the span.
#[derive(Debug, Default)]
pub(super) struct Departures {
    handed: f64,
    accounted: f64,
    /// For how many seconds too few have been accounted for.
    short_for: f64,
}

impl Departures {
    pub(super) fn hand(&mut self, bytes: f64) {
        self.handed += bytes;
    }

    /// Takes the bytes that the driver has sent or dropped in the last `seconds`.
    pub(super) fn account(&mut self, bytes: f64, seconds: f64) {
        let kept = (-seconds / SPAN_SECONDS).exp();
        (self.handed, self.accounted) = (kept * self.handed, kept * (self.accounted + bytes));
        let is_short = self.handed > MIN_BYTES && self.accounted < LEAST_SENT_SHARE * self.handed;
        self.short_for = if is_short { self.short_for + seconds } else { 0.0 };
    }

    pub(super) fn has_vanished_bytes(&self) -> bool {
        self.short_for > SPAN_SECONDS / 4.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_that_never_leave_are_noticed_and_a_slow_counter_is_not() {
        let has_vanished = |sent: fn(u32) -> f64| {
            let mut departures = Departures::default();
            (1..120).any(|step| {
                departures.hand(1e6);
                departures.account(sent(step), 0.5);
                departures.has_vanished_bytes()
            })
        };
        assert!(has_vanished(|_| 5e5));
        assert!(!has_vanished(|step| if step % 6 == 0 { 5.7e6 } else { 0.0 }));
    }
}
