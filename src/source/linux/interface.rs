//! Finding an interface by name, and what can be believed about its speed.

use std::fs;
use std::path::Path;

use super::netlink::{Count, Interface};
use crate::source::event::SourceError;

/// Drivers of virtual machines and USB modems, which report a speed that nothing runs at.
const NOMINAL_DRIVERS: [&str; 12] = [
    "virtio_net",
    "vmxnet3",
    "hv_netvsc",
    "vif",
    "ena",
    "gve",
    "e1000",
    "cdc_ether",
    "cdc_ncm",
    "cdc_mbim",
    "rndis_host",
    "qmi_wwan",
];

const ETHERNET_HEADER_BYTES: u32 = 14;
/// A driver may count this much more than the queue did: a checksum, a tag, and padding.
const MAX_DRIVER_BYTES: f64 = 22.0;

impl Count {
    /// The least that a driver's rise since `before` can have cost a queue that adds `overhead`.
    pub(crate) fn least_cost_since(self, before: Self, overhead: i32) -> f64 {
        let packets = self.packets.saturating_sub(before.packets) as f64;
        let bytes = self.bytes.saturating_sub(before.bytes) as f64;
        (bytes + packets * (f64::from(overhead.min(0)) - MAX_DRIVER_BYTES)).max(0.0)
    }
}

impl Interface {
    /// The bytes before the network header, by the interface's type.
    pub(crate) fn header_bytes(&self) -> u32 {
        if self.is_ethernet { ETHERNET_HEADER_BYTES } else { 0 }
    }

    fn has_flag(&self, flag: i32) -> bool {
        self.flags & flag.cast_unsigned() != 0
    }

    pub(crate) fn is_loopback(&self) -> bool {
        self.has_flag(libc::IFF_LOOPBACK)
    }

    pub(crate) fn is_bridge(&self) -> bool {
        self.kind.as_deref() == Some("bridge")
    }

    /// Whether it wraps its packets in others, which leave by another interface.
    pub(crate) fn is_tunnel(&self) -> bool {
        const KINDS: [&str; 12] = [
            "wireguard",
            "ppp",
            "vxlan",
            "geneve",
            "gre",
            "gretap",
            "ip6gre",
            "ipip",
            "sit",
            "ip6tnl",
            "vti",
            "xfrm",
        ];
        self.kind.as_deref().is_some_and(|kind| KINDS.contains(&kind))
    }

    /// Why no traffic can pass, if none can.
    pub(crate) fn fault(&self) -> Option<&'static str> {
        if !self.has_flag(libc::IFF_UP) {
            Some("is down")
        } else if !self.has_flag(libc::IFF_LOWER_UP) {
            Some("has no carrier")
        } else {
            None
        }
    }

    /// Equal for as long as an open source on the interface stays good.
    pub(crate) fn incarnation(&self) -> (u32, u32, u32, bool) {
        (self.index, self.carrier_changes, self.mtu, self.fault().is_none())
    }

    /// The bytes per second of a physical port. Some drivers ask the hardware, so this can block.
    pub(crate) fn speed(&self) -> Option<f64> {
        self.speed_in(Path::new("/sys/class/net"))
    }

    fn speed_in(&self, devices: &Path) -> Option<f64> {
        let device = devices.join(&self.name);
        let number = |file| fs::read_to_string(device.join(file)).ok()?.trim().parse::<u32>().ok();
        // A sysfs mounted in another network namespace shows other interfaces.
        if self.kind.as_deref().is_some_and(|kind| kind != "dsa")
            || number("ifindex")? != self.index
        {
            return None;
        }
        let driver = fs::read_link(device.join("device/driver")).ok()?;
        if NOMINAL_DRIVERS.iter().any(|name| driver.ends_with(name))
            || device.join("phy80211").exists()
        {
            return None;
        }
        // Drivers have written "unknown" as -1 in 16 bits and in 32.
        let megabits = number("speed").filter(|speed| ![0, 0xffff, u32::MAX].contains(speed))?;
        Some(f64::from(megabits) * 125_000.0)
    }
}

pub(super) fn check_name(name: &str) -> Result<(), SourceError> {
    if name == "any" {
        return Err(SourceError::Refused(
            "`any` shows a forwarded or bridged packet more than once. Name the interfaces instead"
                .into(),
        ));
    }
    let forbidden = |letter: char| matches!(letter, '/' | ':' | '\0') || letter.is_whitespace();
    if name.is_empty() || name.len() >= libc::IFNAMSIZ || name.contains(forbidden) {
        return Err(SourceError::Refused(format!(
            "{name:?} cannot be the name of an interface. `ip link` lists them"
        )));
    }
    Ok(())
}

/// The interface, if traffic can pass it.
pub(crate) fn usable(name: &str, found: Option<Interface>) -> Result<Interface, SourceError> {
    let Some(interface) = found else {
        return Err(SourceError::Unavailable(format!(
            "there is no interface {name} (`ip link` lists them)"
        )));
    };
    match interface.fault() {
        Some(fault) => Err(SourceError::Unavailable(format!("{name} {fault}"))),
        None => Ok(interface),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn speed(kind: Option<&str>, index: u32, driver: &str, reported: &str) -> Option<f64> {
        let devices = tempfile::tempdir().unwrap();
        let port = devices.path().join("eth0");
        fs::create_dir_all(port.join("device")).unwrap();
        fs::write(port.join("ifindex"), "2\n").unwrap();
        fs::write(port.join("speed"), reported).unwrap();
        std::os::unix::fs::symlink(format!("../drivers/{driver}"), port.join("device/driver"))
            .unwrap();
        let kind = kind.map(str::to_owned);
        Interface { index, name: "eth0".into(), kind, ..Interface::default() }
            .speed_in(devices.path())
    }

    #[test]
    fn only_a_physical_port_s_speed_is_believed() {
        assert_eq!(speed(None, 2, "igb", "1000\n"), Some(125e6));
        assert_eq!(speed(None, 2, "e1000e", "100\n"), Some(12.5e6));
        assert_eq!(speed(None, 2, "igb", "-1\n"), None);
        assert_eq!(speed(None, 2, "igb", "65535\n"), None);
        assert_eq!(speed(None, 2, "vmxnet3", "10000\n"), None);
        assert_eq!(speed(Some("veth"), 2, "igb", "10000\n"), None);
        assert_eq!(speed(None, 7, "igb", "1000\n"), None);
    }
}
