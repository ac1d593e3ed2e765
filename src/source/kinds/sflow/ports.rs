//! What the collector reports of each port, told to that port's link.

use std::collections::HashMap;

use crate::link::{Egress, QueueKind};
use crate::source::context::Framing;
use crate::source::event::{Discovered, Event, LinkKey, Links, ObservationPoint};
use crate::trace::sflow::{PortEvent, PortInfo, PortKey};

pub(super) const KIND: &str = "sflow";
/// Until a port's second reading shows its polling interval, it is taken for the usual one.
const USUAL_POLLING_SECONDS: f64 = 30.0;
/// The preamble and the gap between frames. A switch counts the checksum itself.
const ETHERNET_OVERHEAD_BYTES: u16 = 20;

pub(super) struct PortLinks {
    framing: Framing,
    /// What each link has been told.
    told: HashMap<PortKey, PortInfo>,
}

fn observation_point(key: PortKey, info: &PortInfo) -> ObservationPoint {
    let name = info.name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
    ObservationPoint {
        kind: KIND,
        description: format!("what leaves port {}{name} of the switch {}", key.index, key.agent),
        // A window ends with a reading, so none is shorter than this.
        resolution: info.polling_seconds.unwrap_or(USUAL_POLLING_SECONDS).round().max(1.0),
        caveats: Vec::new(),
    }
}

impl PortLinks {
    pub(super) fn new(framing: Framing) -> Self {
        Self { framing, told: HashMap::new() }
    }

    pub(super) fn pass_on(&mut self, key: PortKey, event: PortEvent<'_>, links: &mut dyn Links) {
        let link = LinkKey::SwitchPort(key);
        match event {
            PortEvent::Present(info) if self.told.get(&key) == Some(info) => {}
            PortEvent::Present(info) => {
                let Some(sink) = links.discovered(&link) else { return };
                let (egress, kind) = (Egress::Direct, QueueKind::Fifo);
                sink.send(Event::Queue(Discovered {
                    capacity: info.speed,
                    buffer: None,
                    egress,
                    kind,
                }));
                sink.send(Event::Up(observation_point(key, info)));
                if let Some(name) = &info.name {
                    sink.send(Event::PortName(name));
                }
                self.told.insert(key, info.clone());
            }
            PortEvent::Period(mut period) => {
                if self.framing == Framing::Ethernet {
                    period.add_overhead(ETHERNET_OVERHEAD_BYTES);
                }
                if let Some(sink) = links.discovered(&link) {
                    sink.send(Event::Period(period));
                }
            }
            PortEvent::Gone => {
                self.told.remove(&key);
                links.remove(&link);
            }
        }
    }
}
