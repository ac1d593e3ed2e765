//! Queries about one series of a port, and the points that come back.

use anyhow::Result;

use super::answer::{Point, QueryData, Series};
use super::client::Client;
use super::ports::Identity;
use crate::outlook::WEEK;

/// What one request covers: 8,064 steps of five minutes. Prometheus gives at most 11,000.
pub(super) const PART: f64 = 4.0 * WEEK;

/// The times `end`, `end - step` and so on, that are later than `after`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Steps {
    pub after: f64,
    pub end: f64,
    pub step: f64,
}

impl Steps {
    pub(super) fn up_to(end: f64, length: f64, step: f64) -> Self {
        Self { after: end - length, end, step }
    }
}

pub(super) struct Inquiry<'a> {
    client: &'a Client,
    /// The coarsest blocks that Thanos may answer from, in seconds. Other servers ignore it.
    pub resolution: f64,
    /// The server's.
    pub warnings: Vec<String>,
}

/// The points of the `series` that have this `identity`, in order of time and the highest first.
pub(super) fn own_points(identity: &Identity, series: Vec<Series>) -> Vec<Point> {
    let own = series.into_iter().filter(|series| identity.owns(&series.metric));
    let mut points = own.map(Series::points).collect::<Vec<_>>().concat();
    if !points.is_sorted_by(|one, next| one.time < next.time) {
        points.sort_by(|a, b| a.time.total_cmp(&b.time).then(b.value.total_cmp(&a.value)));
    }
    points
}

impl<'a> Inquiry<'a> {
    pub(super) fn new(client: &'a Client) -> Self {
        Self { client, resolution: 0.0, warnings: Vec::new() }
    }

    fn ask(&mut self, endpoint: &str, query: &str, times: &[(&str, f64)]) -> Result<Vec<Series>> {
        let times: Vec<_> = times.iter().map(|(name, time)| (*name, time.to_string())).collect();
        let resolution = format!("{}s", self.resolution);
        // With its cache, VictoriaMetrics would move the steps.
        let fixed = [("query", query), ("max_source_resolution", &resolution), ("nocache", "1")];
        let all: Vec<_> = fixed.into_iter().chain(times.iter().map(|it| (it.0, &*it.1))).collect();
        let data: QueryData = self.client.ask(endpoint, &all, &mut self.warnings)?;
        Ok(data.result.unwrap_or_default())
    }

    pub(super) fn at(&mut self, identity: &Identity, time: f64, query: &str) -> Result<Vec<Point>> {
        Ok(own_points(identity, self.ask("query", query, &[("time", time)])?))
    }

    pub(super) fn series_over(&mut self, steps: Steps, query: &str) -> Result<Vec<Series>> {
        let Steps { after, end, step } = steps;
        let start = end - step * (((end - after) / step).ceil() - 1.0).max(0.0);
        self.ask("query_range", query, &[("start", start), ("end", end), ("step", step)])
    }

    /// `function`, such as `max_over_time`, of `metric` in each step. The highest, if there are several.
    pub(super) fn each_step(
        &mut self,
        identity: &Identity,
        steps: Steps,
        (function, metric): (&str, &str),
    ) -> Result<Vec<Point>> {
        let query = format!("{function}({}[{}s])", identity.select(metric), steps.step);
        let mut points = own_points(identity, self.series_over(steps, &query)?);
        points.dedup_by_key(|point| point.time);
        Ok(points)
    }
}
