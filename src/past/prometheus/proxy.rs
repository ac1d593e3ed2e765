//! The proxy for a server, by the variables that curl and Go read.

use std::net::IpAddr;

fn address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

pub(super) fn is_loopback(host: &str) -> bool {
    host == "localhost" || address(host).is_some_and(|address| address.is_loopback())
}

fn is_in_network(host: IpAddr, network: IpAddr, prefix: u32) -> bool {
    let shared = match (host, network) {
        (IpAddr::V4(host), IpAddr::V4(net)) => (host.to_bits() ^ net.to_bits()).leading_zeros(),
        (IpAddr::V6(host), IpAddr::V6(net)) => (host.to_bits() ^ net.to_bits()).leading_zeros(),
        _ => return false,
    };
    shared >= prefix
}

/// Whether an `entry` of `NO_PROXY` covers the server: a domain, an address or a network, or `*`.
fn exempts(entry: &str, host: &str, port: u16) -> bool {
    if let Some((network, prefix)) = entry.split_once('/') {
        let parts = address(host).zip(address(network)).zip(prefix.parse().ok());
        return parts.is_some_and(|((host, network), prefix)| is_in_network(host, network, prefix));
    }
    let with_port = entry.strip_suffix(&format!(":{port}")).filter(|_| address(entry).is_none());
    let name = with_port.unwrap_or(entry).trim_start_matches(['*', '.']).to_lowercase();
    let host = host.to_lowercase();
    match address(&host) {
        _ if entry == "*" => true,
        Some(host) => address(&name) == Some(host),
        None => host == name || host.ends_with(&format!(".{name}")),
    }
}

/// The name and the value of the variable that gives the proxy, if one applies. `variable` looks one up.
pub(super) fn proxy_for(
    (scheme, host, port): (&str, &str, u16),
    variable: impl Fn(&str) -> Option<String>,
) -> Option<(String, String)> {
    let in_either_case = |name: &str| {
        let names = [name.to_owned(), name.to_uppercase()].into_iter();
        names.filter_map(|name| Some((name.clone(), variable(&name)?))).find(|it| !it.1.is_empty())
    };
    let (_, exempt) = in_either_case("no_proxy").unwrap_or_default();
    let mut entries = exempt.split([',', ' ', '\t']).filter(|entry| !entry.is_empty());
    if is_loopback(host) || entries.any(|entry| exempts(entry, host, port)) {
        return None;
    }
    in_either_case(&format!("{scheme}_proxy")).or_else(|| in_either_case("all_proxy"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn proxy(scheme: &str, host: &str, variables: &[(&str, &str)]) -> Option<String> {
        let variable = |name: &str| Some(variables.iter().find(|it| it.0 == name)?.1.to_owned());
        proxy_for((scheme, host, 9090), variable).map(|(_, value)| value)
    }

    #[test]
    fn each_scheme_has_its_own_proxy() {
        let secure = [("HTTPS_PROXY", "s")];
        assert_eq!(proxy("http", "example.net", &secure), None);
        assert_eq!(proxy("https", "example.net", &secure).unwrap(), "s");
        assert_eq!(proxy("https", "[::1]", &secure), None);
        assert_eq!(
            proxy("http", "example.net", &[("http_proxy", ""), ("ALL_PROXY", "a")]).unwrap(),
            "a"
        );
    }

    #[test]
    fn no_proxy_knows_networks_domains_ports_and_blanks() {
        let exempt = "192.0.2.0/25, .example.net  example.org:9090,example.com:80,2001:db8::/32,198.51.100.7";
        let cases = [
            ("192.0.2.127", true),
            ("192.0.2.128", false),
            ("198.51.100.7", true),
            ("[2001:db8::9]", true),
            ("a.Example.net", true),
            ("anexample.net", false),
            ("example.org", true),
            ("example.com", false),
        ];
        for (host, is_exempt) in cases {
            let found = proxy("http", host, &[("http_proxy", "p"), ("NO_PROXY", exempt)]);
            assert_eq!(found.is_none(), is_exempt, "{host}");
        }
    }
}
