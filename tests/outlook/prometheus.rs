//! Ports of every exporter, read from a real Prometheus.

use std::fmt::Write;
use std::fs;
use std::process::Command;

use macro_rules_attribute::apply;
use serde_json::{Value, json};

use crate::common::{has_tool, now, refusal};
use crate::servers::prometheus;
use crate::{WEEK, assert_near, daily, each, links, outlook, output, test};

const PEAK: f64 = 1e7;
/// As OpenMetrics writes it.
const ODD_NAME: &str = r#"Te1/1 \"up\\link\"} or\nZürich"#;

/// The last five weeks, scraped every `interval` seconds.
struct Samples(String, u64);

impl Samples {
    /// `name` and `value` are those of the scrape at an age, in seconds, and a time.
    fn series(
        &mut self,
        interval: u64,
        name: impl Fn(u64) -> String,
        mut value: impl FnMut(u64, u64) -> f64,
    ) {
        for age in (0..=5 * WEEK / interval).rev().map(|scrape| scrape * interval) {
            writeln!(self.0, "{} {:.0} {}", name(age), value(age, self.1 - age), self.1 - age)
                .unwrap();
        }
    }

    /// Traffic that peaks at [`PEAK`] each day. The device reboots once, and once says 0 by mistake.
    fn counter(&mut self, interval: u64, name: impl Fn(u64) -> String) {
        let mut total = 1e15;
        self.series(interval, name, |age, time| {
            total =
                if age == 3 * WEEK { 0.0 } else { total } + interval as f64 * PEAK * daily(time);
            if age == WEEK / 2 { 0.0 } else { total }
        });
    }
}

