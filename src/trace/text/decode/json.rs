//! JSON as a document: that of tools whose units and habits are known, or else any.

use anyhow::{Result, bail, ensure};

use super::document::Document;
use super::node::{Fields, Node};
use super::{records, xport};
use crate::trace::text::words::shown;

const TIME_AND_VALUE: [&str; 2] = ["time (s)", "value"];
const MAX_NAME: usize = 1000;

/// `wants_parts` asks also for series that stand beside their sum.
pub(super) fn read(text: &str, wants_parts: bool) -> Result<Document> {
    let mut nodes = Node::all(text)?;
    let are_items = nodes.iter().all(|node| node.is_array());
    if are_items {
        nodes = nodes.iter().flat_map(|array| array.items()).collect();
    }
    let first = nodes.first().copied().unwrap_or_default().fields();
    let has = |names| first.get(names).exists();
    // Pages of an answer, or several exports, may follow each other.
    let under = |names| nodes.iter().flat_map(move |node| node.get(names).items());
    if has("error") {
        let kind = shown(&first.get("errorType error").text(), 100);
        bail!("it is the server's error message ({kind}), and holds no data: correct the query")
    } else if first.get("meta").get("legend").exists() {
        ensure!(nodes.len() == 1, "it is several exports of rrdtool: give one");
        let meta = first.get("meta").fields();
        let rows = first.get("data").items().map(|row| row.items().map(Node::text).collect());
        xport::document(
            meta.get("legend").items().map(Node::text).collect(),
            &meta.get("step").text(),
            rows,
        )
    } else if first.get("data").get("result").exists() {
        prometheus(nodes.iter().flat_map(|node| node.get("data").get("result").items()))
    } else if has("metric") && !first.get("metric").is_scalar() && has("values value") {
        prometheus(nodes.iter().copied())
    } else if has("graph_data") {
        let graphs = nodes.iter().map(|node| node.get("graph_data"));
        librenms(graphs.map(|graph| graph.items().next().unwrap_or(graph)))
    } else if has("vnstatversion") {
        vnstat(under("interfaces"), first.get("jsonversion").text() == "1")
    } else if has("sysstat") {
        Ok(sadf(nodes.iter().flat_map(|node| node.get("sysstat").get("hosts").items())))
    } else if has("MetricDataResults") {
        let mut document = Document::new("CloudWatch's metric data", &TIME_AND_VALUE);
        for result in under("MetricDataResults").map(Node::fields) {
            let name = format!("{} {}", result.get("Id").text(), result.get("Label").text());
            side_by_side(&mut document, &name, result.get("Timestamps"), result.get("Values"))?;
        }
        Ok(document)
    } else if has("Datapoints") {
        cloudwatch_statistics(&nodes)
    } else {
        records::read(&nodes, are_items, wants_parts)
    }
}

fn cloudwatch_statistics(answers: &[Node]) -> Result<Document> {
    let first = answers.iter().find_map(|answer| answer.get("Datapoints").items().next());
    let first = first.unwrap_or_default().fields();
    // Of an amount, only the sum is a period's traffic. Of a rate, only the mean.
    let statistic = if first.get("Unit").text().contains('/') { "Average" } else { "Sum" };
    let is_wanted = |name: &&str| {
        !first.get(statistic).exists() || ["Timestamp", statistic, "Unit"].contains(name)
    };
    let scalars = first.0.iter().filter(|(_, value)| value.is_scalar());
    let headings: Vec<&str> = scalars.map(|(name, _)| name.as_str()).filter(is_wanted).collect();
    ensure!(
        headings.len() > 1,
        "it is from CloudWatch, but has no data points: check the time range"
    );
    let mut document = Document::new("CloudWatch's statistics", &headings);
    for answer in answers.iter().map(|answer| answer.fields()) {
        let name = shown(&answer.get("Label").text(), MAX_NAME);
        for point in answer.get("Datapoints").items().map(Node::fields) {
            document.push(&name, headings.iter().map(|heading| point.get(heading).text()));
        }
    }
    Ok(document)
}

fn side_by_side(document: &mut Document, name: &str, times: Node, values: Node) -> Result<()> {
    let (name, times, values) = (shown(name.trim(), MAX_NAME), times.items(), values.items());
    ensure!(
        times.size_hint() == values.size_hint(),
        "{name:?} has not as many values as times: export it again"
    );
    times.zip(values).for_each(|(time, value)| document.push(&name, [time.text(), value.text()]));
    Ok(())
}

