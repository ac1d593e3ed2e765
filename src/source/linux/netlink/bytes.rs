//! Numbers and attributes in a netlink message. What is truncated reads as absent.

/// The top two bits of an attribute's type are flags.
const TYPE_MASK: u16 = 0x3fff;

/// Bytes from the kernel, in the host's byte order.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Bytes<'a>(pub &'a [u8]);

impl<'a> Bytes<'a> {
    fn array<const N: usize>(self, at: usize) -> Option<[u8; N]> {
        self.0.get(at..)?.first_chunk().copied()
    }

    pub(crate) fn u16(self, at: usize) -> Option<u16> {
        self.array(at).map(u16::from_ne_bytes)
    }

    pub(crate) fn u32(self, at: usize) -> Option<u32> {
        self.array(at).map(u32::from_ne_bytes)
    }

    pub(crate) fn i32(self, at: usize) -> Option<i32> {
        self.array(at).map(i32::from_ne_bytes)
    }

    pub(crate) fn u64(self, at: usize) -> Option<u64> {
        self.array(at).map(u64::from_ne_bytes)
    }

    pub(crate) fn after(self, at: usize) -> Self {
        Self(self.0.get(at..).unwrap_or_default())
    }

    pub(crate) fn text(self) -> String {
        String::from_utf8_lossy(self.0.split(|&byte| byte == 0).next().unwrap_or_default()).into()
    }

    /// Each attribute's type and payload.
    pub(crate) fn attributes(mut self) -> impl Iterator<Item = (u16, Self)> {
        std::iter::from_fn(move || {
            let length = usize::from(self.u16(0)?);
            let attribute = (self.u16(2)? & TYPE_MASK, Self(self.0.get(4..length)?));
            self = self.after(length.next_multiple_of(4));
            Some(attribute)
        })
    }

    /// The payload of the first attribute of type `wanted`.
    pub(crate) fn attribute(self, wanted: u16) -> Option<Self> {
        self.attributes().find_map(|(kind, payload)| (kind == wanted).then_some(payload))
    }

    pub(crate) fn number(self, attribute: u16) -> Option<u32> {
        self.attribute(attribute)?.u32(0)
    }
}
