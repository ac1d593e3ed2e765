//! `fluidmon check` with nothing to watch: the host's interfaces, and the command for its uplink.

use std::fmt::Write;

use super::output::print;
use crate::daemon::log::one_line;
use crate::source::{InterfaceSummary, list_interfaces};
use crate::units::Rate;

/// A host with containers may have thousands.
const LISTED: usize = 40;

/// The likeliest uplink comes first: it has the default route, a shaper, or the most traffic.
fn ranked(mut interfaces: Vec<InterfaceSummary>) -> Vec<InterfaceSummary> {
    let rank = |it: &InterfaceSummary| {
        (it.sizes.is_some(), it.has_default_route, it.is_shaped, it.sent_rate as u64)
    };
    interfaces.sort_by_key(|it| std::cmp::Reverse(rank(it)));
    interfaces
}

fn table(interfaces: &[InterfaceSummary]) -> String {
    let mut out =
        format!("{:15} {:>13} {:>13} {:>5}  queue\n", "interface", "capacity", "sending", "load");
    for interface in interfaces.iter().take(LISTED) {
        let InterfaceSummary { name, queue, sizes, sent_rate, has_default_route, .. } = interface;
        let capacity = sizes.and_then(|sizes| sizes.capacity);
        let load = capacity.map_or("-".to_owned(), |it| format!("{:.0}%", 100.0 * sent_rate / it));
        let capacity = capacity.map_or("-".to_owned(), |it| Rate(it).to_string());
        let (sending, route) =
            (Rate(*sent_rate).to_string(), if *has_default_route { "; default route" } else { "" });
        let _ = writeln!(
            out,
            "{:15} {capacity:>13} {sending:>13} {load:>5}  {}{route}",
            one_line(name),
            one_line(queue)
        );
    }
    if interfaces.len() > LISTED {
        let _ = writeln!(out, "and {} more", interfaces.len() - LISTED);
    }
    out
}

fn advice(uplink: Option<&InterfaceSummary>) -> String {
    let Some((uplink, sizes)) = uplink.and_then(|it| Some((it, it.sizes?))) else {
        return "No interface can be watched now. To try fluidmon without one:\n\n  fluidmon run --demo\n".into();
    };
    let name = one_line(&uplink.name);
    let has_buffer = sizes.buffer.is_some() || !sizes.kind.is_fifo();
    let (flags, remark) = match (sizes.capacity, has_buffer) {
        (Some(_), true) if uplink.is_shaped => ("", ""),
        (Some(_), true) => (
            "",
            "It has no shaper. If the line behind it is slower than the port, add --capacity and --buffer.\n",
        ),
        (Some(_), false) => (
            " --buffer 50ms",
            "Its buffer cannot be read: give that of the device where packets wait.\n",
        ),
        (None, _) => (
            " --capacity 100Mbit --buffer 50ms",
            "Its rate cannot be read: give the line's own rate and buffer.\n",
        ),
    };
    format!(
        "The likely uplink is {name}. To watch it:\n\n  sudo fluidmon run --interface {name}{flags}\n{}{remark}",
        if remark.is_empty() { "" } else { "\n" }
    )
}

pub(super) fn run() -> anyhow::Result<()> {
    let interfaces = ranked(list_interfaces()?);
    print(&format!("{}\n{}", table(&interfaces), advice(interfaces.first())))
}
