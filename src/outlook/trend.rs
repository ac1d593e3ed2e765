//! The level and the growth of the logarithm of the weekly need, and how sure they are.
//!
//! This is Harrison and Stevens's multi-process model: a Kalman filter on a level with a slope, in
//! which any week may be a spike, a dip, a shift or a turn. Nobody knows how noisy a link is, so
//! the filter runs for a grid of noises, each weighted by how well it has foreseen this link. A
//! short past leaves many of them likely, and so gives wide odds.
//!
//! All sizes are natural logarithms: 0.1 is about 10%. The priors are round figures for links in
//! general. docs/accuracy.md has the odds that they give on real and on simulated traffic.

use std::array;

use wide::f32x8;

use super::weeks::Week;

/// A log-normal prior, on a geometric grid.
struct Grid {
    least: f64,
    factor: f64,
    count: i32,
    median: f64,
}

/// How far a week's need strays from the level: from a backbone's 1% to a single host's threefold.
const NOISE: Grid = Grid { least: 0.01, factor: 1.6, count: 11, median: 0.2 };
/// How far the level wanders in a week.
const DRIFT: Grid = Grid { least: 0.005, factor: 2.0, count: LANES as i32, median: 0.05 };
/// Growth in a week, before any is seen: 30% a year, give or take a doubling in half a year.
const SLOPE: (f64, f64) = (0.005, 0.03);
/// Events come seldom or often, and spikes are small or large: the prior, the share of the chances
/// below, and the least spike.
const TEMPERS: [(f64, f64, f64); 4] =
    [(0.36, 0.1, 0.15), (0.04, 0.1, 0.6), (0.3, 1.0, 0.15), (0.3, 1.0, 0.6)];
/// The weekly chances of events where they come often.
const SPIKE_CHANCE: f64 = 0.22;
const DIP_CHANCE: f64 = 0.04;
const SHIFT_CHANCE: f64 = 0.03;
/// On any link, growth takes a new course once in four years.
const TURN_CHANCE: f64 = 0.005;
/// Spikes and shifts are larger on a noisy link, by these multiples of its noise.
const SPIKE_NOISES: f64 = 1.5;
const SHIFT_NOISES: f64 = 2.0;
/// The least shift, and how much one may change the growth.
const SHIFT: (f64, f64) = (0.4, 0.015);
/// A flood, an outage or a port's first use is out of all proportion, and says nothing of the noise.
const FREAK_CHANCE: f64 = 0.003;
const FREAK_SIZE: f64 = 3.0;
/// A rise that fell back within the week is this much less likely to last.
const FELL_BACK: f32 = 0.1;
/// A week's evidence on the noise loses half its weight in eight months.
const MEMORY: f32 = 0.98;

/// The filters for all values of the drift run side by side, in the lanes of one vector.
const LANES: usize = 8;
/// Floors that keep the weights clear of underflow, which is slow and would leave nothing to divide by.
const MIN_WEIGHT: f32 = 1e-15;
const MIN_EXPONENT: f32 = -40.0;
/// All the filters that trail the best by this much, in logarithm, together would not get one course.
const NEGLIGIBLE_SCORE: f32 = -15.0;

const EVENTS: usize = 7;
/// The first so many events are expected again. No plan allows for freaks.
const RECURRING: usize = 5;

/// One thing that a week may be.
#[derive(Debug, Clone, Copy)]
pub(super) struct Event {
    pub chance: f64,
    /// The mean and the deviation of the need about the level.
    pub offset: f64,
    pub noise: f64,
    /// The deviations of the lasting changes.
    pub level_step: f64,
    pub slope_step: f64,
    is_lasting: bool,
}

/// The usual week first.
fn events(noise: f64, drift: f64, frequency: f64, least_spike: f64) -> [Event; EVENTS] {
    let usual = Event {
        chance: 1.0 - frequency * (SPIKE_CHANCE + DIP_CHANCE + SHIFT_CHANCE) - TURN_CHANCE,
        offset: 0.0,
        noise,
        level_step: drift,
        slope_step: 0.0,
        is_lasting: false,
    };
    let passing =
        |chance, offset, size: f64| Event { chance, offset, noise: noise.hypot(size), ..usual };
    let lasting = |chance, size: f64| Event {
        chance,
        level_step: drift.hypot(size),
        slope_step: SHIFT.1,
        is_lasting: true,
        ..usual
    };
    let spike = least_spike.hypot(SPIKE_NOISES * noise);
    [
        usual,
        passing(frequency * SPIKE_CHANCE, spike, spike),
        passing(frequency * DIP_CHANCE, -spike, spike),
        lasting(frequency * SHIFT_CHANCE, SHIFT.0.hypot(SHIFT_NOISES * noise)),
        Event { chance: TURN_CHANCE, slope_step: SLOPE.1, ..usual },
        passing(FREAK_CHANCE, 0.0, FREAK_SIZE),
        lasting(FREAK_CHANCE, FREAK_SIZE),
    ]
}

