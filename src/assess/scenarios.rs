//! Whole links, from arrivals to status.

use rand::{RngExt, SeedableRng};

use super::{
    Assessment, Assessor, DelayTarget, LossCounting, Options, Plan, Standing, Status, Target,
    Targets,
};
use crate::caveat::Caveat;
use crate::link::{Egress, Link, QueueKind, TokenBucket};
use crate::measure::{
    Arrival, ByProtocol, FlowPacket, Headers, KernelCounts, Meter, Nanos, Protocol, Role, Senders,
    Tag, Timing,
};

const CAPACITY: f64 = 1e6;
const STEP: Nanos = 10_000_000;

#[derive(Clone, Copy)]
struct Case {
    /// Of transfers of 50 kB that share the link evenly, of a long download, and of calls.
    loads: [f64; 3],
    /// The rate of a burst that does not back off, in a tenth of each second, over the capacity.
    flood: f64,
    kernel_loss: f64,
    /// `None` for a queue that manages delay.
    fifo: Option<f64>,
    counts_all_loss: bool,
}

const LIGHT: Case = Case {
    loads: [0.1, 0.0, 0.0],
    flood: 0.0,
    kernel_loss: 0.02,
    fifo: None,
    counts_all_loss: false,
};

impl Case {
    fn link(self) -> Link {
        let queue = if self.fifo.is_some() { QueueKind::Fifo } else { QueueKind::FqCodel };
        Link { queue, ..Link::new(CAPACITY, self.fifo.unwrap_or(2e4), 1e-4).unwrap() }
    }

    fn assessor(self) -> Assessor {
        let loss_counting =
            if self.counts_all_loss { LossCounting::All } else { LossCounting::WithoutCongestion };
        let targets = Targets { loss_counting, ..Targets::default() };
        let plan = Plan { targets, ..Plan::default() };
        Assessor::new(self.link(), Options { plan, is_own_queue: true, ..Options::default() })
    }

    fn feed(self, assessor: &mut Assessor, seconds: Nanos) -> Assessment {
        let mut meter =
            Meter::new(self.link(), Timing::default(), 0.01).with_senders(Senders::Auto);
        let [finite, downloads, calls] = self.loads;
        let (mut random, mut last) = (rand_pcg::Pcg64::seed_from_u64(1), Assessment::default());
        // Each open transfer's flow and the bytes that it has left.
        let mut open = Vec::from_iter((downloads > 0.0).then_some((0, f64::INFINITY)));
        for step in 0..100 * seconds {
            let (start, flood) = (step * STEP, if step % 100 < 10 { self.flood } else { 0.0 });
            if random.random_bool(finite * CAPACITY / 100.0 / 5e4) {
                open.push((1 + step as u32, 5e4));
            }
            let share = (CAPACITY / 100.0 / open.len() as f64).floor();
            let send = |(flow, left): &mut (u32, f64)| {
                let bytes = share.min(*left);
                *left -= bytes;
                let role = if *left > 0.0 { Role::Data } else { Role::Closing };
                let tag = Tag::new(Protocol::Tcp, role, *flow << 11);
                FlowPacket { time: start, bytes: bytes as u32, tag }
            };
            let flows: Vec<_> = open.iter_mut().map(send).collect();
            open.retain(|transfer| transfer.1 > 0.0);
            let tcp: f64 = flows.iter().map(|packet| f64::from(packet.bytes)).sum();
            let bytes = tcp + (calls + flood) * CAPACITY / 100.0;
            let shares = vec![ByProtocol { tcp: tcp / bytes.max(1.0), ..ByProtocol::default() }];
            let headers = Headers { shares, flows, ..Headers::default() };
            let lost_bytes = self.kernel_loss * bytes;
            meter.add_kernel_counts(KernelCounts {
                queue_drops: Some(1),
                lost_bytes,
                ..KernelCounts::default()
            });
            let span = Arrival::Span { start, end: start + STEP, bytes, packets: 1 };
            meter.push_with(&[span], Some(&headers), &mut |mut window| {
                window.caveats.extend(self.fifo.is_none().then_some(Caveat::ManagedQueue));
                last = Assessment::new(assessor.update(window));
            });
        }
        last
    }

    fn assessed(self) -> Assessment {
        self.feed(&mut self.assessor(), 60)
    }
}

