//! The shipped rules, by themselves and from a daemon through to a webhook.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use macro_rules_attribute::apply;

use crate::common::has_tool;
use crate::servers::{Server, Webhook};
use crate::test;
use crate::traffic::{Senders, feed};
use crate::{output, read_shipped, shipped};

const LOSS: &str = "FluidmonLossAboveTarget";

#[apply(test!)]
fn the_rules_pass_their_unit_tests() {
    if has_tool("promtool") {
        let promtool = |args: &[&str]| {
            output(Command::new("promtool").current_dir(shipped("config/prometheus")).args(args))
        };
        promtool(&["check", "config", "prometheus.yml"]);
        promtool(&["test", "rules", "alerts_test.yml", "growth_test.yml", "fleet_test.yml"]);
    }
    if has_tool("amtool") {
        output(
            Command::new("amtool")
                .arg("check-config")
                .arg(shipped("config/prometheus/alertmanager.yml")),
        );
    }
}

#[apply(test!)]
fn every_alert_has_a_test_and_a_runbook_entry_and_reads_metrics_that_exist() {
    let read = |names: &[&str]| -> String {
        names.iter().map(|name| read_shipped(&format!("config/prometheus/{name}.yml"))).collect()
    };
    let (rules, runbook) =
        (read(&["alerts", "fleet", "upstreams"]), read_shipped("docs/runbook.md"));
    let tests = read(&["alerts_test", "growth_test", "fleet_test"]);
    let alerts: Vec<&str> =
        rules.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")).collect();
    assert_eq!(alerts.len(), runbook.matches("\n## Fluidmon").count());
    for name in alerts {
        assert!(runbook.contains(&format!("\n## {name}\n")), "the runbook lacks {name}");
        assert!(rules.contains(&format!("runbook.md#{}\n", name.to_lowercase())), "{name}");
        assert!(tests.contains(name), "{name} is not tested");
    }
    let scrape = read_shipped("tests/fixtures/scrape.txt");
    let words = rules.split(|c: char| !c.is_ascii_alphanumeric() && !"_:".contains(c));
    for name in words.filter(|word| word.starts_with("fluidmon_")) {
        let exists = scrape.contains(&format!("# TYPE {name} "))
            || rules.contains(&format!("record: {name}\n"));
        assert!(exists, "there is no metric {name}");
    }
}

#[apply(test!)]
fn load_raises_an_alert_at_a_webhook_and_only_relief_resolves_it() {
    if !(has_tool("prometheus") && has_tool("prometheus-alertmanager")) {
        return;
    }
    let busy = Arc::new(AtomicBool::new(false));
    let switch = Arc::clone(&busy);
    let [light, heavy] = [8, 36].map(|count| Senders::usual(count).samples(60.0, 1));
    let samples = light.into_iter().zip(heavy).cycle();
    let samples =
        samples.map(move |both| if switch.load(Ordering::Relaxed) { both.1 } else { both.0 });
    let daemon = feed(
        "capacity = '20Mbit'\nbuffer = '200kB'\nwindow = '10s'\nhistory = 6\ndelay_target = '50ms'",
        40,
        samples,
    );
    let webhook = Webhook::start();
    let alertmanager = Server::alertmanager(&webhook);
    let prometheus = Server::prometheus(&[&daemon], Some(&alertmanager));

    // For longer than the alert waits.
    prometheus.wait_for("count_over_time(fluidmon_predicted_loss_ratio[1m]) > 6");
    assert!(webhook.posts(LOSS).is_empty());

    busy.store(true, Ordering::Relaxed);
    let alert = webhook.wait_for(LOSS, "firing");
    assert_eq!([&alert["labels"]["link"], &alert["labels"]["severity"]], ["wan", "critical"]);
    let annotation = |key: &str| alert["annotations"][key].as_str().unwrap();
    assert!(annotation("description").contains("% of its bytes"), "{alert}");
    assert!(
        annotation("required_capacity").ends_with("Mbit/s")
            && annotation("first_step").starts_with("Open"),
        "{alert}"
    );
    assert_eq!(annotation("page"), format!("http://{}/?link=wan", daemon.address));
    // For longer than the delay, trust and capacity alerts wait, which this overload would raise too.
    prometheus.wait_for(&format!("count_over_time(ALERTS{{alertname='{LOSS}'}}[1m]) > 35"));

    busy.store(false, Ordering::Relaxed);
    webhook.wait_for(LOSS, "resolved");
    prometheus.wait_for("absent_over_time(ALERTS[8s])");
    assert_eq!(webhook.all(), ["firing", "resolved"].map(|status| format!("{LOSS} {status}")));

    busy.store(true, Ordering::Relaxed);
    webhook.wait_for(LOSS, "firing");
    drop(daemon);
    prometheus.wait_for("absent_over_time(fluidmon_build_info[8s])");
    webhook.wait_for("FluidmonDaemonDown", "firing");
    assert_eq!(webhook.posts(LOSS).pop().unwrap()["status"], "firing");
    prometheus.assert_no_rule_failed();
}

/// Prometheus 3 may add `__type__` to a metric, and drops it from the result of a function.
#[apply(test!)]
fn no_rule_matches_a_metric_by_its_type() {
    let rules =
        ["alerts", "fleet"].map(|name| read_shipped(&format!("config/prometheus/{name}.yml")));
    let words: Vec<&str> = rules.iter().flat_map(|rules| rules.split_whitespace()).collect();
    for pair in words.windows(2) {
        let is_of_daemon =
            pair[1].starts_with("fluidmon_") && !pair[1].starts_with("fluidmon_upstream");
        let is_metric = is_of_daemon || pair[1].starts_with("link:fluidmon_quiet");
        assert!(!(is_metric && ["and", "unless", "/"].contains(&pair[0])), "{pair:?}");
        assert!(pair[0] != "ignoring" || pair[1] == "(__type__,", "{pair:?}");
    }
}
