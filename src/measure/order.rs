//! Packets put in time order, whatever their clock did. No packet is lost and no burst invented.
//!
//! A packet that is a little late is sorted in. One that is far behind is a stray until the next
//! packets show whether the clock stepped, which is a [`Arrival::Gap`], or only its stamp is odd.

use std::collections::VecDeque;

use super::{Arrival, Nanos, Tag};

/// Lateness that is always disorder. NTP slews the clock for less than this, and never steps it.
const JITTER: Nanos = 100_000_000;
/// The most that the queues of one capture are taken to lag each other.
const LONGEST_LAG: Nanos = 2_000_000_000;
/// Clocks do not step twice within this time, so a second small step shows lagging queues.
const BETWEEN_STEPS: Nanos = 60_000_000_000;
/// This many strays in a row mean that the clock stepped.
const STRAYS_IN_A_STEP: usize = 32;
/// Bounds the memory, at 16 bytes each.
const MAX_HELD: usize = 400_000;
/// A packet that belongs among the last so many is put there at once.
const NEARBY: usize = 16;
/// Arrivals are handed on in batches that fit the processor's cache.
const BATCH: usize = 1024;

/// What a tag leaves of 32 bits. It is enough for the 16 traffic classes that a link can have.
const CLASS_BITS: u32 = 32 - Tag::BITS;

/// What was wrong with the timestamps so far.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Disorder {
    /// Packets that were sorted into place.
    pub reordered: u64,
    /// Packets too late for that, which were given the time of their neighbours.
    pub restamped: u64,
    pub steps_back: u64,
    /// Silences or steps forward that became gaps.
    pub silences: u64,
}

/// Half the size of an [`Arrival`], and small enough to pass in registers.
#[derive(Debug, Clone, Copy)]
struct Packet {
    time: Nanos,
    /// The tag above the class above the bytes. As one word, it is stored and loaded without a stall.
    word: u64,
}

impl Packet {
    fn arrival(&self) -> Arrival {
        let (class, bytes) = ((self.word >> 32) as u8 % (1 << CLASS_BITS), self.word as u32);
        Arrival::Packet {
            time: self.time,
            bytes,
            segments: 1,
            class,
            tag: Tag((self.word >> (32 + CLASS_BITS)) as u32),
        }
    }
}

fn time_of(packet: &Packet) -> Nanos {
    packet.time
}

/// Holds packets just long enough to sort them.
#[derive(Debug)]
pub(crate) struct Sorter {
    /// Packets since the last gap, sorted up to `unsorted`.
    held: VecDeque<Packet>,
    /// The index of the first packet out of order, and the earliest time from there on.
    unsorted: Option<(usize, Nanos)>,
    /// Arrivals yet to be handed on: everything up to the last gap.
    ready: Vec<Arrival>,
    strays: Vec<Packet>,
    started: bool,
    latest: Nanos,
    released: Nanos,
    tolerance: Nanos,
    silence: Nanos,
    /// A packet less than this after `latest` needs no thought. 0 while all do.
    plain_step: u64,
    last_small_step: Option<Nanos>,
    disorder: Disorder,
}

impl Sorter {
    /// A jump forward of `silence` or more is a gap.
    pub(crate) fn new(silence: Nanos) -> Self {
        Self {
            held: VecDeque::new(),
            unsorted: None,
            ready: Vec::new(),
            strays: Vec::new(),
            started: false,
            latest: 0,
            released: Nanos::MIN,
            tolerance: JITTER,
            silence: silence.max(1),
            plain_step: 0,
            last_small_step: None,
            disorder: Disorder::default(),
        }
    }

    /// Says that packets come from several interfaces, each in clumps of its own.
    pub(crate) fn expect_several_queues(&mut self) {
        self.tolerance = LONGEST_LAG;
    }

    pub(crate) fn disorder(&self) -> Disorder {
        self.disorder
    }

    /// The latest time since the last gap.
    pub(crate) fn latest(&self) -> Option<Nanos> {
        self.started.then_some(self.latest)
    }

    /// Takes a packet. Release after every few thousand at most.
    #[inline(always)]
    pub(crate) fn push(&mut self, time: Nanos, bytes: u32, class: u8, tag: Tag) {
        let packet = Packet {
            time,
            word: u64::from(tag.0 << CLASS_BITS | u32::from(class)) << 32 | u64::from(bytes),
        };
        if (time.wrapping_sub(self.latest) as u64) < self.plain_step {
            self.latest = time;
            self.held.push_back(packet);
        } else {
            self.push_unusual(packet);
        }
    }

