//! The daemon's own settings.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use super::link::LinkConfig;

pub(crate) const DEFAULT_PORT: u16 = 10464;

/// Everything that the daemon is asked to do.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Config {
    pub listen: SocketAddr,
    /// Where history is kept over a restart, if anywhere.
    pub state_file: Option<PathBuf>,
    pub save_interval: Duration,
    /// At least one, each with a name of its own.
    pub links: Vec<LinkConfig>,
}

impl Config {
    pub(super) fn with_defaults(links: Vec<LinkConfig>) -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, DEFAULT_PORT).into(),
            state_file: None,
            // Routers keep their files on flash.
            save_interval: Duration::from_secs(15 * 60),
            links,
        }
    }
}

/// Reads an address to listen on. No name is looked up, so that starting never waits for DNS.
pub(super) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    text.trim().replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        format!(
            "cannot listen on {text:?}: write an IP address and a port, such as \
             127.0.0.1:{DEFAULT_PORT}, or [::]:{DEFAULT_PORT} for every address"
        )
    })
}
