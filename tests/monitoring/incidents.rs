//! Incidents, the JSON API, and the commands that ask it.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use macro_rules_attribute::apply;
use serde_json::Value;

use crate::common::{Daemon, fluidmon, poll, refusal};
use crate::traffic::{STEP, write_capture};
use crate::{browser, output, shipped, test};

/// Settings that replay ten calm seconds, and then two at three times the capacity, in `folder`.
fn flooded(folder: &Path, keys: &str) -> String {
    let rates = [(10.0, 2e5), (2.0, 3e6), (3.0, 2e5)];
    let samples =
        rates.into_iter().flat_map(|(seconds, rate)| vec![rate * STEP; (seconds / STEP) as usize]);
    write_capture(File::create(folder.join("flood.pcap")).unwrap(), samples).unwrap();
    let source = format!("{{ kind = 'file', path = {:?}, speed = 5 }}", folder.join("flood.pcap"));
    settings(folder, &format!("{keys}\nsource = {source}"))
}

/// The same link with nothing to replay.
fn quiet(folder: &Path, keys: &str) -> String {
    settings(
        folder,
        &format!(
            "{keys}\nsource = {{ kind = 'file', path = {:?}, speed = 1e-3 }}",
            folder.join("flood.pcap")
        ),
    )
}

fn settings(folder: &Path, keys: &str) -> String {
    let link =
        "name = 'wan'\ncapacity = '8Mbit'\nbuffer = '50kB'\nwindow = '1s'\ncontributors = true";
    format!("state_file = {:?}\n[[link]]\n{link}\n{keys}", folder.join("state"))
}

fn asking(daemon: &Daemon, arguments: &[&str]) -> Command {
    let mut command = fluidmon();
    command.args(arguments).arg(format!("--daemon={}", daemon.address)).env("TZ", "UTC");
    command
}

fn incidents(daemon: &Daemon, query: &str) -> Vec<Value> {
    let answer: Value =
        serde_json::from_str(&daemon.get(&format!("/api/v1/incidents{query}")).body).unwrap();
    answer["incidents"].as_array().unwrap().clone()
}

/// The one incident, once the replay has ended.
fn the_incident(daemon: &Daemon) -> Value {
    daemon
        .wait_for("the replay's end", |scrape| scrape.value("windows_total", "wan") >= Some(15.0));
    <[_; 1]>::try_from(incidents(daemon, "")).unwrap()[0].clone()
}

fn stored(folder: &Path) -> String {
    fs::read_to_string(folder.join("state.incidents")).unwrap_or_default()
}

#[apply(test!)]
fn a_flood_is_one_incident_that_can_be_asked_for_and_outlasts_a_kill() {
    let folder = tempfile::tempdir().unwrap();
    let daemon = Daemon::start(&flooded(folder.path(), ""));
    let incident = the_incident(&daemon);
    let number = |key: &str| incident[key].as_f64().unwrap();
    assert!(
        (2.9..3.1).contains(&number("worst_load_ratio"))
            && (2.8e6..3.2e6).contains(&number("required_capacity")),
        "{incident}"
    );
    assert!(
        incident["loss_source"] == "simulated"
            && incident["dropped_packets"].is_null()
            && incident["warned"] == false,
        "{incident}"
    );
    let address = incident["contributors"]["sources"][0]["address"].as_str().unwrap();
    assert!(
        incident["end"].is_null() && daemon.scrape().value("incident_open", "wan") == Some(1.0)
    );

    let start = number("start");
    let counts = [
        format!("?link=wan&since={start}"),
        format!("?since={}", start + 60.0),
        format!("?until={}", start - 1.0),
    ];
    assert_eq!(counts.map(|query| incidents(&daemon, &query).len()), [1, 0, 0]);
    for (query, status) in
        [("link=lan", 404), ("since=soon", 400), ("since=NaN", 400), ("from=1", 400)]
    {
        assert_eq!(daemon.get(&format!("/api/v1/incidents?{query}")).status, status, "{query}");
    }
    let table = output(&mut asking(&daemon, &["incidents", "--since", "1h"]));
    assert!(
        table.contains("so far") && table.contains("simulated") && table.contains(address),
        "{table}"
    );
    let page = daemon.get("/").body;
    assert!(
        page.contains("Last 24 hours")
            && page.contains("had not warned of")
            && page.contains(address),
        "{page}"
    );
    if let Some(seen) = browser::inspect(&[page]) {
        assert!(seen.faults.is_empty(), "{seen:#?}");
    }

    poll(|| stored(folder.path()).contains("\"wan\"").then_some(())).unwrap();
    drop(daemon);
    assert!(!stored(folder.path()).contains(address));
    let kept = incidents(&Daemon::start(&quiet(folder.path(), "")), "");
    assert!(
        kept.len() == 1 && kept[0]["start"] == start && kept[0]["contributors"].is_null(),
        "{kept:?}"
    );
}

