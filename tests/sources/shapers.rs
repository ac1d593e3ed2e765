//! The daemon reads a real shaper's size, counts what is offered to it and replays its drops.

use macro_rules_attribute::apply;
use nix::sys::signal::Signal;

use crate::common::{Daemon, Scrape};
use crate::network::*;
use crate::test;

/// Waits until `link` has counted `frames` and replayed about `lost` of them as dropped.
fn agrees(daemon: &Daemon, link: &str, frames: f64, lost: f64) -> Scrape {
    assert!(lost > frames / 5.0, "only {lost} of {frames} were lost");
    daemon.wait_for(&format!("{link} to see {frames} frames and lose {lost}"), |scrape| {
        let near = |metric, frames: f64, slack: f64| {
            scrape
                .value(metric, link)
                .is_some_and(|bytes| (bytes / (frames * FRAME) - 1.0).abs() <= slack)
        };
        near("offered_bytes_total", frames, 0.01) && near("replayed_dropped_bytes_total", lost, 0.2)
    })
}

fn all_agree(network: &Network, payload: usize, segment: Option<i32>) -> Scrape {
    let daemon = network.watch(offered_kinds());
    bursts(&network.socket(0, 9, segment), (100 * PAYLOAD / payload) as u32, payload);
    crate::common::poll(|| (network.statistic("backlog") == 0.0).then_some(())).unwrap();
    for kind in offered_kinds() {
        agrees(&daemon, kind, 500.0, 500.0 - network.statistic("bytes") / FRAME);
        wait_for_value(&daemon, "kernel_dropped_packets_total", kind, network.statistic("drops"));
        wait_for_value(&daemon, "capacity_bytes_per_second", kind, 250_000.0);
    }
    if cfg!(feature = "ebpf") {
        wait_for_value(&daemon, "offered_packets_total", "ebpf", 500.0);
        wait_for_value(&daemon, "offered_bytes_total", "ebpf", 500.0 * FRAME);
    }
    daemon.wait_for("the caveat", |scrape| scrape.has_caveat("qdisc", "estimated_drops"))
}

#[apply(test!)]
fn a_tbf() {
    let Some(network) = Network::shaped(TBF) else { return };
    all_agree(&network, PAYLOAD, None);
}

#[apply(test!)]
fn a_tbf_with_a_peak_rate() {
    // Taken for a plain bucket, this would seem to lose a third of what it does.
    let tbf = "tbf rate 2mbit burst 50000 peakrate 3mbit minburst 2000 limit 30000";
    let Some(network) = Network::shaped(tbf) else { return };
    all_agree(&network, PAYLOAD, None);
}

#[apply(test!)]
fn super_packets_that_a_tbf_cuts_up() {
    let Some(network) = Network::shaped(TBF) else { return };
    all_agree(&network, 10 * PAYLOAD, Some(PAYLOAD as i32));
}

#[apply(test!)]
fn super_packets_that_are_dropped_whole() {
    let Some(network) = Network::shaped("tbf rate 2mbit burst 6000 limit 32000") else { return };
    all_agree(&network, 5 * PAYLOAD, Some(PAYLOAD as i32));
}

#[apply(test!)]
fn an_htb_with_one_class() {
    let Some(network) = Network::shaped("handle 1: htb default 10") else { return };
    network.tc("class add dev wan0 parent 1: classid 1:10 htb rate 2mbit burst 4000 cburst 4000");
    network.tc("qdisc add dev wan0 parent 1:10 bfifo limit 30000");
    all_agree(&network, PAYLOAD, None);
}

