//! Every query of the dashboards, against a real Prometheus that scrapes a real daemon.

use std::fs::File;
use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use macro_rules_attribute::apply;
use nix::sched::{CloneFlags, unshare};
use serde_json::Value;

use crate::common::{Daemon, has_tool, is_root, poll, write_history};
use crate::servers::Server;
use crate::test;
use crate::traffic::{Senders, write_capture};
use crate::{output, read_shipped, shipped};

const NAMES: [&str; 2] = ["fleet.json", "link.json"];
const TCP_LINK: &str =
    "[[link]]\nname = 'tcp'\ntraffic = 'responsive'\nwindow = '1s'\nsource = { kind = 'demo' }";
const KERNEL_LINK: &str = "[[link]]\nname = 'kernel'\ncapacity = '1Gbit'\nbuffer = '100ms'\n\
                           window = '1s'\nshaper_classes = true\nsource = { kind = 'qdisc', interface = 'lo' }";

fn dashboard(name: &str) -> Value {
    serde_json::from_str(&read_shipped(&format!("dashboards/{name}"))).unwrap()
}

fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

#[apply(test!)]
fn the_dashboards_are_what_their_script_writes_and_need_no_import_step() {
    if has_tool("python3") {
        let folder = tempfile::tempdir().unwrap();
        output(Command::new("python3").arg(shipped("packaging/dashboards.py")).arg(folder.path()));
        for name in NAMES {
            let written = std::fs::read_to_string(folder.path().join(name)).unwrap();
            let same = written == read_shipped(&format!("dashboards/{name}"));
            assert!(same, "run packaging/dashboards.py dashboards");
            assert!(!written.contains("__inputs") && !written.contains("${DS_"));
        }
    }
}

/// Between them, these links have every metric that a panel shows.
fn settings(capture: &str, has_kernel_queue: bool) -> String {
    let replay =
        format!("buffer = '100kB'\nsource = {{ kind = 'file', path = '{capture}', speed = 2 }}");
    let plan = "delay_target = '20ms'\nwhat_if = { growth = [1.5] }";
    // A link without its queue would be missing from the upstream, which then has no sum.
    let kernel = if has_kernel_queue { KERNEL_LINK } else { "" };
    format!(
        "window = '6s'\n\
         [[link]]\nname = 'busy'\ncapacity = '4Mbit'\n{plan}\nclasses = [{{ name = 'voice', dscp = [46] }}]\n{replay}\n\
         [[link]]\nname = 'calm'\ncapacity = '40Mbit'\nadmit = ['voice']\n{replay}\n\
         [[link]]\nname = 'doubted'\ncapacity = '40Mbit'\nbuffer = '20kB'\nslot = '50ms'\nadmit = ['voice']\n\
         source = {{ kind = 'demo' }}\n\
         {kernel}"
    )
}

/// Moves this thread to a network of its own, whose loopback has a queue that the kernel counts.
fn enter_shaped_network() -> bool {
    if !(is_root() && has_tool("tc")) {
        return false;
    }
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    output(Command::new("ip").args("link set lo up".split(' ')));
    for line in [
        "qdisc add dev lo root handle 1: htb default 1",
        "class add dev lo parent 1: classid 1:1 htb rate 1gbit",
    ] {
        output(Command::new("tc").args(line.split(' ')));
    }
    true
}

#[apply(test!)]
fn every_query_of_every_panel_finds_data() {
    if !has_tool("prometheus") {
        return;
    }
    let has_kernel_queue = enter_shaped_network();
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("marked.pcap");
    write_capture(File::create(&capture).unwrap(), Senders::usual(6).samples(600.0, 5)).unwrap();
    let settings = settings(capture.to_str().unwrap(), has_kernel_queue);
    let state = folder.path().join("state");
    write_history(&state, "busy", 8, 5e5, 5e5);
    let settings = format!("state_file = '{}'\n{settings}", state.display());
    let daemon = Daemon::start(&settings);
    let prometheus = Server::prometheus(&[&daemon], None);
    // The upstream has a sum only until it has a link whose senders back off.
    prometheus.wait_for(
        "count_over_time(upstream:fluidmon_effective_bandwidth_bytes_per_second:sum[1m]) > 2",
    );
    let responsive = settings.replace("shaper_classes", "traffic = 'responsive'\nshaper_classes");
    daemon.reload(&format!("{responsive}\n{TCP_LINK}"));
    let fill = |query: &str, link: &str| {
        let query = query.replace("=~\"$instance\"", "=~\".+\"").replace("$__rate_interval", "10s");
        query.replace("$instance", &daemon.address.to_string()).replace("$link", link)
    };
    let has_data = |query: &str, is_range: bool| {
        if !is_range {
            return prometheus.values(query).iter().any(|value| value.is_finite());
        }
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        let [start, end] = [now - 120, now].map(|time| time.to_string());
        let data = prometheus.ask(
            "query_range",
            &[("query", query), ("start", &start), ("end", &end), ("step", "1")],
        );
        let mut points = list(&data["result"]).flat_map(|series| list(&series["values"]));
        points.any(|point| point[1].as_str().unwrap().parse::<f64>().unwrap().is_finite())
    };

    let boards = NAMES.map(dashboard);
    let panels = || boards.iter().flat_map(|board| list(&board["panels"]));
    let mut waiting: Vec<&Value> = panels().flat_map(|panel| list(&panel["targets"])).collect();
    waiting.extend(boards.iter().flat_map(|board| list(&board["annotations"]["list"])));
    assert!(waiting.len() > 50);
    let is_of_kernel = |target: &Value| {
        ["_kernel_", "topk(50", "_limited"]
            .iter()
            .any(|mark| target["expr"].as_str().unwrap().contains(mark))
    };
    waiting.retain(|target| has_kernel_queue || !is_of_kernel(target));
    poll(|| {
        waiting.retain(|target| {
            let queries = ["busy", "calm", "tcp", "doubted", "kernel"]
                .map(|link| fill(target["expr"].as_str().unwrap(), link));
            !queries.iter().any(|query| has_data(query, target["range"] == true))
        });
        waiting.is_empty().then_some(())
    });
    assert!(waiting.is_empty(), "no data for {waiting:#?}\n{}", daemon.log());

    for variable in boards.iter().flat_map(|board| list(&board["templating"]["list"])) {
        let Some(call) = variable["query"].as_str().unwrap().strip_prefix("label_values(") else {
            continue;
        };
        let (series, label) = call.trim_end_matches(')').rsplit_once(", ").unwrap();
        let values =
            prometheus.ask(&format!("label/{label}/values"), &[("match[]", &fill(series, ""))]);
        assert!(list(&values).count() > 0, "{variable}");
    }

    // Over target and OK; and with the daemon gone, unknown instead of no row.
    let verdict = panels().find(|panel| panel["title"] == "Status").unwrap()["targets"][0]["expr"]
        .as_str()
        .unwrap();
    let [busy, calm] = ["busy", "calm"].map(|link| fill(verdict, link));
    prometheus.wait_for(&format!("{busy} == 3"));
    prometheus.wait_for(&format!("{calm} == 0"));
    drop(daemon);
    prometheus.wait_for(&format!("{calm} == 2"));
}