#[apply(test!)]
fn addresses_stay_on_the_disk_only_for_as_long_as_the_settings_say() {
    for (later_keys, is_reload) in [("keep_addresses = '1s'", false), ("", false), ("", true)] {
        let folder = tempfile::tempdir().unwrap();
        let mut daemon = Daemon::start(&flooded(folder.path(), "keep_addresses = '30d'"));
        let address = the_incident(&daemon)["contributors"]["sources"][0]["address"]
            .as_str()
            .unwrap()
            .to_owned();
        daemon.stop();
        let mut daemon = Daemon::start(&quiet(folder.path(), "keep_addresses = '30d'"));
        assert!(
            stored(folder.path()).contains(&address)
                && daemon.get("/api/v1/incidents").body.contains(&address)
        );
        assert!(
            daemon.get("/").body.contains("title=\"Over target, "),
            "the strip outlasts a restart"
        );
        if is_reload {
            daemon.reload(&quiet(folder.path(), later_keys));
        } else {
            daemon.stop();
            daemon = Daemon::start(&quiet(folder.path(), later_keys));
        }
        poll(|| (!stored(folder.path()).contains(&address)).then_some(())).unwrap();
        assert!(stored(folder.path()).contains("\"wan\"") && incidents(&daemon, "").len() == 1);
    }
}

#[apply(test!)]
fn incidents_of_version_1_open_whole_and_damage_costs_only_its_line() {
    let released = fs::read(shipped("tests/fixtures/incidents-v1")).unwrap();
    for (flipped, count) in [(None, 2), (Some(3), 2), (Some(released.len() - 9), 1)] {
        let (folder, mut file) = (tempfile::tempdir().unwrap(), released.clone());
        flipped.into_iter().for_each(|at| file[at] ^= 4);
        fs::write(folder.path().join("state.incidents"), file).unwrap();
        flooded(folder.path(), "");
        let found =
            incidents(&Daemon::start(&quiet(folder.path(), "keep_addresses = '36500d'")), "");
        let first = found.last().unwrap();
        assert!(
            found.len() == count && first["dropped_packets"].as_u64() > Some(1000),
            "{found:?}"
        );
        assert_eq!(first["contributors"]["sources"][0]["address"], "198.18.0.77");
    }
}

#[apply(test!)]
fn status_lists_the_worst_first_and_exits_as_a_plugin() {
    let link = |name: &str, capacity: &str| {
        format!(
            "[[link]]\nname = '{name}'\ncapacity = '{capacity}'\nbuffer = '200kB'\nsource = {{ kind = 'demo' }}\n"
        )
    };
    let absent = "[[link]]\nname = 'lte'\nsource = { kind = 'qdisc', interface = 'absent0' }\n";
    let daemon = Daemon::start(&format!(
        "window = '1s'\n{}{absent}{}",
        link("ample", "1Gbit"),
        link("thin", "3Mbit")
    ));
    daemon.wait_for("the verdicts", |scrape| {
        scrape.labelled("status", "ample", "status", "ok") == Some(1.0)
    });
    let table = output(&mut asking(&daemon, &["status"]));
    let rows: Vec<Vec<_>> = table
        .lines()
        .skip(1)
        .map(|row| row.split([' ', ',']).filter(|it| !it.is_empty()).take(2).collect())
        .collect();
    assert_eq!(rows, [["thin", "over_target"], ["lte", "unknown"], ["ample", "ok"]], "{table}");

    let check = |flags: &[&str]| {
        let done = asking(&daemon, &["status", "--check"]).args(flags).output().unwrap();
        (done.status.code().unwrap(), String::from_utf8(done.stdout).unwrap())
    };
    let (state, line) = check(&[]);
    assert!(
        state == 2
            && line.starts_with("FLUIDMON CRITICAL - 2 of 3 links")
            && line.lines().count() == 1,
        "{line}"
    );
    assert_eq!(["ample", "lte", "nothing"].map(|name| check(&["--link", name]).0), [0, 3, 3]);

    let model = tempfile::NamedTempFile::new().unwrap();
    let json = output(
        asking(&daemon, &["status", "--link=thin", "--json"]).arg("--save-model").arg(model.path()),
    );
    let link = &serde_json::from_str::<Value>(&json).unwrap()["links"][0];
    assert!(
        link["capacity"] == 375e3
            && link["effective_bandwidth"].is_number()
            && link["since"].is_number(),
        "{link}"
    );
    assert!(fs::read_to_string(&model).unwrap().contains("375000"));
    assert!(output(fluidmon().args(["solve", "--json"]).arg(model.path())).contains("loss"));
    assert_eq!(daemon.get("/api/v1/model?link=lte").status, 409);

    let [mut status, mut plugin] =
        [&["status"][..], &["status", "--check"]].map(|words| asking(&daemon, words));
    drop(daemon);
    assert!(refusal(&mut status, 1).contains("no daemon answers at 127.0.0.1:"));
    assert_eq!(plugin.output().unwrap().status.code(), Some(3));
}