#[apply(test!)]
fn one_htb_class_among_many() {
    let Some(network) = Network::shaped("handle 1: htb default 20") else { return };
    network.ip("link set wan0 txqueuelen 20");
    network.tc("class add dev wan0 parent 1: classid 1:1 htb rate 100mbit");
    // So many that they are asked for one by one. 1:20 keeps the fifo that the kernel gives it.
    for class in 0x10..0x30 {
        network.tc(&format!("class add dev wan0 parent 1:1 classid 1:{class:x} htb rate 2mbit"));
    }
    network.tc("qdisc add dev wan0 parent 1:10 bfifo limit 30000");
    network
        .tc("filter add dev wan0 parent 1: protocol ip u32 match ip dport 10 0xffff flowid 1:10");
    let of_class = |class| {
        named(class, "", &format!(r#"kind = "auto", interface = "wan0", class = "{class}""#))
    };
    let daemon = network.start(&[of_class("1:10"), of_class("1:20"), link("auto")].concat());
    for name in ["1:10", "1:20", "auto"] {
        wait_for_value(&daemon, "source_up", name, 1.0);
    }

    bursts(&network.socket(0, 10, None), 100, PAYLOAD);
    let drops = network.statistic("drops");
    agrees(&daemon, "1:10", 500.0, drops);
    wait_for_value(&daemon, "offered_bytes_total", "1:20", 0.0);

    network.send(100);
    wait_for_value(&daemon, "offered_bytes_total", "1:20", 100.0 * FRAME);
    wait_for_value(
        &daemon,
        "kernel_dropped_packets_total",
        "1:20",
        network.statistic("drops") - drops,
    );
    wait_for_value(&daemon, "kernel_dropped_packets_total", "1:10", drops);
    wait_for_value(&daemon, "capacity_bytes_per_second", "auto", 12.5e6);
    daemon.wait_for("the caveat", |scrape| scrape.has_caveat("auto", "several_queues"));
}

#[apply(test!)]
fn a_link_described_as_larger_than_it_is_gives_no_all_clear() {
    let Some(network) = Network::shaped(TBF) else { return };
    let source = r#"kind = "qdisc", interface = "wan0""#;
    let daemon = network.start(&[named("wrong", SIZED, source), link("qdisc")].concat());
    for name in ["wrong", "qdisc"] {
        wait_for_value(&daemon, "source_up", name, 1.0);
    }
    bursts(&network.socket(0, 9, None), 100, PAYLOAD);
    daemon.wait_for("the caveat on that link alone", |scrape| {
        scrape.has_caveat("wrong", "unexplained_drops")
            && scrape.value("replayed_dropped_bytes_total", "qdisc") > Some(100.0 * FRAME)
            && !scrape.has_caveat("qdisc", "unexplained_drops")
    });
}

#[apply(test!)]
fn a_limit_in_packets_shrinks_with_the_packets() {
    let Some(network) = Network::shaped("pfifo limit 5000") else { return };
    let daemon = network.start(&named(
        "wan",
        "capacity = \"1Gbit\"",
        r#"kind = "qdisc", interface = "wan0""#,
    ));
    wait_for_value(&daemon, "buffer_bytes", "wan", 5000.0 * 1514.0);
    burst(&network.socket(0, 9, None), 2000, 58);
    wait_for_value(&daemon, "buffer_bytes", "wan", 5000.0 * 100.0);
}

#[apply(test!)]
fn a_shaper_s_overhead_is_charged_once() {
    for qdisc in [format!("{TBF} overhead 30"), format!("stab overhead 30 {TBF}")] {
        let Some(network) = Network::shaped(&qdisc) else { return };
        let daemon = network.watch(offered_kinds());
        network.send(20);
        for kind in offered_kinds() {
            wait_for_value(&daemon, "offered_bytes_total", kind, 20.0 * (FRAME + 30.0));
        }
    }
}

#[apply(test!)]
fn changes_made_with_tc_are_followed() {
    let Some(network) = Network::shaped(TBF) else { return };
    let daemon = network.watch(offered_kinds());
    let becomes = |capacity| {
        for kind in offered_kinds() {
            wait_for_value(&daemon, "capacity_bytes_per_second", kind, capacity);
        }
    };
    network.tc("qdisc change dev wan0 root tbf rate 3mbit burst 4000 limit 30000");
    becomes(375_000.0);
    network.tc("qdisc del dev wan0 root");
    wait_for_value(&daemon, "source_up", "qdisc", 0.0);
    network.tc("qdisc add dev wan0 root tbf rate 40gbit burst 1000000 limit 900000000");
    becomes(5e9);
}

#[apply(test!)]
fn clsact_s_counters_are_used_while_they_count_one_direction() {
    let Some(network) = Network::shaped(TBF) else { return };
    network.tc("qdisc add dev wan0 clsact");
    network.tc("filter add dev wan0 egress u32 match u32 0 0");
    let daemon = network.watch(&["qdisc"]);
    daemon.wait_for_log("clsact");
    let socket = network.socket(0, 9, None);
    burst(&socket, 50, PAYLOAD);
    burst(&socket, 50, 700);
    wait_for_value(&daemon, "offered_bytes_total", "qdisc", 50.0 * (FRAME + 742.0));
    wait_for_value(&daemon, "kernel_dropped_packets_total", "qdisc", network.statistic("drops"));
    assert!(!daemon.scrape().has_caveat("qdisc", "estimated_drops"));

    network.tc("filter add dev wan0 ingress u32 match u32 0 0");
    daemon.wait_for_log("queue statistics");
}

#[apply(test!)]
fn nothing_is_changed_or_left_behind_and_other_filters_still_run() {
    let Some(network) = Network::shaped(TBF) else { return };
    network.tc("qdisc add dev wan0 clsact");
    network.tc("filter add dev wan0 egress u32 match u32 0 0");
    let setup = || network.tc("qdisc show") + &network.tc("filter show dev wan0 egress");
    let before = setup();
    let daemon = network.watch(offered_kinds());
    network.send(10);
    for kind in offered_kinds() {
        wait_for_value(&daemon, "offered_packets_total", kind, 10.0);
    }
    assert!(network.tc("-s qdisc show dev wan0 ingress").contains(" 10 pkt"), "the filter ran");
    assert_eq!(setup(), before);
    daemon.signal(Signal::SIGKILL);
    drop(daemon);
    network.send(10);
    crate::common::poll(|| (network.statistic("packets") == 20.0).then_some(())).unwrap();
    assert_eq!(setup(), before);
}

#[apply(test!)]
fn both_sources_of_headers_look_into_tunnels_and_know_quic_on_any_port() {
    // IPv4 with TCP, in an Ethernet frame, in VXLAN.
    let mut in_vxlan = [0; 64];
    (in_vxlan[0], in_vxlan[20], in_vxlan[22], in_vxlan[31]) = (8, 8, 0x45, 6);
    let mut udp_in_vxlan = in_vxlan;
    udp_in_vxlan[31] = 17;
    for (port, start, backs_off, is_presumed) in [
        (4789, &in_vxlan[..], true, false),
        (4789, &udp_in_vxlan, false, false),
        (4433, &[0xc3, 0, 0, 0, 1], true, false),
        (40_000, &[4, 0, 0, 0], true, true),
    ] {
        let Some(network) = Network::shaped(TBF) else { return };
        let mut kinds = vec!["pcap"];
        kinds.extend(cfg!(feature = "ebpf").then_some("ebpf"));
        let (daemon, socket) = (network.watch(&kinds), network.socket(0, port, None));
        let payload = [start, &[0; 1200]].concat();
        let scrape = daemon.wait_for("a figure", |scrape| {
            (0..6).for_each(|_| drop(socket.send(&payload)));
            let is_sized =
                |kind| scrape.value("required_capacity_bytes_per_second", kind).is_some();
            kinds.iter().all(|kind| is_sized(kind) && !scrape.has_caveat(kind, "warming_up"))
        });
        for kind in kinds {
            let caveats = ["backs_off", "tunnel_presumed"].map(|it| scrape.has_caveat(kind, it));
            assert_eq!(caveats, [backs_off, is_presumed], "{kind}, port {port}");
        }
    }
}

#[apply(test!)]
fn quic_is_sized_by_slowdown_and_other_traffic_by_loss() {
    let Some(network) = Network::shaped(TBF) else { return };
    let mut kinds = vec!["pcap"];
    kinds.extend(cfg!(feature = "ebpf").then_some("ebpf"));
    let daemon = network.watch(&kinds);
    let is_sized =
        |scrape: &Scrape, kind| scrape.value("required_capacity_bytes_per_second", kind).is_some();
    let (plain, quic) = (network.socket(0, 9, None), network.socket(0, 443, None));
    daemon.wait_for("a figure", |scrape| {
        burst(&plain, 5, PAYLOAD);
        kinds.iter().all(|kind| is_sized(scrape, kind))
    });
    let scrape = daemon.wait_for("the caveat", |scrape| {
        burst(&quic, 5, PAYLOAD);
        kinds.iter().all(|kind| scrape.has_caveat(kind, "backs_off"))
    });
    for kind in kinds {
        assert!(scrape.value("predicted_slowdown_ratio", kind) >= Some(1.0), "{kind}");
        assert!(scrape.value("responsive_traffic_ratio", kind) > Some(0.0), "{kind}");
        assert!(scrape.value("effective_bandwidth_bytes_per_second", kind) > Some(0.0), "{kind}");
    }
}
