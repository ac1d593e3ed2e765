//! What a day would lose at any capacity, and the capacity that several days need together.
//!
//! A queue's throughput is concave in its capacity. So traffic that needs the rate r loses, at a
//! lower capacity c, at most the share 1 − c/r beyond its target: as much as if it came at r
//! throughout. For a mean rate, which hides the bursts, that is the least it would lose.

/// A need is first sought at this share of the highest rate.
const FIRST_GUESS: f64 = 0.8;

/// Traffic that is taken to come at one rate.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) struct Level {
    pub rate: f64,
    pub bytes: f64,
}

impl Level {
    fn seconds(self) -> f64 {
        self.bytes / self.rate
    }

    /// Loses the same as the two, at any capacity that is not between their rates.
    pub(super) fn merged(self, other: Self) -> Self {
        let bytes = self.bytes + other.bytes;
        Self { rate: bytes / (self.seconds() + other.seconds()), bytes }
    }
}

pub(super) fn sort_highest_first(levels: &mut [Level]) {
    // Rates are not negative, so their bits are in their order.
    levels.sort_unstable_by_key(|level| !level.rate.to_bits());
}

/// All the traffic at this rate or above.
#[derive(Debug, Clone, Copy, Default)]
struct Above {
    rate: f64,
    bytes: f64,
    seconds: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Day {
    pub watched_seconds: f64,
    /// By falling rate.
    curve: Vec<Above>,
}

impl Day {
    pub(super) fn new(watched_seconds: f64, mut levels: Vec<Level>) -> Self {
        sort_highest_first(&mut levels);
        let curve = levels.iter().scan(Above::default(), |sum, level| {
            let (bytes, seconds) = (sum.bytes + level.bytes, sum.seconds + level.seconds());
            *sum = Above { rate: level.rate, bytes, seconds };
            Some(*sum)
        });
        Self { watched_seconds, curve: curve.collect() }
    }

    fn above(&self, capacity: f64) -> Above {
        // Near a need, few levels lie above, so the search starts from the top.
        let mut end = 0;
        while self.curve.get(end).is_some_and(|above| above.rate > capacity) {
            end = 2 * end + 1;
        }
        let start = end / 2;
        let between = &self.curve[start..end.min(self.curve.len())];
        let count = start + between.partition_point(|above| above.rate > capacity);
        self.curve[..count].last().copied().unwrap_or_default()
    }
}

/// The least capacity at which `days` lose the share `target` in all. `None` if they are idle.
pub(super) fn need<'a>(days: impl Iterator<Item = &'a Day> + Clone, target: f64) -> Option<f64> {
    let above = |capacity: f64| {
        let each = days.clone().map(|day| day.above(capacity));
        each.fold((0.0, 0.0), |sum, day| (sum.0 + day.bytes, sum.1 + day.seconds))
    };
    let totals =
        days.clone().filter_map(|day| Some((day.curve.first()?.rate, day.curve.last()?.bytes)));
    let (highest, bytes) = totals.fold((0.0, 0.0), |all, day| (day.0.max(all.0), all.1 + day.1));
    // Newton's method. The loss is convex and piecewise linear, so a step from anywhere lands at or
    // under the root, and the last one on it.
    let step = |capacity: f64| {
        let (lost, seconds) = above(capacity);
        (lost - target * bytes) / seconds
    };
    let mut capacity = step(FIRST_GUESS * highest).max(0.0);
    loop {
        let next = step(capacity);
        if next > capacity {
            capacity = next;
        } else {
            return (capacity > 0.0).then_some(capacity);
        }
    }
}
