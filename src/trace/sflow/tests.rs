use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::datagram::Datagram;
use super::*;
use crate::measure::{PortPeriod, nanos};
use encode::{FRAME_BYTES, Flow, SPEED, counters, datagram, tagged};

#[path = "../../../tests/sflow/encode.rs"]
mod encode;

const OPTIONS: CollectorOptions = CollectorOptions {
    max_agents: 2,
    max_ports: 3,
    shortest_period_seconds: 10.0,
    wants_hosts: true,
};

/// Takes datagrams with their times in seconds.
fn collect(
    datagrams: impl IntoIterator<Item = (f64, Vec<u8>)>,
) -> (Vec<PortPeriod>, CollectorCounts) {
    let (mut collector, mut periods) = (Collector::new(OPTIONS), Vec::new());
    let mut keep = |_, event: PortEvent<'_>| {
        if let PortEvent::Period(period) = event {
            periods.push(period);
        }
    };
    for (time, payload) in datagrams {
        collector.receive(&payload, [127, 0, 0, 1].into(), nanos(time));
        collector.report(nanos(time), &mut keep);
    }
    collector.finish(keep);
    (periods, collector.counts())
}

fn reading(time: u32, sequence: u32, uptime: u32, octets: u64) -> (f64, Vec<u8>) {
    (time.into(), datagram(1, sequence, uptime, &[counters(2, octets, 0)]))
}

fn seconds_and_bytes(periods: &[PortPeriod]) -> Vec<(f64, f64)> {
    periods.iter().map(|period| (period.seconds(), period.bytes)).collect()
}

#[test]
fn both_forms_of_sample_are_read_past_unknown_records() {
    let flows = [false, true].map(|is_expanded| Flow { is_expanded, ..Flow::TO_PORT_2 }.encode());
    let samples = [&[tagged(77, &[1; 9]), counters(2, 5000, u32::MAX)], &flows[..]].concat();
    let bytes = datagram(1, 7, 3, &samples);
    let Datagram { header, flows, counters } = Datagram::parse(&bytes).unwrap();
    assert_eq!((header.agent, header.sequence), (Some([192, 0, 2, 1].into()), 7));
    assert_eq!(flows[0], flows[1]);
    assert_eq!((flows[0].output, flows[0].frame_bytes), (Some(2), FRAME_BYTES));
    assert_eq!(flows[0].ip_packet.map(<[u8]>::len), Some(40));
    let port = &counters[0];
    assert_eq!(
        (port.name.as_deref(), port.bits_per_second),
        (Some("eth2"), Some(8 * SPEED as u64))
    );
    assert_eq!((port.octets, port.packets, port.discards), (Some(5000), Some(5), None));
    assert!((0..bytes.len()).all(|length| Datagram::parse(&bytes[..length]).is_none()));
}

#[test]
fn a_packet_for_no_single_port_has_no_output() {
    for output in [0, 0x3fff_ffff, 0x4000_0102, 0x8000_0007] {
        let bytes = datagram(1, 1, 1, &[Flow { output, ..Flow::TO_PORT_2 }.encode()]);
        assert_eq!(Datagram::parse(&bytes).unwrap().flows[0].output, None, "{output:x}");
    }
}

#[test]
fn lost_late_and_repeated_readings_count_each_byte_once() {
    let (periods, counts) = collect([
        reading(0, u32::MAX - 1, 500, 0),
        reading(10, u32::MAX, 510, 1_000_000),
        reading(11, u32::MAX, 510, 1_000_000),
        reading(30, 1, 530, 3_000_000),
        reading(31, 0, 520, 2_000_000),
        reading(40, 2, 540, 4_000_000),
    ]);
    assert_eq!(seconds_and_bytes(&periods), [(10.0, 1e6), (20.0, 2e6), (10.0, 1e6)]);
    assert_eq!((counts.accepted, counts.lost, counts.late), (4, 1, 2));
}

#[test]
fn a_reboot_leaves_its_time_out_whatever_the_counters_then_say() {
    for (sequence, octets) in [(1, 0), (1, 900_000_000), (5000, 900_000_000)] {
        let (periods, counts) = collect([
            reading(0, 100, 500, 7_000_000),
            reading(10, 101, 510, 8_000_000),
            reading(70, sequence, 20, octets),
            reading(80, sequence + 1, 30, octets + 2_000_000),
        ]);
        assert_eq!(seconds_and_bytes(&periods), [(10.0, 1e6), (10.0, 2e6)]);
        assert_eq!((counts.lost, counts.late), (0, 0));
    }
}

#[test]
fn samples_stand_for_those_of_lost_datagrams_and_do_without_counters() {
    let samples = vec![Flow::TO_PORT_2.encode(); 5];
    let sent = (0..=1000).filter(|number| number % 10 != 5);
    let (periods, _) =
        collect(sent.map(|number| (f64::from(number) / 10.0, datagram(1, number, 99, &samples))));
    assert!(periods.len() > 1 && periods.iter().all(|period| !period.lost.is_empty()));
    let bytes: f64 = periods.iter().map(|period| period.bytes).sum();
    assert_eq!(bytes, 1000.0 * 5.0 * 100.0 * f64::from(FRAME_BYTES));
}

#[test]
fn the_limits_hold_and_a_port_that_is_gone_makes_room() {
    let mut collector = Collector::new(OPTIONS);
    let mut ports_after = |seconds: f64, agents: [u8; 3]| {
        let mut present = Vec::new();
        collector.report(nanos(seconds), |_, _| {});
        for agent in agents {
            let payload = datagram(agent, 1, 1, &[counters(1, 0, 0), counters(2, 0, 0)]);
            collector.receive(&payload, [127, 0, 0, 1].into(), nanos(seconds));
        }
        collector.report(nanos(seconds), |key, _| present.push(key.to_string()));
        present
    };
    assert_eq!(ports_after(0.0, [1, 2, 3]), ["192.0.2.1/1", "192.0.2.1/2", "192.0.2.2/1"]);
    assert_eq!(ports_after(4000.0, [3, 4, 5]), ["192.0.2.3/1", "192.0.2.3/2", "192.0.2.4/1"]);
    let counts = collector.counts();
    assert_eq!((counts.beyond_agent_limit, counts.beyond_port_limit), (2, 2));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damaged_datagrams_give_only_sound_periods(damage in prop::collection::vec(any::<(u16, u8)>(), 30)) {
        let damaged = |(number, &(at, byte)): (u32, &(u16, u8))| {
            let samples = [Flow::TO_PORT_2.encode(), counters(2, u64::from(number) << 20, number)];
            let mut payload = datagram(1, number, 5 * number, &samples);
            let at = usize::from(at) % payload.len();
            payload[at] = byte;
            (f64::from(5 * number), payload)
        };
        let (periods, counts) = collect((0..).zip(&damage).map(damaged));
        prop_assert_eq!(counts.accepted + counts.malformed + counts.late + counts.beyond_agent_limit, 30);
        for period in periods {
            prop_assert!(period.end > period.start && (0.0..1e20).contains(&period.bytes), "{:?}", period);
            prop_assert!(period.samples.iter().all(|it| (period.start..period.end).contains(&it.time)));
            prop_assert_eq!(period.hosts.len(), period.samples.len());
        }
    }
}