    #[cold]
    fn push_unusual(&mut self, packet: Packet) {
        let time = packet.time;
        if self.started && self.latest.saturating_sub(time) > self.tolerance {
            self.strays.push(packet);
            self.plain_step = 0;
            if self.strays.len() >= STRAYS_IN_A_STEP {
                self.step_back();
            }
            return;
        }
        // After a step on a quiet link, few packets come before the clock has caught up.
        let last_stray = self.strays.last().map(time_of);
        if self.strays.len() > 2 && last_stray.is_some_and(|last| self.catches_up(last, time)) {
            self.strays.push(packet);
            return self.step_back();
        }
        self.place_strays();
        self.move_to(time);
        self.place(packet);
    }

    /// Whether `time` carries on from the strays at their own pace, rather than jumping back.
    fn catches_up(&self, last_stray: Nanos, time: Nanos) -> bool {
        time.saturating_sub(last_stray) < last_stray.saturating_sub(self.strays[0].time)
    }

    fn move_to(&mut self, time: Nanos) {
        if self.started && time.saturating_sub(self.latest) >= self.silence {
            self.disorder.silences += 1;
            self.cut();
        }
        self.latest = if self.started { self.latest.max(time) } else { time };
        self.started = true;
        self.plain_step = self.silence as u64;
    }

    fn place(&mut self, mut packet: Packet) {
        if packet.time < self.released || self.latest.saturating_sub(packet.time) > LONGEST_LAG {
            // Beside the packets that it came with, late ones keep their spacing.
            packet.time = self.held.back().map_or(self.latest, time_of).max(self.released);
            self.disorder.restamped += 1;
        } else if packet.time < self.latest {
            self.disorder.reordered += 1;
        }
        if packet.time < self.latest {
            let mut last = self.held.iter().rev().take(NEARBY);
            let later = last.position(|held| held.time <= packet.time);
            if let (Some(later), None) = (later, self.unsorted) {
                return self.held.insert(self.held.len() - later, packet);
            }
            let (index, earliest) = self.unsorted.unwrap_or((self.held.len(), packet.time));
            self.unsorted = Some((index, earliest.min(packet.time)));
        }
        self.held.push_back(packet);
    }

    fn place_strays(&mut self) {
        for index in 0..self.strays.len() {
            let stray = self.strays[index];
            if self.latest.saturating_sub(stray.time) <= LONGEST_LAG {
                self.tolerance = LONGEST_LAG;
            }
            self.place(stray);
        }
        self.strays.clear();
    }

    fn step_back(&mut self) {
        let Some(first) = self.strays.first().map(time_of) else { return };
        if self.latest.saturating_sub(first) <= LONGEST_LAG {
            let previous = self.last_small_step.replace(first);
            if previous.is_some_and(|previous| first.abs_diff(previous) < BETWEEN_STEPS as u64) {
                return self.place_strays();
            }
        }
        self.disorder.steps_back += 1;
        self.cut();
        for stray in std::mem::take(&mut self.strays) {
            self.push_unusual(stray);
        }
    }

    /// Ends the run of time with a gap.
    fn cut(&mut self) {
        self.sort();
        self.ready.extend(self.held.drain(..).map(|packet| packet.arrival()));
        self.ready.push(Arrival::Gap);
        (self.started, self.plain_step, self.released) = (false, 0, Nanos::MIN);
    }

    fn sort(&mut self) {
        let Some((index, earliest)) = self.unsorted.take() else { return };
        let held = self.held.make_contiguous();
        let from = held[..index].partition_point(|packet| packet.time <= earliest);
        held[from..].sort_by_key(time_of);
    }

    /// Hands on what no later packet can precede.
    pub(crate) fn release(&mut self, sink: &mut impl FnMut(&[Arrival])) {
        // Sorting may touch all that is held, so it waits until that is worth it.
        let fresh = self.unsorted.map(|(index, _)| self.held.len() - index);
        if fresh.is_some_and(|fresh| fresh < self.held.len() / 8) {
            return self.hand_on(0, sink);
        }
        self.sort();
        let until = self.latest.saturating_sub(self.tolerance);
        let due = self.held.partition_point(|packet| packet.time <= until);
        self.hand_on(due.max(self.held.len().saturating_sub(MAX_HELD)), sink);
    }

    /// Hands on everything.
    pub(crate) fn finish(&mut self, sink: &mut impl FnMut(&[Arrival])) {
        while self.strays.len() > 2 {
            self.step_back();
        }
        self.place_strays();
        self.sort();
        self.hand_on(self.held.len(), sink);
    }

