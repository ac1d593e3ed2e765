//! From a link's settings to its source.

mod choice;
pub(super) mod classes;
mod counters;
mod demo;
#[cfg(feature = "ebpf")]
pub(super) mod ebpf;
#[cfg(not(feature = "ebpf"))]
#[path = "ebpf/absent.rs"]
pub(super) mod ebpf;
mod file;
#[cfg(feature = "pcap")]
mod pcap;
mod qdisc;
mod sflow;
#[cfg(feature = "pcap")]
mod tap;
mod wall_clock;

use super::collectors::{Collectors, Probe, Source};
use super::context::Context;
use super::event::SourceError;
use super::live::Live;
use super::settings::Settings;

/// The source, which starts at its first poll.
pub(crate) fn open(settings: &Settings, context: Context) -> Box<dyn Source> {
    match settings.shaper().filter(|_| context.wants_shaper_classes) {
        Some(interface) => {
            Box::new(classes::ShaperClasses::new(interface, settings, context, open_single))
        }
        None => open_single(settings, context),
    }
}

fn open_single(settings: &Settings, context: Context) -> Box<dyn Source> {
    match settings.clone() {
        Settings::Demo(demo) => Box::new(demo::Generator::new(&demo, &context)),
        Settings::File(file) => Box::new(file::Player::new(file, context)),
        Settings::Sflow(settings) => Box::new(sflow::Receiver::new(settings, &context)),
        Settings::Auto(shaped) => Live::of(choice::auto, shaped, context),
        Settings::Ebpf(shaped) => Live::of(choice::ebpf, shaped, context),
        Settings::Qdisc(shaped) => Live::of(choice::qdisc, shaped, context),
        Settings::Pcap(capture) => Live::of(choice::pcap, capture, context),
        Settings::Counters(counters) => Live::of(choice::counters, counters, context),
    }
}

pub(crate) fn probe(
    settings: &Settings,
    context: Context,
    collectors: &mut Collectors,
) -> Result<Probe, SourceError> {
    if !context.classes.is_empty() && !settings.sees_packets() {
        return Err(SourceError::Refused(
            "classes need a source that sees single packets: use kind = \"pcap\" or \"file\""
                .into(),
        ));
    }
    if context.wants_hosts && !settings.may_see_hosts() {
        return Err(SourceError::Refused(
            "contributors need a source that sees addresses: use kind = \"auto\", \"ebpf\", \"pcap\", \"sflow\" or \"file\"".into(),
        ));
    }
    open(settings, context).probe(collectors)
}