#[test]
fn each_kind_of_link_has_its_status_and_its_remedy() {
    let (deep, calls) = (Some(1e5), [0.1, 0.0, 0.01]);
    let cases = [
        (LIGHT, Status::Ok, Caveat::BacksOff),
        (Case { loads: calls, ..LIGHT }, Status::Ok, Caveat::BacksOff),
        (Case { fifo: deep, ..LIGHT }, Status::Ok, Caveat::BacksOff),
        (Case { loads: [0.6, 0.0, 0.0], ..LIGHT }, Status::OverTarget, Caveat::BacksOff),
        (Case { loads: [1.0, 0.0, 0.0], ..LIGHT }, Status::OverTarget, Caveat::BacksOff),
        (Case { loads: [0.1, 0.9, 0.0], ..LIGHT }, Status::LowerBound, Caveat::Saturated),
        (Case { flood: 3.0, kernel_loss: 0.4, ..LIGHT }, Status::OverTarget, Caveat::BacksOff),
        (Case { fifo: Some(6e3), ..LIGHT }, Status::Unknown, Caveat::ShallowBuffer),
        (Case { fifo: deep, loads: calls, ..LIGHT }, Status::Unknown, Caveat::SharedFifo),
        (Case { counts_all_loss: true, ..LIGHT }, Status::OverTarget, Caveat::ProbingLoss),
    ];
    for (index, (case, status, caveat)) in cases.into_iter().enumerate() {
        let assessment = case.assessed();
        let Assessment { figures, judgement } = &assessment;
        assert!(
            judgement.status == status && judgement.caveats.contains(&caveat),
            "{index}: {judgement:?}"
        );
        let released_rule = assessment.predicted_loss_ratio()
            > figures.closed_loop.map(|it| it.congestion.total_limit);
        assert_eq!(
            released_rule,
            judgement.standing(Target::Loss) == Some(Standing::Over),
            "{index}"
        );
        let is_too_small = assessment.overall_required_capacity().map(|need| need > CAPACITY);
        assert_ne!(is_too_small, Some(status != Status::OverTarget), "{index}: {judgement:?}");
    }
}

#[test]
fn the_advice_survives_a_restart_and_holds_once_it_is_followed() {
    let busy = Case { loads: [0.6, 0.0, 0.0], ..LIGHT };
    let mut assessor = busy.assessor();
    let need = busy.feed(&mut assessor, 120).required_capacity().unwrap();
    assert!((1.4e6..1.9e6).contains(&need), "about three times the rate: {need}");

    let mut restarted = busy.assessor();
    restarted.restore(assessor.saved());
    restarted.set_link(Link { capacity: 1.05 * need, ..busy.link() });
    let after = busy.feed(&mut restarted, 10);
    assert_eq!(after.judgement.status, Status::Ok);
    assert!((after.required_capacity().unwrap() / need - 1.0).abs() < 0.05);
}

#[test]
fn a_flood_that_codel_forgives_in_part_is_sized_by_a_replay_through_codel() {
    // Each burst brings 0.61 MB in 0.1 s. At 3.9 MB/s it has left 0.1 s after its wait passed 20 ms.
    let flooded = Case { flood: 6.0, kernel_loss: 0.1, ..LIGHT }.assessed();
    let need = flooded.required_capacity().unwrap();
    assert!((3.8e6..4.0e6).contains(&need), "{need}");
    assert_eq!(flooded.judgement.status, Status::OverTarget);
}

/// A minute in which a transfer keeps 100 kB in the queue for the first half of each second.
fn with_standing_queue(link: Link, delay_target: f64) -> Assessment {
    let packet = |second: Nanos, number: Nanos| Arrival::Packet {
        time: second * 100 * STEP + (number - 100).max(0) * STEP / 10,
        bytes: 1000,
        segments: 1,
        class: 0,
        tag: Tag::new(Protocol::Tcp, Role::Data, (second as u32) << 20),
    };
    let packets = (0..60).flat_map(|second| (0..600).map(move |number| packet(second, number)));
    let mut meter = Meter::whole(link, Timing::default(), 0.0).with_senders(Senders::Auto);
    meter.push(&packets.collect::<Vec<_>>(), &mut drop);
    let delay = Some(DelayTarget { seconds: delay_target, late: 0.01 });
    let options = Options {
        plan: Plan { targets: Targets { delay, ..Targets::default() }, ..Plan::default() },
        ..Options::default()
    };
    Assessor::once(link, options, meter.finish().unwrap())
}

