//! The transfers of a window: what their senders asked for, whatever this link gave them.

/// In a sample, a transfer counts as this many bytes larger, for the round trips that it takes.
const ROUND_TRIPS_AS_BYTES: f64 = 50e3;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    #[default]
    Finished,
    /// Still under way when the window ended. The next window has it again, from its start.
    Running,
    /// One window's part of a long download, which takes whatever the link gives it.
    Download,
}

/// A flow's data up to a pause, without retransmissions. A page of several connections is one.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Transfer {
    pub stage: Stage,
    /// When its data began, in seconds from the end of the window. Not positive.
    pub start: f64,
    pub seconds: f64,
    pub bytes: f64,
    /// How many transfers this one stands for.
    pub weight: f64,
    /// The highest rate that it kept up, in bytes per second. 0 if it was too short to tell.
    pub peak_rate: f64,
    /// Whether something other than this link held it to that rate.
    pub is_held: bool,
    /// In seconds, without this link's queue. 0 if no handshake has been seen.
    pub round_trip: f64,
    /// How many connections opened for it. 0 on a connection that was open already.
    pub handshakes: u8,
}

impl Transfer {
    pub(crate) fn connections(&self) -> f64 {
        self.handshakes.max(1).into()
    }
}

/// Bytes of the window that none of the three totals has are those of flows that were not seen.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Transfers {
    /// In the order of their starts.
    pub sample: Vec<Transfer>,
    /// Whether the sample has every transfer.
    pub is_complete: bool,
    pub finite_bytes: f64,
    /// Of acknowledgements, keep-alives, and lasting streams that keep their own rate.
    pub steady_bytes: f64,
    pub download_bytes: f64,
}

impl Transfers {
    pub(crate) fn seen_bytes(&self) -> f64 {
        self.finite_bytes + self.steady_bytes + self.download_bytes
    }

    pub(crate) fn scale_totals(&mut self, factor: f64) {
        for total in [&mut self.finite_bytes, &mut self.steady_bytes, &mut self.download_bytes] {
            *total *= factor;
        }
    }

    /// Keeps about `count` of the transfers, which stand for all of them.
    pub(crate) fn thin(&mut self, count: usize) {
        if self.sample.len() > count {
            thin(&mut self.sample, count, |transfer| (transfer.bytes, &mut transfer.weight));
            self.sample.shrink_to_fit();
            self.is_complete = false;
        }
    }

    /// Whether one read from storage can be used without a NaN.
    pub(super) fn is_sound(&self) -> bool {
        let of_sample = self.sample.iter().flat_map(|one| {
            [-one.start, one.seconds, one.bytes, one.weight - 1.0, one.peak_rate, one.round_trip]
        });
        let totals = [self.finite_bytes, self.steady_bytes, self.download_bytes];
        of_sample.chain(totals).all(|amount| (0.0..1e30).contains(&amount))
    }
}

/// Systematic sampling in proportion to size, down to `count` at most. `fields` gives a transfer's
/// bytes and its weight, which is raised so that totals keep their expected values.
pub(crate) fn thin<T>(transfers: &mut Vec<T>, count: usize, fields: fn(&mut T) -> (f64, &mut f64)) {
    if transfers.len() <= count {
        return;
    }
    let importance = |(bytes, weight): (f64, &mut f64)| *weight * (bytes + ROUND_TRIPS_AS_BYTES);
    let step = transfers.iter_mut().map(|it| importance(fields(it))).sum::<f64>() / count as f64;
    let mut credit = 0.5;
    transfers.retain_mut(|transfer| {
        let chance = (importance(fields(transfer)) / step).min(1.0);
        *fields(transfer).1 /= chance;
        credit += chance;
        let is_kept = credit >= 1.0;
        credit -= f64::from(is_kept);
        is_kept
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thinned_sample_keeps_the_count_and_the_bytes_of_all() {
        let sized = |index: u32| {
            let bytes = 2e3 * 1.01_f64.powi((index * 7919 % 900) as i32);
            Transfer { bytes, weight: 1.0, ..Transfer::default() }
        };
        let sample = (0..20_000).map(sized).collect();
        let mut all = Transfers { sample, is_complete: true, ..Transfers::default() };
        let totals = |all: &Transfers| {
            let sum = |part: fn(&Transfer) -> f64| all.sample.iter().map(part).sum::<f64>();
            [sum(|one| one.weight), sum(|one| one.weight * one.bytes)]
        };
        let before = totals(&all);
        all.thin(1000);
        assert!(all.sample.len() <= 1000 && !all.is_complete);
        let [count, bytes] = [0, 1].map(|at| totals(&all)[at] / before[at]);
        assert!((count - 1.0).abs() < 0.2 && (bytes - 1.0).abs() < 0.02, "{count} {bytes}");
    }
}
