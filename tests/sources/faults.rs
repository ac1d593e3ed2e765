//! Interfaces that come and go, idle links, and a paused process.

use std::time::Duration;

use macro_rules_attribute::apply;
use nix::sys::signal::Signal;

use crate::network::*;
use crate::test;

/// Wide enough to lose nothing of a burst.
const WIDE: &str = "tbf rate 100mbit burst 100000 limit 2000000";

fn all_kinds() -> Vec<&'static str> {
    [offered_kinds(), &["pcap", "counters"]].concat()
}

#[apply(test!)]
fn an_interface_is_waited_for_and_followed_through_flaps_and_recreation() {
    let Some(network) = Network::empty() else { return };
    let links: String = all_kinds().into_iter().map(link).collect();
    let daemon = network.start(&(links + &named("other", "", r#"kind = "demo""#)));
    let all = |metric, value| {
        for kind in all_kinds() {
            wait_for_value(&daemon, metric, kind, value);
        }
    };
    let create = || {
        network.ip("link add name wan0 type veth peer name far0");
        network.tc(&format!("qdisc add dev wan0 root {WIDE}"));
        network.ip("addr add 198.18.0.1/24 dev wan0");
        network.ip("link set far0 up");
        network.raise(0);
    };
    let counts_on_to = |packets: f64| {
        all("source_up", 1.0);
        network.send(10);
        all("offered_bytes_total", packets * FRAME);
    };

    all("source_up", 0.0);
    daemon.wait_for_log("there is no interface wan0");
    create();
    counts_on_to(10.0);

    network.ip("link set wan0 down");
    all("source_up", 0.0);
    daemon.wait_for_log("far0 has no carrier");
    network.raise(0);
    counts_on_to(20.0);

    network.ip("link del wan0");
    all("source_up", 0.0);
    wait_for_value(&daemon, "source_up", "other", 1.0);
    create();
    counts_on_to(30.0);
    all("replayed_dropped_bytes_total", 0.0);
}

#[apply(test!)]
fn an_interface_recreated_between_two_looks_is_opened_anew() {
    let Some(network) = Network::shaped(WIDE) else { return };
    let daemon = network.watch(&all_kinds());
    daemon.signal(Signal::SIGSTOP);
    network.ip("link del wan0");
    network.add_pair(0);
    network.tc(&format!("qdisc add dev wan0 root {WIDE}"));
    daemon.signal(Signal::SIGCONT);
    daemon.wait_for("traffic on the new interface", |scrape| {
        network.send(1);
        all_kinds().iter().all(|kind| scrape.value("offered_bytes_total", kind) > Some(0.0))
    });
}

#[cfg(feature = "ebpf")]
#[apply(test!)]
fn interfaces_that_share_an_entry_of_the_ebpf_table_are_counted_apart() {
    let Some(network) = Network::empty() else { return };
    let mut links = String::new();
    // The last is not watched.
    for number in 0..3 {
        let index = 10 + 4096 * u32::from(number);
        network.ip(&format!(
            "link add name wan{number} index {index} type veth peer name far{number}"
        ));
        network.ip(&format!("addr add 198.18.{number}.1/24 dev wan{number}"));
        network.ip(&format!("link set far{number} up"));
        network.raise(number);
    }
    for name in ["wan0", "wan1"] {
        links += &named(name, SIZED, &format!(r#"kind = "ebpf", interface = "{name}""#));
    }
    let daemon = network.start(&links);
    let send = |number, packets| burst(&network.socket(number, 9, None), packets, PAYLOAD);
    wait_for_value(&daemon, "source_up", "wan0", 1.0);
    wait_for_value(&daemon, "source_up", "wan1", 1.0);
    send(2, 40);
    send(0, 10);
    send(1, 20);
    wait_for_value(&daemon, "offered_packets_total", "wan0", 10.0);
    wait_for_value(&daemon, "offered_packets_total", "wan1", 20.0);
    network.ip("link del wan0");
    wait_for_value(&daemon, "source_up", "wan0", 0.0);
    send(1, 5);
    wait_for_value(&daemon, "offered_packets_total", "wan1", 25.0);
}

#[apply(test!)]
fn an_idle_link_ends_windows_and_stops() {
    let Some(network) = Network::shaped(WIDE) else { return };
    let mut daemon = network.watch(&all_kinds());
    for kind in all_kinds() {
        daemon.wait_for("two windows", |scrape| scrape.value("windows_total", kind) >= Some(2.0));
        wait_for_value(&daemon, "source_up", kind, 1.0);
    }
    assert!(daemon.stop().success());
}

#[apply(test!)]
fn a_burst_on_an_idle_link_is_counted_and_gets_no_all_clear() {
    let Some(network) = Network::shaped(TBF) else { return };
    let daemon = network.watch(&["qdisc"]);
    // The readings slow down after five seconds.
    let idle = daemon
        .wait_for("eight windows", |scrape| scrape.value("windows_total", "qdisc") >= Some(8.0));
    assert!(!idle.has_caveat("qdisc", "coarse_data"));
    network.send(100);
    let drops = network.statistic("drops");
    wait_for_value(&daemon, "kernel_dropped_packets_total", "qdisc", drops);
    daemon.wait_for("the drops to be replayed, with the caveat", |scrape| {
        scrape.value("replayed_dropped_bytes_total", "qdisc") > Some(0.8 * drops * FRAME)
            && scrape.has_caveat("qdisc", "coarse_data")
    });
}

#[apply(test!)]
fn a_pause_of_ten_seconds_loses_no_bytes_and_invents_no_burst() {
    let Some(network) = Network::shaped(WIDE) else { return };
    let daemon = network.watch(&all_kinds());
    daemon.wait_for("a window", |scrape| {
        all_kinds().iter().all(|kind| scrape.value("windows_total", kind) > Some(0.0))
    });
    daemon.signal(Signal::SIGSTOP);
    // Twice the buffer in all, so it would overflow if it seemed to come at once.
    for _ in 0..20 {
        network.send(200);
        std::thread::sleep(Duration::from_millis(500));
    }
    daemon.signal(Signal::SIGCONT);
    for kind in all_kinds() {
        let scrape = wait_for_value(&daemon, "offered_bytes_total", kind, 4000.0 * FRAME);
        assert_eq!(scrape.value("replayed_dropped_bytes_total", kind), Some(0.0), "{kind}");
    }
    for polled in ["qdisc", "counters"] {
        daemon.wait_for("the caveat", |scrape| scrape.has_caveat(polled, "coarse_data"));
    }
}

#[apply(test!)]
fn a_source_behind_the_queue_says_so() {
    let Some(network) = Network::shaped(TBF) else { return };
    let pcap = named(
        "pcap",
        "",
        r#"kind = "pcap", interfaces = ["wan0"], direction = "out", shaper = "wan0""#,
    );
    let counters =
        named("counters", "", r#"kind = "counters", interface = "wan0", direction = "out""#);
    let daemon = network.start(&(pcap + &counters));
    for kind in ["pcap", "counters"] {
        wait_for_value(&daemon, "source_up", kind, 1.0);
    }
    network.send(100);
    let drops = network.statistic("drops");
    for kind in ["pcap", "counters"] {
        wait_for_value(&daemon, "kernel_dropped_packets_total", kind, drops);
        wait_for_value(&daemon, "offered_packets_total", kind, 100.0 - drops);
        daemon.wait_for("the caveat", |scrape| scrape.has_caveat(kind, "carried_only"));
    }
}