    fn hand_on(&mut self, count: usize, sink: &mut impl FnMut(&[Arrival])) {
        if !self.ready.is_empty() {
            sink(&self.ready);
            self.ready.clear();
        }
        let (front, back) = self.held.as_slices();
        let due = [&front[..count.min(front.len())], &back[..count.saturating_sub(front.len())]];
        for batch in due.into_iter().flat_map(|packets| packets.chunks(BATCH)) {
            self.ready.extend(batch.iter().map(Packet::arrival));
            sink(&self.ready);
            self.ready.clear();
            self.released = batch[batch.len() - 1].time;
        }
        self.held.drain(..count);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    const MS: Nanos = 1_000_000;
    const HOUR: Nanos = 3_600_000 * MS;

    /// The times that come out, in runs between gaps.
    fn runs(times: impl IntoIterator<Item = Nanos>) -> (Vec<Vec<Nanos>>, Disorder) {
        let (mut sorter, mut out) = (Sorter::new(HOUR), Vec::new());
        for (index, time) in times.into_iter().enumerate() {
            sorter.push(time, 1, 0, Tag::UNREAD);
            if index % 7 == 0 {
                sorter.release(&mut |arrivals| out.extend_from_slice(arrivals));
            }
        }
        sorter.finish(&mut |arrivals| out.extend_from_slice(arrivals));
        let time_of = |arrival: &Arrival| match *arrival {
            Arrival::Packet { time, .. } => time,
            _ => panic!("{arrival:?} is no packet"),
        };
        let runs = out.split(|arrival| *arrival == Arrival::Gap);
        (runs.map(|run| run.iter().map(time_of).collect()).collect(), sorter.disorder())
    }

    fn every_ms(range: std::ops::Range<Nanos>) -> Vec<Nanos> {
        range.map(|ms| ms * MS).collect()
    }

    #[test]
    fn a_step_back_is_a_gap_and_not_twice_the_rate() {
        for step in [300, 5000, 7_200_000] {
            let (before, after) = (every_ms(0..1000), every_ms(1000 - step..2000 - step));
            let (runs, disorder) = runs([before.clone(), after.clone()].concat());
            assert_eq!(runs, [before, after], "{step} ms");
            assert_eq!(disorder, Disorder { steps_back: 1, ..Disorder::default() });
        }
    }

    #[test]
    fn one_wild_stamp_costs_neither_a_gap_nor_a_packet() {
        let mut times = every_ms(600_000..601_000);
        times[500] = 0;
        let (runs, disorder) = runs(times);
        assert_eq!((runs.len(), runs[0].len(), runs[0][500]), (1, 1000, 600_499 * MS));
        assert_eq!(disorder, Disorder { restamped: 1, ..Disorder::default() });
    }

    #[test]
    fn queues_that_lag_each_other_are_merged_and_not_laid_end_to_end() {
        let clump = |index: Nanos| every_ms(index / 2 * 250..(index / 2 + 1) * 250);
        let (runs, _) = runs((0..200).flat_map(clump));
        let duration: Nanos = runs.iter().map(|run| run[run.len() - 1] - run[0]).sum();
        assert!((24_900 * MS..25_300 * MS).contains(&duration), "{duration}");
    }

    #[test]
    fn only_a_long_silence_is_a_gap() {
        assert_eq!(runs([0, HOUR - 1]).0, [[0, HOUR - 1]]);
        assert_eq!(runs([0, HOUR]).0, [[0], [HOUR]]);
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn slight_disorder_is_undone_exactly(lags in prop::collection::vec(0..JITTER, 1..600)) {
            let mut times: Vec<Nanos> = (0..).zip(lags).map(|(index, lag)| index * MS - lag).collect();
            let (runs, _) = runs(times.clone());
            times.sort_unstable();
            prop_assert_eq!(runs, [times]);
        }

        #[test]
        fn any_clock_gives_every_packet_in_order(
            steps in prop::collection::vec(
                prop_oneof![30 => 0..5 * MS, 3 => -3000 * MS..3000 * MS, 1 => -2 * HOUR..2 * HOUR],
                0..600,
            ),
        ) {
            let times = steps.iter().scan(0, |time, step| { *time += step; Some(*time) });
            let (runs, _) = runs(times);
            prop_assert_eq!(runs.concat().len(), steps.len());
            prop_assert!(runs.iter().all(|run| run.is_sorted()));
        }
    }
}
