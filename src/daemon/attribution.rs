//! A live link's contributors, and a second meter for the link as it would be without the top one.

use std::net::IpAddr;

use crate::assess::{Assessment, Contributors, DEFAULT_HISTORY};
use crate::link::Link;
use crate::measure::{
    Arrival, Blame, HeavyHitters, Host, HostPacket, Meter, PortPeriod, Senders, Timing, Window,
};

/// The top one stays so while it has this much of the largest share, as a new one takes some
/// windows to assess.
const KEEPS_ITS_PLACE: f64 = 0.8;

pub(super) struct Attribution {
    link: Link,
    timing: Timing,
    senders: Senders,
    blame: HeavyHitters,
    windows: usize,
    without: Option<(Host, Meter)>,
}

fn own_addresses() -> Vec<IpAddr> {
    let all = nix::ifaddrs::getifaddrs().into_iter().flatten();
    all.filter_map(|one| Some(IpAddr::V4(one.address?.as_sockaddr_in()?.ip()))).collect()
}

impl Attribution {
    pub(super) fn new(link: Link, timing: Timing, senders: Senders) -> Self {
        Self { link, timing, senders, blame: HeavyHitters::new(link), windows: 0, without: None }
    }

    pub(super) fn follow(&mut self, link: Link) {
        self.link = link;
        self.blame.follow(link);
        if let Some((_, meter)) = &mut self.without {
            meter.follow(link, 0.0);
        }
    }

    /// Hands each window that the packets end, less a host's, to `on_window`.
    pub(super) fn push(&mut self, packets: &[HostPacket], mut on_window: impl FnMut(Host, Window)) {
        self.blame.push(packets);
        if let Some((host, meter)) = &mut self.without {
            let rest: Vec<_> = packets.iter().map(|packet| packet.without(*host)).collect();
            meter.push(&rest, &mut |window| on_window(*host, window));
        }
    }

    /// Gives the period as it would be without the top host, if there is one.
    pub(super) fn push_period(&mut self, period: &PortPeriod) -> Option<(Host, PortPeriod)> {
        self.blame.push(&period.host_packets());
        self.without.as_ref().map(|&(host, _)| (host, period.without(host)))
    }

    /// Follows a break in the source.
    pub(super) fn pause(&mut self) {
        if let Some((_, meter)) = &mut self.without {
            meter.push(&[Arrival::Gap], &mut drop);
        }
    }

    /// The blame in the window that has just ended.
    pub(super) fn take_blame(&mut self) -> Blame {
        self.blame.end_window()
    }

    /// The contributors at the end of one of the link's windows, over between half and all of its history.
    pub(super) fn end_window(&mut self, latest: &Assessment) -> Contributors {
        let contributors = Contributors::of(&self.blame, latest, &own_addresses());
        self.windows += 1;
        if self.windows >= self.timing.history.unwrap_or(DEFAULT_HISTORY) / 2 {
            self.windows = 0;
            self.blame.age();
        }
        let Some(top) = contributors.without_top.map(|top| top.host) else {
            self.without = None;
            return contributors;
        };
        let least = KEEPS_ITS_PLACE * contributors.share_of(top);
        self.without.take_if(|(host, _)| contributors.share_of(*host) < least);
        let meter = || Meter::new(self.link, self.timing, 0.0).with_senders(self.senders);
        let (host, _) = self.without.get_or_insert_with(|| (top, meter()));
        contributors.without(*host, None, latest)
    }
}
