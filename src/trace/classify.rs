//! Which packets count, and in which class: tcpdump expressions and DSCP values.

use anyhow::{Result, bail};

use super::expression::Expression;
use super::frame::{self, LinkType};
#[cfg(feature = "pcap")]
use super::mirror::feed::{Frame, may_be_wrapped, wrapped_filter};
use crate::link::ClassRule;

enum Test {
    Expression(Expression),
    /// One bit for each value.
    Dscp(u64),
}

/// A filter and classes, compiled for one link type.
pub(crate) struct Classifier {
    link: LinkType,
    filter: Option<Expression>,
    classes: Vec<Test>,
    scratch: Vec<u8>,
}

impl Classifier {
    /// `link_type` is the number in a capture file, or the one that libpcap gives for a device.
    pub(crate) fn new(link_type: u16, filter: Option<&str>, classes: &[ClassRule]) -> Result<Self> {
        ClassRule::check_all(classes)?;
        let link = LinkType(link_type);
        let test = |rule: &ClassRule| match &rule.filter {
            Some(text) => Expression::compile(text, link).map(Test::Expression),
            None if link.shows_ip() => {
                Ok(Test::Dscp(rule.dscp.iter().fold(0, |set, value| set | 1 << value)))
            }
            None => bail!(
                "class {:?}: DSCP cannot be read from {} frames; give it a filter",
                rule.name,
                link.name()
            ),
        };
        Ok(Self {
            link,
            filter: filter.map(|text| Expression::compile(text, link)).transpose()?,
            classes: classes.iter().map(test).collect::<Result<_>>()?,
            scratch: Vec::new(),
        })
    }

    /// Whether every packet counts and has class 0, so that there is no need to ask.
    pub(crate) fn is_trivial(&self) -> bool {
        self.filter.is_none() && self.classes.is_empty()
    }

    /// Splits a live capture's filter into the expression for the kernel, which sees through one VLAN
    /// tag at most, and a classifier for the frames that it lets pass unjudged.
    #[cfg(feature = "pcap")]
    pub(crate) fn for_live_filter(text: &str, link_type: u16) -> (String, Option<Self>) {
        let can_untag = LinkType(link_type).can_have_tags() && !text.trim().is_empty();
        let Some(Ok(classifier)) = can_untag.then(|| Self::new(link_type, Some(text), &[])) else {
            return (text.to_owned(), None);
        };
        let tagged = frame::TAG_TYPES.map(|kind| format!("ether proto {kind:#x} or ")).concat();
        // The kernel has taken the outer tag off, so it would count tags wrongly.
        let in_kernel = if classifier.names_tags() {
            String::new()
        } else {
            format!("{tagged}{} or ({text})", wrapped_filter())
        };
        (in_kernel, Some(classifier))
    }

    /// Whether a frame that the kernel's part of a live filter has let pass is to be left out. `inner`
    /// is the mirrored frame in it, and the filter may match either.
    #[cfg(feature = "pcap")]
    pub(crate) fn refuses_live(&mut self, outer: Frame<'_>, inner: Option<Frame<'_>>) -> bool {
        let is_unjudged =
            self.names_tags() || self.link.is_tagged(outer.bytes) || may_be_wrapped(outer);
        let mut frames = inner.into_iter().chain([outer]);
        is_unjudged && frames.all(|frame| self.classify(frame.bytes, frame.length).is_none())
    }

    #[cfg(feature = "pcap")]
    fn names_tags(&self) -> bool {
        self.filter.as_ref().is_some_and(|filter| filter.wants_tags)
    }

    /// The `class` of an `Arrival::Packet`, or `None` if the filter leaves the packet out.
    /// `frame` is what was captured of its `length` bytes.
    pub(crate) fn classify(&mut self, frame: &[u8], length: u32) -> Option<u8> {
        if self.is_trivial() {
            return Some(0);
        }
        let link = self.link;
        let frame = if link.is_only_ip() { link.ip_packet(frame).unwrap_or(&[]) } else { frame };
        let untagged = link.untagged(frame, &mut self.scratch);
        if self.filter.as_ref().is_some_and(|filter| !filter.matches(frame, untagged, length)) {
            return None;
        }
        let ip_packet = || if link.is_only_ip() { Some(frame) } else { link.ip_packet(untagged) };
        let first = self.classes.iter().position(|test| match test {
            Test::Expression(expression) => expression.matches(frame, untagged, length),
            Test::Dscp(set) => ip_packet().and_then(frame::dscp).is_some_and(|v| set >> v & 1 == 1),
        });
        Some(first.map_or(0, |index| index as u8 + 1))
    }
}