/// A normal distribution of level and slope, with its weight in a mixture.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Belief<Number = f64> {
    pub weight: Number,
    pub level: Number,
    pub slope: Number,
    pub level_variance: Number,
    pub covariance: Number,
    pub slope_variance: Number,
}

/// One event in each lane.
#[derive(Debug, Clone, Copy)]
struct EventLanes {
    chance: f32x8,
    offset: f32x8,
    noise_variance: f32x8,
    level_variance: f32x8,
    slope_variance: f32x8,
    is_lasting: bool,
}

impl EventLanes {
    fn new(events: [Event; LANES]) -> Self {
        let lanes =
            |value: fn(Event) -> f64| f32x8::from_array(events.map(|event| value(event) as f32));
        Self {
            chance: lanes(|event| event.chance),
            offset: lanes(|event| event.offset),
            noise_variance: lanes(|event| event.noise.powi(2)),
            level_variance: lanes(|event| event.level_step.powi(2)),
            slope_variance: lanes(|event| event.slope_step.powi(2)),
            is_lasting: events[0].is_lasting,
        }
    }
}

impl Belief<f32x8> {
    fn a_week_later(&self, event: &EventLanes) -> Self {
        let carried = self.level_variance + self.covariance * 2.0 + self.slope_variance;
        Self {
            weight: self.weight * event.chance,
            level: self.level + self.slope,
            slope: self.slope,
            level_variance: carried + event.level_variance,
            covariance: self.covariance + self.slope_variance,
            slope_variance: self.slope_variance + event.slope_variance,
        }
    }

    fn observe(&mut self, need: f32, event: &EventLanes) {
        let error = need - self.level - event.offset;
        let precision = 1.0 / (self.level_variance + event.noise_variance);
        let (to_level, to_slope) = (self.level_variance * precision, self.covariance * precision);
        let exponent = (error * error * precision * -0.5).fast_max(f32x8::splat(MIN_EXPONENT));
        self.weight *= exponent.exp() * precision.sqrt();
        self.level += to_level * error;
        self.slope += to_slope * error;
        self.slope_variance -= to_slope * self.covariance;
        self.level_variance = to_level * event.noise_variance;
        self.covariance = to_slope * event.noise_variance;
    }

    /// The one distribution with the mean and the variance of the mixture.
    fn merged(parts: &[Self; EVENTS]) -> Self {
        let mut sum = Self::default();
        parts.iter().for_each(|part| sum.weight += part.weight);
        let (scale, mut shares) = (1.0 / sum.weight, [f32x8::splat(0.0); EVENTS]);
        for (part, share) in parts.iter().zip(&mut shares) {
            *share = (part.weight * scale).fast_max(f32x8::splat(MIN_WEIGHT));
            sum.level += *share * part.level;
            sum.slope += *share * part.slope;
        }
        for (part, share) in parts.iter().zip(shares) {
            let (level, slope) = (part.level - sum.level, part.slope - sum.slope);
            sum.level_variance += share * (part.level_variance + level * level);
            sum.covariance += share * (part.covariance + level * slope);
            sum.slope_variance += share * (part.slope_variance + slope * slope);
        }
        sum
    }

    fn lane(&self, lane: usize) -> Belief {
        let pick = |lanes: &f32x8| f64::from(lanes.as_array()[lane]);
        Belief {
            weight: pick(&self.weight),
            level: pick(&self.level),
            slope: pick(&self.slope),
            level_variance: pick(&self.level_variance),
            covariance: pick(&self.covariance),
            slope_variance: pick(&self.slope_variance),
        }
    }
}

