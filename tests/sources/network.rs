//! A network namespace in which `wan0` sends to `far0`, and nothing answers.

use std::fs::File;
use std::net::UdpSocket;
use std::process::Command;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use nix::sched::{CloneFlags, setns};
use nix::sys::socket::{setsockopt, sockopt};

use crate::common::{Daemon, Scrape, has_tool, is_root, skip};

pub const FRAME: f64 = 1042.0;
pub const PAYLOAD: usize = 1000;
/// For a link that has no shaper to read.
pub const SIZED: &str = "capacity = \"100Mbit\"\nbuffer = \"2MB\"";
/// So slow that a late poll on a loaded machine changes little.
pub const TBF: &str = "tbf rate 2mbit burst 4000 limit 30000";

/// The sources that see what is offered to a queue, as far as this build has them.
pub fn offered_kinds() -> &'static [&'static str] {
    if cfg!(feature = "ebpf") { &["qdisc", "ebpf"] } else { &["qdisc"] }
}

/// A link named after the kind of its source, which watches `wan0`.
pub fn link(kind: &str) -> String {
    match kind {
        "pcap" => named("pcap", SIZED, r#"kind = "pcap", interfaces = ["far0"]"#),
        "counters" => named("counters", SIZED, r#"kind = "counters", interface = "far0""#),
        _ => named(kind, "", &format!(r#"kind = "{kind}", interface = "wan0""#)),
    }
}

pub fn named(name: &str, keys: &str, source: &str) -> String {
    format!("[[link]]\nname = \"{name}\"\n{keys}\nsource = {{ {source} }}\n")
}

pub fn wait_for_value(daemon: &Daemon, metric: &str, link: &str, value: f64) -> Scrape {
    daemon.wait_for(&format!("{metric} of {link} to be {value}"), |scrape| {
        scrape.value(metric, link).is_some_and(|found| (found - value).abs() < 0.5)
    })
}

pub struct Network {
    pub name: String,
}

impl Network {
    /// With nothing but loopback. `None` if the test has to be skipped.
    pub fn empty() -> Option<Self> {
        static MADE: AtomicU32 = AtomicU32::new(0);
        if !(is_root() && has_tool("ip") && has_tool("tc")) {
            return None;
        }
        let name = format!(
            "fluidmon-sources-{}-{}",
            std::process::id(),
            MADE.fetch_add(1, Ordering::Relaxed)
        );
        if !Command::new("ip").args(["netns", "add", &name]).status().unwrap().success() {
            skip("network namespaces cannot be made here");
            return None;
        }
        let network = Self { name };
        network.ip("link set lo up");
        // IPv6 would send packets of its own. A kernel without it has no such file.
        let _ =
            network.inside(|| std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1"));
        Some(network)
    }

    pub fn new() -> Option<Self> {
        Self::empty().inspect(|network| network.add_pair(0))
    }

    pub fn shaped(qdisc: &str) -> Option<Self> {
        Self::new().inspect(|network| drop(network.tc(&format!("qdisc add dev wan0 root {qdisc}"))))
    }

    /// Adds `wanN` and `farN`.
    pub fn add_pair(&self, number: u8) {
        self.ip(&format!("link add name wan{number} type veth peer name far{number}"));
        self.ip(&format!("addr add 198.18.{number}.1/24 dev wan{number}"));
        self.ip(&format!("link set far{number} up"));
        self.raise(number);
    }

    pub fn raise(&self, number: u8) {
        self.ip(&format!("link set wan{number} up"));
        self.ip(&format!(
            "neigh replace 198.18.{number}.2 lladdr 02:00:00:00:00:02 dev wan{number}"
        ));
    }

    fn tool(&self, tool: &str, arguments: &str) -> String {
        let output = Command::new(tool)
            .args(["-n", &self.name])
            .args(arguments.split(' '))
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{tool} {arguments}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap()
    }

    pub fn ip(&self, arguments: &str) {
        self.tool("ip", arguments);
    }

    pub fn tc(&self, arguments: &str) -> String {
        self.tool("tc", arguments)
    }

    /// A figure of `wan0`'s root qdisc, such as "drops".
    pub fn statistic(&self, name: &str) -> f64 {
        let qdiscs: serde_json::Value =
            serde_json::from_str(&self.tc("-s -j qdisc show dev wan0")).unwrap();
        qdiscs[0][name].as_f64().unwrap()
    }

    pub fn inside<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let enter = || {
            setns(
                File::open(format!("/run/netns/{}", self.name)).unwrap(),
                CloneFlags::CLONE_NEWNET,
            )
            .unwrap();
            work()
        };
        std::thread::scope(|scope| scope.spawn(enter).join().unwrap())
    }

    /// The daemon on these links, whether or not their sources come up.
    pub fn start(&self, links: &str) -> Daemon {
        Daemon::start_in(&self.name, &format!("window = \"1s\"\n{links}"))
    }

    /// The daemon with one link for each kind, once all are up.
    pub fn watch(&self, kinds: &[&str]) -> Daemon {
        let daemon = self.start(&kinds.iter().map(|kind| link(kind)).collect::<String>());
        for kind in kinds {
            wait_for_value(&daemon, "source_up", kind, 1.0);
        }
        daemon
    }

    /// A socket that sends through `wanN`, and cuts what it is given into `segment` bytes.
    pub fn socket(&self, number: u8, port: u16, segment: Option<i32>) -> UdpSocket {
        let socket = self.inside(|| UdpSocket::bind("0.0.0.0:0").unwrap());
        socket.connect((format!("198.18.{number}.2"), port)).unwrap();
        setsockopt(&socket, sockopt::SndBufForce, &(8 << 20)).unwrap();
        if let Some(segment) = segment {
            setsockopt(&socket, sockopt::UdpGsoSegment, &segment).unwrap();
        }
        socket
    }

    /// Sends frames of [`FRAME`] bytes through `wan0` at once.
    pub fn send(&self, packets: u32) {
        burst(&self.socket(0, 9, None), packets, PAYLOAD);
    }
}

pub fn burst(socket: &UdpSocket, packets: u32, payload: usize) {
    for _ in 0..packets {
        socket.send(&vec![0; payload]).unwrap();
    }
}

/// Five bursts, with time for the queue to empty after each.
pub fn bursts(socket: &UdpSocket, packets: u32, payload: usize) {
    for _ in 0..5 {
        burst(socket, packets, payload);
        std::thread::sleep(Duration::from_millis(400));
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "del", &self.name]).status();
    }
}
