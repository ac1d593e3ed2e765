//! The link's own queue, replayed packet by packet.
//!
//! The backlog drains continuously. A packet arrives whole, and is lost whole if it does not fit.
//! A span arrives evenly.

use super::fifo::Fifo;
use crate::numeric::greater;

/// What follows the buffer where a single queue cannot stand for the link.
#[derive(Debug, Clone)]
struct SecondStage {
    /// The second hop's backlog, or the tokens that the bucket lacks.
    level: f64,
    queue: Fifo,
    /// A full second hop drops; an empty bucket slows the first stage down instead.
    pushes_back: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct ShadowQueue {
    queue: Fifo,
    seconds_per_byte: f64,
    backlog: f64,
    /// How much of the backlog is spent tokens, for which nothing waits.
    bucket: f64,
    second: Option<SecondStage>,
    pub dropped: f64,
    pub peak_backlog: f64,
}

impl ShadowQueue {
    /// One queue, the first `bucket` bytes of whose buffer are tokens.
    pub(super) fn single(queue: Fifo, bucket: f64) -> Self {
        let seconds_per_byte = 1.0 / queue.capacity;
        Self {
            queue,
            seconds_per_byte,
            backlog: 0.0,
            bucket,
            second: None,
            dropped: 0.0,
            peak_backlog: 0.0,
        }
    }

    /// A queue that slows down to the rate of `tokens` when their bucket is empty.
    pub(super) fn throttled(queue: Fifo, tokens: Fifo) -> Self {
        let second = Some(SecondStage { level: 0.0, queue: tokens, pushes_back: true });
        Self { second, ..Self::single(queue, 0.0) }
    }

    pub(super) fn in_series(first: Fifo, second: Fifo) -> Self {
        let second = Some(SecondStage { level: 0.0, queue: second, pushes_back: false });
        Self { second, ..Self::single(first, 0.0) }
    }

    /// This queue, holding as much of the backlog of `earlier` as fits.
    pub(crate) fn after(self, earlier: &Self) -> Self {
        Self {
            backlog: earlier.backlog.min(self.queue.buffer),
            dropped: earlier.dropped,
            peak_backlog: earlier.peak_backlog,
            ..self
        }
    }

    pub(crate) fn empty(&mut self) {
        self.backlog = 0.0;
        if let Some(second) = &mut self.second {
            second.level = 0.0;
        }
    }

    /// Whether nothing waits, and no token is spent.
    pub(crate) fn is_empty(&self) -> bool {
        self.backlog <= 0.0 && self.second.as_ref().is_none_or(|second| second.level <= 0.0)
    }

    /// Offers a packet after a silence. If it is accepted, how long it waits.
    #[inline]
    pub(crate) fn packet(&mut self, silence: f64, bytes: f64, segments: u16) -> Option<f64> {
        if self.second.is_some() {
            self.flow_through_both(silence, 0.0);
        } else {
            self.backlog = greater(self.backlog - self.queue.capacity * silence, 0.0);
        }
        let (wait, room) = (self.wait(), self.queue.buffer - self.backlog);
        if bytes <= room {
            self.backlog += bytes;
            self.peak_backlog = greater(self.peak_backlog, self.backlog);
            return Some(wait);
        }
        // A super-packet is cut up before it is queued, so its first segments may still fit.
        let segment = bytes / f64::from(segments.max(1));
        let accepted = (room / segment).floor().max(0.0) * segment;
        self.backlog += accepted;
        self.dropped += bytes - accepted;
        (accepted > 0.0).then_some(wait)
    }

    pub(crate) fn even(&mut self, seconds: f64, bytes: f64) {
        if self.second.is_some() && seconds > 0.0 {
            return self.flow_through_both(seconds, bytes / seconds);
        }
        let level = self.backlog + bytes - self.queue.capacity * seconds;
        self.dropped += greater(level - self.queue.buffer, 0.0);
        self.backlog = level.clamp(0.0, self.queue.buffer);
        self.peak_backlog = greater(self.peak_backlog, self.backlog);
    }

