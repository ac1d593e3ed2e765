//! Questions to the kernel about interfaces and their queues. None needs a privilege.

use std::io;

use netlink_sys::{Socket, protocols::NETLINK_ROUTE};

use super::parse::{self, HEADER_BYTES, IFLA_STATS_LINK_64, Interface, Message, Node, Traffic};
use crate::source::event::SourceError;

/// The parent of an interface's root qdisc, and of a top-level class.
pub(crate) const ROOT: u32 = 0xffff_ffff;
/// The parent of a clsact or ingress qdisc, and those of clsact's two lists of filters.
pub(crate) const CLSACT: u32 = 0xffff_fff1;
pub(crate) const INGRESS_FILTERS: u32 = 0xffff_fff2;
pub(crate) const EGRESS_FILTERS: u32 = 0xffff_fff3;

const RTM_GETSTATS: u16 = 94;
const TCA_DUMP_INVISIBLE: u16 = 10;
/// The kernel fills datagrams of up to 32 KiB.
const DATAGRAM_BYTES: usize = 1 << 15;

/// Where in an interface's tree of queues a set of statistics is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// The qdisc with this parent.
    Under(u32),
    Class(u32),
}

impl Place {
    pub(crate) fn holds(self, node: &Node) -> bool {
        match self {
            Self::Under(parent) => node.parent == parent,
            Self::Class(class) => node.handle == class,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Filters {
    None,
    PassAll,
    /// One may drop a packet, or send it elsewhere.
    MayDivert,
}

pub(crate) struct Netlink {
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

/// An `ifinfomsg`.
fn link_request(interface: u32) -> Vec<u8> {
    [0, interface, 0, 0].map(u32::to_ne_bytes).concat()
}

fn with_attribute(mut request: Vec<u8>, kind: u16, payload: &[u8]) -> Vec<u8> {
    request.extend([4 + payload.len() as u16, kind].map(u16::to_ne_bytes).concat());
    request.extend(payload);
    request.resize(request.len().next_multiple_of(4), 0);
    request
}

impl Netlink {
    pub(crate) fn open() -> Result<Self, SourceError> {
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

    fn interfaces(&mut self, flags: i32, body: &[u8]) -> Result<Vec<Interface>, SourceError> {
        let answers = self.ask(libc::RTM_GETLINK, flags, body)?.into_iter();
        Ok(answers
            .filter_map(|m| if let Message::Interface(found) = m { Some(found) } else { None })
            .collect())
    }

    pub(crate) fn interface(&mut self, name: &str) -> Result<Option<Interface>, SourceError> {
        let name = format!("{name}\0");
        let request = with_attribute(link_request(0), libc::IFLA_IFNAME, name.as_bytes());
        Ok(self.interfaces(0, &request)?.pop())
    }

    pub(crate) fn interface_at(&mut self, index: u32) -> Result<Option<Interface>, SourceError> {
        Ok(self.interfaces(0, &link_request(index))?.pop())
    }

    pub(crate) fn all_interfaces(&mut self) -> Result<Vec<Interface>, SourceError> {
        self.interfaces(libc::NLM_F_DUMP, &link_request(0))
    }

    /// The ports of a bond or a bridge.
    pub(crate) fn ports(&mut self, master: u32) -> Result<Vec<Interface>, SourceError> {
        let request = with_attribute(link_request(0), libc::IFLA_MASTER, &master.to_ne_bytes());
        self.interfaces(libc::NLM_F_DUMP, &request)
    }

    pub(crate) fn traffic(&mut self, interface: u32) -> Result<Option<Traffic>, SourceError> {
        let request = [0, interface, 1 << (IFLA_STATS_LINK_64 - 1)].map(u32::to_ne_bytes);
        Ok(match self.ask(RTM_GETSTATS, 0, &request.concat())?.pop() {
            Some(Message::Traffic(traffic)) => Some(traffic),
            _ => None,
        })
    }

    /// The qdiscs of every interface, also the fifos that the kernel adds unasked.
    pub(crate) fn qdiscs(&mut self) -> Result<Vec<Node>, SourceError> {
        let request = with_attribute(tc_request(0, 0, 0), TCA_DUMP_INVISIBLE, &[]);
        self.nodes(libc::RTM_GETQDISC, libc::NLM_F_DUMP, &request)
    }

    /// Those of one qdisc. A listing of all would make every cake scan 1,024 slots for each tin.
    pub(crate) fn classes(&mut self, interface: u32, qdisc: u32) -> Result<Vec<Node>, SourceError> {
        self.nodes(libc::RTM_GETTCLASS, libc::NLM_F_DUMP, &tc_request(interface, 0, qdisc))
    }

    /// One qdisc or class. A listing costs more on a host with many, but this answer is also
    /// broadcast, and would wake any network manager a thousand times a second.
    pub(crate) fn node(&mut self, interface: u32, place: Place) -> Result<Vec<Node>, SourceError> {
        let (kind, request) = match place {
            Place::Under(parent) => (libc::RTM_GETQDISC, tc_request(interface, 0, parent)),
            Place::Class(class) => (libc::RTM_GETTCLASS, tc_request(interface, class, 0)),
        };
        self.nodes(kind, libc::NLM_F_ECHO, &request)
    }

    /// What packets meet in the list of filters `parent`.
    pub(crate) fn filters(&mut self, interface: u32, parent: u32) -> Result<Filters, SourceError> {
        let request = tc_request(interface, 0, parent);
        let filters = self.ask(libc::RTM_GETTFILTER, libc::NLM_F_DUMP, &request)?;
        let has = |may_divert| filters.contains(&Message::Filter { chain: 0, may_divert });
        Ok(match (has(true), has(false)) {
            (true, _) => Filters::MayDivert,
            (false, true) => Filters::PassAll,
            (false, false) => Filters::None,
        })
    }
}