#[test]
fn a_call_waits_out_a_fifo_and_one_packet_in_a_fair_queue() {
    let in_fifo = with_standing_queue(Case { fifo: Some(2e5), ..LIGHT }.link(), 0.02);
    let call = in_fifo.figures.closed_loop.and_then(|part| part.call).unwrap();
    assert!((call.own.delay_seconds / 0.1 - 1.0).abs() < 0.03, "{call:?}");
    assert!(call.with_fair_queue.unwrap().delay_seconds < 0.00103, "{call:?}");
    let need = in_fifo.overall_required_capacity().unwrap();
    assert!((need / 5e6 - 1.0).abs() < 0.04, "100 kB must leave in 20 ms: {need}");
    assert_eq!(in_fifo.judgement.standing(Target::Delay), Some(Standing::Over));

    let fair = with_standing_queue(LIGHT.link(), 0.02);
    assert_eq!(fair.figures.value(Target::Delay), Some(0.0));
    assert_eq!(fair.overall_required_capacity(), fair.required_capacity());
    let loss = fair.predicted_loss_ratio().unwrap();
    assert!((0.005..0.03).contains(&loss), "CoDel drops a few packets of each: {loss}");
}

#[test]
fn a_busy_spell_counts_in_a_file_that_is_taken_whole() {
    let span = |second: Nanos| {
        let bytes = if second < 600 { 0.8 } else { 0.05 } * CAPACITY;
        Arrival::Span {
            start: second * 100 * STEP,
            end: (second + 1) * 100 * STEP,
            bytes,
            packets: 0,
        }
    };
    let link = Case { fifo: Some(1e5), ..LIGHT }.link();
    let mut meter = Meter::whole(link, Timing::default(), 1.0).with_senders(Senders::Responsive);
    meter.push(&(0..6000).map(span).collect::<Vec<_>>(), &mut drop);
    let whole = Assessor::once(link, Options::default(), meter.finish().unwrap());
    let slowdown = whole.figures.value(Target::Slowdown).unwrap();
    // 64% of the bytes wait four times over.
    assert!((3.55..3.6).contains(&slowdown), "{slowdown}");
}

/// The status after `windows` more windows in which 4 MB/s arrive for a tenth of each second.
fn status_after(assessor: &mut Assessor, link: Link, windows: i64, kernel_loss: f64) -> Status {
    let (mut meter, mut status) = (Meter::new(link, Timing::default(), 0.0), Status::Unknown);
    assessor.set_link(link);
    for second in 0..=10 * windows {
        let times = (0..400).map(|packet| second * 1_000_000_000 + packet * 250_000);
        let packets: Vec<Arrival> = times.map(|time| Arrival::packet(time, 1000)).collect();
        let (lost_bytes, lost_packets) = (4e5 * kernel_loss, 400.0 * kernel_loss);
        let queue_drops = Some(lost_packets as u64);
        meter.add_kernel_counts(KernelCounts {
            queue_drops,
            lost_bytes,
            lost_packets,
            ..KernelCounts::default()
        });
        meter.push(&packets, &mut |window| {
            status = Assessment::new(assessor.update(window)).judgement.status;
        });
    }
    status
}

#[test]
fn drops_at_a_former_capacity_cast_no_doubt_on_a_raised_one() {
    let bucket = Egress::TokenBucket(TokenBucket { bucket: 2e4, peak: Some(5e7) });
    for egress in [Egress::Direct, bucket] {
        let link = |capacity| Link::new(capacity, 5e4, 1e-4)?.with_egress(egress);
        let [slow, fast] = [1e6, 2e7].map(|capacity| link(capacity).unwrap());
        let mut assessor =
            Assessor::new(slow, Options { is_own_queue: true, ..Options::default() });
        assert_eq!(status_after(&mut assessor, slow, 5, 0.6), Status::OverTarget);
        assert_eq!(status_after(&mut assessor, fast, 1, 0.0), Status::Ok, "{egress:?}");
    }
}

#[test]
fn a_slowdown_that_is_only_a_guess_misses_no_target_unless_the_link_is_often_full() {
    let status = |load_in: fn(Nanos) -> f64| {
        let span = |step: Nanos| {
            let bytes = load_in(step) * CAPACITY / 100.0;
            Arrival::Span { start: step * STEP, end: (step + 1) * STEP, bytes, packets: 0 }
        };
        let link = Case { fifo: Some(1e5), ..LIGHT }.link();
        let mut meter =
            Meter::whole(link, Timing::default(), 0.01).with_senders(Senders::Responsive);
        meter.push(&(0..6000).map(span).collect::<Vec<_>>(), &mut drop);
        let assessment = Assessor::once(link, Options::default(), meter.finish().unwrap());
        assert!(assessment.figures.value(Target::Slowdown) > Some(3.0));
        assert_eq!(*assessment.caveats(), [Caveat::BacksOff, Caveat::FlowsUnseen]);
        assessment.judgement.status
    };
    assert_eq!(status(|_| 0.75), Status::Unknown);
    assert_eq!(status(|step| f64::from(step % 400 < 300)), Status::OverTarget);
}
