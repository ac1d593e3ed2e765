//! What every simulated queue takes and tells.

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Packet {
    /// Of its arrival, in seconds.
    pub time: f64,
    pub bytes: f64,
    pub flow: u32,
    /// Whether ECN lets a queue mark it in place of a drop.
    pub takes_marks: bool,
    /// A probe queues like any other packet, but takes none of the link's time.
    pub is_probe: bool,
}

/// Hears of each packet when it leaves, with the seconds that it waited, or `None` if it is dropped.
pub(super) type Outcome<'a> = &'a mut dyn FnMut(Packet, Option<f64>);

pub(crate) trait PacketQueue: std::fmt::Debug + Send {
    /// Serves the queue up to the packet's arrival, and takes it in. Packets come in time order.
    fn offer(&mut self, packet: Packet, outcome: Outcome<'_>);
}
