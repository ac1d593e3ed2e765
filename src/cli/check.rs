//! `fluidmon check`.

use anyhow::ensure;

use super::output::print;
use super::run::settings;
use crate::assess::Plan;
use crate::config::{Flags, LinkConfig};
use crate::daemon::log::one_line;
use crate::daemon::preflight::{Readiness, count_classes, describe, readiness};
use crate::measure::Meter;
use crate::source::{Collectors, ObservationPoint};
use crate::units::{Ratio, Time};

pub(super) fn run(flags: Flags) -> anyhow::Result<()> {
    if !flags.has_subject() {
        return super::interfaces::run();
    }
    let config = settings(&flags)?;
    let (mut unready, mut collectors) = (0, Collectors::for_probing());
    for link in &config.links {
        let readiness = readiness(link, &mut collectors);
        unready +=
            usize::from(!matches!(readiness, Readiness::Ready(..) | Readiness::Listening(_)));
        let classes = count_classes(link, &mut collectors).ok().flatten();
        let classes = classes.map(|count| ("shaper", format!("{count} classes, each a link")));
        let rows = rows(link, readiness).into_iter().chain(classes);
        let rows = rows.map(|(label, text)| format!("  {label:8} {}\n", one_line(&text)));
        print(&format!("link \"{}\"\n{}\n", link.name, rows.collect::<String>()))?;
    }
    let total = config.links.len();
    ensure!(
        unready == 0,
        "the settings are valid, but {unready} of {total} links cannot be watched now"
    );
    let state = config.state_file.map(|path| format!(" and keep history in {}", path.display()));
    let state = one_line(&state.unwrap_or_default());
    print(&format!("Ready to serve http://{}/metrics{state}.\n", config.listen))
}

type Row = (&'static str, String);

fn rows(config: &LinkConfig, readiness: Readiness) -> Vec<Row> {
    match readiness {
        Readiness::Ready(point, link) => {
            let meter = Meter::new(link, config.timing, point.resolution);
            let (slot, window) = (Time(meter.slot_seconds()), Time(meter.window_seconds()));
            let model = config.family.name();
            let timing = format!("slots of {slot}, windows of {window}, model {model}");
            let rows = vec![("queue", describe(&link)), ("fit", timing)];
            [source_rows(&point), rows, plan_rows(&config.plan)].concat()
        }
        Readiness::Unsized(point, cause) => [source_rows(&point), vec![("error", cause)]].concat(),
        Readiness::Listening(point) => {
            vec![("source", format!("{}: {}", point.kind, point.description))]
        }
        Readiness::Waiting(cause) => vec![("waiting", cause)],
        Readiness::Refused(cause) => vec![("error", cause)],
    }
}

fn plan_rows(plan: &Plan) -> Vec<Row> {
    let delay = plan.targets.delay.map(|delay| {
        format!("at most {} may wait over {}", Ratio(delay.late), Time(delay.seconds))
    });
    let growth = plan.growth.iter().map(|factor| format!("growth {factor}"));
    let rows: [(_, Vec<String>); 4] = [
        ("classes", plan.classes.iter().map(|class| class.name.clone()).collect()),
        ("admit", plan.profiles.iter().map(|profile| profile.name.clone()).collect()),
        ("delay", delay.into_iter().collect()),
        (
            "what if",
            growth.chain(plan.copies.iter().map(|count| format!("{count} copies"))).collect(),
        ),
    ];
    rows.into_iter().filter(|row| !row.1.is_empty()).map(|row| (row.0, row.1.join(", "))).collect()
}

fn source_rows(point: &ObservationPoint) -> Vec<Row> {
    let sees = match point.resolution {
        0.0 => "single packets".to_owned(),
        step => format!("bytes every {}", Time(step)),
    };
    let caveats = point.caveats.iter().map(|caveat| ("caveat", caveat.explanation().to_owned()));
    let source = format!("{}: {}", point.kind, point.description);
    [("source", source), ("sees", sees)].into_iter().chain(caveats).collect()
}
