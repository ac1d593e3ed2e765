//! Targets for what is measured or configured: files, datagrams, quantities and models.

use std::hint::black_box;

use super::split_choice;
use crate::assess::{Analysis, Options, Plan, estimate_window};
use crate::link::{DEFAULT_TARGET, Link};
use crate::measure::Timing;
use crate::model::file::ModelFile;
use crate::source::linux::tc;
use crate::trace::sflow::{Collector, CollectorOptions, PortEvent};
use crate::trace::{ReadOptions, scrutiny, segments};
use crate::units::{Buffer, Rate, Size, Time};

/// Reads and measures `file`. Fitting takes far longer, so only one input in 256 goes on to it.
fn analyze(file: &[u8], options: &ReadOptions) {
    let Ok(reader) = scrutiny::open(file, options) else { return };
    let link = Link::new(2.5e6, 33_000.0, DEFAULT_TARGET).expect("the link is valid");
    let mut analysis =
        Analysis::new(link, Options::default(), Timing::default(), reader.resolution());
    if scrutiny::read(reader, |arrivals| analysis.push(arrivals)).is_ok()
        && crc32fast::hash(file).is_multiple_of(256)
    {
        let (verdict, _) = analysis.finish(&[]);
        assert!(verdict.predicted_loss_ratio().is_none_or(|loss| (0.0..=1.0).contains(&loss)));
        assert!(verdict.replayed_loss_ratio().is_none_or(|loss| (0.0..=1.0).contains(&loss)));
        assert!(verdict.required_capacity().is_none_or(|rate| rate.is_finite() && rate >= 0.0));
    }
}

/// A text export, through the pipeline.
pub fn export(data: &[u8]) {
    let (choice, file) = split_choice(data);
    analyze(file, &scrutiny::text_options(choice));
    scrutiny::read_ports(file, &scrutiny::text_options(choice));
}

/// JSON or XML, likewise. Few of the changes to a mixed corpus would leave one whole.
pub fn document(data: &[u8]) {
    if matches!(data, [b'{' | b'[' | b'<', ..]) {
        export(data);
    }
}

/// A capture, through the pipeline.
pub fn capture(data: &[u8]) {
    let (choice, file) = split_choice(data);
    analyze(file, &scrutiny::capture_options(choice));
}

/// sFlow datagrams, each after a byte for the time since the last and two for its length.
pub fn sflow(mut data: &[u8]) {
    let options = CollectorOptions {
        max_agents: 2,
        max_ports: 4,
        shortest_period_seconds: 1.0,
        wants_hosts: true,
    };
    let link = Link::new(2.5e6, 33_000.0, DEFAULT_TARGET).expect("the link is valid");
    let (mut collector, mut now) = (Collector::new(options), 0);
    let mut estimate = |_, event: PortEvent<'_>| {
        let PortEvent::Period(period) = event else { return };
        assert!(period.end > period.start && period.bytes.is_finite() && period.bytes >= 0.0);
        let window =
            estimate_window(std::slice::from_ref(&period), &link, &Plan::default(), |_| {});
        let bytes = window.map_or(0.0, |window| window.record.bytes);
        assert!((bytes - period.bytes).abs() <= 1e-6 * period.bytes, "{bytes} of {period:?}");
    };
    while let Some((&[pause, high, low], rest)) = data.split_first_chunk() {
        let payload;
        (payload, data) = rest.split_at(rest.len().min(u16::from_be_bytes([high, low]).into()));
        now += i64::from(pause).pow(5);
        collector.receive(payload, [192, 0, 2, 1].into(), now);
        collector.report(now, &mut estimate);
    }
    collector.finish(estimate);
}

/// A rate, a size, a time or a buffer.
pub fn quantity(text: &str) {
    let values = [
        text.parse().map(|rate: Rate| (rate.0, rate.to_string())),
        text.parse().map(|size: Size| (size.0, size.to_string())),
        text.parse().map(|time: Time| (time.0, time.to_string())),
        text.parse().map(|buffer: Buffer| (buffer.bytes(1.0), String::new())),
    ];
    for (value, shown) in values.into_iter().flatten() {
        assert!(value.is_finite() && value.is_sign_positive(), "{text:?} is {value}");
        assert!(!shown.contains("inf") && !shown.contains("NaN"), "{text:?} shows as {shown}");
    }
}

/// A model file.
pub fn model(text: &str) {
    if let Ok(model) = ModelFile::parse(text) {
        let (mean, peak) = (model.input.mean_rate(), model.input.peak_rate());
        assert!(
            mean.is_finite() && mean >= 0.0 && mean <= peak * (1.0 + 1e-6),
            "mean {mean}, peak {peak}"
        );
    }
}

/// What the kernel hands over: a netlink datagram, or the headers of a super-packet.
pub fn kernel(data: &[u8]) {
    black_box(tc::read_each(data));
    if let Some((&[link, a, b, c, d, e], header)) = data.split_first_chunk() {
        let length = u32::from_le_bytes([a, b, c, 0]);
        let link = [1, 12, 113, 276][usize::from(link % 4)];
        let (bytes, count) =
            segments::count(link, header, length, u16::from_le_bytes([d, e]).into());
        assert!(bytes >= length && count >= 1);
    }
}
