//! A snapshot as Prometheus metrics. A value that is unknown is absent.

mod classes;
mod exposition;
mod link;
#[cfg(test)]
mod manual;
mod outlook;
mod planning;
mod sflow;
#[cfg(test)]
mod tests;

use exposition::Exposition;

use super::snapshot::Snapshot;
use crate::model::THETAS;

/// The scrape, in Prometheus's text format.
pub(crate) fn render(snapshot: &Snapshot) -> String {
    let mut out = Exposition::default();
    for link in &snapshot.links {
        if link.config.is_receiver() {
            sflow::write(&mut out, link);
            continue;
        }
        link::write(&mut out.of_link(&link.config.name), link);
        planning::write(&mut out.of_link(&link.config.name), link);
        classes::write(&mut out, link);
    }
    for kept in &snapshot.outlooks {
        outlook::write(&mut out.of_link(&kept.link), kept);
    }
    write_daemon(&mut out, snapshot);
    out.encode()
}

fn write_daemon(out: &mut Exposition, snapshot: &Snapshot) {
    let mut out = out.unlabelled();
    out.gauge("fluidmon_build_info", "Always 1. The label is the program's version.").with(
        "version",
        env!("CARGO_PKG_VERSION"),
        1.0,
    );
    out.gauge(
        "fluidmon_config_last_reload_successful",
        "0 if the last reload was refused, so that older settings are still in use.",
    )
    .set(f64::from(snapshot.reload_error.is_none()));
    out.gauge(
        "fluidmon_state_last_save_successful",
        "0 if the state file, the incidents or a link's history could not be written.",
    )
    .set(snapshot.save_succeeded.map(f64::from));
    let mut grid = out.gauge("fluidmon_theta_per_byte", "Each theta label as a number, for rules.");
    for (label, theta) in THETAS {
        grid.with("theta", label, theta);
    }

    let process = snapshot.process;
    out.counter("process_cpu_seconds_total", "CPU time used, user and system together.")
        .set(process.cpu_seconds);
    out.gauge("process_resident_memory_bytes", "Memory in use.").set(process.resident_bytes);
    out.gauge("process_open_fds", "Open file descriptors.").set(process.open_files);
    out.gauge("process_start_time_seconds", "When the process started, in seconds since 1970.")
        .set(process.start_time);
}
