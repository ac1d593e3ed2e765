//! One port's past, asked for four weeks at a time.

use std::collections::HashMap;

use anyhow::Result;

use super::answer::{Point, QueryData, Series};
use super::client::Client;
use super::ports::{Port, RECENT};
use crate::caveat::{Caveat, CaveatSet};
use crate::measure::counter::{Counter, Reading, Width};
use crate::measure::nanos;
use crate::outlook::{Past, QUARTER_SECONDS, REMEMBERED, Sample, WEEK};
use crate::past::files::Averages;
use crate::past::subject::{Input, Subject};

/// Counters are read as five-minute averages, whatever the scrape interval, so that ports compare.
const STEP: f64 = 300.0;
/// 8,064 steps. Prometheus gives at most 11,000 in one answer.
const PART: f64 = 4.0 * WEEK;
/// Up to so many scrapes in a part are fetched as they are: `rate` would blur or miss them. Of
/// more, the server makes the averages.
const MAX_RAW: f64 = 2.5 * PART / STEP;
/// Scrapes that are a little early still end a step.
const MIN_STEP: f64 = 0.9 * STEP;
/// A counter knows the bytes of missed scrapes. Spread over more than an hour, they would pass for a lull.
const MAX_BRIDGED: f64 = 13.0 * STEP;
/// A counter that reads 0 once seems to send all its bytes again. Such a rate is so many times the
/// port's speed, and its neighbours' rates. Speed alone is no proof, since it may be nominal.
const FALSE_RATE: (f64, f64) = (10.0, 100.0);

const REQUIRED: &str = "fluidmon_required_capacity_bytes_per_second";
const REQUIRED_FOR_DELAY: &str = "fluidmon_delay_required_capacity_bytes_per_second";

/// Queries about one port.
struct Inquiry<'a> {
    client: &'a Client,
    port: &'a Port,
    warnings: Vec<String>,
}

impl Inquiry<'_> {
    fn ask(&mut self, endpoint: &str, query: &str, times: &[(&str, f64)]) -> Result<Vec<Series>> {
        let times: Vec<_> = times.iter().map(|(name, time)| (*name, time.to_string())).collect();
        // Thanos keeps old data only in steps of five minutes, and others ignore this.
        let fixed = [("query", query), ("max_source_resolution", "5m")];
        let all: Vec<_> = fixed.into_iter().chain(times.iter().map(|it| (it.0, &*it.1))).collect();
        let data: QueryData = self.client.ask(endpoint, &all, &mut self.warnings)?;
        Ok(data.result.unwrap_or_default())
    }

    /// The points of the port's own series, in order of time and the highest first.
    fn points(&self, series: Vec<Series>) -> Vec<Point> {
        let own = series.into_iter().filter(|series| self.port.owns(&series.metric));
        let mut points: Vec<Point> = own.flat_map(Series::points).collect();
        points.sort_by(|one, other| {
            one.time.total_cmp(&other.time).then(other.value.total_cmp(&one.value))
        });
        points
    }

    fn at(&mut self, time: f64, query: &str) -> Result<Vec<Point>> {
        self.ask("query", query, &[("time", time)]).map(|series| self.points(series))
    }

    /// At the end of each step of the part that ends at `end`.
    fn series_over(&mut self, end: f64, step: f64, query: &str) -> Result<Vec<Series>> {
        self.ask(
            "query_range",
            query,
            &[("start", end - PART + step), ("end", end), ("step", step)],
        )
    }

    fn over(&mut self, end: f64, step: f64, query: &str) -> Result<Vec<Point>> {
        let mut points = self.series_over(end, step, query).map(|series| self.points(series))?;
        points.dedup_by_key(|point| point.time);
        Ok(points)
    }

    /// The latest, and the lowest if it is not clear which that is. A port that is down says 0.
    fn speed(&mut self, now: f64) -> Result<Option<f64>> {
        let (metrics, unit) = self.port.exporter.speed;
        for seconds in [QUARTER_SECONDS, RECENT] {
            for metric in metrics {
                let query = format!("last_over_time({}[{seconds}s])", self.port.select(metric));
                if let Some(speed) = self.at(now, &query)?.last() {
                    return Ok(Some(speed.value * unit).filter(|speed| *speed > 0.0));
                }
            }
        }
        Ok(None)
    }

    fn scrapes(&mut self, end: f64) -> Result<f64> {
        let query = format!("count_over_time({}[{PART}s])", self.port.select(self.port.counter));
        Ok(self.at(end, &query)?.iter().map(|count| count.value).sum())
    }

    /// Averages over each `step`, which the server makes of so many `scrapes`.
    fn averages(&mut self, end: f64, step: f64, scrapes: f64) -> Result<Vec<Sample>> {
        // The scrapes at the two ends of this range are then a step apart.
        let range = (step + (PART / scrapes).min(step)).round();
        let query = format!("rate({}[{range}s])", self.port.select(self.port.counter));
        let sample = |Point { time, value }| Sample {
            start: time - step,
            seconds: step,
            bytes: value * step,
            need: None,
            caveats: of_counters(),
        };
        Ok(self.over(end, step, &query)?.into_iter().map(sample).collect())
    }

    /// What the daemon would have stored.
    fn quarters(&mut self, end: f64, scrapes: f64) -> Result<Vec<Sample>> {
        let (port, step) = (self.port, QUARTER_SECONDS);
        let mut needs: HashMap<i64, f64> = HashMap::new();
        for metric in [REQUIRED, REQUIRED_FOR_DELAY] {
            let highest = format!("max_over_time({}[{step}s])", port.select(metric));
            for Point { time, value } in self.over(end, step, &highest)? {
                needs
                    .entry(time as i64)
                    .and_modify(|need| *need = need.max(value))
                    .or_insert(value);
            }
        }
        let mut caveats: HashMap<i64, CaveatSet> = HashMap::new();
        for mut series in self.series_over(end, step, &port.select("fluidmon_caveat"))? {
            let caveat = CaveatSet::named(&series.metric.remove("reason").unwrap_or_default());
            if port.owns(&series.metric) {
                for Point { time, .. } in series.points() {
                    caveats
                        .entry(time as i64)
                        .and_modify(|set| *set = set.and(caveat))
                        .or_insert(caveat);
                }
            }
        }
        let sized = |sample: Sample| {
            let time = (sample.start + step) as i64;
            let caveats = caveats.get(&time).copied().unwrap_or_default();
            Sample { need: needs.get(&time).copied(), caveats, ..sample }
        };
        Ok(self.averages(end, step, scrapes)?.into_iter().map(sized).collect())
    }
}

