//! A real Prometheus and a real VictoriaMetrics on loopback, loaded with a past.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command};

use crate::common::poll;
use crate::output;

/// Killed when it is dropped.
pub struct Server {
    child: Child,
    pub address: String,
}

impl Drop for Server {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn spawn(command: &mut Command, folder: &Path, address: String) -> Server {
    let log = File::create(folder.join("log")).unwrap();
    Server { child: command.current_dir(folder).stderr(log).spawn().unwrap(), address }
}

/// Serves `samples`, which are lines of OpenMetrics, from `folder`.
pub fn prometheus(folder: &Path, samples: &str, flags: &[&str]) -> Server {
    fs::write(folder.join("samples"), format!("{samples}# EOF\n")).unwrap();
    fs::write(folder.join("prometheus.yml"), "{}").unwrap();
    let load = "tsdb create-blocks-from openmetrics --max-block-duration=1500h samples data";
    output(Command::new("promtool").current_dir(folder).args(load.split(' ')));
    let mut command = Command::new("prometheus");
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]).args(flags);
    command.args(["--storage.tsdb.retention.time=1y", "--web.listen-address=127.0.0.1:0"]);
    let mut server = spawn(&mut command, folder, String::new());
    let log = || fs::read_to_string(folder.join("log")).unwrap();
    let address = poll(|| {
        let log = Some(log()).filter(|log| log.contains("Server is ready"))?;
        let said = log.split_once("msg=\"Listening on\"")?.1.split_once("address=")?.1;
        Some(said.split_whitespace().next()?.to_owned())
    });
    server.address = address.unwrap_or_else(|| panic!("no address in:\n{}", log()));
    server
}

/// `None` unless the server answers that it has succeeded.
fn post(address: &str, path: &str, body: &str) -> Option<String> {
    let (mut stream, mut answer) = (TcpStream::connect(address).ok()?, String::new());
    write!(stream, "POST {path} HTTP/1.0\r\nContent-Length: {}\r\n\r\n{body}", body.len()).ok()?;
    stream.read_to_string(&mut answer).ok()?;
    answer.get(9..)?.starts_with('2').then_some(answer)
}

/// The same from VictoriaMetrics.
pub fn victoria_metrics(folder: &Path, samples: &str) -> Server {
    // It does not say which port it got, so it is given one that was free a moment ago.
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let mut command = Command::new("victoria-metrics");
    command.args(["-storageDataPath=data", "-retentionPeriod=1y"]);
    let server = spawn(command.arg(format!("-httpListenAddr={address}")), folder, address.clone());
    poll(|| post(&address, "/health", "")).unwrap();
    // Its times are in milliseconds.
    post(&address, "/api/v1/import/prometheus", &samples.replace('\n', "000\n")).unwrap();
    let count = format!("vm_rows_added_to_storage_total {}\n", samples.lines().count());
    poll(|| post(&address, "/metrics", "").filter(|metrics| metrics.contains(&count))).unwrap();
    post(&address, "/internal/force_flush", "").unwrap();
    server
}
