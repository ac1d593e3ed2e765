//! The top of a page: the verdict in a word, in a sentence and in four numbers.

use maud::{Markup, html};

use super::Subject;
use crate::assess::{Assessment, Standing};
use crate::export::report::{headline, share};
use crate::export::snapshot::LinkSnapshot;
use crate::link::Link;
use crate::units::Rate;

const UNKNOWN: &str = "–";
/// A link of which nothing is known may be the worst, so it comes before those that are in doubt.
pub(super) const BY_RISK: [Standing; 4] =
    [Standing::Over, Standing::Unknown, Standing::Unsure, Standing::Clear];

/// The link's last assessment under every caveat that holds now, the daemon's own included.
pub(super) fn current(link: &LinkSnapshot) -> Assessment {
    let last = link.assessment.as_deref().cloned().unwrap_or_default();
    Assessment { caveats: link.caveats.clone(), ..last }
}

/// How the link stands on loss, unless it stands worse on delay.
pub(super) fn standing(assessment: &Assessment, target: f64) -> Standing {
    match (assessment.standing(target), assessment.delay.map(|delay| delay.standing)) {
        (_, Some(Standing::Over)) => Standing::Over,
        (Standing::Clear, Some(Standing::Unsure | Standing::Unknown)) => Standing::Unsure,
        (loss, _) => loss,
    }
}

/// A standing's class in the style sheet, and its name.
pub(super) fn look(standing: Standing) -> (&'static str, &'static str) {
    match standing {
        Standing::Over => ("over", "Over target"),
        Standing::Unknown => ("unknown", "No verdict"),
        Standing::Unsure => ("unsure", "Not sure"),
        Standing::Clear => ("clear", "OK"),
    }
}

pub(super) fn rate_text(rate: Option<f64>) -> String {
    rate.map_or(UNKNOWN.to_owned(), |rate| Rate(rate).to_string())
}

pub(super) fn share_text(ratio: Option<f64>) -> String {
    ratio.map_or(UNKNOWN.to_owned(), share)
}

/// The headline without its first word, which the badge says.
fn sentence(assessment: &Assessment, link: Option<&Link>) -> String {
    let Some(link) = link else { return "The link's queue is not known yet.".to_owned() };
    let line = headline(assessment, link);
    let mut rest = line.split_once(": ").map_or(line.as_str(), |parts| parts.1).chars();
    rest.next().into_iter().flat_map(char::to_uppercase).chain(rest).collect()
}

fn tiles(assessment: &Assessment, link: &Link, live: bool) -> Markup {
    let capacity = link.bottleneck().capacity;
    let of_capacity = |rate: Option<f64>| {
        let text = |rate| format!("{:.0}% of {}", 100.0 * rate / capacity, Rate(capacity));
        rate.map(text).unwrap_or_default()
    };
    let span = if live { "in the last window" } else { "over the whole input" };
    let (need, mean) = (assessment.required_capacity, assessment.mean_rate);
    let target = format!("target {}", share(link.target));
    let tiles = [
        ("Predicted loss", share_text(assessment.predicted_loss_ratio), target),
        ("Replayed loss", share_text(assessment.replayed_loss_ratio), span.to_owned()),
        ("Required capacity", rate_text(need), of_capacity(need)),
        ("Mean rate", rate_text(mean), of_capacity(mean)),
    ];
    html! {
        dl.tiles.(look(assessment.standing(link.target)).0) {
            @for (label, value, remark) in tiles {
                div { dt { (label) } dd { strong { (value) } small { (remark) } } }
            }
        }
    }
}

pub(super) fn card(subject: &Subject<'_>) -> Markup {
    let Subject { assessment, link, .. } = *subject;
    let (class, word) =
        look(link.map_or(Standing::Unknown, |link| standing(assessment, link.target)));
    html! {
        section.card.verdict.(class) {
            p.headline { span.badge { (word) } " " (sentence(assessment, link)) }
            @if !subject.warnings.is_empty() {
                ul.warnings { @for warning in &subject.warnings { li { (warning) } } }
            }
            @if let Some(link) = link.filter(|_| assessment.mean_rate.is_some()) {
                (tiles(assessment, link, subject.live))
            }
        }
    }
}
