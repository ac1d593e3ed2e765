//! What the parsers of both formats share.

use crate::measure::Nanos;
use crate::trace::direction::Direction;

/// One packet as a file holds it.
pub(super) struct Record<'a> {
    pub time: Nanos,
    /// On the link, which may be more than was captured.
    pub length: u32,
    pub frame: &'a [u8],
    pub direction: Option<Direction>,
}

/// How far a reader came.
pub(super) enum Step {
    More,
    End,
    /// The file ends inside a record.
    Cut,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    #[inline(always)]
    pub(super) fn u16(self, bytes: &[u8], at: usize) -> u16 {
        let field = [bytes[at], bytes[at + 1]];
        if self == Self::Big { u16::from_be_bytes(field) } else { u16::from_le_bytes(field) }
    }

    #[inline(always)]
    pub(super) fn u32(self, bytes: &[u8], at: usize) -> u32 {
        let mut field = [0; 4];
        field.copy_from_slice(&bytes[at..at + 4]);
        if self == Self::Big { u32::from_be_bytes(field) } else { u32::from_le_bytes(field) }
    }
}

/// The error for a record that cannot be right, after which nothing can be found again.
pub(super) fn damaged(position: u64, what: &str) -> anyhow::Error {
    anyhow::anyhow!(
        "it is damaged at byte {position}, where {what}: copy it again in binary mode, or keep what comes before with `editcap FILE whole.pcapng`"
    )
}