fn fleet() -> String {
    let mut samples = Samples(String::new(), now() - 301);
    let mut total = 0.0;
    let snmp = |metric: &'static str| {
        move |age| {
            let alias = if age > 2 * WEEK { "old" } else { "new" };
            format!(
                "{metric}{{job=\"snmp\",instance=\"sw\",ifName=\"{ODD_NAME}\",ifAlias=\"{alias}\"}}"
            )
        }
    };
    let fixed = |name: &'static str| move |_| name.to_owned();
    samples.counter(300, snmp("ifHCOutOctets"));
    samples.series(600, snmp("ifHighSpeed"), |age, _| if age > WEEK { 10.0 } else { 81.0 });
    samples.series(600, snmp("ifHCInOctets"), |_, _| {
        total += 600.0 * 5e5;
        total
    });
    samples
        .counter(60, fixed(r#"node_network_transmit_bytes_total{instance="host",device="eth0"}"#));
    samples.series(
        600,
        fixed(r#"node_network_speed_bytes{instance="host",device="eth0"}"#),
        |_, _| 125e6,
    );
    samples.series(
        3600,
        fixed(r#"node_network_transmit_bytes_total{instance="host",device="lo"}"#),
        |_, _| 1.0,
    );
    // It has every label of the other, and one more.
    samples.series(
        3600,
        fixed(r#"node_network_transmit_bytes_total{instance="host",device="eth0",ns="b"}"#),
        |_, _| 1.0,
    );
    samples.series(
        300,
        fixed(r#"fluidmon_offered_bytes_total{instance="gw",link="wan"}"#),
        |age, _| 1e6 * (5 * WEEK - age) as f64,
    );
    samples.series(
        300,
        fixed(r#"fluidmon_required_capacity_bytes_per_second{instance="gw",link="wan"}"#),
        |_, time| 3.0 * PEAK * daily(time),
    );
    samples.series(
        300,
        fixed(r#"fluidmon_capacity_bytes_per_second{instance="gw",link="wan"}"#),
        |_, _| 125e6,
    );
    samples.series(
        300,
        fixed(r#"fluidmon_caveat{instance="gw",link="wan",reason="backs_off"}"#),
        |_, _| 1.0,
    );
    samples.series(
        300,
        fixed(r#"fluidmon_caveat{instance="gw",link="wan",reason="saturated"}"#),
        |_, _| 1.0,
    );
    samples.0
}

#[apply(test!)]
fn every_port_is_found_with_its_speed_and_its_whole_past() {
    if !(has_tool("prometheus") && has_tool("promtool")) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let server = prometheus(folder.path(), &fleet(), &[]);
    let address = &server.address;
    let ask = |flags: &str| outlook(&format!("--prometheus http://{address} --horizon 4w {flags}"));
    let ports = links(&mut ask(""));
    let odd = "sw Te1/1 \"up\\link\"} or Zürich";
    assert_eq!(each(&ports, "name"), [odd, "gw wan", "host eth0", "host eth0 ns=b"]);
    assert_eq!(each(&ports, "status"), ["upgrade_due", "lower_bound", "lower_bound", "unknown"]);
    let capacities: Vec<&Value> = ports.iter().map(|port| &port["capacity"]).collect();
    assert_eq!(json!(capacities), json!([81.0 * 125e3, 125e6, 125e6, null]));
    for (port, need, mean) in [(0, PEAK, 0.6 * PEAK), (1, 3.0 * PEAK, 1e6), (2, PEAK, 0.6 * PEAK)] {
        assert_near(&ports[port]["last_week_required_capacity"], need, 0.01);
        assert_near(&ports[port]["input"]["mean_rate"], mean, 0.005);
        assert_near(&ports[port]["input"]["duration_seconds"], 5.0 * WEEK as f64, 0.005);
    }
    assert_eq!(ports[0]["caveats"], json!(["coarse_data", "carried_only"]));
    assert_eq!(ports[1]["caveats"], json!(["saturated"]));

    assert_eq!(each(&links(&mut ask("--match {job=\"snmp\"}")), "name"), [odd]);
    assert_near(&links(&mut ask("--direction in"))[0]["input"]["mean_rate"], 5e5, 1e-6);
    assert!(refusal(&mut ask("--match job=snmp"), 1).contains("check --match"));
}

#[apply(test!)]
fn https_needs_a_certificate_that_is_trusted() {
    check_https("CA:FALSE");
}

#[apply(test!)]
fn a_trusted_certificate_may_be_marked_as_an_authority() {
    check_https("CA:TRUE");
}

fn check_https(constraint: &str) {
    if !["prometheus", "promtool", "openssl"].into_iter().all(has_tool) {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    for name in ["own", "other"] {
        let make = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} -keyout {name}.key \
             -out {name}.pem -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=critical,{constraint}"
        );
        output(Command::new("openssl").current_dir(&folder).args(make.split_whitespace()));
    }
    let web = "tls_server_config: { cert_file: own.pem, key_file: own.key }";
    fs::write(folder.path().join("web.yml"), web).unwrap();
    let flags = [
        "--web.config.file=web.yml",
        "--web.route-prefix=/prom",
        "--web.external-url=https://localhost/prom",
    ];
    let sample = format!("ifHCOutOctets{{ifIndex=\"7\"}} 1 {}\n", now() - 600);
    let server = prometheus(folder.path(), &sample, &flags);
    let address = &server.address;
    let trusting = |name: &str| {
        let mut command = outlook(&format!("--prometheus https://{address}/prom"));
        command.env("SSL_CERT_FILE", folder.path().join(name)).env_remove("SSL_CERT_DIR");
        command
    };
    assert_eq!(each(&links(&mut trusting("own.pem")), "name"), ["7"]);
    for name in ["other.pem", "missing.pem"] {
        assert!(refusal(&mut trusting(name), 1).contains("SSL_CERT_FILE"));
    }
    let mut misnamed =
        outlook(&format!("--prometheus https://{}", address.replace("127.0.0.1", "localhost")));
    misnamed.env("SSL_CERT_FILE", folder.path().join("own.pem"));
    assert!(refusal(&mut misnamed, 1).contains("subjectAltName"));
}
