//! What people first try it on: a bridge, a bare interface, a mirror's port, or no interface at all.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Output};
use std::time::Duration;

use macro_rules_attribute::apply;

use crate::common::frames::{Wrapping, in_erspan, udp_frame};
use crate::common::{BINARY, refusal};
use crate::network::*;
use crate::test;

fn fluidmon_in(network: &Network, arguments: &str) -> Command {
    let mut command = Command::new("ip");
    command.args(["netns", "exec", &network.name, BINARY]).args(arguments.split(' '));
    command
}

fn printed(output: Output) -> String {
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

/// `br0`, with the shaped port `wan0`.
fn bridged() -> Option<Network> {
    let network = Network::shaped(TBF)?;
    for command in ["link add br0 type bridge", "link set wan0 master br0", "link set br0 up"] {
        network.ip(command);
    }
    Some(network)
}

#[apply(test!)]
fn a_bridge_of_several_ports_is_refused_with_their_names() {
    let Some(network) = bridged() else { return };
    network.add_pair(1);
    network.ip("link set wan1 master br0");
    let flags = "--interface br0 --capacity 3Mbit --buffer 50ms";
    let by_run = refusal(&mut fluidmon_in(&network, &format!("run {flags}")), 1);
    let by_check = fluidmon_in(&network, &format!("check {flags}")).output().unwrap();
    assert!(!by_check.status.success());
    for message in [by_run, printed(by_check)] {
        assert!(
            message.contains("wan0, wan1") && message.contains("--interface wan0"),
            "{message}"
        );
    }
}

#[apply(test!)]
fn a_bridge_of_one_port_is_watched_at_that_port() {
    let Some(network) = bridged() else { return };
    let daemon = network.start(&named("br", "", r#"kind = "auto", interface = "br0""#));
    wait_for_value(&daemon, "capacity_bytes_per_second", "br", 250_000.0);
    // These are sent on the port itself, and so never pass br0.
    let socket = network.socket(0, 9, None);
    daemon.wait_for("the port's loss", |scrape| {
        bursts(&socket, 200, PAYLOAD);
        scrape.labelled("status", "br", "status", "over_target") == Some(1.0)
    });
}

#[apply(test!)]
fn check_alone_lists_the_interfaces_and_the_command_for_the_uplink() {
    let Some(network) = Network::shaped(TBF) else { return };
    network.add_pair(1);
    network.ip("route add default via 198.18.0.2");
    let listing = printed(fluidmon_in(&network, "check").output().unwrap());
    let row = listing.lines().find(|line| line.starts_with("wan0")).unwrap();
    assert!(row.contains("2 Mbit/s") && row.contains("tbf"), "{listing}");
    assert!(listing.contains("wan1") && listing.contains("run --interface wan0\n"), "{listing}");
}

#[apply(test!)]
fn local_tcp_on_a_bare_interface_is_not_said_to_lose() {
    let (Some(network), Some(far)) = (Network::new(), Network::empty()) else { return };
    network.ip(&format!("link set far0 netns {}", far.name));
    far.ip("link set far0 address 02:00:00:00:00:02 up");
    far.ip("addr add 198.18.0.2/24 dev far0");
    let hint = refusal(&mut fluidmon_in(&network, "run --interface wan0"), 1);
    assert!(hint.contains("50ms") && !hint.contains("64KiB"), "{hint}");

    let sizes = "capacity = \"1Gbit\"\nbuffer = \"64KiB\"";
    let daemon = network.start(&named("wan", sizes, r#"kind = "auto", interface = "wan0""#));
    let server = far.inside(|| TcpListener::bind("198.18.0.2:9").unwrap());
    let mut sender = network.inside(|| TcpStream::connect("198.18.0.2:9").unwrap());
    let (mut receiver, mut block) = (server.accept().unwrap().0, vec![0; 250_000]);
    for _ in 0..8 {
        std::thread::scope(|scope| {
            scope.spawn(|| sender.write_all(&[0; 250_000]).unwrap());
            receiver.read_exact(&mut block).unwrap();
        });
        std::thread::sleep(Duration::from_secs(1));
    }
    let scrape = daemon.scrape();
    assert!(scrape.value("offered_bytes_total", "wan") > Some(1.5e6), "{}", scrape.0);
    assert!(scrape.value("predicted_loss_ratio", "wan") < Some(1e-4), "{}", scrape.0);
    assert_eq!(scrape.labelled("status", "wan", "status", "over_target"), Some(0.0));
}

#[apply(test!)]
fn a_live_mirror_is_unwrapped_and_its_copies_count_once() {
    let Some(network) = Network::new() else { return };
    let source = r#"kind = "pcap", interfaces = ["far0"], promiscuous = true"#;
    let daemon = network.start(&named("mirror", SIZED, source));
    wait_for_value(&daemon, "source_up", "mirror", 1.0);
    let mut port = network.inside(|| pcap::Capture::from_device("wan0").unwrap().open().unwrap());
    for id in 0..1000_u16 {
        let mut frame = udp_frame(Wrapping::Plain, ["192.0.2.1", "198.51.100.1"], 200);
        frame[18..20].copy_from_slice(&id.to_be_bytes());
        (0..2).for_each(|_| port.sendpacket(in_erspan(&frame)).unwrap());
    }
    // The first few copies count, until it is clear that the mirror makes them.
    daemon.wait_for("the inner frames, once each", |scrape| {
        let bytes = scrape.value("offered_bytes_total", "mirror").unwrap_or(0.0);
        (200_000.0..210_000.0).contains(&bytes) && bytes % 200.0 == 0.0
    });
}
