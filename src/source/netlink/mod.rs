//! Questions to the kernel about interfaces and their queues. None needs a privilege.

mod discipline;
pub(crate) mod parse;

use std::io;

use netlink_sys::{Socket, protocols::NETLINK_ROUTE};

pub(super) use discipline::{Bucket, Discipline, Limit};
pub(super) use parse::{Count, Interface, Node, Statistics, Traffic};
use parse::{HEADER_BYTES, IFLA_STATS_LINK_64, Message};

use super::SourceError;

/// The parent of an interface's root qdisc, and of a top-level class.
pub(super) const ROOT: u32 = 0xffff_ffff;
/// The parent of a clsact or ingress qdisc, and those of clsact's two lists of filters.
pub(super) const CLSACT: u32 = 0xffff_fff1;
pub(super) const INGRESS_FILTERS: u32 = 0xffff_fff2;
pub(super) const EGRESS_FILTERS: u32 = 0xffff_fff3;

const RTM_GETSTATS: u16 = 94;
const TCA_DUMP_INVISIBLE: u16 = 10;
/// The kernel fills datagrams of up to 32 KiB.
const DATAGRAM_BYTES: usize = 1 << 15;

/// Where in an interface's tree of queues a set of statistics is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    /// The qdisc with this parent.
    Under(u32),
    Class(u32),
}

impl Place {
    pub(super) fn holds(self, node: &Node) -> bool {
        match self {
            Self::Under(parent) => node.parent == parent,
            Self::Class(class) => node.handle == class,
        }
    }
}

pub(super) struct Netlink {
    socket: Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

fn failure(error: io::Error) -> SourceError {
    match error.raw_os_error() {
        Some(libc::EAFNOSUPPORT | libc::EPERM | libc::EACCES) => SourceError::Refused(format!(
            "cannot ask the kernel about interfaces: {error}. Allow netlink sockets; under systemd, \
             add AF_NETLINK to RestrictAddressFamilies="
        )),
        _ => SourceError::Unavailable(format!("cannot ask the kernel about interfaces: {error}")),
    }
}

/// A `tcmsg`.
fn tc_request(interface: u32, handle: u32, parent: u32) -> Vec<u8> {
    [0, interface, handle, parent, 0].map(u32::to_ne_bytes).concat()
}

fn with_attribute(mut request: Vec<u8>, kind: u16, payload: &[u8]) -> Vec<u8> {
    request.extend([4 + payload.len() as u16, kind].map(u16::to_ne_bytes).concat());
    request.extend(payload);
    request.resize(request.len().next_multiple_of(4), 0);
    request
}

impl Netlink {
    pub(super) fn open() -> Result<Self, SourceError> {
        let socket = Socket::new(NETLINK_ROUTE).map_err(failure)?;
        Ok(Self { socket, sequence: 0, datagram: Vec::with_capacity(DATAGRAM_BYTES) })
    }

    /// The kernel's answers. There are none if what was asked about does not exist.
    fn ask(&mut self, kind: u16, flags: i32, body: &[u8]) -> Result<Vec<Message>, SourceError> {
        self.sequence = self.sequence.wrapping_add(1);
        let length = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes();
        let (kind, all_flags) =
            (kind.to_ne_bytes(), ((libc::NLM_F_REQUEST | flags) as u16).to_ne_bytes());
        let request =
            [&length[..], &kind, &all_flags, &self.sequence.to_ne_bytes(), &[0; 4], body].concat();
        self.socket.send(&request, 0).map_err(failure)?;
        let mut answers = Vec::new();
        loop {
            self.datagram.clear();
            // The kernel answers within the calls themselves, so an empty socket is the end.
            match self.socket.recv(&mut self.datagram, libc::MSG_DONTWAIT) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(answers),
                outcome => outcome.map_err(failure)?,
            };
            for (_, message) in parse::messages(&self.datagram).filter(|m| m.0 == self.sequence) {
                match message {
                    Message::End(0 | libc::ENODEV | libc::ENOENT) => return Ok(answers),
                    Message::End(errno) => {
                        return Err(failure(io::Error::from_raw_os_error(errno)));
                    }
                    answer => answers.push(answer),
                }
            }
            if flags != libc::NLM_F_DUMP && !answers.is_empty() {
                return Ok(answers);
            }
        }
    }

    fn nodes(&mut self, kind: u16, flags: i32, body: &[u8]) -> Result<Vec<Node>, SourceError> {
        let answers = self.ask(kind, flags, body)?.into_iter();
        Ok(answers
            .filter_map(|m| if let Message::Node(node) = m { Some(node) } else { None })
            .collect())
    }

    pub(super) fn interface(&mut self, name: &str) -> Result<Option<Interface>, SourceError> {
        let request =
            with_attribute(vec![0; 16], libc::IFLA_IFNAME, format!("{name}\0").as_bytes());
        Ok(match self.ask(libc::RTM_GETLINK, 0, &request)?.pop() {
            Some(Message::Interface(interface)) => Some(interface),
            _ => None,
        })
    }

    pub(super) fn traffic(&mut self, interface: &Interface) -> Result<Traffic, SourceError> {
        let request = [0, interface.index, 1 << (IFLA_STATS_LINK_64 - 1)].map(u32::to_ne_bytes);
        match self.ask(RTM_GETSTATS, 0, &request.concat())?.pop() {
            Some(Message::Traffic(traffic)) => Ok(traffic),
            _ => Err(SourceError::Unavailable(format!("{} has been removed", interface.name))),
        }
    }

    /// The qdiscs of an interface, also the fifos that the kernel adds unasked. Most kernels
    /// answer with those of every other interface too.
    pub(super) fn qdiscs(&mut self, interface: u32) -> Result<Vec<Node>, SourceError> {
        let request = with_attribute(tc_request(interface, 0, 0), TCA_DUMP_INVISIBLE, &[]);
        self.nodes(libc::RTM_GETQDISC, libc::NLM_F_DUMP, &request)
    }

    pub(super) fn classes(&mut self, interface: u32) -> Result<Vec<Node>, SourceError> {
        self.nodes(libc::RTM_GETTCLASS, libc::NLM_F_DUMP, &tc_request(interface, 0, 0))
    }

    /// One qdisc or class. A listing costs more on a host with many, but the answer to a single
    /// question is also broadcast, and would wake any network manager a thousand times a second.
    pub(super) fn node(
        &mut self,
        interface: u32,
        place: Place,
        by_listing: bool,
    ) -> Result<Option<Node>, SourceError> {
        let nodes = match (place, by_listing) {
            (Place::Under(_), true) => {
                self.nodes(libc::RTM_GETQDISC, libc::NLM_F_DUMP, &tc_request(interface, 0, 0))
            }
            (Place::Class(_), true) => self.classes(interface),
            (Place::Under(parent), false) => {
                self.nodes(libc::RTM_GETQDISC, libc::NLM_F_ECHO, &tc_request(interface, 0, parent))
            }
            (Place::Class(class), false) => {
                self.nodes(libc::RTM_GETTCLASS, libc::NLM_F_ECHO, &tc_request(interface, class, 0))
            }
        };
        Ok(nodes?.into_iter().find(|node| node.interface == interface && place.holds(node)))
    }

    /// Whether packets meet any filter in the list `parent`.
    pub(super) fn has_filters(&mut self, interface: u32, parent: u32) -> Result<bool, SourceError> {
        let request = tc_request(interface, 0, parent);
        let filters = self.ask(libc::RTM_GETTFILTER, libc::NLM_F_DUMP, &request)?;
        Ok(filters.contains(&Message::Filter { chain: 0 }))
    }
}
