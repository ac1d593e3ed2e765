//! One number of a series with its time, and what is typical of a run of them.

use crate::measure::Nanos;
use crate::trace::options::Values;
use crate::trace::text::cell::number::Number;

/// A number. Whole ones stay exact, for the sake of counters above 2^53.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Amount {
    Whole(u64),
    Real(f64),
}

impl Amount {
    pub(crate) fn of(number: Number, scale: f64) -> Self {
        let whole = number.whole().filter(|_| scale == 1.0 && !number.negative);
        whole.map_or_else(|| Self::Real(number.value() * scale), Self::Whole)
    }

    pub(crate) fn real(self) -> f64 {
        match self {
            Self::Whole(whole) => whole as f64,
            Self::Real(real) => real,
        }
    }

    pub(crate) fn rounded(self) -> u64 {
        match self {
            Self::Whole(whole) => whole,
            Self::Real(real) => real.round() as u64,
        }
    }

    /// What agents and pollers write for a value that they do not have.
    pub(crate) fn is_all_ones(self) -> bool {
        [u32::MAX.into(), i64::MAX as u64, u64::MAX - 1, u64::MAX].contains(&self.rounded())
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Sample {
    pub time: Nanos,
    /// How long the row says that it lasts, or 0.
    pub length: Nanos,
    pub amount: Amount,
    /// The highest rate that the row has stored, over its mean rate, or 0.
    pub peak_ratio: f32,
    /// Whether the port has another counter from this row on.
    pub is_seam: bool,
}

impl Sample {
    pub(crate) fn new(time: Nanos, length: Nanos, amount: Amount) -> Self {
        Self { time, length, amount, peak_ratio: 0.0, is_seam: false }
    }
}

/// What kind of times a series has.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Timing {
    /// They start again at a reboot, and as SNMP's ticks they wrap.
    pub is_uptime: bool,
    /// They may repeat an hour in autumn.
    pub is_local: bool,
    /// The lengths are from a column that says neither its unit nor which end the times are.
    pub has_durations: bool,
}

/// How often a series' values rise and fall, false readings aside.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Motion {
    pub rises: usize,
    pub falls: usize,
    /// Whether it falls from the upper half of 32 bits, as a busy counter of that width often does.
    pub has_wraps: bool,
}

impl Motion {
    pub(crate) fn of(samples: &[Sample]) -> Self {
        let sound = samples.iter().filter(|it| it.amount.real() > 0.0 && !it.amount.is_all_ones());
        let mut motion = Self::default();
        for (from, to) in sound.clone().zip(sound.skip(1)).filter(|(from, to)| from.time <= to.time)
        {
            let (from, to) = (from.amount.real(), to.amount.real());
            motion.rises += usize::from(to > from);
            motion.falls += usize::from(to < from);
            motion.has_wraps |= to < from && (2f64.powi(31)..2f64.powi(32)).contains(&from);
        }
        motion
    }

    /// Whether the values grow as only a counter's do, but for the odd wrap or reset.
    pub(crate) fn keeps_rising(self) -> bool {
        self.rises >= 8 && self.falls * 10 <= self.rises
    }

    /// Whether the values can be the readings of this kind of counter.
    pub(crate) fn suits(self, counter: Values) -> bool {
        self.rises > 0
            && (self.falls * 5 <= self.rises
                || counter == Values::Counter32 && self.has_wraps && self.falls < self.rises)
    }
}

/// The value that `percent` of `values` do not exceed.
pub(crate) fn percentile<T: PartialOrd + Copy>(
    values: impl Iterator<Item = T>,
    percent: usize,
) -> Option<T> {
    let mut values: Vec<T> = values.collect();
    let index = values.len().checked_sub(1)? * percent / 100;
    Some(
        *values
            .select_nth_unstable_by(index, |a, b| {
                a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal)
            })
            .1,
    )
}

/// Every so many rows are enough for a median, however long the series. It is odd, as rows may come in pairs.
pub(crate) fn median_stride(samples: &[Sample]) -> usize {
    (samples.len() / 10_000) | 1
}

/// The usual time between neighbours: a little above the median, which a twin after each row halves.
pub(crate) fn usual_step(samples: &[Sample]) -> Option<Nanos> {
    let pairs = samples.windows(2).step_by(median_stride(samples));
    percentile(pairs.map(|pair| (pair[1].time - pair[0].time).abs()).filter(|&step| step > 0), 55)
}

/// A value, or a counter's gain, that few exceed. Idle times do not lower it.
pub(crate) fn busy_level(samples: &[Sample], is_counter: bool) -> f64 {
    let gain = |at: usize| {
        (samples[at]
            .amount
            .rounded()
            .saturating_sub(samples[at.saturating_sub(1)].amount.rounded())) as f64
    };
    let levels = (0..samples.len())
        .map(|at| if is_counter { gain(at) } else { samples[at].amount.real().abs() });
    let levels = levels.filter(|&level| level > 0.0);
    // In a short series, one false reading would be the ninth decile.
    percentile(levels, if samples.len() < 50 { 50 } else { 90 }).unwrap_or(0.0)
}

pub(crate) fn is_newest_first(samples: &[Sample]) -> bool {
    samples.windows(2).map(|pair| (pair[1].time - pair[0].time).signum()).sum::<i64>() < 0
}

/// Whether the rows are in no order, rather than in a few runs of time.
pub(crate) fn is_shuffled(samples: &[Sample]) -> bool {
    let descents = samples.windows(2).filter(|pair| pair[1].time < pair[0].time).count();
    descents > 1 && descents * 8 > samples.len()
}

/// 1 if `values` run up and -1 if they run down, disorder between neighbours aside; else 0.
pub(crate) fn trend<T: PartialOrd>(values: &[T]) -> i8 {
    let pairs = || values.iter().zip(values.iter().skip((values.len() / 16).clamp(1, 16)));
    let (up, down) =
        (pairs().filter(|(a, b)| a < b).count(), pairs().filter(|(a, b)| a > b).count());
    i8::from(up > 3 * down) - i8::from(down > 3 * up)
}
