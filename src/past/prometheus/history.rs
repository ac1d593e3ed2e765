//! One port's past in one direction, with its speed and its discards.

use std::collections::{BTreeSet, HashMap};

use anyhow::{Context, Result};

use super::answer::Point;
use super::client::Client;
use super::discards;
use super::inquiry::{Inquiry, PART, Steps};
use super::ports::Port;
use super::readings::{self, STEP, part_ends};
use super::speed::Speeds;
use crate::caveat::{Caveat, CaveatSet};
use crate::outlook::{Discards, Past, QUARTER_SECONDS, Sample};
use crate::past::averages::Averages;
use crate::past::subject::{Input, Subject};
use crate::trace::{CounterReading, Direction, read_counter};

const REQUIRED: [&str; 2] = [
    "fluidmon_required_capacity_bytes_per_second",
    "fluidmon_delay_required_capacity_bytes_per_second",
];

/// What a daemon said in each quarter of an hour, by the quarters since 1970 at which each ends.
#[derive(Default)]
struct Assessments {
    needs: HashMap<i64, f64>,
    caveats: HashMap<i64, CaveatSet>,
    /// Whether its queue drops by design, so that the kernel's count is no missed target.
    expects_drops: bool,
}

fn quarter_of(time: f64) -> i64 {
    (time / QUARTER_SECONDS).ceil() as i64
}

impl Assessments {
    /// For the parts up to `end` that have `readings`.
    fn read(
        inquiry: &mut Inquiry,
        port: &Port,
        readings: &[CounterReading],
        end: f64,
    ) -> Result<Self> {
        let (mut found, identity) = (Self::default(), &port.identity);
        let last_end = quarter_of(end) as f64 * QUARTER_SECONDS;
        let used: BTreeSet<i64> =
            readings.iter().map(|it| ((last_end - it.time) / PART) as i64).collect();
        for end in
            part_ends(last_end).filter(|end| used.contains(&(((last_end - end) / PART) as i64)))
        {
            let steps = Steps::up_to(end, PART, QUARTER_SECONDS);
            // The highest value is the same at any resolution.
            inquiry.resolution = STEP;
            for metric in REQUIRED {
                for Point { time, value } in
                    inquiry.each_step(identity, steps, ("max_over_time", metric))?
                {
                    let need = found.needs.entry(quarter_of(time)).or_default();
                    *need = need.max(value);
                }
            }
            for mut series in inquiry.series_over(steps, &identity.select("fluidmon_caveat"))? {
                let reason = series.metric.remove("reason").unwrap_or_default();
                if identity.owns(&series.metric) {
                    let caveat = reason.parse().ok();
                    found.expects_drops |= end == last_end
                        && matches!(caveat, Some(Caveat::BacksOff | Caveat::ManagedQueue));
                    let stored = CaveatSet::named(&reason);
                    for Point { time, .. } in series.points() {
                        let caveats = found.caveats.entry(quarter_of(time)).or_default();
                        *caveats = caveats.and(stored);
                    }
                }
            }
        }
        inquiry.resolution = 0.0;
        Ok(found)
    }

    /// What the daemon would have stored for the time of `sample`.
    fn size(&self, sample: Sample) -> Sample {
        let quarter = quarter_of(sample.start + sample.seconds);
        let caveats = self.caveats.get(&quarter).copied().unwrap_or_default();
        sample.sized(self.needs.get(&quarter).copied(), caveats)
    }
}

/// The 400 days up to `now`.
pub(crate) fn read(
    client: &Client,
    (port, direction): (&Port, Direction),
    now: f64,
) -> Result<(Subject, Past)> {
    let exporter = port.exporter;
    let counters = exporter.counters(direction).context("its exporter lacks this direction")?;
    let (mut inquiry, end) = (Inquiry::new(client), (now / STEP).floor() * STEP);
    let speeds = Speeds::read(&mut inquiry, port, now)?;
    let readings = readings::read(&mut inquiry, port, &counters.bytes, end)?;
    let assessments =
        exporter.knows_need.then(|| Assessments::read(&mut inquiry, port, &readings, end));
    let assessments = assessments.transpose()?;

    let (mut past, mut warnings) = (Past::default(), Vec::new());
    if readings.len() > 1 {
        let mut averages =
            Averages::under(CaveatSet::of(&[Caveat::CoarseData, Caveat::CarriedOnly]));
        // A daemon counts what is offered, which no speed limits.
        let speed = speeds.highest().filter(|_| !exporter.knows_need);
        let summary = read_counter(&counters.bytes, &readings, speed, |arrivals| {
            averages
                .push(arrivals, |it| past.add(assessments.as_ref().map_or(it, |all| all.size(it))));
        });
        warnings =
            summary.with_context(|| format!("{} is no sound counter", counters.bytes))?.warnings;
    }
    let capacity =
        if exporter.knows_need { speeds.latest() } else { speeds.believed(&past, &mut warnings) };
    let are_expected = assessments.is_some_and(|all| all.expects_drops);
    let discards = discards::read(&mut inquiry, (port, counters), &past, end)?;
    let discards = discards.map(|counted| Discards { are_expected, ..counted });
    if !port.former.is_empty() {
        let former: Vec<String> = port.former.iter().map(|identity| identity.select("")).collect();
        warnings.push(format!("Its past includes the series {}.", former.join(", ")));
    }

    let caveats = Vec::from_iter((!inquiry.warnings.is_empty()).then_some(Caveat::PartialAnswer));
    warnings.splice(..0, inquiry.warnings);
    let input = Input::of(&past, format!("{}'s {}", exporter.name, counters.bytes));
    Ok((Subject { capacity, discards, input, caveats, warnings, ..Subject::default() }, past))
}
