//! Who is to blame for a link's state.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::assessment::Assessment;
use super::check::Target;
use super::status::Standing;
use crate::caveat::Caveat;
use crate::measure::{BlameBasis, HeavyHitters, Host, Side};

const LISTED: usize = 10;
/// NAT is not worth a word while the hosts behind it have less of the blame than this.
const NOTABLE_SHARE: f64 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Share {
    pub address: IpAddr,
    pub share: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(crate) struct WithoutTop {
    #[serde(flatten)]
    pub host: Host,
    /// `None` while that is not known.
    pub required_capacity: Option<f64>,
    /// Whether the other hosts send too little to size a link for.
    pub leaves_too_little: bool,
}

/// Field names are the JSON keys.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Contributors {
    pub basis: BlameBasis,
    /// The largest first.
    pub sources: Vec<Share>,
    pub destinations: Vec<Share>,
    /// How much too low a share may be.
    pub share_error: f64,
    /// An address that seems to stand for many hosts.
    pub nat: Option<Host>,
    pub without_top: Option<WithoutTop>,
}

impl Contributors {
    /// `own` are the router's addresses, if they are known.
    pub(crate) fn of(blame: &HeavyHitters, assessment: &Assessment, own: &[IpAddr]) -> Self {
        let slowdown_binds = assessment.figures.closed_loop.is_some()
            && assessment.judgement.standing(Target::Loss) != Some(Standing::Over);
        let basis = if slowdown_binds { BlameBasis::Busy } else { BlameBasis::Overflow };
        let [(sources, one_error), (destinations, other_error)] = Side::BOTH.map(|side| {
            let (shares, error) = blame.shares(basis, side);
            let listed = shares.into_iter().take(LISTED);
            (listed.map(|(address, share)| Share { address, share }).collect(), error)
        });
        let share_error = one_error.max(other_error);
        let ranked =
            Self { basis, sources, destinations, share_error, nat: None, without_top: None };

        let sole = Side::BOTH.map(|side| Some(Host { side, address: blame.sole(side, false)? }));
        // One address at each end is more likely one host talking to another.
        let is_nat = |host: &Host| own.contains(&host.address) || sole.contains(&None);
        let mut nat = sole.into_iter().flatten().filter(is_nat);
        // Of the first source and the first destination, one that has all the traffic says less.
        let is_sole =
            |host: Host| blame.sole(host.side, host.address.is_ipv6()) == Some(host.address);
        let firsts = Side::BOTH.map(|side| ranked.hosts().find(|(host, _)| host.side == side));
        let rank = |&(host, share): &(Host, f64)| (!is_sole(host) && share >= NOTABLE_SHARE, share);
        let top = firsts
            .into_iter()
            .flatten()
            .reduce(|best, next| if rank(&next) > rank(&best) { next } else { best });
        let top = top.map(|(host, _)| WithoutTop {
            host,
            required_capacity: None,
            leaves_too_little: is_sole(host),
        });
        Self {
            nat: nat.find(|&host| ranked.share_of(host) >= NOTABLE_SHARE),
            without_top: top,
            ..ranked
        }
    }

    fn hosts(&self) -> impl Iterator<Item = (Host, f64)> {
        let sides = Side::BOTH.into_iter().zip([&self.sources, &self.destinations]);
        sides.flat_map(|(side, shares)| {
            shares.iter().map(move |one| (Host { side, address: one.address }, one.share))
        })
    }

    pub(crate) fn share_of(&self, host: Host) -> f64 {
        self.hosts().find(|one| one.0 == host).map_or(0.0, |one| one.1)
    }

    /// With the `need` of the link without `host`. Less traffic needs no more than all of it does,
    /// whatever a second fit says.
    pub(crate) fn without(self, host: Host, need: Option<f64>, whole: &Assessment) -> Self {
        let most = whole.overall_required_capacity().unwrap_or(f64::INFINITY);
        let required_capacity = need.map(|need| need.min(most));
        let leaves_too_little = self.without_top.is_some_and(|top| top.leaves_too_little);
        Self {
            without_top: Some(WithoutTop { host, required_capacity, leaves_too_little }),
            ..self
        }
    }

