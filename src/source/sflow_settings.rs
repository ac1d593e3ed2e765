//! The keys of `source = { kind = "sflow" }`.

use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::str::FromStr;

use serde::Deserialize;

const STANDARD_PORT: u16 = 6343;
const DEFAULT_MAX_AGENTS: NonZeroUsize = NonZeroUsize::new(256).unwrap();
const DEFAULT_MAX_PORTS: NonZeroUsize = NonZeroUsize::new(4096).unwrap();

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sflow {
    pub(super) listen: SflowAddress,
    /// The senders whose datagrams are read. Any, if this is not set.
    pub(super) agents: Option<Vec<Network>>,
    #[serde(default = "default_max_agents")]
    pub(super) max_agents: NonZeroUsize,
    #[serde(default = "default_max_ports")]
    pub(super) max_ports: NonZeroUsize,
}

fn default_max_agents() -> NonZeroUsize {
    DEFAULT_MAX_AGENTS
}

fn default_max_ports() -> NonZeroUsize {
    DEFAULT_MAX_PORTS
}

impl Sflow {
    pub(crate) fn on(listen: SflowAddress) -> Self {
        Self { listen, agents: None, max_agents: DEFAULT_MAX_AGENTS, max_ports: DEFAULT_MAX_PORTS }
    }

    pub(super) fn allows(&self, sender: IpAddr) -> bool {
        self.agents.as_ref().is_none_or(|listed| listed.iter().any(|it| it.contains(sender)))
    }
}

/// An IP address, with a UDP port unless that is the standard one.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct SflowAddress(pub(super) SocketAddr);

impl FromStr for SflowAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bare = || text.trim().parse().map(|address| SocketAddr::new(address, STANDARD_PORT));
        text.trim().parse().or_else(|_| bare()).map(Self).map_err(|_| {
            format!(
                "{text:?} is not an address to listen on: write it as 0.0.0.0:6343 or [::]:6343"
            )
        })
    }
}

impl TryFrom<String> for SflowAddress {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// An IP address, or a network with its prefix length.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Network {
    address: IpAddr,
    host_bits: u32,
}

fn as_number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

impl Network {
    fn contains(self, other: IpAddr) -> bool {
        let differing = as_number(self.address) ^ as_number(other);
        self.address.is_ipv4() == other.is_ipv4() && differing.unbounded_shr(self.host_bits) == 0
    }
}

impl TryFrom<String> for Network {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parse = || {
            let mut parts = text.trim().splitn(2, '/');
            let address: IpAddr = parts.next()?.parse().ok()?;
            let bits: u32 = if address.is_ipv4() { 32 } else { 128 };
            let prefix = parts.next().map_or(Ok(bits), str::parse).ok()?;
            Some(Self { address, host_bits: bits.checked_sub(prefix)? })
        };
        parse().ok_or(format!(
            "{text:?} is not an agent's address: write it as 192.0.2.1 or 192.0.2.0/24"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_holds_just_its_own_addresses() {
        for (network, address, expected) in [
            ("192.0.2.1", "192.0.2.1", Some(true)),
            ("192.0.2.1", "192.0.2.0", Some(false)),
            ("192.0.2.0/25", "192.0.2.127", Some(true)),
            ("192.0.2.0/25", "192.0.2.128", Some(false)),
            ("::/0", "2001:db8::1", Some(true)),
            ("::/0", "192.0.2.1", Some(false)),
            ("192.0.2.0/33", "192.0.2.1", None),
            ("switch-1", "192.0.2.1", None),
        ] {
            let parsed = Network::try_from(network.to_owned()).ok();
            assert_eq!(
                parsed.map(|it| it.contains(address.parse().unwrap())),
                expected,
                "{network}"
            );
        }
    }
}
