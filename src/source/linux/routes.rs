//! Which interface a host's traffic leaves by, from the tables in /proc.

use std::fs::File;
use std::io::{BufRead, BufReader};

/// A router with a full table lists its default routes among the first, and is slow to list all.
const MAX_ROWS: usize = 64;

fn rows(table: &str) -> Vec<Vec<String>> {
    let file = File::open(format!("/proc/thread-self/net/{table}")).into_iter();
    let lines = file.flat_map(|file| BufReader::new(file).lines().map_while(Result::ok));
    lines.take(MAX_ROWS).map(|line| line.split_whitespace().map(str::to_owned).collect()).collect()
}

/// The interface of the best default route, for IPv4 or else for IPv6.
pub(super) fn default_interface() -> Option<String> {
    let by_ipv4 = rows("route").into_iter().filter_map(|row| match &row[..] {
        [name, _, _, _, _, _, metric, mask, ..] if mask == "00000000" => {
            Some((metric.parse::<u32>().ok()?, name.clone()))
        }
        _ => None,
    });
    let by_ipv6 = || {
        let defaults = rows("ipv6_route").into_iter().filter_map(|row| match &row[..] {
            [_, length, _, _, _, metric, .., name] if length == "00" && name != "lo" => {
                Some((u32::from_str_radix(metric, 16).ok()?, name.clone()))
            }
            _ => None,
        });
        defaults.min()
    };
    by_ipv4.min().or_else(by_ipv6).map(|(_, name)| name)
}

/// The Ethernet interface of the PPPoE sessions, if they all have the same.
pub(super) fn pppoe_device() -> Option<String> {
    let mut devices: Vec<_> =
        rows("pppoe").into_iter().skip(1).filter_map(|mut row| row.pop()).collect();
    devices.dedup();
    devices.pop().filter(|_| devices.is_empty())
}
