//! Questions to the running daemon, and the tables that its answers are shown in.

use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use serde::de::DeserializeOwned;

use crate::config::DEFAULT_PORT;
use crate::daemon::log::one_line;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The most links that a daemon watches take about a quarter of this.
const MAX_ANSWER_BYTES: u64 = 256 << 20;

#[derive(Debug, clap::Args)]
pub(super) struct Daemon {
    /// The address that the daemon listens on [default: 127.0.0.1:10464]
    #[arg(long = "daemon", alias = "listen", value_name = "HOST:PORT")]
    address: Option<String>,
}

impl Daemon {
    fn address(&self) -> String {
        let given = self.address.as_deref().unwrap_or("127.0.0.1").trim();
        let address = given.trim_start_matches("http://").trim_end_matches('/');
        let has_port = address.rsplit_once(':').is_some_and(|(_, port)| !port.ends_with(']'));
        if has_port { address.to_owned() } else { format!("{address}:{DEFAULT_PORT}") }
    }

    /// The body of `/api/v1/ROUTE`, with those `parameters` that have a value.
    pub(super) fn ask(
        &self,
        route: &str,
        parameters: &[(&str, Option<String>)],
    ) -> anyhow::Result<String> {
        let address = self.address();
        let given = parameters.iter().filter_map(|(key, value)| Some((key, value.as_ref()?)));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
        let settings =
            ureq::Agent::config_builder().proxy(None).http_status_as_error(false).max_redirects(0);
        let agent: ureq::Agent = settings.timeout_global(Some(TIMEOUT)).build().into();
        let mut answer = agent.get(format!("http://{address}/api/v1/{route}?{query}")).call().map_err(|error| {
            anyhow!("no daemon answers at {address} ({error}). Start it with `systemctl start fluidmon` or `fluidmon run`, or give its address with --daemon")
        })?;
        let body = answer
            .body_mut()
            .with_config()
            .limit(MAX_ANSWER_BYTES)
            .lossy_utf8(true)
            .read_to_string();
        let body = body.with_context(|| format!("cannot read the answer from {address}"))?;
        if answer.status().is_success() {
            return Ok(body);
        }
        match serde_json::from_str::<serde_json::Value>(&body)
            .ok()
            .as_ref()
            .and_then(|it| it["error"].as_str())
        {
            Some(cause) => bail!("{}", one_line(cause)),
            None => bail!(
                "{address} answers {}. Check that it is fluidmon, and restart it after an upgrade",
                answer.status()
            ),
        }
    }

    pub(super) fn parse<T: DeserializeOwned>(&self, body: &str) -> anyhow::Result<T> {
        serde_json::from_str(body).with_context(|| {
            format!("what {} answers is not fluidmon's; check --daemon", self.address())
        })
    }
}

/// The rows in aligned columns, the headings first. A column that has only dashes is left out.
pub(super) fn table(rows: &[Vec<String>]) -> String {
    let rows: Vec<Vec<String>> =
        rows.iter().map(|row| row.iter().map(|cell| one_line(cell)).collect()).collect();
    let is_used = |column: &usize| rows.iter().skip(1).any(|row| row[*column] != "-");
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let columns: Vec<_> =
        (0..rows.first().map_or(0, Vec::len)).filter(is_used).map(|it| (it, width(it))).collect();
    let line = |row: &Vec<String>| {
        let cells: Vec<_> =
            columns.iter().map(|&(column, width)| format!("{:width$}", row[column])).collect();
        format!("{}\n", cells.join("  ").trim_end())
    };
    rows.iter().map(line).collect()
}
