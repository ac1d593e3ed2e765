//! A UDP socket that gives each datagram the time at which the kernel received it.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{
    ControlMessageOwned, MsgFlags, SockaddrStorage, getsockopt, recvmsg, setsockopt, sockopt,
};
use nix::sys::time::{TimeSpec, TimeValLike};

use crate::measure::Nanos;
use crate::source::kinds::wall_clock::{WallClock, steady_now};

/// The kernel doubles this, which holds a second of 50,000 samples. Without CAP_NET_ADMIN it gives
/// no more than `net.core.rmem_max`.
const RECEIVE_BUFFER_BYTES: usize = 8 << 20;
const LARGEST_DATAGRAM: usize = 65_536;
/// A flood must not keep one poll from ending.
const MOST_PER_READ: usize = 8192;
/// A datagram can be read within this many nanoseconds of its stamp.
const STAMP_LEAD: Nanos = 100_000_000;

pub(super) struct TimedSocket {
    socket: UdpSocket,
    payload: Vec<u8>,
    control: Vec<u8>,
    clock: WallClock,
    /// Every datagram from before this time has been read.
    pub read_until: Nanos,
}

impl TimedSocket {
    pub(super) fn bind(address: SocketAddr) -> io::Result<Self> {
        let (read_until, socket) = (steady_now(), UdpSocket::bind(address)?);
        socket.set_nonblocking(true)?;
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER_BYTES))?;
        let (payload, control) = (vec![0; LARGEST_DATAGRAM], nix::cmsg_space!(TimeSpec));
        Ok(Self { socket, payload, control, clock: WallClock::new(), read_until })
    }

    /// The address that it got, and its receive buffer in bytes.
    pub(super) fn describe(&self) -> io::Result<(SocketAddr, usize)> {
        Ok((self.socket.local_addr()?, getsockopt(&self.socket, sockopt::RcvBuf)?))
    }

    /// Hands on each waiting datagram with its sender and its time, and returns their number.
    pub(super) fn read(&mut self, mut on_datagram: impl FnMut(&[u8], IpAddr, Nanos)) -> usize {
        self.clock.look(self.read_until);
        for count in 0..MOST_PER_READ {
            let asked = steady_now();
            let Some((length, sender, stamp)) = self.receive() else {
                self.read_until = asked;
                return count;
            };
            let now = steady_now();
            let earliest = self.read_until - STAMP_LEAD;
            let time = stamp.map_or(now, |stamp| self.clock.steady(stamp, earliest, now));
            self.read_until = self.read_until.max(time);
            on_datagram(&self.payload[..length], sender, time);
        }
        MOST_PER_READ
    }

    /// `None` if nothing waits. No error of an unconnected socket lasts.
    fn receive(&mut self) -> Option<(usize, IpAddr, Option<Nanos>)> {
        let (socket, mut parts) = (self.socket.as_raw_fd(), [IoSliceMut::new(&mut self.payload)]);
        let message = recvmsg::<SockaddrStorage>(
            socket,
            &mut parts,
            Some(&mut self.control),
            MsgFlags::empty(),
        )
        .ok()?;
        let stamp = message.cmsgs().into_iter().flatten().find_map(|control| match control {
            ControlMessageOwned::ScmTimestampns(time) => Some(time.num_nanoseconds()),
            _ => None,
        });
        let address = message.address?;
        let as_v4 = address.as_sockaddr_in().map(|it| IpAddr::V4(it.ip()));
        let sender = as_v4.or_else(|| Some(address.as_sockaddr_in6()?.ip().to_canonical()))?;
        Some((message.bytes, sender, stamp))
    }
}
