//! Every interface of the host with its queue and its load, for choosing one to watch.

use std::time::{Duration, Instant};

use super::kernel::Kernel;
use super::netlink::Interface;
use super::routes;
use super::survey::Survey;
use crate::source::context::Context;
use crate::source::event::{Discovered, SourceError};
use crate::units::FULL_PACKET_BYTES;

/// The counters of some drivers do not move sooner.
const LOAD_SPAN: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct InterfaceSummary {
    pub name: String,
    /// Its queue in a few words, or why it has none to watch.
    pub queue: String,
    /// `None` if it cannot be watched.
    pub sizes: Option<Discovered>,
    pub is_shaped: bool,
    pub has_default_route: bool,
    /// In bytes per second.
    pub sent_rate: f64,
}

fn summarise(kernel: &mut Kernel, interface: &Interface) -> (String, Option<Discovered>, bool) {
    if let Some(fault) = interface.fault() {
        return (fault.to_owned(), None, false);
    }
    match Survey::take(kernel, &interface.name, None, &Context::default()) {
        Ok(survey) => {
            let (queue, port) = (&survey.queue, &survey.port().name);
            let place = if *port == interface.name { String::new() } else { format!(" on {port}") };
            let sizes = queue.sizes(survey.speed, None, FULL_PACKET_BYTES);
            (format!("{}{place}", queue.path), Some(sizes), queue.rate.is_some())
        }
        Err(_) if interface.is_bridge() => ("a bridge: watch its ports".to_owned(), None, false),
        Err(error) => (error.to_string(), None, false),
    }
}

/// All but loopback. It takes a second, to measure the load.
pub(crate) fn list_interfaces() -> Result<Vec<InterfaceSummary>, SourceError> {
    let mut kernel = Kernel::default();
    let (before, start) = (kernel.netlink()?.all_interfaces()?, Instant::now());
    std::thread::sleep(LOAD_SPAN);
    let (now, seconds) = (kernel.netlink()?.all_interfaces()?, start.elapsed().as_secs_f64());
    let default_route = routes::default_interface();
    let summaries = now.into_iter().filter(|it| !it.is_loopback()).map(|interface| {
        let earlier = before.iter().find(|it| it.index == interface.index).unwrap_or(&interface);
        let sent = interface.traffic.sent.bytes.saturating_sub(earlier.traffic.sent.bytes);
        let (queue, sizes, is_shaped) = summarise(&mut kernel, &interface);
        InterfaceSummary {
            has_default_route: default_route.as_ref() == Some(&interface.name),
            name: interface.name,
            queue,
            sizes,
            is_shaped,
            sent_rate: sent as f64 / seconds,
        }
    });
    Ok(summaries.collect())
}
