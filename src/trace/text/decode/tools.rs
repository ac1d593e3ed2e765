//! What tools that write tables do not say in them, and what they write besides.

use anyhow::{Result, ensure};

use super::lines::{Line, Lines};
use crate::trace::options::DateOrder;
use crate::trace::text::table::{Column, Dialect, MAX_HEAD_ROWS};

/// `sadf -p` has a row for each time, port and field, and no headings.
const SADF_FIELDS: [&str; 6] = ["hostname", "interval", "timestamp", "IFACE", "field", "value"];

fn tokens(line: &Line) -> impl Iterator<Item = &str> {
    line.text.split([' ', '\t', ';', ',', '|', '"']).filter(|token| !token.is_empty())
}

/// The field of sysstat that `token` is, in whatever case.
fn traffic_field(token: &str) -> Option<&'static str> {
    ["rxkB/s", "txkB/s", "rxbyt/s", "txbyt/s"]
        .into_iter()
        .find(|name| token.eq_ignore_ascii_case(name))
}

fn is_number(token: &str) -> bool {
    token.starts_with(|c: char| c.is_ascii_digit()) && !token.contains(':')
}

/// If `lines` are from sar or sadf, keeps only the report on network devices and names the tool.
pub(super) fn sift_sysstat(lines: &mut Lines) -> Result<Option<&'static str>> {
    let head = lines.head(MAX_HEAD_ROWS)?;
    let has_field =
        |line: &Line| line.text.contains('/') && tokens(line).any(|it| traffic_field(it).is_some());
    let Some(first) = head.iter().find(|line| has_field(line)) else { return Ok(None) };
    ensure!(
        !first.text.contains("[...]"),
        "it is sadf output, but not one row for each network device: run `sadf -d FILE -- -n DEV`"
    );
    if tokens(first)
        .skip_while(|token| traffic_field(token).is_none())
        .nth(1)
        .is_some_and(is_number)
    {
        let is_sadf = tokens(first).nth(1).is_some_and(is_number) && tokens(first).count() >= 6;
        if is_sadf {
            lines.sift(Box::new(move |line| has_field(line)));
        }
        return Ok(is_sadf.then_some("sadf output"));
    }
    let is_sar =
        tokens(first).next().is_some_and(|time| time.starts_with(|c: char| c.is_ascii_digit()));
    if !is_sar && first.comment().is_none() {
        return Ok(None);
    }
    let (mut in_report, mut has_heading) = (false, false);
    lines.sift(Box::new(move |line| {
        if tokens(line).filter(|token| is_number(token)).count() >= 4
            && !line.text.starts_with("Linux")
        {
            // sar's averages start with a word of the locale.
            return in_report
                && (!is_sar
                    || tokens(line)
                        .next()
                        .is_some_and(|time| time.contains(|c: char| c.is_ascii_digit())));
        }
        if !tokens(line).any(|token| token.ends_with("RESTART") || token == "COM") {
            in_report = has_field(line);
        }
        in_report && !std::mem::replace(&mut has_heading, true)
    }));
    Ok(Some(if is_sar { "sar output" } else { "sadf output" }))
}

/// The name of an RRD's data source. LibreNMS and Observium store the rate of these counters.
pub(super) fn with_rrd_unit(name: &str) -> String {
    let unit = if ["INOCTETS", "OUTOCTETS"].contains(&name) { " (bytes/s)" } else { "" };
    format!("{name}{unit}")
}

/// Whether PRTG would have `name` for a heading, in any of its versions.
fn is_of_prtg(name: &str) -> bool {
    ["(volume)", "(speed)", "(Volume)", "(Speed)"].iter().any(|end| name.ends_with(end))
}

/// Puts into `headings` what their tool leaves out, and its habits into `dialect`.
pub(super) fn complete(headings: &mut Vec<String>, columns: &[Column], dialect: &mut Dialect) {
    if columns.first().is_some_and(|first| {
        first.example.ends_with(':') && is_number(&first.example.replace(':', ""))
    }) {
        dialect.format = "rrdtool fetch output";
        headings.iter_mut().for_each(|name| *name = with_rrd_unit(name));
    } else if headings.first().is_some_and(|first| first.starts_with("(PDH-")) {
        (dialect.format, dialect.date_order) =
            ("a Windows counter log", Some(DateOrder::MonthFirst));
        headings[0] = "time".to_owned();
    } else if headings.iter().any(|name| is_of_prtg(name)) {
        (dialect.format, dialect.binary_bytes) = ("PRTG's historic data", true);
        for name in
            headings.iter_mut().filter(|name| name.contains("Traffic") && name.ends_with("(RAW)"))
        {
            let is_speed = name.to_ascii_lowercase().contains("(speed)");
            name.push_str(if is_speed { " (bytes/s)" } else { " (bytes)" });
        }
    } else if dialect.format == "sadf output" && headings.is_empty() {
        *headings = SADF_FIELDS.map(str::to_owned).into();
    } else if let ("sar output", Some(first)) = (dialect.format, headings.first_mut()) {
        *first = "time".to_owned();
    }
    for name in headings.iter_mut() {
        *name = traffic_field(name).unwrap_or(name).to_owned();
    }
    let mut names = headings.iter().chain(columns.iter().map(|column| &column.example));
    dialect.binary_bytes |= names.any(|name| traffic_field(name).is_some() || name == "rxpck/s");
}
