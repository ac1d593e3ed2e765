use std::process::Command;

use super::kinds::{counters, layout, queue};
use super::queue::Queue;
use crate::caveat::Caveat;
use crate::link::{Egress, TokenBucket};
use crate::source::event::Discovered;
use crate::source::linux::netlink::parse::{Message, messages};
use crate::source::linux::netlink::{Interface, Node, Place, ROOT, Statistics};
use crate::source::linux::overhead::{Cells, Overhead};
use crate::source::settings::ClassId;

const GIGABIT: Option<f64> = Some(125e6);

/// What messages.c writes. Rust itself links with `cc`.
fn listing_from_the_headers() -> Vec<u8> {
    let scratch = tempfile::tempdir().unwrap();
    let (source, program) = (scratch.path().join("messages.c"), scratch.path().join("messages"));
    std::fs::write(&source, include_str!("messages.c")).unwrap();
    assert!(Command::new("cc").arg(source).arg("-o").arg(&program).status().unwrap().success());
    Command::new(program).output().unwrap().stdout
}

fn nodes(listing: &[u8], interface: u32) -> Vec<Node> {
    let nodes = messages(listing).filter_map(|(_, message)| match message {
        Message::Node(node) if node.interface == interface => Some(node),
        _ => None,
    });
    nodes.collect()
}

fn shaper(qdiscs: &[Node], classes: &[Node], class: Option<u32>) -> Result<Queue, String> {
    let interface = Interface {
        name: "wan0".into(),
        is_ethernet: true,
        queue_packets: 1000,
        ..Interface::default()
    };
    queue(&interface, qdiscs, classes, class.map(ClassId))
}

fn size(shaper: &Queue, speed: Option<f64>) -> (Option<f64>, Option<f64>) {
    let queue = shaper.sizes(speed, None, 1000.0);
    (queue.capacity, queue.buffer.map(f64::round))
}

#[test]
fn managed_queues_are_read_as_the_kernel_s_headers_lay_them_out() {
    let listing = listing_from_the_headers();
    let on = |interface| shaper(&nodes(&listing, interface), &[], None).unwrap();

    assert_eq!(size(&on(1), GIGABIT), (Some(2.5e6), Some(12_500.0)));
    assert_eq!(
        on(1).overhead,
        Overhead { bytes: 40 - 14, minimum: 64, cells: Cells::Atm, is_per_segment: true }
    );
    assert_eq!(size(&on(2), GIGABIT), (GIGABIT, Some(625_000.0)));
    assert_eq!(size(&on(3), GIGABIT), (GIGABIT, Some(625_000.0)));
    assert_eq!(size(&on(3), None), (None, None));
    assert_eq!(on(3).sizes(GIGABIT, Some(2e6), 1000.0).buffer.map(f64::round), Some(10_000.0));
    assert_eq!(size(&on(4), GIGABIT), (GIGABIT, Some(100_000.0)));
    assert_eq!(on(4).path, "mq, 2 queues of fq_codel");
    for interface in 1..=4 {
        assert_eq!(on(interface).caveats, [Caveat::ManagedQueue]);
    }
    assert_eq!(size(&on(5), None).0, Some(1e10));
    assert_eq!(on(5).caveats, [Caveat::ManagedQueue, Caveat::SeveralQueues]);
    assert_eq!(size(&on(6), GIGABIT), (GIGABIT, Some(100_000.0)));
    assert_eq!(size(&on(7), GIGABIT), (GIGABIT, Some(1_875_000.0)));
    assert_eq!(size(&on(8), GIGABIT), (GIGABIT, Some(1_000_000.0)));
    assert_eq!(size(&on(9), GIGABIT), (None, None), "an unknown kind may shape");

    assert_eq!(
        on(2).sizes(GIGABIT, None, 100.0).buffer,
        Some(182_044.0),
        "cake's memory is full first"
    );
    assert_eq!(size(&on(1), Some(1e6)).0, Some(1e6), "the port is slower than the shaper");
    assert_eq!(size(&on(10), GIGABIT), (Some(2.5e6), Some(12_500.0)), "cake_mq has one rate");
    assert_eq!(
        (on(10).overhead.bytes, &on(10).caveats[..]),
        (40 - 18, &[Caveat::ManagedQueue][..])
    );
    assert_eq!(on(11).overhead.bytes, 40, "its packets have no link header");

    let signals = [1, 3, 4, 7, 8, 12].map(|interface| {
        let counted = counters(&nodes(&listing, interface), Place::Under(ROOT)).unwrap();
        (counted.ecn_marks, counted.statistics.drops)
    });
    assert_eq!(signals, [(30, 5 - 3), (11, 5), (22, 5), (12, 5), (13, 5), (14, 5)]);

    let counted =
        Statistics { bytes: 1 << 53 | 1, packets: 1 << 32 | 7, drops: 5, backlog: 3000, queued: 2 };
    assert_eq!(nodes(&listing, 1)[0].statistics, counted);

    for at in 0..listing.len() {
        assert!(messages(&listing[..at]).count() < messages(&listing).count());
        for byte in [0, 3, 0xff] {
            let mut damaged = listing.clone();
            damaged[at] = byte;
            let qdiscs = nodes(&damaged, 1);
            assert!(qdiscs.len() <= listing.len() / 16 && shaper(&qdiscs, &[], None).is_ok());
        }
    }
}

fn node(handle: u32, parent: u32, kind: &str, options: Vec<u8>) -> Node {
    Node { interface: 1, handle, parent, kind: kind.into(), options, ..Node::default() }
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_ne_bytes()).collect()
}

