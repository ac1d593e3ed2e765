//! Tells TCP's retransmissions from new data, and groups the connections of a page.

use super::tag::{Protocol, Role, Tag};
use crate::measure::arrival::Nanos;

/// 320 KiB. Connections that share an entry displace each other, and their data counts as new.
const ENTRIES: usize = 16_384;
/// A sequence number that is further behind than this many bytes belongs to another connection.
const LARGEST_WINDOW: u32 = 1 << 26;
/// Connections between two hosts that open within this time of each other fetch one page.
const PAGE_GAP: Nanos = 3_000_000;
/// One that pauses for longer than the first of these, or lasts longer than the second, leaves it.
const PAGE_PAUSE_MILLISECONDS: u16 = 500;
const LONGEST_PAGE_MILLISECONDS: u16 = 4000;

/// What a TCP header says.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Segment {
    pub time: Nanos,
    /// Hashes of the addresses and ports, and of the addresses alone.
    pub connection: u32,
    pub hosts: u32,
    pub sequence: u32,
    pub role: Role,
}

#[derive(Debug, Clone, Copy, Default)]
struct Entry {
    connection: u32,
    /// What its packets are tagged with: its own hash, or that of the first connection of its page.
    flow: u32,
    highest_sequence: u32,
    has_advanced: bool,
    /// While it is part of a page: when it opened and when it last sent, in wrapping milliseconds.
    in_page: Option<(u16, u16)>,
}

impl Entry {
    /// Connections of a pool open together too, but then go their own ways.
    fn leave_page_if_over(&mut self, now: u16, role: Role) {
        let Some((opened, last)) = self.in_page else { return };
        let has_paused = role == Role::Data && now.wrapping_sub(last) > PAGE_PAUSE_MILLISECONDS;
        self.in_page = Some((opened, now));
        if has_paused || now.wrapping_sub(opened) > LONGEST_PAGE_MILLISECONDS {
            (self.flow, self.in_page) = (!self.connection, None);
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct TcpTracker {
    entries: Vec<Entry>,
    /// The latest opening segment, and its flow.
    last_opening: Option<(Segment, u32)>,
}

impl TcpTracker {
    fn entry(&mut self, connection: u32) -> &mut Entry {
        self.entries.resize(ENTRIES, Entry::default());
        &mut self.entries[(connection >> 16) as usize % ENTRIES]
    }

    pub(crate) fn tag(&mut self, segment: Segment) -> Tag {
        let Segment { connection, sequence, mut role, .. } = segment;
        if role == Role::Ack {
            return Tag::new(Protocol::Tcp, role, connection);
        }
        let now = || (segment.time / 1_000_000) as u16;
        if self.entry(connection).connection != connection {
            let page = if role == Role::Opening { self.open(segment, now()) } else { None };
            let (flow, in_page) = (page.unwrap_or(connection), page.map(|_| (now(), now())));
            *self.entry(connection) = Entry {
                connection,
                flow,
                highest_sequence: sequence,
                has_advanced: false,
                in_page,
            };
            role = if page.is_some() { Role::Joining } else { role };
        }
        let entry = self.entry(connection);
        // A number that has never advanced is that of a packet generator, which repeats one header.
        let behind = entry.highest_sequence.wrapping_sub(sequence);
        if role != Role::Opening
            && (u32::from(!entry.has_advanced)..LARGEST_WINDOW).contains(&behind)
        {
            role = Role::Resent;
        } else {
            entry.has_advanced |= behind != 0;
            entry.highest_sequence = sequence;
        }
        if entry.in_page.is_some() {
            entry.leave_page_if_over(now(), role);
        }
        Tag::new(Protocol::Tcp, role, entry.flow)
    }

    /// Takes a new connection. Gives the flow of the page that it joins, if any.
    fn open(&mut self, segment: Segment, now: u16) -> Option<u32> {
        let page = self.last_opening.and_then(|(last, flow)| {
            let is_close = last.time.abs_diff(segment.time) <= PAGE_GAP.cast_unsigned();
            (last.hosts == segment.hosts && is_close).then_some(flow)
        });
        self.last_opening = Some((segment, page.unwrap_or(segment.connection)));
        if let Some(first) = page.map(|flow| self.entry(flow)).filter(|it| Some(it.flow) == page) {
            first.in_page = Some((now, now));
        }
        page
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn older_data_is_resent_and_connections_that_open_together_are_one_page() {
        use Role::{Data, Joining, Opening, Resent};
        let mut tracker = TcpTracker::default();
        for (milliseconds, connection, hosts, sequence, role, expected) in [
            (0, 1, 7, u32::MAX - 1000, Opening, (Opening, 1)),
            (1, 2, 7, 50, Opening, (Joining, 1)),
            (2, 3, 8, 0, Opening, (Opening, 3)),
            (9, 4, 8, 0, Opening, (Opening, 4)),
            (30, 1, 7, u32::MAX - 999, Data, (Data, 1)),
            (31, 1, 7, 448, Data, (Data, 1)),
            (32, 2, 7, 51, Data, (Data, 1)),
            (60, 1, 7, u32::MAX - 999, Data, (Resent, 1)),
            (61, 1, 7, 448, Data, (Resent, 1)),
            (62, 5, 9, 0, Data, (Data, 5)),
            (63, 5, 9, 0, Data, (Data, 5)),
            (900, 2, 7, 1500, Data, (Data, 0xffff - 2)),
            (900, 3, 8, 1, Data, (Data, 3)),
        ] {
            let (time, connection) = (milliseconds * 1_000_000, connection << 16);
            let tag = tracker.tag(Segment { time, connection, hosts, sequence, role });
            assert_eq!((tag.role(), tag.flow() >> 5), expected, "at {milliseconds} ms");
        }
    }
}