fn of_counters() -> CaveatSet {
    CaveatSet::of(&[Caveat::CoarseData, Caveat::CarriedOnly])
}

/// Scrapes of a counter turned into averages, through its resets.
struct Scrapes {
    counter: Counter,
    averages: Averages,
    last: f64,
}

impl Scrapes {
    fn new() -> Self {
        Self {
            counter: Counter::new(Width::Bits64, 0),
            averages: Averages::under(of_counters()),
            last: 0.0,
        }
    }

    fn averages(&mut self, scrapes: Vec<Point>) -> Vec<Sample> {
        let (mut arrivals, mut samples) = (Vec::new(), Vec::new());
        for Point { time, value } in scrapes {
            if time - self.last > MAX_BRIDGED {
                self.counter.restart(&mut arrivals);
            }
            if time - self.last >= MIN_STEP {
                self.last = time;
                let reading = Reading { time: nanos(time), bytes: value as u64, packets: 0 };
                self.counter.read(reading, &mut arrivals);
            }
        }
        self.counter.finish(&mut arrivals);
        arrivals.iter().for_each(|it| self.averages.push(it, &mut |sample| samples.push(sample)));
        samples
    }
}

/// Whether `samples[at]` is far above the port's speed and the rates a little before and after it.
fn is_false(samples: &[Sample], at: usize, speed: Option<f64>) -> bool {
    let rate = |at: usize| samples.get(at).map(|sample| sample.bytes / sample.seconds);
    let around = [at.checked_sub(2).and_then(rate), rate(at + 2)].into_iter().flatten();
    let floor = around.map(|rate| FALSE_RATE.1 * rate).reduce(f64::max);
    speed.zip(floor).is_some_and(|(speed, floor)| rate(at) > Some(floor.max(FALSE_RATE.0 * speed)))
}

/// The 400 days up to `now`.
pub(crate) fn read(client: &Client, port: &Port, now: f64) -> Result<(Subject, Past)> {
    let mut inquiry = Inquiry { client, port, warnings: Vec::new() };
    let capacity = inquiry.speed(now.floor())?;
    let (mut past, mut raw, mut false_readings) = (Past::default(), Scrapes::new(), 0);
    // Whole steps, so that the server can cache them.
    let last_end = (now / STEP).floor() * STEP;
    for parts_back in (0..(REMEMBERED / PART).ceil() as u32).rev() {
        let end = last_end - f64::from(parts_back) * PART;
        let samples = match inquiry.scrapes(end)? {
            0.0 => continue,
            scrapes if port.exporter.knows_need => inquiry.quarters(end, scrapes)?,
            scrapes @ MAX_RAW.. => inquiry.averages(end, STEP, scrapes)?,
            _ => raw.averages(inquiry.at(end, &format!("{}[{PART}s]", port.select(port.counter)))?),
        };
        for (at, sample) in samples.iter().enumerate() {
            if !port.exporter.knows_need && is_false(&samples, at, capacity) {
                false_readings += 1;
            } else {
                past.add(*sample);
            }
        }
    }
    let mut warnings = inquiry.warnings;
    let caveats = Vec::from_iter((!warnings.is_empty()).then_some(Caveat::PartialAnswer));
    warnings.extend((false_readings > 0).then(|| {
        format!("Left out lone rates of over ten times the port's speed, {false_readings} in all.")
    }));
    let input = Input::of(&past, format!("{}'s {}", port.exporter.name, port.counter));
    Ok((Subject { capacity, input, caveats, warnings, ..Subject::default() }, past))
}
