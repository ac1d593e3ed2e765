//! The metrics of a shaper's classes: a few of a link's for each, and their counts for the shaper.

use super::exposition::Exposition;
use super::link;
use crate::assess::Status;
use crate::export::snapshot::LinkSnapshot;

/// Beside those of every discovered link.
const OF_EACH_CLASS: &[&str] = &[
    "fluidmon_kernel_marked_packets_total",
    "fluidmon_kernel_backlog_bytes",
    "fluidmon_kernel_delay_seconds",
    "fluidmon_kernel_peak_delay_seconds",
    "fluidmon_kernel_flows",
];

pub(super) fn write(out: &mut Exposition, shaper: &LinkSnapshot) {
    let parent = &shaper.config.name;
    for class in &shaper.discovered {
        let (name, id) = (&class.config.name, class.config.class_id().unwrap_or_default());
        link::write(&mut out.of_link(name).only(&[link::OF_EACH_DISCOVERED, OF_EACH_CLASS]), class);
        out.of_link(name)
            .gauge(
                "fluidmon_shaper_class_info",
                "Always 1. The labels are the shaper's link and the shaper class's id.",
            )
            .labelled(&[("parent", parent), ("class", id)], 1.0);
        let limited = class.counts.limited.map(|limited| limited.total);
        let in_milliseconds = |seconds: f64| (1e3 * seconds).round() / 1e3;
        out.of_link(name)
            .counter("fluidmon_limited_seconds_total", "Time for which the shaper class had a backlog, limited by its ceiling or by a parent.")
            .with("by", "ceiling", limited.map(|time| in_milliseconds(time.by_ceiling)))
            .with("by", "parent", limited.map(|time| in_milliseconds(time.by_parent)));
    }
    for (index, by) in ["ceiling", "parent"]
        .into_iter()
        .enumerate()
        .filter(|_| shaper.config.shaper_classes.is_some())
    {
        let count = shaper.discovered.iter().filter(|class| class.is_limited()[index]).count();
        out.of_link(parent)
            .gauge(
                "fluidmon_shaper_classes_limited",
                "How many shaper classes are often at their ceiling, or held back by a parent.",
            )
            .with("by", by, count as f64);
    }
    for status in Status::ALL.into_iter().filter(|_| shaper.config.shaper_classes.is_some()) {
        let classes = shaper.discovered.iter().filter(|class| class.status() == status);
        out.of_link(parent)
            .gauge("fluidmon_shaper_classes", "How many shaper classes have each status.")
            .with("status", status.name(), classes.count() as f64);
    }
}