fn prometheus<'a>(results: impl Iterator<Item = Node<'a>>) -> Result<Document> {
    let mut document = Document::new("a Prometheus range query", &TIME_AND_VALUE);
    for result in results.map(Node::fields) {
        let (labels, values) = (result.get("metric").fields(), result.get("values"));
        ensure!(values.exists(), "it is the answer to an instant query: ask /api/v1/query_range");
        let others = labels.0.iter().filter(|(label, _)| label != "__name__");
        let mut others: Vec<_> =
            others.map(|(label, value)| format!("{label}={}", value.text())).collect();
        others.sort();
        let name = format!("{}{{{}}}", labels.get("__name__").text(), others.join(", "));
        let name = shown(&name, MAX_NAME);
        // VictoriaMetrics exports the times apart.
        if result.get("timestamps").exists() {
            side_by_side(&mut document, &name, result.get("timestamps"), values)?;
            continue;
        }
        for mut point in values.items().map(Node::items) {
            document
                .push(&name, [point.next(), point.next()].map(|it| it.unwrap_or_default().text()));
        }
    }
    Ok(document)
}

fn librenms<'a>(graphs: impl Iterator<Item = Node<'a>>) -> Result<Document> {
    let mut document =
        Document::new("a LibreNMS bill's graph data", &["time (s)", "value (bits/s)"]);
    for graph in graphs.map(Node::fields) {
        side_by_side(&mut document, "in", graph.get("ticks"), graph.get("in_data"))?;
        side_by_side(&mut document, "out", graph.get("ticks"), graph.get("out_data"))?;
    }
    Ok(document)
}

/// Each interface has the same bytes at several resolutions, of which the finest is read.
fn vnstat<'a>(interfaces: impl Iterator<Item = Node<'a>>, is_version_1: bool) -> Result<Document> {
    const LISTS: [(&str, u64); 3] =
        [("fiveminute", 300), ("hour hours", 3600), ("day days", 86_400)];
    let volume = if is_version_1 { "volume (KiB)" } else { "volume (bytes)" };
    let mut document = Document::new("vnStat's JSON", &["time", "duration (s)", volume]);
    let whole = |node: Node| node.text().parse::<u64>().ok();
    let mut has_entries = false;
    for interface in interfaces.map(Node::fields) {
        let (traffic, updated) =
            (interface.get("traffic"), whole(interface.get("updated").get("timestamp")));
        let mut lists = LISTS.iter().map(|&(names, length)| (traffic.get(names), length));
        let Some((list, length)) = lists.find(|(list, _)| list.items().count() > 1) else {
            continue;
        };
        has_entries = true;
        for way in ["rx", "tx"] {
            let name = format!("{} {way}", shown(&interface.get("name id").text(), 100));
            for entry in list.items().map(Node::fields) {
                let start = whole(entry.get("timestamp"));
                let time = start.map_or_else(
                    || vnstat_date(&entry, is_version_1 && length == 3600),
                    |s| s.to_string(),
                );
                // The last entry is still being filled.
                let so_far = updated.zip(start).map(|(now, start)| now.saturating_sub(start));
                let length = so_far.filter(|so_far| (1..length).contains(so_far)).unwrap_or(length);
                document
                    .push(&name, [time.into(), length.to_string().into(), entry.get(way).text()]);
            }
        }
    }
    ensure!(
        has_entries,
        "it is from vnStat, but has no five minutes, hours or days: run `vnstat --json f`"
    );
    Ok(document)
}

/// Before 2.10 an entry has only its local time, and in version 1 an hour is its id.
fn vnstat_date(entry: &Fields, is_hour_by_id: bool) -> String {
    let (date, time) = (entry.get("date").fields(), entry.get("time").fields());
    let hour = if is_hour_by_id { entry.get("id") } else { time.get("hour") };
    let parts = [date.get("year"), date.get("month"), date.get("day"), hour, time.get("minute")];
    let [year, month, day, hour, minute] = parts.map(Node::text);
    format!("{year}-{month}-{day} {hour:0>2}:{minute:0>2}")
}

fn sadf<'a>(hosts: impl Iterator<Item = Node<'a>>) -> Document {
    let headings = ["time", "interval", "rx (KiB/s)", "tx (KiB/s)"];
    let mut document = Document::new("sadf's JSON", &headings);
    for host in hosts.map(Node::fields) {
        let name = shown(&host.get("nodename").text(), 64);
        for record in host.get("statistics").items().map(Node::fields) {
            let stamp = record.get("timestamp").fields();
            let time =
                shown(&format!("{} {}", stamp.get("date").text(), stamp.get("time").text()), 40);
            let interval = shown(&stamp.get("interval").text(), 20);
            for port in record.get("network").get("net-dev").items().map(Node::fields) {
                let cells =
                    [&time[..], &interval, &port.get("rxkB").text(), &port.get("txkB").text()];
                document.push(&format!("{name} {}", shown(&port.get("iface").text(), 64)), cells);
            }
        }
    }
    document
}