    /// With the assessment of the `rest` of the traffic, without that of `host`.
    pub(crate) fn beside(self, host: Host, rest: &Assessment, whole: &Assessment) -> Self {
        let mut all = self.without(host, rest.overall_required_capacity(), whole);
        let is_little =
            rest.caveats().iter().any(|it| matches!(it, Caveat::Idle | Caveat::WarmingUp));
        if let Some(top) = &mut all.without_top {
            top.leaves_too_little = is_little;
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::assess::{ClosedLoopFigures, Figures};
    use crate::link::Link;
    use crate::measure::{HostPacket, Nanos, Tag};

    fn address(number: u32) -> IpAddr {
        IpAddr::V4((0xc612_0000 + number).into())
    }

    /// Host 1 steadily sends half the capacity. Each second host 2 sends a burst that overflows, and
    /// host 3 five that do not. `hosts` gives a packet's addresses from its sender and its number.
    fn blame(hosts: impl Fn(u32, u32) -> [u32; 2]) -> HeavyHitters {
        let mut packets = Vec::new();
        for step in 0..10_000 {
            let burst = match step % 500 {
                0 => (2, 30),
                50 | 150 | 250 | 350 | 450 => (3, 15),
                _ => (0, 0),
            };
            for sender in [1].into_iter().chain(vec![burst.0; burst.1]) {
                let hosts = Some(hosts(sender, packets.len() as u32).map(address));
                let time = 2_000_000 * step as Nanos;
                packets.push(HostPacket { time, bytes: 1000, tag: Tag::UNRESPONSIVE, hosts });
            }
        }
        let mut blame = HeavyHitters::new(Link::new(1e6, 2e4, 1e-4).unwrap());
        blame.push(&packets);
        blame
    }

    #[test]
    fn an_overflow_is_blamed_on_its_burst_and_a_busy_link_on_all_that_met_a_queue() {
        let mut blame = blame(|sender, number| [sender, 100 + number]);
        let fixed = Contributors::of(&blame, &Assessment::default(), &[]);
        let expected = [(2, 30.0 / 31.0), (1, 1.0 / 31.0)];
        assert_eq!(
            fixed.sources,
            expected.map(|(host, share)| Share { address: address(host), share })
        );
        assert_eq!((fixed.without_top.unwrap().host.address, fixed.nat), (address(2), None));

        let closed_loop = Some(ClosedLoopFigures::default());
        let tcp = Assessment::new(Figures { closed_loop, ..Figures::default() });
        let busy = Contributors::of(&blame, &tcp, &[]);
        assert!(busy.share_of(Host { side: Side::Source, address: address(3) }) > 0.35, "{busy:?}");
        assert!(busy.destinations.is_empty() && busy.share_error < 3.5 / 1024.0, "{busy:?}");

        blame.age();
        assert_eq!(Contributors::of(&blame, &Assessment::default(), &[]).sources, fixed.sources);
        blame.age();
        assert_eq!(Contributors::of(&blame, &Assessment::default(), &[]).without_top, None);
    }

    #[test]
    fn the_first_is_named_even_if_it_has_all_the_traffic() {
        let one_server = blame(|_, number| [if number % 1000 == 1 { 7 } else { 9 }, 8]);
        let top = Contributors::of(&one_server, &Assessment::default(), &[]).without_top.unwrap();
        assert!(top.host.address != address(7) && top.leaves_too_little, "{top:?}");
    }

    #[test]
    fn one_address_for_all_is_taken_for_nat_and_the_other_side_is_blamed() {
        let of = |blame, own: &[IpAddr]| Contributors::of(&blame, &Assessment::default(), own);
        let nat = Some(Host { side: Side::Source, address: address(9) });
        let hidden = of(blame(|sender, _| [9, sender]), &[]);
        let top = Host { side: Side::Destination, address: address(2) };
        assert_eq!((hidden.nat, hidden.without_top.unwrap().host), (nat, top));
        assert_eq!(of(blame(|_, _| [9, 8]), &[]).nat, None);
        assert_eq!(of(blame(|_, _| [9, 8]), &[address(9)]).nat, nat);
    }
}
