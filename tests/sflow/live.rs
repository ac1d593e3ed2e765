//! The daemon, with datagrams on loopback.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use macro_rules_attribute::apply;

use crate::common::{Daemon, fluidmon, refusal};
use crate::encode::{Flow, SPEED, counters, datagram};
use crate::test;

const PORT: &str = "192.0.2.1/2";

fn settings(source_keys: &str) -> String {
    format!(
        "[[link]]\nname = 'switches'\nbuffer = '20ms'\nwindow = '500ms'\n\
         source = {{ kind = 'sflow', listen = '127.0.0.1:0', {source_keys} }}\n"
    )
}

/// Where the daemon receives.
pub fn receiver(daemon: &Daemon) -> SocketAddr {
    daemon.wait_for_log("udp://");
    daemon.log().split_once("udp://").unwrap().1.split(' ').next().unwrap().parse().unwrap()
}

fn send(from: &str, to: SocketAddr, payload: &[u8]) {
    UdpSocket::bind((from, 0)).unwrap().send_to(payload, to).unwrap();
}

#[apply(test!)]
fn each_port_is_a_link_with_its_speed_its_name_and_its_discards() {
    let flags = "run --sflow 127.0.0.1:0 --buffer 20ms --window 500ms";
    let daemon = Daemon::spawn(fluidmon().args(flags.split(' ')));
    let address = receiver(&daemon);
    for number in 0..5 {
        let sample = Flow { one_in: 4096, ..Flow::TO_PORT_2 }.encode();
        let ports = [
            counters(2, u64::from(number) * 30_000_000, 0),
            counters(3, u64::from(number) * 1_000_000, 50 * number),
        ];
        let payload = datagram(1, number, 100 + number, &[&ports[..], &[sample]].concat());
        send("127.0.0.1", address, &payload);
        send("127.0.0.1", address, &payload);
        std::thread::sleep(Duration::from_millis(600));
    }
    let scrape = daemon.wait_for("both ports to be judged", |scrape| {
        scrape.value("offered_bytes_total", PORT) == Some(120e6)
            && scrape.labelled("status", PORT, "status", "lower_bound") == Some(1.0)
            && scrape.labelled("status", "192.0.2.1/3", "status", "over_target") == Some(1.0)
    });
    assert_eq!(scrape.value("capacity_bytes_per_second", PORT), Some(SPEED));
    assert_eq!(scrape.value("kernel_dropped_packets_total", "192.0.2.1/3"), Some(200.0));
    assert_eq!(scrape.labelled("sflow_packets_per_sample", PORT, "rate", "actual"), Some(4096.0));
    assert_eq!(scrape.labelled("sflow_datagrams_total", "sflow", "outcome", "late"), Some(5.0));
    assert!(
        scrape.0.contains(r#"{link="192.0.2.1/2",parent="sflow",agent="192.0.2.1",name="eth2"} 1"#)
    );
    assert!(!scrape.0.contains(r#"fluidmon_status{link="sflow""#), "the receiver has no status");
    assert!(daemon.get("/?link=192.0.2.1/2").body.contains("1 packet in 4096"));
    assert!(daemon.get("/").body.contains("eth3"));
    let json = |path| serde_json::from_str::<serde_json::Value>(&daemon.get(path).body).unwrap();
    let (links, incidents) = (json("/api/v1/links"), json("/api/v1/incidents"));
    assert_eq!(links["links"].as_array().unwrap().len(), 2);
    assert_eq!(links["links"][0]["port_name"], "eth3");
    assert_eq!(incidents["incidents"][0]["link"], "192.0.2.1/3", "{incidents}");
}

#[apply(test!)]
fn strangers_rubbish_and_too_many_ports_are_counted_and_logged_once() {
    let daemon =
        Daemon::start(&settings("agents = ['127.0.0.0/31'], max_agents = 1, max_ports = 1"));
    let address = receiver(&daemon);
    for number in 0..3 {
        let from = |agent| datagram(agent, number, 100, &[counters(2, 0, 0), counters(3, 0, 0)]);
        send("127.0.0.2", address, &from(9));
        send("127.0.0.1", address, &from(1)[..40]);
        send("127.0.0.1", address, &from(1));
        send("127.0.0.1", address, &from(2));
    }
    let scrape = daemon.wait_for("every datagram", |scrape| {
        scrape.labelled("sflow_over_limit_total", "switches", "limit", "agents") == Some(3.0)
    });
    for outcome in ["accepted", "malformed", "refused"] {
        assert_eq!(
            scrape.labelled("sflow_datagrams_total", "switches", "outcome", outcome),
            Some(3.0)
        );
    }
    assert_eq!(scrape.labelled("sflow_over_limit_total", "switches", "limit", "ports"), Some(3.0));
    assert_eq!(scrape.0.matches("fluidmon_sflow_port_info{").count(), 1);
    for line in ["from 127.0.0.2", "not sFlow", "`max_agents` is 1", "`max_ports` is 1"] {
        assert_eq!(daemon.log().matches(line).count(), 1, "{line}: {}", daemon.log());
    }
}

#[apply(test!)]
fn wrong_settings_name_the_remedy() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (text, remedy) in [
        (settings("agents = ['switch-1']"), "192.0.2.0/24"),
        (settings("max_ports = 0"), "nonzero"),
        (settings("max_ports = 1").replace("127.0.0.1:0", "6343"), "0.0.0.0:6343"),
        (settings("max_ports = 1").replace("buffer = '20ms'", ""), "buffer = \"20ms\""),
    ] {
        std::fs::write(&file, text).unwrap();
        let message = refusal(fluidmon().args(["check", "--config"]).arg(file.path()), 1);
        assert!(message.contains(remedy), "{message}");
    }
}
