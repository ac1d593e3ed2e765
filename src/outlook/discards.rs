//! What a port's own count of discarded packets says, which no average can hide.

/// The packets of some time.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct PacketCounts {
    pub discarded: f64,
    pub packets: f64,
}

impl PacketCounts {
    fn ratio(self) -> f64 {
        if self.discarded > 0.0 { self.discarded / self.packets.max(self.discarded) } else { 0.0 }
    }

    fn and(self, more: Self) -> Self {
        Self { discarded: self.discarded + more.discarded, packets: self.packets + more.packets }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Discards {
    /// The last four weeks.
    pub month: PacketCounts,
    pub last_week: PacketCounts,
    /// Whether the counter was read throughout, and is one that counts every drop of the queue.
    pub is_complete: bool,
    /// Whether senders that back off cause them on a link of any size.
    pub are_expected: bool,
}

impl Discards {
    /// Discards over packets, in the last four weeks.
    pub(crate) fn ratio(&self) -> f64 {
        self.month.ratio()
    }

    /// The higher of the month's ratio and last week's, so that quiet weeks do not hide a new fault.
    pub(crate) fn worst_ratio(&self) -> f64 {
        if self.are_expected { 0.0 } else { self.month.ratio().max(self.last_week.ratio()) }
    }

    pub(super) fn rule_out_loss(&self) -> bool {
        self.is_complete && self.month.discarded == 0.0
    }

    /// With those of another member of a group.
    pub(crate) fn and(self, more: Self) -> Self {
        Self {
            month: self.month.and(more.month),
            last_week: self.last_week.and(more.last_week),
            is_complete: self.is_complete && more.is_complete,
            are_expected: self.are_expected || more.are_expected,
        }
    }
}
