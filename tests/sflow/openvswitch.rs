//! The daemon watches a real Open vSwitch, in a network namespace of its own.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::process::Command;
use std::time::{Duration, Instant};

use macro_rules_attribute::apply;
use nix::sched::{CloneFlags, setns};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::common::{Daemon, has_tool, is_root, skip};
use crate::live::receiver;
use crate::test;

const RIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sflow/openvswitch.sh");
const SETTINGS: &str = "[[link]]\nname = 'ovs'\ncapacity = '4Mbit'\nbuffer = '30kB'\nwindow = '2s'\n\
    contributors = true\nsource = { kind = 'sflow', listen = '127.0.0.1:0' }\n";
const PAYLOAD: usize = 1000;
const FRAME: f64 = 1042.0;

struct Namespace {
    name: String,
    folder: TempDir,
}

impl Namespace {
    fn new() -> Option<Self> {
        if !(is_root() && ["ip", "tc", "ovs-vswitchd"].into_iter().all(has_tool)) {
            return None;
        }
        let name = format!("fluidmon-sflow-{}", std::process::id());
        if !Command::new("ip").args(["netns", "add", &name]).status().unwrap().success() {
            skip("network namespaces cannot be made here");
            return None;
        }
        Some(Self { name, folder: TempDir::new().unwrap() })
    }

    fn run<'a>(&self, words: impl IntoIterator<Item = &'a str>) -> String {
        let output =
            Command::new("ip").args(["netns", "exec", &self.name]).args(words).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        for daemon in ["ovs-vswitchd", "ovsdb-server"] {
            let pid = fs::read_to_string(self.folder.path().join(daemon).with_extension("pid"));
            if let Some(pid) = pid.ok().and_then(|text| text.trim().parse().ok()) {
                let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
            }
        }
        let _ = Command::new("ip").args(["netns", "del", &self.name]).status();
    }
}

#[apply(test!)]
fn bursts_that_a_real_switch_drops_without_counting_are_over_target() {
    let Some(namespace) = Namespace::new() else { return };
    namespace.run("ip link set lo up".split(' '));
    let daemon = Daemon::start_in(&namespace.name, SETTINGS);
    let udp_port = receiver(&daemon).port().to_string();
    namespace.run([RIG, namespace.folder.path().to_str().unwrap(), "2", &udp_port]);
    for line in [
        "tc qdisc replace dev b1 root tbf rate 4mbit burst 4k limit 26k",
        "ip addr add 198.18.0.1/24 dev a0",
        "ip neigh add 198.18.0.2 lladdr 02:00:00:00:00:02 dev a0",
    ] {
        namespace.run(line.split(' '));
    }
    let index = namespace.run(["cat", "/sys/class/net/b1/ifindex"]);
    let port = format!("127.0.0.1/{}", index.trim());
    daemon.wait_for("the port's name", |scrape| scrape.0.contains("name=\"b1\""));

    // The runner gives each test a thread of its own.
    setns(File::open(format!("/run/netns/{}", namespace.name)).unwrap(), CloneFlags::CLONE_NEWNET)
        .unwrap();
    let (socket, start) = (UdpSocket::bind("198.18.0.1:0").unwrap(), Instant::now());
    // Each second has 300 packets within a fifth of it, or 2.5 Mbit/s on average.
    for step in (0..12).flat_map(|second| 100 * second..100 * second + 20) {
        std::thread::sleep((Duration::from_millis(10) * step).saturating_sub(start.elapsed()));
        for _ in 0..15 {
            socket.send_to(&[0; PAYLOAD], "198.18.0.2:9").unwrap();
        }
    }
    let queue: serde_json::Value =
        serde_json::from_str(&namespace.run("tc -s -j qdisc show dev b1".split(' '))).unwrap();
    let offered = 12.0 * 300.0 * FRAME;
    assert!(queue[0]["bytes"].as_f64() < Some(0.6 * offered), "{queue}");
    // A switch that is short of CPU loses some before it samples them.
    let scrape = daemon.wait_for("the offered bytes, and a verdict", |scrape| {
        scrape.value("offered_bytes_total", &port) > Some(0.75 * offered)
            && scrape.labelled("status", &port, "status", "over_target") == Some(1.0)
    });
    assert!(
        scrape.value("offered_bytes_total", &port) < Some(1.1 * offered),
        "{offered}: {}",
        scrape.0
    );
    assert!(
        scrape.value("required_capacity_bytes_per_second", &port) > Some(0.5e6),
        "{}",
        scrape.0
    );
    let incidents: serde_json::Value =
        serde_json::from_str(&daemon.get("/api/v1/incidents").body).unwrap();
    let incident = &incidents["incidents"][0];
    assert_eq!(incident["link"], port, "{incidents}");
    assert_eq!(incident["contributors"]["sources"][0]["address"], "198.18.0.1", "{incident}");
}
