//! Requests to Prometheus's HTTP API: its address, credentials, TLS, timeouts and retries.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::DeserializeOwned;
use ureq::http::{HeaderValue, Uri};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{ConnectProxyConnector, Connector, TcpConnector};

use super::answer::{self, excerpt};
use super::proxy::{is_loopback, proxy_for};
use super::tls::Tls;
use crate::units::Time;

/// Prometheus's own limit for a query.
const USUAL_TIMEOUT: Time = Time(120.0);
/// Enough to list 100,000 ports. An answer about one port is under a megabyte.
const MAX_ANSWER_BYTES: u64 = 32 << 20;
const MAX_SECRET_BYTES: u64 = 64 << 10;
/// A busy or restarting server is asked again after each of these.
const PAUSES: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(2)];

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Reading from Prometheus")]
pub(crate) struct Access {
    /// A file with the bearer token
    #[arg(long, value_name = "FILE", conflicts_with_all = ["files", "config", "password_file"])]
    token_file: Option<PathBuf>,
    /// A file with the password of the user in the URL, as in https://USER@HOST
    #[arg(long, value_name = "FILE", conflicts_with_all = ["files", "config"])]
    password_file: Option<PathBuf>,
    /// The tenant, for Mimir or Cortex
    #[arg(long, value_name = "ID", conflicts_with_all = ["files", "config"])]
    tenant: Option<String>,
    /// The longest wait for one answer [default: 2m]
    #[arg(long, value_name = "TIME", conflicts_with_all = ["files", "config"])]
    timeout: Option<Time>,
}

pub(crate) struct Client {
    agent: ureq::Agent,
    /// Without the user, and without a slash at the end.
    base: String,
    headers: Vec<(&'static str, HeaderValue)>,
    timeout: Time,
}

/// Why a request failed, and whether the same one may yet succeed.
struct Failure {
    cause: anyhow::Error,
    may_pass: bool,
}

fn secret(path: &Path) -> Result<String> {
    let mut text = String::new();
    File::open(path)
        .and_then(|file| file.take(MAX_SECRET_BYTES).read_to_string(&mut text))
        .with_context(|| format!("cannot read {}", path.display()))?;
    let secret = text.trim_start_matches('\u{feff}').trim();
    ensure!(
        !secret.is_empty() && !secret.contains(char::is_control),
        "{} must hold the secret alone, on one line",
        path.display()
    );
    Ok(secret.to_owned())
}

impl Access {
    fn authorization(&self, user: Option<&str>) -> Result<Option<String>> {
        match (user, &self.password_file, &self.token_file) {
            (Some(user), ..) if user.contains(':') => bail!(
                "a password in the URL is shown to every user of this host: put it in a file, and give --password-file"
            ),
            (Some(user), Some(file), _) => {
                let escaped = user.replace('+', "%2B").replace('=', "%3D").replace('&', "%26");
                let user: String =
                    form_urlencoded::parse(escaped.as_bytes()).map(|it| it.0).collect();
                let pair = format!("{user}:{}", secret(file)?);
                Ok(Some(format!("Basic {}", BASE64_STANDARD.encode(pair))))
            }
            (Some(_), None, _) => {
                bail!("the URL names a user: give the password with --password-file")
            }
            (None, Some(_), _) => {
                bail!("--password-file needs a user in the URL, as in https://USER@HOST")
            }
            (None, None, Some(file)) => Ok(Some(format!("Bearer {}", secret(file)?))),
            (None, None, None) => Ok(None),
        }
    }

    fn headers(&self, user: Option<&str>) -> Result<Vec<(&'static str, HeaderValue)>> {
        let values =
            [("Authorization", self.authorization(user)?), ("X-Scope-OrgID", self.tenant.clone())];
        let given = values.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let header = |(name, value): (&'static str, String)| {
            let value = HeaderValue::try_from(value)
                .context("a tenant or token must be one line of text")?;
            Ok((name, value))
        };
        given.map(header).collect()
    }
}

/// The proxy that the environment names for this server.
fn proxy(scheme: &str, host: &str, port: Option<u16>) -> Result<Option<ureq::Proxy>> {
    let port = port.unwrap_or(if scheme == "https" { 443 } else { 80 });
    let parse = |(name, url): (String, String)| {
        // The value is not repeated, since it may hold a password.
        let proxy = ureq::Proxy::new(&url).ok().filter(|_| !url.starts_with("socks"));
        proxy.with_context(|| {
            format!("{name} is not the URL of an HTTP proxy: correct it, or add {host} to NO_PROXY")
        })
    };
    proxy_for((scheme, host, port), |name| std::env::var(name).ok()).map(parse).transpose()
}

impl Client {
    pub(crate) fn new(url: &str, access: &Access) -> Result<Self> {
        // The URL is not repeated, since it may hold a password.
        let malformed = "--prometheus takes a URL such as http://localhost:9090, with no query";
        let uri: Uri = url.trim().parse().ok().context(malformed)?;
        let (Some(scheme @ ("http" | "https")), Some(authority), None) =
            (uri.scheme_str(), uri.authority(), uri.query())
        else {
            bail!(malformed)
        };
        let (user, address) = match authority.as_str().rsplit_once('@') {
            Some((user, address)) => (Some(user), address),
            None => (None, authority.as_str()),
        };
        let timeout = access.timeout.unwrap_or(USUAL_TIMEOUT);
        ensure!(
            (0.001..=86_400.0).contains(&timeout.0),
            "--timeout must lie between 1ms and a day"
        );
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .timeout_global(Some(Duration::from_secs_f64(timeout.0)))
            // Credentials go only where they were meant to, and a login page is no answer.
            .max_redirects(0)
            .max_idle_connections_per_host(8)
            .proxy(proxy(scheme, authority.host(), authority.port_u16())?)
            // On one host, compression costs both sides more than it saves.
            .accept_encoding(if is_loopback(authority.host()) { "identity" } else { "gzip" })
            .user_agent(concat!("fluidmon/", env!("CARGO_PKG_VERSION")));
        let plain = ().chain(ConnectProxyConnector::default()).chain(TcpConnector::default());
        let connector = plain.chain(Tls::new(scheme == "https")?);
        let prefix = uri.path().trim_end_matches('/').trim_end_matches("/api/v1");
        Ok(Self {
            agent: ureq::Agent::with_parts(config.build(), connector, DefaultResolver::default()),
            base: format!("{scheme}://{address}{prefix}"),
            headers: access.headers(user)?,
            timeout,
        })
    }

