//! A port's speed: the latest that its traffic does not belie.

use anyhow::Result;

use super::answer::Point;
use super::inquiry::{Inquiry, Steps, own_points};
use super::ports::Port;
use super::readings::STEP;
use crate::outlook::{HOUR, Past, WEEK};
use crate::units::Rate;

/// A late poll can all but double a rate. A port that carries more is faster than it says.
const MAX_RATE_TO_SPEED: f64 = 2.0;

/// Bytes per second at the end of each hour of the last week.
pub(super) struct Speeds(Vec<Point>);

impl Speeds {
    pub(super) fn read(inquiry: &mut Inquiry, port: &Port, now: f64) -> Result<Self> {
        let (steps, mut latest) = (Steps::up_to(now.floor(), WEEK, HOUR), Vec::<Point>::new());
        for identity in port.identities().rev() {
            for metric in &port.exporter.speeds {
                if latest.last().is_some_and(|last| last.time >= steps.end) {
                    break;
                }
                let query = format!("last_over_time({}[{HOUR}s])", identity.select(metric));
                // Of several at one time, the lowest comes last.
                let points = own_points(identity, inquiry.series_over(steps, &query)?);
                if points.last().map(|it| it.time) > latest.last().map(|it| it.time) {
                    latest = points;
                }
            }
        }
        latest.iter_mut().for_each(|point| point.value *= port.exporter.speed_unit);
        Ok(Self(latest))
    }

    pub(super) fn highest(&self) -> Option<f64> {
        self.0.iter().map(|point| point.value).filter(|speed| *speed > 0.0).reduce(f64::max)
    }

    /// A port that is down says 0, and has none.
    pub(super) fn latest(&self) -> Option<f64> {
        self.0.last().map(|point| point.value).filter(|speed| *speed > 0.0)
    }

    /// The latest, unless the port has carried far more since. Then a warning says so.
    pub(super) fn believed(&self, past: &Past, warnings: &mut Vec<String>) -> Option<f64> {
        let latest = self.latest()?;
        let since = self.0.iter().rev().take_while(|point| point.value == latest).last()?.time;
        let carried = past.end().and_then(|end| past.highest_rate_since(since.min(end - STEP)));
        let Some(carried) = carried.filter(|rate| *rate > MAX_RATE_TO_SPEED * latest) else {
            return Some(latest);
        };
        let earlier = self.0.iter().map(|point| point.value).rfind(|speed| *speed >= carried);
        let remedy = match earlier {
            Some(speed) => format!("Its earlier speed of {} was used.", Rate(speed)),
            None => "That speed was left out.".to_owned(),
        };
        let (says, carries) = (Rate(latest), Rate(carried));
        warnings
            .push(format!("The port gives its speed as {says}, but carries {carries}. {remedy}"));
        earlier
    }
}
