//! SIGHUP.

use macro_rules_attribute::apply;

use crate::common::Daemon;
use crate::test;
use crate::{link, warm};

const RELOADED: &str = "fluidmon_config_last_reload_successful";

#[apply(test!)]
fn a_reload_keeps_changes_adds_and_removes_links() {
    let names = ["kept", "changed", "reseeded", "removed"];
    let daemon = Daemon::start(&names.map(|name| link(name, "")).concat());
    let before = names.map(|name| warm(&daemon, name).value("offered_bytes_total", name));

    let reseeded = link("reseeded", "").replace("'demo'", "'demo', seed = 7");
    let changed = link("changed", "capacity = '40Mbit'");
    daemon.reload(&[link("added", ""), link("kept", ""), changed, reseeded].concat());
    daemon.wait_for_log("1 kept, 3 stopped, 3 started");
    // A scrape from just before the reload may still be served.
    let scrape = daemon.wait_for("the added link", |scrape| scrape.0.contains("link=\"added\""));
    assert!(scrape.value("offered_bytes_total", "kept") >= before[0]);
    assert!(!scrape.has_caveat("kept", "warming_up"));
    assert!(!scrape.0.contains("removed"), "{}", scrape.0);
    assert_eq!(scrape.series(RELOADED), Some(1.0));

    // Only a link that measures the same traffic as before takes its history along.
    let log = daemon.log();
    let carried: Vec<_> = log.lines().filter(|line| line.contains("earlier history")).collect();
    assert!(carried.len() == 1 && carried[0].contains("\"changed\""), "{log}");
    assert_eq!(warm(&daemon, "changed").value("capacity_bytes_per_second", "changed"), Some(5e6));
    warm(&daemon, "added");
}

#[apply(test!)]
fn bad_settings_leave_the_old_ones_running_and_show_in_a_metric() {
    let good = link("wan", "");
    let daemon = Daemon::start(&good);
    let unreadable = "[[link]]\nname = 'new'\ncapacity = '1Mbit'\nbuffer = '9kB'\n\
                      source = { kind = 'file', path = '/no/such/file' }";
    for (bad, cause) in [(link("wan", "bufer = 1"), "bufer = 1"), (unreadable.into(), "/no/such")] {
        daemon.reload(&bad);
        let refused = daemon.wait_for("a refusal", |scrape| scrape.series(RELOADED) == Some(0.0));
        daemon.wait_for_log(cause);
        let windows = refused.value("windows_total", "wan");
        daemon.wait_for("more windows", |scrape| scrape.value("windows_total", "wan") > windows);

        daemon.reload(&good);
        daemon.wait_for("a reload", |scrape| scrape.series(RELOADED) == Some(1.0));
    }
}