    /// Seconds until what arrives now has left.
    #[inline]
    pub(crate) fn wait(&self) -> f64 {
        let first = greater(self.backlog - self.bucket, 0.0) * self.seconds_per_byte;
        let Some(second) = &self.second else { return first };
        let tokens = if second.pushes_back { second.queue.buffer } else { 0.0 };
        greater(first, (self.backlog + second.level - tokens) / second.queue.capacity)
    }

    /// Follows both levels from one change of slope to the next.
    fn flow_through_both(&mut self, mut seconds: f64, rate: f64) {
        let Some(second) = &mut self.second else { return };
        while seconds > 0.0 {
            let blocked = second.pushes_back && second.level >= second.queue.buffer;
            let service = if blocked { second.queue.capacity } else { self.queue.capacity };
            let output = if self.backlog > 0.0 { service } else { rate.min(service) };
            let mut stages = [
                (&mut self.backlog, self.queue.buffer, rate - output),
                (&mut second.level, second.queue.buffer, output - second.queue.capacity),
            ];
            let until_edge = stages.each_ref().map(|(level, size, slope)| {
                let distance = if *slope > 0.0 { size - **level } else { **level };
                if distance > 0.0 { distance / slope.abs() } else { f64::INFINITY }
            });
            let step = seconds.min(until_edge[0]).min(until_edge[1]);
            for ((level, size, slope), until_edge) in stages.iter_mut().zip(until_edge) {
                if **level >= *size && *slope > 0.0 {
                    self.dropped += *slope * step;
                }
                // Landing exactly on the edge is what lets the slopes change.
                let moved = if until_edge <= step { *slope * f64::INFINITY } else { *slope * step };
                **level = (**level + moved).clamp(0.0, *size);
            }
            seconds -= step;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::{Egress, Link, Tandem, TokenBucket};

    fn queue(egress: Egress) -> ShadowQueue {
        Link::new(1000.0, 3000.0, 1e-4).unwrap().with_egress(egress).unwrap().shadow()
    }

    #[test]
    fn a_packet_that_does_not_fit_is_lost_whole() {
        let mut queue = queue(Egress::Direct);
        assert_eq!(queue.packet(0.0, 2000.0, 1), Some(0.0));
        assert_eq!(queue.packet(0.25, 1500.0, 1), None);
        assert_eq!(queue.packet(0.25, 1500.0, 1), Some(1.5));
        assert_eq!(queue.dropped, 1500.0);
    }

    #[test]
    fn a_super_packet_loses_only_the_segments_that_do_not_fit() {
        let mut queue = queue(Egress::Direct);
        queue.packet(0.0, 7000.0, 5);
        assert_eq!(queue.dropped, 4200.0);
    }

    #[test]
    fn a_bucket_absorbs_its_size_but_only_at_the_peak_rate() {
        let dropped = |peak, seconds, bytes| {
            let mut queue = queue(Egress::TokenBucket(TokenBucket { bucket: 2000.0, peak }));
            queue.even(seconds, bytes);
            queue.dropped
        };
        assert_eq!(dropped(None, 1.0, 10_000.0), 4000.0);
        assert_eq!(dropped(Some(2000.0), 1.0, 10_000.0), 5000.0);
        assert_eq!(dropped(Some(2000.0), 10.0, 20_000.0), 5000.0);
    }

    #[test]
    fn a_second_hop_goes_on_dropping_while_the_first_drains() {
        let mut queue = queue(Egress::SecondHop(Tandem { capacity: 500.0, buffer: 1000.0 }));
        queue.even(1.0, 5000.0);
        assert_eq!(queue.dropped, 1000.0);
        queue.even(100.0, 0.0);
        assert_eq!((queue.dropped, queue.wait()), (2000.0, 0.0));
    }
}
