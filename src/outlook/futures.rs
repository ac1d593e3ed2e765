//! Many courses that the weekly need may take, and the odds that are read from them.

use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use serde::Serialize;

use super::sample::MAX_WEEKS;
use super::trend::{Event, Trend};

/// The 0.9 quantile of so many is off by 0.04 deviations, far less than the model can tell.
pub(super) const COURSES: usize = 2000;
/// A backtest makes an outlook for every week of the past, so each has fewer, and twice that error.
pub(super) const BACKTEST_COURSES: usize = 500;

/// A course keeps this much of its distance from the mean course each week, and half of it for four
/// months. Terms, seasons and customers come and go, so real links do not stray as far as a random
/// walk would in a year. The mean course itself is not damped.
const DAMPING: f64 = 0.96;

/// With this unit, 32 bits hold logarithms up to 512.
const FIXED_ONE: f64 = (1 << 22) as f64;

/// The quantiles 0.1, 0.5 and 0.9.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct Odds {
    pub low: f64,
    pub likely: f64,
    pub high: f64,
}

impl Odds {
    fn of_logarithms(values: impl Iterator<Item = f64>) -> Self {
        // In fixed point, since integers are selected faster.
        let mut values: Vec<i32> = values.map(|value| (value * FIXED_ONE) as i32).collect();
        let [low, middle, high] = [1, 5, 9].map(|tenths| values.len() * tenths / 10);
        let (below, likely, above) = values.select_nth_unstable(middle);
        let (low, high) =
            (below.select_nth_unstable(low).1, above.select_nth_unstable(high - middle - 1).1);
        let [low, likely, high] = [low, likely, high].map(|it| (f64::from(*it) / FIXED_ONE).exp());
        Self { low, likely, high }
    }

    pub(super) fn at_least(self, floor: Self) -> Self {
        Self {
            low: self.low.max(floor.low),
            likely: self.likely.max(floor.likely),
            high: self.high.max(floor.high),
        }
    }
}

/// The chance in one week of one course.
#[derive(Debug, Clone, Copy)]
struct Draw {
    event: f32,
    level: f32,
    slope: f32,
    noise: f32,
}

/// Random numbers for the start and for each week. They are always the same, and so is the answer.
static DRAWS: LazyLock<Vec<Vec<Draw>>> = LazyLock::new(|| {
    let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(0);
    let mut draw = |_| {
        let [level, slope, noise] = [(); 3].map(|()| random.sample(StandardNormal));
        Draw { event: random.random(), level, slope, noise }
    };
    (0..=MAX_WEEKS).map(|_| (0..COURSES).map(&mut draw).collect()).collect()
});

/// One course up to some week, in logarithms.
struct Course<'a> {
    events: &'a [Event],
    level: f64,
    slope: f64,
    /// How far it has come from the mean course.
    strayed: f64,
    /// The need of that week, and the highest and the sum of all so far.
    need: f64,
    highest: f64,
    sum: f64,
}

impl Course<'_> {
    fn advance(&mut self, draw: &Draw, mean_slope: f64) {
        // Counting has no branch to mispredict, as a search would.
        let (mut left, mut passed) = (f64::from(draw.event), 0);
        for event in self.events {
            left -= event.chance;
            passed += usize::from(left >= 0.0);
        }
        let event = self.events.get(passed).unwrap_or(&self.events[0]);
        let step = self.slope - mean_slope + event.level_step * f64::from(draw.level);
        self.strayed = DAMPING * self.strayed + step;
        self.level += mean_slope;
        self.slope += event.slope_step * f64::from(draw.slope);
        self.need = self.level + self.strayed + event.offset + event.noise * f64::from(draw.noise);
        self.highest = self.highest.max(self.need);
        self.sum += self.need;
    }
}

/// All the courses, which advance together.
pub(super) struct Futures<'a> {
    courses: Vec<Course<'a>>,
    mean_slope: f64,
    weeks: usize,
}

impl<'a> Futures<'a> {
    /// So many courses, up to [`COURSES`]. `None` if the trend has seen no need.
    pub(super) fn of(trend: &'a Trend, count: usize) -> Option<Self> {
        let beliefs = trend.beliefs();
        let scale = count as f64 / beliefs.iter().map(|(belief, _)| belief.weight).sum::<f64>();
        let (mut courses, mut passed) = (Vec::with_capacity(count), 0.0);
        for (belief, events) in beliefs {
            passed += belief.weight;
            let until = ((passed * scale + 0.5) as usize).min(count);
            if until == courses.len() {
                continue;
            }
            let spread = belief.level_variance.sqrt();
            let with_level = belief.covariance / spread;
            let apart = (belief.slope_variance - with_level.powi(2)).max(0.0).sqrt();
            for draw in &DRAWS[0][courses.len()..until] {
                let (first, second) = (f64::from(draw.level), f64::from(draw.slope));
                let level = belief.level + spread * first;
                let slope = belief.slope + with_level * first + apart * second;
                courses.push(Course {
                    events,
                    level,
                    slope,
                    strayed: 0.0,
                    need: level,
                    highest: f64::MIN,
                    sum: 0.0,
                });
            }
        }
        let mean_slope = courses.iter().map(|course| course.slope).sum::<f64>() / count as f64;
        (!courses.is_empty()).then_some(Self { courses, mean_slope, weeks: 0 })
    }

    pub(super) fn advance(&mut self) {
        self.weeks += 1;
        for (course, draw) in self.courses.iter_mut().zip(&DRAWS[self.weeks]) {
            course.advance(draw, self.mean_slope);
        }
    }

    fn odds(&self, of: impl Fn(&Course) -> f64) -> Odds {
        Odds::of_logarithms(self.courses.iter().map(of))
    }

    /// The factor by which the need grows in a week.
    pub(super) fn growth(&self) -> Odds {
        self.odds(|course| course.slope)
    }

    /// The factor by which the mean course has grown so far, and at least 1.
    pub(super) fn grown(&self) -> f64 {
        (self.mean_slope.max(0.0) * self.weeks as f64).exp()
    }

    pub(super) fn this_week(&self) -> Odds {
        self.odds(|course| course.need)
    }

    pub(super) fn busiest_week(&self) -> Odds {
        self.odds(|course| course.highest)
    }

    /// The need over all the weeks so far. Quiet weeks leave some of their allowed loss to the
    /// busiest, which lowers its need by `relief`, but not below that of the average week.
    pub(super) fn all_weeks(&self, relief: f64) -> Odds {
        self.odds(|course| (course.highest - relief).max(course.sum / self.weeks as f64))
    }
}
