//! History over a restart, whatever happens to the process or the disk.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use macro_rules_attribute::apply;
use rand::{RngExt, SeedableRng};

use crate::common::{BINARY, Daemon, has_tool, is_root, poll};
use crate::test;
use crate::{link, warm};

const SAVED: &str = "fluidmon_state_last_save_successful";
const CARRIED: &str = "earlier history";

fn settings(state: &Path, save_interval: &str) -> String {
    let links = link("a", "") + &link("b", "");
    format!("state_file = {state:?}\nsave_interval = '{save_interval}'\n{links}")
}

/// Runs until both links have a forecast, and leaves their history in `state`.
fn learn(state: &Path) {
    let mut daemon = Daemon::start(&settings(state, "10ms"));
    for name in ["a", "b"] {
        warm(&daemon, name);
        daemon.wait_for("a forecast", |scrape| {
            scrape.value("capacity_forecast_bytes_per_second", name).is_some()
        });
    }
    assert!(daemon.stop().success());
}

#[apply(test!)]
fn history_is_saved_at_the_stop_and_the_first_verdict_after_it_is_warm() {
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().join("state");
    let mut daemon = Daemon::start(&settings(&state, "1h"));
    warm(&daemon, "a");
    assert!(daemon.stop().success());
    // Stopping never waits long for a disk, and says so if it did not.
    if daemon.log().contains("not waiting") {
        learn(&state);
    }

    let daemon = Daemon::start(&settings(&state, "1h"));
    let first =
        daemon.wait_for("a window", |scrape| scrape.value("windows_total", "a") > Some(0.0));
    assert!(daemon.log().contains(CARRIED) && !first.has_caveat("a", "warming_up"), "{}", first.0);
    assert!(first.value("capacity_forecast_bytes_per_second", "a").is_some());
}

#[apply(test!)]
fn a_hundred_kills_at_random_moments_never_damage_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().join("state");
    learn(&state);
    let mut random = rand_pcg::Pcg64::seed_from_u64(1);
    for _ in 0..100 {
        let daemon = Daemon::start(&settings(&state, "10ms"));
        let log = daemon.log();
        assert!(log.matches(CARRIED).count() == 2 && !log.contains("damaged"), "{log}");
        std::thread::sleep(Duration::from_micros(random.random_range(0..40_000)));
        // Dropping it sends SIGKILL.
    }
    // The state, the history, the lock, the incidents and the spells, and a draft of three of them.
    assert!(fs::read_dir(&folder).unwrap().count() <= 8, "drafts do not pile up");
}

#[apply(test!)]
fn damage_costs_only_the_links_that_it_touches() {
    let folder = tempfile::tempdir().unwrap();
    let state = folder.path().join("state");
    learn(&state);
    let whole = fs::read_to_string(&state).unwrap();
    let newer = whole.replacen("state 1", "state 2", 1);
    let cases = [
        (&whole[..whole.len() - 9], 1, "damaged"),
        (&whole.replacen("\"buffer\":2", "\"buffer\":3", 1), 1, "damaged"),
        (&whole.replacen("fluidmon", "fluidmOn", 1), 2, ""),
        (&"\0".repeat(4096), 0, "cannot read"),
        (&newer, 0, "newer version"),
    ];
    for (content, carried, warning) in cases {
        fs::write(&state, content).unwrap();
        let daemon = Daemon::start(&settings(&state, "10ms"));
        let log = daemon.log();
        assert!(log.matches(CARRIED).count() == carried && log.contains(warning), "{log}");
        daemon.wait_for("a new file", |scrape| scrape.series(SAVED) == Some(1.0));
    }
    let aside = ["", "2"].map(|number| {
        fs::read_to_string(folder.path().join(format!("state.unreadable{number}"))).unwrap()
    });
    assert!(aside == ["\0".repeat(4096), newer], "neither overwrites the other");
}

#[apply(test!)]
fn a_folder_that_is_missing_stops_nothing_and_shows_in_a_metric() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(&settings(&folder.path().join("later/state"), "10ms"));
    daemon.wait_for("a failed save", |scrape| scrape.series(SAVED) == Some(0.0));
    fs::create_dir(folder.path().join("later")).unwrap();
    daemon.wait_for("a save", |scrape| scrape.series(SAVED) == Some(1.0));
    assert_eq!(daemon.log().matches("cannot write the state file").count(), 1);
}

#[apply(test!)]
fn a_full_disk_leaves_the_old_file_whole() {
    if !is_root() || !has_tool("unshare") {
        return;
    }
    let (folder, disk) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let old = folder.path().join("state");
    learn(&old);
    // A small disk that only the daemon sees, and that goes when it does.
    let fill = r#"mount -t tmpfs -o size=2m none "$1" && cp "$2" "$1" || exit
                  head -c 2M /dev/zero >"$1/filler" 2>/dev/null; shift 2; exec "$@""#;
    let mut command = Command::new("unshare");
    command.args(["--mount", "sh", "-c", fill, "sh"]).args([disk.path(), &old]).arg(BINARY);
    let daemon = Daemon::start_with(command, None, &settings(&disk.path().join("state"), "10ms"));
    daemon.wait_for_log("No space left");
    assert_eq!(warm(&daemon, "a").series(SAVED), Some(0.0));

    let seen = format!("/proc/{}/root{}", daemon.pid(), disk.path().display());
    let unchanged = || fs::read(format!("{seen}/state")).unwrap() == fs::read(&old).unwrap();
    assert!(unchanged());
    fs::remove_file(format!("{seen}/filler")).unwrap();
    assert!(poll(|| (!unchanged()).then_some(())).is_some(), "it saves again when there is room");
}

#[apply(test!)]
fn a_second_daemon_on_one_state_file_is_refused_and_names_the_first() {
    let folder = tempfile::tempdir().unwrap();
    let settings = format!("state_file = {:?}\n{}", folder.path().join("state"), link("wan", ""));
    let first = Daemon::start(&settings);
    let mut second = crate::common::fluidmon();
    second.args(["run", "--listen=127.0.0.1:0", "--config"]).arg(first.settings_path());
    let error = crate::common::refusal(&mut second, 1);
    assert!(error.contains(&format!("another fluidmon (process {})", first.pid())), "{error}");
    drop(first);
    warm(&Daemon::start(&settings), "wan");
}
