//! The manual's tables of metrics and caveats. `UPDATE_GOLDEN=1 cargo test golden` rewrites them.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use strum::VariantArray;

use super::tests::full_scrape;
use crate::caveat::{Caveat, Kind};

/// Each table with the beginnings of its metrics' names. The first match wins, and the rest
/// are predictions.
const TABLES: [(&str, &str); 5] = [
    ("discovered", "shaper_ limited_ sflow_"),
    ("daemon", "build_ config_ state_ theta_ process_"),
    (
        "settings",
        "buffer_ bucket_ bottleneck_ second_ delay_target late_target slowdown_ slot_seconds window_",
    ),
    ("planning", "outlook_ stored_ what_if_ class_ sharing_ admiss required_bucket"),
    (
        "measurement",
        "source_ resolution_ mean_ replayed_ slot_ burst_ queueing_ peak_ capture_ windows_ late_ internal_",
    ),
];

/// One metric, as a scrape shows it.
#[derive(Default)]
struct Metric<'a> {
    help: &'a str,
    is_counter: bool,
    labels: Vec<&'a str>,
    /// The kinds of discovered link that have it.
    also_for: BTreeSet<&'static str>,
}

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn parse(scrape: &str) -> BTreeMap<&str, Metric<'_>> {
    let mut metrics = BTreeMap::<_, Metric>::new();
    for line in scrape.lines() {
        let heading = |prefix: &str| line.strip_prefix(prefix)?.split_once(' ');
        if let Some((name, help)) = heading("# HELP ") {
            metrics.entry(name).or_default().help = help;
        } else if let Some((name, kind)) = heading("# TYPE ") {
            metrics.entry(name).or_default().is_counter = kind == "counter";
        } else if let Some((name, labels)) = line.split_once('{') {
            let metric = metrics.entry(name).or_default();
            let names = labels.split(',').filter_map(|label| Some(label.split_once('=')?.0));
            metric.labels = names.filter(|name| *name != "link").collect();
            for (link, kind) in [("\"isp/1:10\"", "shaper classes"), ("\"192.0.2.1/7\"", "ports")] {
                metric.also_for.extend(labels.contains(link).then_some(kind));
            }
        }
    }
    metrics
}

fn metric_tables(scrape: &str) -> BTreeMap<&'static str, String> {
    let mut tables = BTreeMap::new();
    for (name, metric) in parse(scrape) {
        let name = name.trim_start_matches("fluidmon_");
        let matches = |starts: &str| starts.split(' ').any(|start| name.starts_with(start));
        let table = match TABLES.iter().find(|table| matches(table.1)) {
            Some(table) => table.0,
            None if metric.also_for.is_empty() => "prediction",
            None => "main",
        };
        let labels = match metric.labels.join(",") {
            labels if labels.is_empty() => labels,
            labels => format!("{{{labels}}}"),
        };
        let kind = if metric.is_counter { " (counter)" } else { "" };
        let mut row = format!("| `{name}{labels}`{kind} | {} |", metric.help);
        let mut heading = "| metric | meaning |\n| --- | --- |\n";
        if table == "main" {
            heading = "| metric | meaning | also for |\n| --- | --- | --- |\n";
            let kind = metric.also_for.first().filter(|_| metric.also_for.len() == 1);
            row += &format!(" {} |", kind.unwrap_or(&"both"));
        }
        tables.entry(table).or_insert_with(|| heading.to_owned()).extend([&row, "\n"]);
    }
    tables
}

fn caveat_tables() -> BTreeMap<&'static str, String> {
    let by_name: BTreeMap<_, _> = Caveat::VARIANTS.iter().map(|it| (it.reason(), it)).collect();
    let mut tables = BTreeMap::new();
    for (name, caveat) in by_name {
        let table = match caveat.kind() {
            Kind::Fact => "fact",
            Kind::HiddenDemand => "hidden demand",
            Kind::MissedTraffic => "missed traffic",
            Kind::UncertainFit => "uncertain fit",
            Kind::Advice => "advice",
            Kind::Doubt => "doubt",
        };
        let row = format!("| `{name}` | {} |\n", caveat.explanation());
        let heading = || "| caveat | meaning and remedy |\n| --- | --- |\n".to_owned();
        tables.entry(table).or_insert_with(heading).push_str(&row);
    }
    tables
}

/// Each table belongs between its `generated` comment and the next `end` comment.
fn assert_page_has(page: &str, tables: BTreeMap<&str, String>) {
    let found = fs::read_to_string(repository(page)).unwrap();
    let mut expected = found.clone();
    for (name, table) in tables {
        let marker = format!("<!-- generated: {name} -->\n");
        let start = expected.find(&marker).expect(&marker) + marker.len();
        let length = expected[start..].find("<!-- end -->").unwrap();
        expected.replace_range(start..start + length, &format!("\n{table}\n"));
    }
    if std::env::var_os("UPDATE_GOLDEN").is_some() {
        fs::write(repository(page), expected).unwrap();
    } else {
        assert!(found == expected, "{page} is outdated: run `UPDATE_GOLDEN=1 cargo test golden`");
    }
}

#[test]
fn the_manual_has_the_golden_tables_of_metrics_and_caveats() {
    assert_page_has("docs/metrics.md", metric_tables(&full_scrape()));
    assert_page_has("docs/statuses.md", caveat_tables());
}

/// A metric without a sample is absent from a scrape, and so would be from the manual.
#[test]
fn the_full_scrape_has_every_metric_that_the_exporter_names() {
    let scrape = full_scrape();
    let metrics = parse(&scrape);
    for file in fs::read_dir(repository("src/export/metrics")).unwrap() {
        let code = fs::read_to_string(file.unwrap().path()).unwrap();
        let is_name = |text: &&str| text.starts_with("fluidmon_") && !text.ends_with('_');
        for name in code.split('"').filter(is_name) {
            assert!(metrics.contains_key(name), "full_scrape() has no sample of {name}");
        }
    }
}
