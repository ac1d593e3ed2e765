//! Prometheus, Alertmanager and a webhook, each on a loopback port of its own.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};

use serde_json::Value;
use tempfile::TempDir;

use crate::common::{Daemon, PATIENCE, poll};
use crate::read_shipped;

const ANY_PORT: &str = "127.0.0.1:0";

/// A program that is killed when this is dropped.
pub struct Server {
    child: Child,
    folder: TempDir,
    address: SocketAddr,
}

/// The rules with every duration 30 times shorter, and otherwise as they are shipped.
fn hastened(rules: &str) -> String {
    let words = rules.split_inclusive(|c: char| !c.is_ascii_alphanumeric()).map(|piece| {
        let word = piece.trim_end_matches(|c: char| !c.is_ascii_alphanumeric());
        let seconds =
            [('m', 2), ('h', 120), ('d', 2880)].into_iter().find_map(|(unit, seconds)| {
                Some(word.strip_suffix(unit)?.parse::<u32>().ok()? * seconds)
            });
        seconds.map_or(piece.to_owned(), |seconds| format!("{seconds}s{}", &piece[word.len()..]))
    });
    words.collect()
}

impl Server {
    fn start(command: &mut Command, files: &[(&str, String)]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, text) in files {
            fs::write(folder.path().join(name), text).unwrap();
        }
        command
            .arg(format!("--config.file={}", files[0].0))
            .arg(format!("--web.listen-address={ANY_PORT}"));
        let log = File::create(folder.path().join("log")).unwrap();
        let child = command.current_dir(folder.path()).stderr(log).spawn().unwrap();
        let mut server = Self { child, folder, address: ANY_PORT.parse().unwrap() };
        let address = poll(|| {
            let log = server.log();
            assert!(server.child.try_wait().unwrap().is_none(), "it ended:\n{log}");
            let said = log.split_once("msg=\"Listening on\"")?.1.split_once("address=")?.1;
            said.split_once(char::is_whitespace)?.0.parse().ok()
        });
        server.address = address.unwrap_or_else(|| panic!("no address in:\n{}", server.log()));
        server
    }

    pub fn alertmanager(webhook: &Webhook) -> Self {
        let mut settings =
            read_shipped("config/prometheus/alertmanager.yml").replace("# webhook", "webhook");
        for receiver in ["pager.example", "tickets.example"] {
            settings = settings.replace(receiver, &webhook.address.to_string());
        }
        let settings = settings.replace("30s", "0s").replace("5m", "1s");
        let mut command = Command::new("prometheus-alertmanager");
        command.args(["--cluster.listen-address=", "--storage.path=data"]);
        Self::start(&mut command, &[("alertmanager.yml", settings)])
    }

    /// Runs on the shipped example with its commented lines in force, in hastened time.
    pub fn prometheus(daemons: &[&Daemon], alertmanager: Option<&Self>) -> Self {
        let list = |addresses: Vec<SocketAddr>| {
            format!("{:?}", addresses.iter().map(ToString::to_string).collect::<Vec<_>>())
        };
        let mut settings = read_shipped("config/prometheus/prometheus.yml");
        for (shipped, here) in [
            (
                "[\"127.0.0.1:10464\"]",
                list(daemons.iter().map(|one| one.address).collect()).as_str(),
            ),
            ("[\"127.0.0.1:9093\"]", &list(alertmanager.iter().map(|one| one.address).collect())),
            ("15s", "1s"),
            ("# - ", "- "),
            ("# labels", "labels"),
        ] {
            assert!(settings.contains(shipped), "the example has no {shipped}");
            settings = settings.replace(shipped, here);
        }
        let mut files = vec![("prometheus.yml", settings)];
        for name in ["alerts.yml", "upstreams.yml", "fleet.yml"] {
            files.push((name, hastened(&read_shipped(&format!("config/prometheus/{name}")))));
        }
        Self::start(Command::new("prometheus").arg("--storage.tsdb.path=data"), &files)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    /// The `data` of an answer from Prometheus's API, or null while it is starting.
    pub fn ask(&self, path: &str, parameters: &[(&str, &str)]) -> Value {
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(stream, "GET /api/v1/{path}?{query} HTTP/1.0\r\n\r\n").unwrap();
        let answer = std::io::read_to_string(stream).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        match &head[9..12] {
            "503" => Value::Null,
            "200" => serde_json::from_str::<Value>(body).unwrap()["data"].take(),
            _ => panic!("{parameters:?}: {answer}"),
        }
    }

    /// The values of a query, now.
    pub fn values(&self, query: &str) -> Vec<f64> {
        let data = self.ask("query", &[("query", query)]);
        let series = data["result"].as_array().into_iter().flatten();
        series.map(|series| series["value"][1].as_str().unwrap().parse().unwrap()).collect()
    }

    /// The first value of `query`, once it has a finite one.
    pub fn wait_for(&self, query: &str) -> f64 {
        let value = poll(|| self.values(query).into_iter().find(|value| value.is_finite()));
        value.unwrap_or_else(|| panic!("no data for {query}\n{}", self.log()))
    }

    /// A rule that cannot be evaluated is silent, which would pass for good news.
    pub fn assert_no_rule_failed(&self) {
        assert!(!self.log().contains("Evaluating rule failed"), "{}", self.log());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Keeps the alerts that Alertmanager posts.
pub struct Webhook {
    address: SocketAddr,
    alerts: Arc<Mutex<Vec<Value>>>,
}

fn receive(mut stream: TcpStream) -> Option<Vec<Value>> {
    let mut reader = BufReader::new(&stream);
    let head: Vec<String> =
        (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let length =
        head.iter().find_map(|line| line.strip_prefix("Content-Length: ")?.parse().ok())?;
    let message: Value = serde_json::from_reader(reader.take(length)).ok()?;
    stream.write_all(b"HTTP/1.0 200 OK\r\n\r\n").ok()?;
    message["alerts"].as_array().cloned()
}

impl Webhook {
    pub fn start() -> Self {
        let listener = TcpListener::bind(ANY_PORT).unwrap();
        let webhook = Self { address: listener.local_addr().unwrap(), alerts: Arc::default() };
        let alerts = Arc::clone(&webhook.alerts);
        std::thread::spawn(move || {
            for posted in listener.incoming().map_while(Result::ok).filter_map(receive) {
                alerts.lock().unwrap().extend(posted);
            }
        });
        webhook
    }

    /// The name and the status of all that was posted, in order.
    pub fn all(&self) -> Vec<String> {
        let told = |alert: &Value| {
            format!("{} {}", alert["labels"]["alertname"], alert["status"]).replace('"', "")
        };
        self.alerts.lock().unwrap().iter().map(told).collect()
    }

    /// What was posted about the alert `name`, in order.
    pub fn posts(&self, name: &str) -> Vec<Value> {
        let alerts = self.alerts.lock().unwrap();
        alerts.iter().filter(|alert| alert["labels"]["alertname"] == name).cloned().collect()
    }

    /// Waits until the latest post about `name` has this `status`.
    pub fn wait_for(&self, name: &str, status: &str) -> Value {
        let post = poll(|| self.posts(name).pop().filter(|alert| alert["status"] == status));
        post.unwrap_or_else(|| {
            panic!("{name} was not {status}: {:#?}", self.alerts.lock().unwrap())
        })
    }
}
