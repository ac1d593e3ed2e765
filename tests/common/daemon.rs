//! A running `fluidmon run`, on a port of its own.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};

use nix::sched::{CloneFlags, setns};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use super::{BINARY, PATIENCE, Scrape, fluidmon, poll};

/// An HTTP answer.
#[derive(Debug)]
pub struct Response {
    /// The status code.
    pub status: u16,
    /// The status line and the headers.
    pub head: String,
    /// What follows them.
    pub body: String,
}

/// The daemon. Dropping it kills it.
pub struct Daemon {
    child: Child,
    folder: TempDir,
    namespace: Option<String>,
    /// Where it serves HTTP.
    pub address: SocketAddr,
}

impl Daemon {
    /// Runs on these settings.
    pub fn start(settings: &str) -> Self {
        Self::start_with(fluidmon(), None, settings)
    }

    /// Runs on these settings inside a network namespace whose loopback is up.
    pub fn start_in(namespace: &str, settings: &str) -> Self {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", namespace, BINARY]);
        Self::start_with(command, Some(namespace), settings)
    }

    /// Runs `command`, which ends in the program's path and enters `namespace`, on these settings.
    pub fn start_with(mut command: Command, namespace: Option<&str>, settings: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("fluidmon.toml");
        fs::write(&path, settings).unwrap();
        // `command` may change to another user.
        for readable in [folder.path(), &path] {
            fs::set_permissions(readable, fs::Permissions::from_mode(0o755)).unwrap();
        }
        command.arg("run").arg("--config").arg(path);
        Self::launch(&mut command, folder, namespace)
    }

    /// Runs a whole `fluidmon run` command line, less `--listen`.
    pub fn spawn(command: &mut Command) -> Self {
        Self::launch(command, TempDir::new().unwrap(), None)
    }

    fn launch(command: &mut Command, folder: TempDir, namespace: Option<&str>) -> Self {
        let log = File::create(folder.path().join("log")).unwrap();
        let child = command.args(["--listen", "127.0.0.1:0"]).stderr(log).spawn().unwrap();
        let namespace = namespace.map(str::to_owned);
        let mut daemon = Self { child, folder, namespace, address: ([127, 0, 0, 1], 0).into() };
        let address = poll(|| {
            assert!(daemon.child.try_wait().unwrap().is_none(), "it ended:\n{}", daemon.log());
            daemon.log().split_once("http://")?.1.split_once('/')?.0.parse().ok()
        });
        daemon.address = address.unwrap_or_else(|| panic!("no address in:\n{}", daemon.log()));
        daemon
    }

    /// The process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// The settings file that it was started on.
    pub fn settings_path(&self) -> PathBuf {
        self.folder.path().join("fluidmon.toml")
    }

    /// Everything logged so far.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into_owned()
    }

    /// Waits until the log holds `text`.
    pub fn wait_for_log(&self, text: &str) {
        let found = poll(|| self.log().contains(text).then_some(()));
        assert!(found.is_some(), "no {text:?} in:\n{}", self.log());
    }

    /// Opens a connection to it.
    pub fn connect(&self) -> TcpStream {
        // A thread of its own, since entering a namespace lasts as long as the thread.
        let connect = || {
            if let Some(name) = &self.namespace {
                let namespace = File::open(format!("/run/netns/{name}")).unwrap();
                setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
            }
            TcpStream::connect(self.address)
        };
        let stream = std::thread::scope(|scope| scope.spawn(connect).join().unwrap());
        let stream = stream.unwrap_or_else(|error| panic!("{error}; the log:\n{}", self.log()));
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// Sends `request` as it is.
    pub fn request(&self, request: &str) -> Response {
        let mut stream = self.connect();
        let mut answer = Vec::new();
        // A refused request may be cut off, with the refusal still there to read.
        let sent = stream.write_all(request.as_bytes());
        let read = stream.read_to_end(&mut answer);
        let answer = String::from_utf8(answer).unwrap();
        let Some((head, body)) = answer.split_once("\r\n\r\n") else {
            panic!("no answer ({sent:?}, {read:?}); the log:\n{}", self.log())
        };
        Response { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    /// Gets `path`.
    pub fn get(&self, path: &str) -> Response {
        self.request(&format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n"))
    }

    /// Gets `/metrics`.
    pub fn scrape(&self) -> Scrape {
        let response = self.get("/metrics");
        assert_eq!(response.status, 200, "{response:?}");
        Scrape(response.body)
    }

    /// The first scrape for which `holds` is true. `what` names it if none comes.
    pub fn wait_for(&self, what: &str, holds: impl Fn(&Scrape) -> bool) -> Scrape {
        poll(|| Some(self.scrape()).filter(&holds))
            .unwrap_or_else(|| panic!("never saw {what}:\n{}\n{}", self.scrape().0, self.log()))
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).unwrap();
    }

    /// Replaces the settings file and asks for a reload.
    pub fn reload(&self, settings: &str) {
        fs::write(self.settings_path(), settings).unwrap();
        self.signal(Signal::SIGHUP);
    }

    /// Sends SIGTERM and waits for the end.
    pub fn stop(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        let status = poll(|| self.child.try_wait().unwrap());
        status.unwrap_or_else(|| panic!("it did not stop:\n{}", self.log()))
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
