//! `fluidmon incidents`: when the running daemon's links really missed a target.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ZonedDateTime};

use super::client::{Daemon, table};
use super::output::{print, usage};
use crate::export::api::IncidentList;
use crate::export::clock::zone;
use crate::export::incidents::{HEADINGS, cells};
use crate::units::Time;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Only those of this link, and of its shaper's classes
    #[arg(long, value_name = "NAME")]
    link: Option<String>,
    /// Only from then on: so long ago (12h, 7d), or a local time (2026-03-14, "2026-03-14 22:00", 22:00)
    #[arg(long, value_name = "WHEN", value_parser = parse_time)]
    since: Option<f64>,
    /// Only up to then
    #[arg(long, value_name = "WHEN", value_parser = parse_time)]
    until: Option<f64>,
    /// Answer in JSON, in bytes and seconds
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: Daemon,
}

fn parse_time(text: &str) -> Result<f64, String> {
    time_before(text.trim(), &Timestamp::now().to_zoned_datetime(TimeZone::system())).map(|seconds| seconds.max(0.0)).ok_or_else(|| {
        "write how long ago, such as 12h or 7d, or a time, such as 22:00 or \"2026-03-14 22:00\"".to_owned()
    })
}

/// In seconds since 1970. A time of day is the last such before `now`.
fn time_before(text: &str, now: &ZonedDateTime) -> Option<f64> {
    let seconds = |time: Timestamp| time.as_millisecond() as f64 / 1e3;
    if let Ok(Time(ago)) = text.parse() {
        return Some(seconds(now.timestamp()) - ago);
    } else if let Ok(exact) = text.parse() {
        return Some(seconds(exact));
    }
    let of_day = || {
        let time = text.parse().ok().filter(|_| text.contains(':'))?;
        Some(
            if time <= now.time() { now.date() } else { now.date().yesterday().ok()? }
                .to_datetime(time),
        )
    };
    let local = text.parse::<DateTime>().ok().filter(|_| text.contains('-')).or_else(of_day)?;
    Some(seconds(local.to_zoned_datetime(now.time_zone().clone()).ok()?.timestamp()))
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    if args.since.zip(args.until).is_some_and(|(since, until)| since > until) {
        return Err(usage("--since is later than --until; swap them").into());
    }
    let [since, until] =
        [args.since, args.until].map(|time| time.map(|seconds| seconds.to_string()));
    let body =
        args.daemon.ask("incidents", &[("link", args.link), ("since", since), ("until", until)])?;
    let IncidentList { time, incidents } = args.daemon.parse(&body)?;
    if args.json {
        return print(&body);
    } else if incidents.is_empty() {
        return print("No incident is recorded.\n");
    }
    let row = |link: &str, cells: [String; 9]| [link.to_owned()].into_iter().chain(cells).collect();
    // The latest comes last, where a terminal leaves it in view.
    let rows = incidents.iter().rev().map(|incident| row(&incident.link, cells(incident, time)));
    let rows: Vec<Vec<String>> =
        [row("Link", HEADINGS.map(str::to_owned))].into_iter().chain(rows).collect();
    print(&format!(
        "{}\nNeeded is the capacity that would have avoided it. Times are in {}.\n",
        table(&rows),
        zone(time)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_an_age_a_local_date_or_the_last_such_time_of_day() {
        let now = Timestamp::from_second(10 * 86_400 + 6 * 3600)
            .unwrap()
            .to_zoned_datetime(TimeZone::fixed(jiff::tz::offset(2)));
        let hours_ago = |text| {
            time_before(text, &now).map(|time| (now.timestamp().as_second() as f64 - time) / 3600.0)
        };
        let texts =
            ["12h", "22:00", "07:30", "1970-01-11", "1970-01-10 22:00", "1970-01-11T05:00Z"];
        assert_eq!(texts.map(hours_ago), [12.0, 10.0, 0.5, 8.0, 10.0, 1.0].map(Some));
        assert_eq!(
            ["", "12", "1200", "yesterday", "25:00", "1970-02-30"].map(hours_ago),
            [None; 6]
        );
    }
}
