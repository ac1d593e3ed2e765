//! Who is to blame, in plain words.

use crate::assess::{Contributors, Share};
use crate::measure::{BlameBasis, Host, Side};
use crate::units::Rate;

/// The JSON has more.
const SHOWN: usize = 5;
/// A smaller share would read as 0%.
const LEAST_SHARE: f64 = 0.005;

fn traffic_of(Host { side, address }: Host) -> String {
    format!("traffic {} {address}", if side == Side::Source { "from" } else { "to" })
}

fn listed(shares: &[Share]) -> String {
    let shown = shares.iter().take(SHOWN).filter(|one| one.share >= LEAST_SHARE);
    let shown: Vec<_> =
        shown.map(|one| format!("{} ({:.0}%)", one.address, 100.0 * one.share)).collect();
    if shown.is_empty() { "none stands out".to_owned() } else { shown.join(", ") }
}

/// A `live` link's need without a host is yet to come, if it is not known.
pub(super) fn rows(contributors: &Contributors, live: bool) -> Vec<(&'static str, String)> {
    let Contributors { basis, sources, destinations, share_error, nat, without_top } = contributors;
    let (blamed, nothing) = match basis {
        BlameBasis::Overflow => (
            "while the queue was building to an overflow",
            "the link as a whole has not overflowed",
        ),
        BlameBasis::Busy => ("while the link was busy", "no packet has had to wait"),
    };
    if sources.is_empty() && destinations.is_empty() && *share_error == 0.0 {
        return vec![("To blame", format!("nobody: {nothing}"))];
    }
    let mut rows = vec![
        ("To blame", format!("by their share of the bytes that came {blamed}")),
        ("Sources", listed(sources)),
        ("Destinations", listed(destinations)),
    ];
    rows.extend(nat.map(|host| {
        let all = traffic_of(host);
        ("NAT", format!("All IPv4 is {all}, which probably hides the hosts behind it. Capture on the LAN side to see them."))
    }));
    rows.extend(without_top.map(|top| {
        let rest = match top.required_capacity {
            _ if top.leaves_too_little => "too little would be left to size a link for".to_owned(),
            Some(need) => format!("the required capacity would be {}", Rate(need)),
            None if live => "the required capacity is not known yet".to_owned(),
            None => {
                "the required capacity is not known. Give a file, since a pipe cannot be read twice"
                    .to_owned()
            }
        };
        ("Without the first", format!("without the {}, {rest}", traffic_of(top.host)))
    }));
    rows
}
