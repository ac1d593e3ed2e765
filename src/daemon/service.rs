//! The daemon's main thread: HTTP, signals, reloading, saving and the watchdog.

use std::convert::Infallible;
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use futures::future::{self, Either};
use futures::{Stream, StreamExt, stream};
use sd_notify::NotifyState;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tracing::{error, info, warn};

use super::process::unix_time;
use super::supervisor::Supervisor;
use crate::config::{Config, Flags};
use crate::export::http;
use crate::export::routes::Monitor;

/// All the time that stopping may take. What is not done by then is safe to leave.
const STOP_WITHIN: Duration = Duration::from_millis(850);
/// And this much more for each discovered link, since all are saved.
const STOP_PER_LINK: Duration = Duration::from_millis(2);

/// Runs on `config` until SIGTERM or SIGINT. SIGHUP loads `flags` again.
pub(crate) fn run(config: Config, flags: Flags) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.context("cannot start the event loop")?;
    let outcome = runtime.block_on(serve(config, flags));
    runtime.shutdown_background();
    outcome
}

async fn serve(config: Config, flags: Flags) -> anyhow::Result<()> {
    let hangups = signals(SignalKind::hangup())?;
    let mut stops =
        stream::select(signals(SignalKind::terminate())?, signals(SignalKind::interrupt())?);
    let listener = bind(config.listen).await?;
    let address = listener.local_addr()?;
    let awaits_shapers = flags.has_file();
    let supervisor = tokio::select! {
        started = spawn_blocking(move || Supervisor::start(config, awaits_shapers)) => Arc::new(started??),
        _ = stops.next() => return Ok(()),
    };
    info!("the status page is at http://{address}/ and the metrics at http://{address}/metrics");
    notify(&[NotifyState::Ready]);

    tokio::select! {
        _ = stops.next() => {}
        never = http::serve(listener, supervisor.clone()) => match never {},
        never = maintain(&supervisor, flags, hangups) => match never {},
        never = record_incidents(&supervisor) => match never {},
        never = feed_watchdog(&supervisor) => match never {},
    }
    info!("stopping");
    notify(&[NotifyState::Stopping]);
    let discovered =
        supervisor.table.all().len().saturating_sub(supervisor.table.configured().len());
    let patience = STOP_WITHIN + STOP_PER_LINK * discovered as u32;
    if timeout(patience, spawn_blocking(move || supervisor.stop())).await.is_err() {
        warn!("not waiting for a slow disk; the state file may be an older one");
    }
    Ok(())
}

fn signals(kind: SignalKind) -> anyhow::Result<impl Stream<Item = ()> + Unpin> {
    let mut signal = signal(kind).context("cannot listen for signals")?;
    Ok(stream::poll_fn(move |context| signal.poll_recv(context)))
}

async fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| {
        let cause = match error.kind() {
            ErrorKind::AddrInUse => "the port is taken, perhaps by another fluidmon".to_owned(),
            ErrorKind::AddrNotAvailable => "this host has no such address".to_owned(),
            ErrorKind::PermissionDenied => "a port below 1024 needs privileges".to_owned(),
            _ => error.to_string(),
        };
        anyhow!("cannot listen on {address}: {cause}; choose another with --listen or `listen`")
    })
}

/// Reloads at each hangup and saves in between, one thing at a time.
async fn maintain(
    supervisor: &Arc<Supervisor>,
    flags: Flags,
    mut hangups: impl Stream<Item = ()> + Unpin,
) -> Infallible {
    let mut last_save = Instant::now();
    loop {
        // Not awaited: a reload need not wait for it.
        let ahead = Arc::clone(supervisor);
        spawn_blocking(move || ahead.table.archives.look_ahead());
        let save_due = Box::pin(sleep_until(last_save + supervisor.save_interval()));
        let (supervisor, flags) = (Arc::clone(supervisor), flags.clone());
        // A panic in either has been logged, and the links run on.
        match future::select(hangups.next(), save_due).await {
            Either::Left(_) => {
                if let Ok(now) = NotifyState::monotonic_usec_now() {
                    notify(&[NotifyState::Reloading, now]);
                }
                let _ = spawn_blocking(move || supervisor.reload(flags.load())).await;
                notify(&[NotifyState::Ready]);
            }
            Either::Right(_) => {
                let _ = spawn_blocking(move || supervisor.save()).await;
                last_save = Instant::now();
            }
        }
    }
}

/// Incidents reach the disk within a second or so, since they must outlast a crash.
async fn record_incidents(supervisor: &Supervisor) -> Infallible {
    loop {
        let recorder = Arc::clone(&supervisor.table.recorder);
        let _ = spawn_blocking(move || recorder.tick(unix_time())).await;
        sleep(Duration::from_secs(1)).await;
    }
}

/// Tells systemd that all is well for as long as links progress and this thread serves HTTP.
async fn feed_watchdog(supervisor: &Supervisor) -> Infallible {
    let Some(limit) = sd_notify::watchdog_enabled() else { return future::pending().await };
    loop {
        match supervisor.stall() {
            None => notify(&[NotifyState::Watchdog]),
            Some(cause) => error!("{cause}; leaving the watchdog to restart the service"),
        }
        sleep(limit / 3).await;
    }
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        warn!("cannot notify systemd: {error}");
    }
}
