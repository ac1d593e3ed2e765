//! Opens the source that the settings name, or for `auto` the best that can be had.

use super::counters::Counters;
use super::ebpf;
#[cfg(feature = "pcap")]
use super::pcap::Capture;
use super::qdisc::Qdisc;
use crate::source::collectors::Collectors;
use crate::source::context::Context;
use crate::source::event::SourceError;
use crate::source::linux::watch::QueueWatch;
use crate::source::live::Opened;
use crate::source::reader::Reader;
use crate::source::settings::{self, Direction, Shaped};

type Outcome = Result<Opened, SourceError>;

const BEFORE_CLASSES: &str = "ebpf counts packets before they are sorted into htb classes";

fn opened(reader: impl Reader + 'static, watch: Option<QueueWatch>) -> Opened {
    Opened { reader: Box::new(reader), watch, remark: None }
}

pub(crate) fn ebpf(settings: &Shaped, context: &Context, host: &mut Collectors) -> Outcome {
    ebpf::permitted()?;
    if settings.class.is_some() {
        return Err(SourceError::Refused(format!(
            "{BEFORE_CLASSES}. To watch one class, use kind = \"qdisc\""
        )));
    }
    let watch = QueueWatch::open(&mut host.kernel, &settings.interface, None, context)?;
    let reader = host.ebpf.open(&watch, &mut host.kernel, host.is_dry_run, false)?;
    let remark =
        watch.is_one_class().then(|| "traffic that bypasses the class is counted too".into());
    Ok(Opened { reader, watch: Some(watch), remark })
}

pub(crate) fn qdisc(settings: &Shaped, context: &Context, host: &mut Collectors) -> Outcome {
    let watch = QueueWatch::open(&mut host.kernel, &settings.interface, settings.class, context)?;
    Ok(opened(Qdisc::open(&watch, host)?, Some(watch)))
}

pub(crate) fn auto(settings: &Shaped, context: &Context, host: &mut Collectors) -> Outcome {
    let watch = QueueWatch::open(&mut host.kernel, &settings.interface, settings.class, context)?;
    let has_qdisc = watch.survey().place.is_some();
    let ebpf = if watch.is_one_class() {
        Err(SourceError::Refused(BEFORE_CLASSES.into()))
    } else {
        ebpf::permitted()
            .and_then(|()| host.ebpf.open(&watch, &mut host.kernel, host.is_dry_run, has_qdisc))
    };
    let (reader, remark): (Box<dyn Reader>, _) = match ebpf {
        Ok(reader) => (reader, "chosen as the most exact source".to_owned()),
        Err(gone @ SourceError::Unavailable(_)) => return Err(gone),
        Err(why) if context.wants_hosts => {
            return Err(SourceError::Refused(format!(
                "contributors need the ebpf or the pcap source, and {why}"
            )));
        }
        Err(why) if has_qdisc => {
            (Box::new(Qdisc::open(&watch, host)?), format!("chosen because {why}"))
        }
        Err(why) => (
            Box::new(Counters::of_queue(&watch, host)?),
            format!("chosen because there is no qdisc to ask, and {why}"),
        ),
    };
    Ok(Opened { reader, watch: Some(watch), remark: Some(remark) })
}

#[cfg(not(feature = "pcap"))]
pub(crate) fn pcap(_: &settings::Capture, _: &Context, _: &mut Collectors) -> Outcome {
    Err(SourceError::Refused(
        "this build has no libpcap, so it cannot capture live. Use --interface or kind = \"auto\", \
         or a build with the `pcap` feature, such as the Debian package"
            .into(),
    ))
}

#[cfg(feature = "pcap")]
pub(crate) fn pcap(
    settings: &settings::Capture,
    context: &Context,
    host: &mut Collectors,
) -> Outcome {
    Capture::check(settings, &mut host.kernel)?;
    let watch = (settings.shaper.as_ref())
        .map(|name| QueueWatch::open(&mut host.kernel, name, settings.class, context))
        .transpose()?;
    let shaper = watch.as_ref().map(|watch| watch.survey().port());
    Ok(opened(Capture::open(settings, context, shaper, host)?, watch))
}

pub(crate) fn counters(
    settings: &settings::Counters,
    context: &Context,
    host: &mut Collectors,
) -> Outcome {
    if settings.direction == Direction::Out {
        let watch = QueueWatch::open(&mut host.kernel, &settings.interface, None, context)?;
        return Ok(opened(Counters::of_queue(&watch, host)?, Some(watch)));
    }
    Ok(opened(Counters::open(settings, context, host)?, None))
}
