//! Each class of a real htb as a link.

use std::net::UdpSocket;
use std::process::Command;
use std::time::Duration;

use macro_rules_attribute::apply;
use nix::sys::socket::{setsockopt, sockopt};

use crate::common::{BINARY, Daemon, Scrape, refusal};
use crate::network::*;
use crate::test;

/// A parent of `rate`, whose leaves 1:10 and up may each borrow up to 4 Mbit/s.
fn shaped(rate: &str, leaves: u32) -> Option<Network> {
    let network = Network::shaped("handle 1: htb")?;
    network.tc(&format!("class add dev wan0 parent 1: classid 1:1 htb rate {rate} quantum 1514"));
    (0..leaves).for_each(|number| add_leaf(&network, 0x10 + number));
    Some(network)
}

fn add_leaf(network: &Network, minor: u32) {
    let rates = "rate 100kbit ceil 4mbit quantum 1514";
    network.tc(&format!("class add dev wan0 parent 1:1 classid 1:{minor:x} htb {rates}"));
}

fn watch(network: &Network, keys: &str) -> Daemon {
    let keys = format!("shaper_classes = true\n{keys}");
    let daemon = network.start(&named("wan", &keys, r#"kind = "qdisc", interface = "wan0""#));
    wait_for_value(&daemon, "offered_bytes_total", "wan/1:10", 0.0);
    daemon
}

fn into_class(network: &Network, minor: i32) -> UdpSocket {
    let socket = network.socket(0, 9, None);
    setsockopt(&socket, sockopt::Priority, &(1 << 16 | minor)).unwrap();
    socket
}

fn has_status(scrape: &Scrape, link: &str, status: &str) -> bool {
    scrape.labelled("status", link, "status", status) == Some(1.0)
}

#[apply(test!)]
fn each_class_has_its_ceiling_its_name_its_traffic_and_its_status() {
    let Some(network) = shaped("100mbit", 3) else { return };
    network.tc("qdisc add dev wan0 parent 1:11 pfifo limit 50");
    let names = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&names, "1:11 <Bakery>\n").unwrap();
    let daemon = watch(&network, &format!("class_names = {:?}", names.path()));
    let bursty = "wan/<Bakery>";
    burst(&into_class(&network, 0x10), 30, PAYLOAD);
    let socket = into_class(&network, 0x11);
    let scrape = daemon.wait_for("the verdicts", |scrape| {
        bursts(&socket, 200, PAYLOAD);
        has_status(scrape, bursty, "over_target") && scrape.has_caveat("wan/1:12", "idle")
    });
    wait_for_value(&daemon, "offered_bytes_total", "wan/1:10", 30.0 * FRAME);
    wait_for_value(&daemon, "kernel_dropped_packets_total", bursty, network.statistic("drops"));
    assert_eq!(scrape.value("capacity_bytes_per_second", bursty), Some(5e5));
    assert_eq!(scrape.labelled("shaper_classes", "wan", "status", "over_target"), Some(1.0));
    assert!(
        !scrape.has_caveat(bursty, "parent_full") && scrape.value("source_up", bursty).is_none()
    );
    assert!(scrape.0.contains(r#"{link="wan/<Bakery>",parent="wan",class="1:11"} 1"#));

    let page = daemon.get("/").body;
    let place = |text: &str| page.find(text).unwrap_or_else(|| panic!("no {text} in {page}"));
    assert!(place(">wan/&lt;Bakery&gt;<") < place(">wan/1:12<"));
    let found = daemon.get("/?find=bakery").body;
    assert!(found.contains("wan/&lt;Bakery") && !found.contains("wan/1:12"), "{found}");
    assert!(daemon.get("/?link=wan%2F1%3A12").body.contains("htb class 1:12"));
    assert!(!daemon.log().contains("wan/"), "{}", daemon.log());
    assert_eq!(
        scrape.value("kernel_dropped_packets_total", "wan"),
        Some(0.0),
        "drops at a ceiling are not the uplink's"
    );
    assert!(scrape.labelled("limited_seconds_total", bursty, "by", "ceiling") > Some(0.2));
}

#[apply(test!)]
fn classes_are_followed_as_they_come_change_and_go() {
    let Some(network) = shaped("100mbit", 2) else { return };
    let daemon = watch(&network, "");
    add_leaf(&network, 0x20);
    network.tc("class del dev wan0 classid 1:11");
    network.tc("class change dev wan0 classid 1:10 htb rate 100kbit ceil 8mbit quantum 1514");
    wait_for_value(&daemon, "capacity_bytes_per_second", "wan/1:20", 5e5);
    let scrape = wait_for_value(&daemon, "capacity_bytes_per_second", "wan/1:10", 1e6);
    assert!(!scrape.0.contains("wan/1:11"));

    network.ip("link set wan0 down");
    daemon.wait_for("the classes to close", |scrape| scrape.has_caveat("wan/1:20", "source_down"));
    network.raise(0);
    daemon.wait_for("them to reopen", |scrape| scrape.has_caveat("wan/1:20", "idle"));
    burst(&into_class(&network, 0x20), 10, PAYLOAD);
    wait_for_value(&daemon, "offered_bytes_total", "wan/1:20", 10.0 * FRAME);

    network.tc("qdisc del dev wan0 root");
    daemon.wait_for("no class", |scrape| !scrape.0.contains("wan/1:"));
}

#[apply(test!)]
fn a_class_far_below_its_ceiling_is_not_ok_while_its_parent_is_full() {
    let Some(network) = shaped("2mbit", 3) else { return };
    (0x10..0x13).for_each(|minor| {
        drop(network.tc(&format!("qdisc add dev wan0 parent 1:{minor:x} pfifo limit 30")))
    });
    let daemon = watch(&network, "");
    let sockets = [0x10, 0x11, 0x12].map(|minor| into_class(&network, minor));
    for _ in 0..600 {
        sockets.iter().for_each(|socket| burst(socket, 2, PAYLOAD));
        std::thread::sleep(Duration::from_millis(10));
    }
    let scrape = daemon.scrape();
    for link in ["wan/1:10", "wan/1:11", "wan/1:12"] {
        assert!(
            scrape.has_caveat(link, "parent_full") && has_status(&scrape, link, "over_target"),
            "{}",
            scrape.0
        );
        assert_eq!(scrape.value("required_capacity_bytes_per_second", link), None);
        assert!(scrape.labelled("limited_seconds_total", link, "by", "parent") > Some(4.0));
    }
}

/// Sends `packets` into each socket a hundred times a second, for a second.
fn steadily(sockets: &[UdpSocket], packets: u32) {
    for _ in 0..100 {
        sockets.iter().for_each(|socket| burst(socket, packets, PAYLOAD));
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn with_short_queues(rate: &str) -> Option<(Network, [UdpSocket; 3])> {
    let network = shaped(rate, 3)?;
    for minor in 0x10..0x13 {
        network.tc(&format!("qdisc add dev wan0 parent 1:{minor:x} pfifo limit 100"));
    }
    let sockets = [0x10, 0x11, 0x12].map(|minor| into_class(&network, minor));
    Some((network, sockets))
}

#[apply(test!)]
fn raising_a_full_parent_clears_the_uplink_and_its_classes() {
    let Some((network, sockets)) = with_short_queues("5mbit") else { return };
    let daemon = watch(&network, "");
    daemon.wait_for("the uplink to hold them back", |scrape| {
        steadily(&sockets, 3);
        scrape.has_caveat("wan", "holds_back_classes") && has_status(scrape, "wan", "over_target")
    });
    network.tc("class change dev wan0 classid 1:1 htb rate 50mbit quantum 1514");
    let scrape = daemon.wait_for("all to be well", |scrape| {
        steadily(&sockets, 1);
        ["wan", "wan/1:10"].iter().all(|link| has_status(scrape, link, "ok"))
    });
    // A history that was only outlived would have taken 60 windows.
    assert!(scrape.value("windows_total", "wan") < Some(45.0), "{}", scrape.0);
}

#[apply(test!)]
fn a_restart_keeps_each_class_s_verdict_and_a_history_only_if_asked() {
    let Some((network, sockets)) = with_short_queues("100mbit") else { return };
    let folder = tempfile::tempdir().unwrap();
    let start = |keys: &str| {
        let link = named(
            "wan",
            &format!("shaper_classes = true\n{keys}"),
            r#"kind = "qdisc", interface = "wan0""#,
        );
        network.start(&format!("state_file = {:?}\n{link}", folder.path().join("state")))
    };
    let has_verdicts = |scrape: &Scrape| {
        has_status(scrape, "wan/1:10", "over_target") && has_status(scrape, "wan/1:11", "ok")
    };
    let histories = || std::fs::read_dir(folder.path().join("state.history")).unwrap().count();
    let mut daemon = start("");
    daemon.wait_for("the verdicts", |scrape| {
        burst(&sockets[0], 500, PAYLOAD);
        steadily(&sockets[1..2], 1);
        has_verdicts(scrape)
    });
    daemon.stop();
    assert_eq!(histories(), 1);

    // With no traffic now, only what was saved can give a verdict.
    let mut daemon = start("discovered_history = true");
    daemon.wait_for("the same verdicts", has_verdicts);
    let settings = tempfile::NamedTempFile::new().unwrap();
    std::fs::copy(daemon.settings_path(), &settings).unwrap();
    daemon.stop();
    let outlook = Command::new(BINARY)
        .args(["outlook", "--json", "--config"])
        .arg(settings.path())
        .output()
        .unwrap();
    assert!(
        histories() > 3 && String::from_utf8_lossy(&outlook.stdout).contains("wan/1:11"),
        "{outlook:?}"
    );
}

#[apply(test!)]
fn too_many_classes_are_refused_with_the_limit() {
    let Some(network) = shaped("100mbit", 0) else { return };
    let leaf =
        |minor| format!("class add dev wan0 parent 1:1 classid 1:{minor:x} htb rate 1mbit\n");
    let batch = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&batch, (2..16_387).map(leaf).collect::<String>()).unwrap();
    network.tc(&format!("-batch {}", batch.path().display()));
    let flags = ["netns", "exec", &network.name, BINARY, "run", "--interface", "wan0", "--classes"];
    let error = refusal(Command::new("ip").args(flags), 1);
    assert!(error.contains("16385 classes, and at most 16384"), "{error}");
}
