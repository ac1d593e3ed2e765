//! `fluidmon analyze --sflow`: the pipeline over one switch port in a capture of datagrams.

use std::path::PathBuf;

use anyhow::Context;

use super::output::usage;
use crate::assess::{
    Assessment, Assessor, Contributors, Options, WindowAssessment, estimate_window,
};
use crate::config::QueueSettings;
use crate::export::page::{Sketch, Traffic};
use crate::export::port_list;
use crate::export::report::Report;
use crate::link::Link;
use crate::measure::{Arrival, HeavyHitters, PortPeriod, Timing};
use crate::trace::ReadOptions;
use crate::trace::sflow::{CollectorOptions, SflowCapture};

pub(super) fn list_ports(
    files: &[PathBuf],
    read: &ReadOptions,
    as_json: bool,
) -> anyhow::Result<String> {
    let capture = SflowCapture::read(files, read, CollectorOptions::USUAL_PERIOD_SECONDS)?;
    Ok(if as_json { port_list::json(&capture)? } else { port_list::text(&capture) })
}

pub(super) struct PortJob {
    pub queue: QueueSettings,
    pub timing: Timing,
    pub options: Options,
    pub wants_hosts: bool,
    /// Whether a page is to be drawn.
    pub wants_traffic: bool,
}

fn assess(
    periods: &[PortPeriod],
    link: Link,
    options: Options,
    on_arrivals: impl FnMut(&[Arrival]),
) -> anyhow::Result<Assessment> {
    let window = estimate_window(periods, &link, &options.plan, on_arrivals);
    Ok(Assessor::once(link, options, window.context("the port was not watched for any time")?))
}

impl PortJob {
    /// Judges the port that `read.column` names.
    pub(super) fn run(
        self,
        files: &[PathBuf],
        read: &ReadOptions,
    ) -> anyhow::Result<(Report, Option<Traffic>)> {
        let Self { queue, timing, ref options, wants_hosts, wants_traffic } = self;
        if queue.buffer.is_none() {
            return Err(usage(
                "sFlow does not give a port's buffer: add --buffer, such as 20ms or 4MiB",
            )
            .into());
        }
        let window = timing.window.map(|window| window.as_secs_f64());
        let shortest = window.unwrap_or(CollectorOptions::USUAL_PERIOD_SECONDS);
        let capture =
            SflowCapture::read(files, &ReadOptions { wants_hosts, ..read.clone() }, shortest)?;
        let (port, summary) = capture.into_port(read.column.as_deref().unwrap_or_default())?;
        let capacity = queue.capacity.or(port.info.speed);
        let capacity =
            capacity.ok_or(usage("the capture does not give the port's speed: add --capacity"))?;
        let link = QueueSettings { capacity: Some(capacity), ..queue }.link(None).map_err(usage)?;

        let mut sketch = wants_traffic.then(|| Sketch::new(link, Timing::default(), 0.0));
        let assessment = assess(&port.periods, link, options.clone(), |arrivals| {
            if let Some(sketch) = &mut sketch {
                sketch.push(arrivals);
            }
        })?;
        let traffic = sketch.map(|sketch| sketch.finish(assessment.overall_required_capacity()));
        let contributors = wants_hosts.then(|| self.contributors(&port.periods, link, &assessment));
        let contributors = contributors.transpose()?;
        let windows =
            window.map(|_| WindowAssessment::of_periods(&port.periods, link, options.clone()));
        Ok((Report { link, summary, assessment, contributors, windows }, traffic))
    }

    fn contributors(
        &self,
        periods: &[PortPeriod],
        link: Link,
        whole: &Assessment,
    ) -> anyhow::Result<Contributors> {
        let mut blame = HeavyHitters::new(link);
        periods.iter().for_each(|period| blame.push(&period.host_packets()));
        let all = Contributors::of(&blame, whole, &[]);
        let Some(top) = all.without_top else { return Ok(all) };
        let rest: Vec<_> = periods.iter().map(|period| period.without(top.host)).collect();
        let rest = assess(&rest, link, self.options.for_need_alone(), |_| {})?;
        Ok(all.beside(top.host, &rest, whole))
    }
}
