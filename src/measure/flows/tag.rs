//! What a packet's headers say of its sender, packed into a few bits.

/// A shorter packet is taken for an acknowledgement. `flow.h` agrees.
pub(crate) const MIN_DATA_BYTES: u32 = 128;

/// A protocol whose senders back off, or are presumed to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    Tcp = 1,
    Quic,
    /// An encrypted tunnel, which hides its flows.
    Tunnel,
}

/// A packet's part in its flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Data,
    /// Too short to be part of a transfer.
    Ack,
    Opening,
    Closing,
    Resent,
    /// It opens a further connection of a page, and has the flow of the page's first.
    Joining,
}

impl Protocol {
    /// From the low two bits of `code`. `flow.h` agrees.
    pub(crate) fn from_code(code: u32) -> Option<Self> {
        [None, Some(Self::Tcp), Some(Self::Quic), Some(Self::Tunnel)][code as usize & 3]
    }
}

impl Role {
    /// From the low three bits of `code`. `flow.h` agrees on the first four.
    pub(crate) fn from_code(code: u32) -> Self {
        use Role::{Ack, Closing, Data, Joining, Opening, Resent};
        [Data, Ack, Opening, Closing, Resent, Joining, Data, Data][code as usize & 7]
    }
}

/// From the lowest bit up: the role in three bits, the protocol in two, ECN, and the flow.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Tag(pub(in crate::measure) u32);

impl Tag {
    pub(crate) const UNREAD: Self = Self(0);
    pub(crate) const UNRESPONSIVE: Self = Self(1);
    pub(super) const FLOW_BITS: u32 = 21;
    pub(in crate::measure) const BITS: u32 = Self::FLOW_BITS + 6;
    const TAKES_MARKS: u32 = 1 << 5;

    /// The flow is the top bits of `hash`, a hash of its addresses and ports.
    pub(crate) fn new(protocol: Protocol, role: Role, hash: u32) -> Self {
        Self(hash >> (32 - Self::FLOW_BITS) << 6 | (protocol as u32) << 3 | role as u32)
    }

    pub(crate) fn with_ecn(self, takes_marks: bool) -> Self {
        Self(self.0 | if takes_marks { Self::TAKES_MARKS } else { 0 })
    }

    /// `None` if the sender does not back off, or the headers were not read.
    pub(crate) fn protocol(self) -> Option<Protocol> {
        Protocol::from_code(self.0 >> 3)
    }

    pub(crate) fn role(self) -> Role {
        Role::from_code(self.0)
    }

    /// 0 without a protocol.
    pub(crate) fn flow(self) -> u32 {
        self.0 >> 6
    }

    /// Whether it has ECN.
    pub(crate) fn takes_marks(self) -> bool {
        self.0 & Self::TAKES_MARKS != 0
    }
}
