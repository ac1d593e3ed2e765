use super::*;
use crate::link::Link;

const CAPACITY: f64 = 1e6;

/// Each packet is its time in microseconds, its flow, its role and its bytes.
type Packet = (Nanos, u32, Role, u32);

fn measured(mut packets: Vec<Packet>, seconds: Nanos) -> (TransferTable, Transfers, f64) {
    let mut usage = LinkUsage::new(&Link::new(CAPACITY, 1e5, 1e-4).unwrap());
    let (mut table, mut total) = (TransferTable::default(), 0.0);
    packets.sort_by_key(|packet| packet.0);
    for (microseconds, flow, role, bytes) in packets {
        let tag = Tag::new(Protocol::Tcp, role, flow.wrapping_mul(0x9e37_79b1));
        usage.advance(1000 * microseconds, 0.0);
        table.add(FlowPacket { time: 1000 * microseconds, bytes, tag }, &mut usage);
        usage.add(bytes.into());
        total += f64::from(bytes);
    }
    let now = seconds * 1_000_000_000;
    usage.advance(now, 0.0);
    let (transfers, resent) = table.take((now, seconds as f64), total, None, &usage);
    (table, transfers, resent)
}

/// Packets of 1500 bytes at `rate`, between two times in milliseconds.
fn steady(flow: u32, rate: f64, milliseconds: std::ops::Range<Nanos>) -> Vec<Packet> {
    let times =
        (1000 * milliseconds.start..1000 * milliseconds.end).step_by((1.5e9 / rate) as usize);
    times.map(|time| (time, flow, Role::Data, 1500)).collect()
}

#[test]
fn a_pause_ends_a_transfer_and_a_handshake_gives_the_round_trip_of_its_connection() {
    let (table, window, resent) = measured(
        vec![
            (0, 1, Role::Opening, 74),
            (5000, 2, Role::Data, 200),
            (30_000, 1, Role::Data, 14_000),
            (400_000, 1, Role::Resent, 1500),
            (430_000, 1, Role::Data, 1000),
            (900_000, 1, Role::Data, 20_000),
            (950_000, 3, Role::Ack, 66),
        ],
        10,
    );
    let seen =
        window.sample.iter().map(|it| (it.bytes, it.handshakes, (1e3 * it.round_trip).round()));
    assert_eq!(seen.collect::<Vec<_>>(), [(15_000.0, 1, 30.0), (20_000.0, 0, 30.0)]);
    assert_eq!((window.finite_bytes, window.steady_bytes, resent), (35_000.0, 340.0, 1500.0));
    assert!(window.is_complete && table.open.is_empty());
}

#[test]
fn the_wait_in_a_full_fifo_is_no_part_of_the_round_trip() {
    let mut packets = steady(1, 2.0 * CAPACITY, 0..1000);
    packets.extend([(500_000, 2, Role::Opening, 74), (620_000, 2, Role::Data, 3000)]);
    let round_trip = measured(packets, 10).1.sample[1].round_trip;
    assert!((round_trip - 0.02).abs() < 0.002, "{round_trip}");
}

#[test]
fn a_transfer_is_held_only_if_the_link_had_room_for_it() {
    let alone = measured(steady(1, 0.1 * CAPACITY, 0..2000), 10).1.sample[0];
    assert!(alone.is_held && (alone.peak_rate / (0.1 * CAPACITY) - 1.0).abs() < 0.01, "{alone:?}");
    let crowd = (1..=10).flat_map(|flow| steady(flow, 0.1 * CAPACITY, 0..2000)).collect();
    assert!(measured(crowd, 10).1.sample.iter().all(|transfer| !transfer.is_held));
}

#[test]
fn a_lasting_transfer_is_a_download_only_if_this_link_limits_it() {
    let stages = |rate| {
        let window = measured(steady(1, rate, 0..40_000), 40).1;
        (window.sample[0].stage, window.download_bytes > 0.0)
    };
    assert_eq!(stages(0.95 * CAPACITY), (Stage::Download, true));
    assert_eq!(stages(0.3 * CAPACITY), (Stage::Finished, false));
    assert_eq!(stages(3.0 * CAPACITY), (Stage::Finished, false));
}

#[test]
fn a_million_flows_take_no_more_room_and_are_counted_from_a_sample() {
    let packets = (0..1_000_000).map(|flow| (5 * Nanos::from(flow), flow, Role::Data, 2000));
    let (table, window, _) = measured(packets.collect(), 10);
    assert!(table.open.capacity() <= 2 * MAX_FLOWS, "{}", table.open.capacity());
    assert!(!window.is_complete && window.sample.len() < MAX_TRANSFERS);
    let bytes: f64 = window.sample.iter().map(|transfer| transfer.weight * transfer.bytes).sum();
    assert!((bytes / 2e9 - 1.0).abs() < 0.05, "{bytes}");
}