    /// A client that opens no socket: `respond` turns each URL into a status and a body.
    #[cfg(fuzzing)]
    pub(crate) fn with_responder(
        respond: impl Fn(&Uri) -> (u16, Vec<u8>) + Send + Sync + 'static,
    ) -> Self {
        use ureq::http::{Request, Response};
        let intercept = move |request: Request<ureq::SendBody>,
                              _: ureq::middleware::MiddlewareNext| {
            let (status, body) = respond(request.uri());
            Ok(Response::builder().status(status).body(ureq::Body::builder().data(body))?)
        };
        let agent = ureq::Agent::config_builder().proxy(None).middleware(intercept).build().into();
        Self { agent, base: "http://localhost".into(), headers: Vec::new(), timeout: USUAL_TIMEOUT }
    }

    pub(crate) fn address(&self) -> &str {
        &self.base
    }

    /// The data from `/api/v1/{endpoint}`. Adds the server's warnings to `warnings`.
    pub(super) fn ask<T: DeserializeOwned + Default>(
        &self,
        endpoint: &str,
        parameters: &[(&str, &str)],
        warnings: &mut Vec<String>,
    ) -> Result<T> {
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
        let url = format!("{}/api/v1/{endpoint}?{query}", self.base);
        let mut outcome = self.get(&url);
        for pause in PAUSES {
            if outcome.as_ref().is_err_and(|failure| failure.may_pass) {
                std::thread::sleep(pause);
                outcome = self.get(&url);
            }
        }
        let body = outcome.map_err(|failure| failure.cause);
        body.and_then(|body| answer::data(&body, warnings)).with_context(|| self.base.clone())
    }

    fn get(&self, url: &str) -> Result<Vec<u8>, Failure> {
        let request = self
            .headers
            .iter()
            .fold(self.agent.get(url), |request, (name, value)| request.header(*name, value));
        let mut response = request.call().map_err(|error| self.broken(error))?;
        let (mut body, declared) = (Vec::new(), response.body().content_length().unwrap_or(0));
        if declared <= MAX_ANSWER_BYTES {
            let mut reader = response.body_mut().as_reader().take(MAX_ANSWER_BYTES + 1);
            reader.read_to_end(&mut body).map_err(|error| self.broken(error.into()))?;
        }
        if declared.max(body.len() as u64) > MAX_ANSWER_BYTES || answer::is_too_intricate(&body) {
            let cause = anyhow!("its answer is too large: choose fewer ports with --match");
            return Err(Failure { cause, may_pass: false });
        }
        let status = response.status();
        if status.is_success() {
            return Ok(body);
        }
        let location = response.headers().get("location").and_then(|it| it.to_str().ok());
        let said = (answer::refusal(&body).or(location.map(excerpt))).or_else(|| {
            body.first()
                .is_some_and(|first| *first != b'<')
                .then(|| excerpt(&String::from_utf8_lossy(&body)))
        });
        let remedy = match status.as_u16() {
            300..400 => "give the URL that it leads to",
            400 => "check --match",
            // VictoriaMetrics has this for a selector that it cannot parse, as well as for its limits.
            422 if said.as_ref().is_some_and(|said| said.contains("parse")) => "check --match",
            401 | 403 => {
                "check --token-file, or the user and --password-file, and for Mimir --tenant"
            }
            404 => "check the URL's path, which for Mimir is /prometheus",
            _ => "see the server's log and its limits for a query",
        };
        let said = said.map(|said| format!(" ({said})")).unwrap_or_default();
        let may_pass = matches!(status.as_u16(), 429 | 500 | 502..=504);
        Err(Failure { cause: anyhow!("it answers {status}{said}: {remedy}"), may_pass })
    }

    fn broken(&self, error: ureq::Error) -> Failure {
        use std::io::ErrorKind::{ConnectionRefused, InvalidData};
        use ureq::Error::{Io, Rustls, Timeout};
        let on_tls = "for a private authority, name its PEM file in SSL_CERT_FILE, and check that the server speaks HTTPS";
        let (cause, may_pass) = match &error {
            _ if error.to_string().contains("not valid for name") => (
                anyhow!(
                    "{error}: use a name from the certificate's subjectAltName in the URL, or add this one to it"
                ),
                false,
            ),
            Timeout(_) => (anyhow!("no answer within {}: raise --timeout", self.timeout), false),
            Rustls(_) => (anyhow!("{error}: {on_tls}"), false),
            Io(inner) if inner.kind() == InvalidData => (anyhow!("{inner}: {on_tls}"), false),
            Io(inner) => (
                anyhow!("{inner}: check the URL, and that the server runs"),
                inner.kind() != ConnectionRefused,
            ),
            _ => (anyhow!("{error}: check the URL"), false),
        };
        Failure { cause, may_pass }
    }
}