/// The filters for one noise and one temper, with a lane for each drift.
#[derive(Debug, Clone)]
struct Filter {
    events: [[Event; EVENTS]; LANES],
    event_lanes: [EventLanes; EVENTS],
    /// One for each thing that the last week may have been.
    beliefs: [Belief<f32x8>; EVENTS],
    log_prior: f32x8,
    log_evidence: f32x8,
}

impl Filter {
    /// After a first week, whose need is the origin of the levels.
    fn new(events: [[Event; EVENTS]; LANES], log_prior: [f64; LANES]) -> Self {
        let event_lanes = array::from_fn(|at| EventLanes::new(events.map(|lane| lane[at])));
        let beliefs = event_lanes.map(|event| Belief {
            weight: event.chance,
            level: -event.offset,
            slope: f32x8::splat(SLOPE.0 as f32),
            level_variance: event.noise_variance,
            covariance: f32x8::splat(0.0),
            slope_variance: f32x8::splat(SLOPE.1.powi(2) as f32),
        });
        let log_prior = f32x8::from_array(log_prior.map(|prior| prior as f32));
        Self { events, event_lanes, beliefs, log_prior, log_evidence: f32x8::splat(0.0) }
    }

    fn update(&mut self, need: Option<f32>, has_spike: bool) {
        let (before, mut likelihood) = (self.beliefs, f32x8::splat(0.0));
        let mut parts = before;
        for (belief, event) in self.beliefs.iter_mut().zip(&self.event_lanes) {
            for (part, earlier) in parts.iter_mut().zip(&before) {
                *part = earlier.a_week_later(event);
                if let Some(need) = need {
                    part.observe(need, event);
                }
            }
            *belief = Belief::merged(&parts);
            belief.weight *=
                f32x8::splat(if has_spike && event.is_lasting { FELL_BACK } else { 1.0 });
            likelihood += belief.weight;
        }
        for belief in &mut self.beliefs {
            belief.weight = (belief.weight / likelihood).fast_max(f32x8::splat(MIN_WEIGHT));
        }
        self.log_evidence = self.log_evidence * MEMORY + likelihood.ln();
    }
}

impl Grid {
    /// Each value, with the logarithm of its prior, whose deviation is a factor of e.
    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        let values = (0..self.count).map(|step| self.least * self.factor.powi(step));
        values.map(|value| (value, -0.5 * (value / self.median).ln().powi(2)))
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Trend {
    /// Empty until a week has had a need.
    filters: Vec<Filter>,
    /// The logarithm of that need. The filters count from it, to make the most of single precision.
    origin: f64,
}

impl Trend {
    fn starting_at(origin: f64) -> Self {
        let (drifts, mut filters) = (DRIFT.points().collect::<Vec<_>>(), Vec::new());
        for (noise, of_noise) in NOISE.points() {
            filters.extend(TEMPERS.map(|(prior, frequency, least_spike)| {
                Filter::new(
                    array::from_fn(|lane| events(noise, drifts[lane].0, frequency, least_spike)),
                    array::from_fn(|lane| of_noise + drifts[lane].1 + prior.ln()),
                )
            }));
        }
        Self { filters, origin }
    }

    pub(super) fn after(mut self, week: &Week) -> Self {
        let need = week.need.map(f64::ln);
        let from_origin = need.map(|need| (need - self.origin) as f32);
        self.filters.iter_mut().for_each(|filter| filter.update(from_origin, week.has_spike));
        need.filter(|_| self.filters.is_empty()).map_or(self, Self::starting_at)
    }

    /// Every belief that is not negligible, weighted among all, with the events that may follow it.
    pub(super) fn beliefs(&self) -> Vec<(Belief, &[Event])> {
        let scores = |filter: &Filter| (filter.log_prior + filter.log_evidence).to_array();
        let best = self.filters.iter().flat_map(scores).fold(f32::MIN, f32::max);
        let mut beliefs = Vec::new();
        for filter in &self.filters {
            let lanes = scores(filter).into_iter().enumerate();
            for (lane, score) in lanes.filter(|(_, score)| score - best > NEGLIGIBLE_SCORE) {
                let share = f64::from((score - best).exp());
                beliefs.extend(filter.beliefs.iter().map(|lanes| {
                    let belief = lanes.lane(lane);
                    let (weight, level) = (share * belief.weight, self.origin + belief.level);
                    (Belief { weight, level, ..belief }, &filter.events[lane][..RECURRING])
                }));
            }
        }
        beliefs
    }
}