fn attribute(kind: u16, payload: &[u32]) -> Vec<u8> {
    [[4 + 4 * payload.len() as u16, kind].map(u16::to_ne_bytes).concat(), words(payload)].concat()
}

/// The time in which `rate` fills a bucket, as the kernel gives it.
fn ticks(rate: f64, depth: f64) -> u32 {
    (depth / rate / 64e-9).round() as u32
}

fn htb(default_class: u32) -> Node {
    node(0x1_0000, ROOT, "htb", attribute(2, &[3, 10, default_class]))
}

fn class(handle: u32, parent: u32, rate: f64, ceil: f64) -> Node {
    let fixed = [0, 0, rate as u32, 0, 0, ceil as u32, ticks(rate, 9000.0), ticks(ceil, 2000.0)];
    node(handle, parent, "htb", attribute(1, &fixed))
}

#[test]
fn a_peak_bucket_counts_as_buffer() {
    let (burst, minburst) = (ticks(1e6, 20_000.0), ticks(4e6, 1600.0));
    let tbf = attribute(1, &[0, 0, 1_000_000, 0, 0, 4_000_000, 30_000, burst, minburst]);
    let queue = shaper(&[node(0x1_0000, ROOT, "tbf", tbf)], &[], None)
        .unwrap()
        .sizes(GIGABIT, None, 1000.0);
    let egress = Egress::TokenBucket(TokenBucket { bucket: 18_400.0, peak: Some(4e6) });
    assert_eq!(queue, Discovered { egress, ..Discovered::fifo(1e6, 31_600.0) });
}

#[test]
fn a_leaf_has_its_ceiling_and_the_rates_above_it() {
    let classes = [
        class(0x1_0001, ROOT, 5e6, 9e6),
        class(0x1_0002, 0x1_0001, 1e6, 4e6),
        class(0x1_0010, 0x1_0002, 1e5, 3e6),
        class(0x1_0020, ROOT, 2e6, 8e6),
    ];
    let found = layout(&Interface::default(), &[htb(0)], &classes, GIGABIT);
    let leaves = found.leaves.iter().map(|leaf| {
        let above = found.ancestors(leaf.parent).map(|index| found.shared[index].0);
        (leaf.name.as_str(), leaf.queue.rate.unwrap(), above.collect::<Vec<_>>())
    });
    let expected = [("1:20", 2e6, vec![125e6]), ("1:10", 3e6, vec![4e6, 5e6, 125e6])];
    assert_eq!(leaves.collect::<Vec<_>>(), expected);

    let listing = listing_from_the_headers();
    for (interface, names, rate) in [
        (1, ["tin0", "tin1"], 2.5e6),
        (2, ["tin0", "tin1"], 125e6),
        (4, ["0:1", "0:2"], 125e6),
        (10, ["0:1", "0:2"], 2.5e6),
    ] {
        let found = layout(&Interface::default(), &nodes(&listing, interface), &[], GIGABIT);
        let leaves = found.leaves.iter().map(|leaf| (leaf.name.as_str(), leaf.queue.rate));
        assert_eq!(leaves.collect::<Vec<_>>(), names.map(|name| (name, Some(rate))));
    }
}

#[test]
fn delays_and_flows_are_read_as_the_kernel_s_headers_lay_them_out() {
    let listing = listing_from_the_headers();
    let states = [1, 4, 7, 8, 12].map(|interface| {
        let state = counters(&nodes(&listing, interface), Place::Under(ROOT)).unwrap().state;
        (state.delay_micros, state.peak_delay_micros, state.flows)
    });
    let expected = [
        (Some(200), Some(2000), [Some(3), Some(6), Some(9)]),
        (None, None, [Some(2), Some(4), None]),
        (None, None, [Some(3), Some(4), None]),
        (Some(500), None, [None; 3]),
        (Some(600), None, [None; 3]),
    ];
    assert_eq!(states, expected);
}

#[test]
fn a_class_borrows_only_what_no_other_can_take() {
    let mut classes = vec![class(0x1_0001, ROOT, 5e6, 5e6), class(0x1_0010, 0x1_0001, 1e6, 8e6)];
    let alone = shaper(&[htb(0x10)], &classes, None).unwrap();
    assert_eq!((size(&alone, None).0, alone.class), (Some(5e6), None));
    let bypassed = shaper(&[htb(0)], &classes, None).unwrap();
    assert_eq!(bypassed.class, Some(Place::Class(0x1_0010)));

    classes.push(class(0x1_0020, 0x1_0001, 4e6, 4e6));
    let qdiscs = [htb(0x10), node(0x20_0000, 0x1_0020, "bfifo", words(&[50_000]))];
    assert_eq!(
        size(&shaper(&qdiscs, &classes, Some(0x1_0010)).unwrap(), None),
        (Some(1e6), Some(1_002_000.0))
    );
    let second = shaper(&qdiscs, &classes, Some(0x1_0020)).unwrap();
    assert_eq!(size(&second, None), (Some(4e6), Some(50_000.0)));
    assert_eq!(second.class, Some(Place::Under(0x1_0020)));

    let whole = shaper(&qdiscs, &classes, None).unwrap();
    assert_eq!(size(&whole, None), (Some(5e6), Some(50_000.0)));
    assert_eq!(whole.caveats, [Caveat::SeveralQueues]);
    assert!(shaper(&qdiscs, &classes, Some(0x1_0001)).unwrap_err().ends_with("one of 1:10, 1:20"));
}
