//! The plan in a few sentences: what to buy, by when and why.

use super::purchase::size_and_ethernet;
use super::ranking::{LinkOutlook, Ranking};
use super::words::{count, date, hours, percent_change, rate, span};
use crate::outlook::{Outlook, Risk, Urgency, WEEK};
use crate::units::{Rate, Ratio};

/// So many links of each kind get a sentence of their own.
const MAX_TOLD: usize = 5;

/// Why an upgrade is due, to follow "because".
fn reason(outlook: &Outlook) -> String {
    let forecast = &outlook.forecast;
    if let Some(ceiling) = outlook.ceiling {
        let (rate, hours) = (Rate(ceiling.rate), hours(ceiling.seconds_a_day));
        return format!("its traffic is held at {rate} for {hours} a day");
    }
    match forecast.growth.filter(|growth| growth.low > 1.0) {
        _ if outlook.missed_last_week => {
            format!("last week it needed {}", rate(forecast.last_week()))
        }
        _ if outlook.urgency() == Urgency::Full => {
            "it is nearly full and already drops packets".to_owned()
        }
        Some(growth) => format!("its need grows by {} a week", &percent_change(growth.likely)[1..]),
        None => "its busiest weeks leave too little room".to_owned(),
    }
}

/// As "now" or "by 2026-09-07".
fn deadline(outlook: &Outlook) -> String {
    let later = outlook.due.earliest.filter(|time| *time > outlook.forecast.as_of);
    later.map_or("now".to_owned(), |time| format!("by {}", date(&outlook.forecast, time)))
}

fn on_purchase(link: &LinkOutlook) -> Option<String> {
    let (name, outlook) = (&link.subject.name, &link.outlook);
    let (size, when, why) = (size_and_ethernet(outlook)?, deadline(outlook), reason(outlook));
    Some(match outlook.is_policed() {
        true => format!("Raise the limit on {name} to {size} {when}, because {why}."),
        false => format!(
            "Upgrade {name} from {} to {size} {when}, because {why}.",
            rate(outlook.capacity)
        ),
    })
}

fn on_discards(link: &LinkOutlook) -> Option<String> {
    let share =
        link.outlook.discards.map(|it| format!("{} of its packets", Ratio(it.worst_ratio())));
    let share = share.unwrap_or("more than its target allows".to_owned());
    (link.outlook.urgency() == Urgency::Losing).then(|| {
        format!(
            "Look into {} before buying: it drops {share}, though its traffic fits.",
            link.subject.name
        )
    })
}

fn on_failover(link: &LinkOutlook) -> Option<String> {
    let failover = link.failover.as_ref()?;
    Some(format!(
        "To survive the loss of its largest member, {} needs {} in the others {}. They have {}.",
        link.subject.name,
        super::purchase::size(failover)?,
        deadline(failover),
        rate(failover.capacity)
    ))
}

/// The first few sentences that `tell` has for the links, and then how many `others` there are.
fn told(ranking: &Ranking, tell: fn(&LinkOutlook) -> Option<String>, others: &str) -> Vec<String> {
    let mut sentences: Vec<String> = ranking.links.iter().filter_map(tell).collect();
    // One more sentence takes no more room than the count would.
    if sentences.len() > MAX_TOLD + 1 {
        let more = sentences.split_off(MAX_TOLD).len();
        sentences.push(format!("{more} more {others}: see the table."));
    }
    sentences
}

/// The links for which there is nothing to buy, by how sure that is.
fn on_the_rest(ranking: &Ranking) -> Option<String> {
    let kinds = [
        (Risk::Unknown, ["cannot be judged", "cannot be judged"], "; the warnings say why"),
        (Risk::LowerBound, ["fits", "fit"], " as far as was measured, but may need more"),
        (Risk::Ok, ["has", "have"], " enough capacity"),
    ];
    let losing = |it: &&LinkOutlook| it.outlook.urgency() == Urgency::Losing;
    let sentence = |(risk, [one, many], rest): (Risk, [&str; 2], &str)| {
        let told = ranking.links.iter().filter(losing).filter(|it| it.outlook.risk == risk).count();
        match count(ranking, risk) - told {
            0 => None,
            1 if ranking.links.len() == 1 => Some(format!("The link {one}{rest}.")),
            1 => Some(format!("1 link {one}{rest}.")),
            links => Some(format!("{links} links {many}{rest}.")),
        }
    };
    kinds.into_iter().filter_map(sentence).reduce(|all, next| format!("{all} {next}"))
}

/// The report's date, and the time that it covers.
pub(crate) fn dateline(ranking: &Ranking) -> String {
    let weeks = ranking.horizons.last().copied().unwrap_or(1);
    let forecast = ranking.links.first().map(|link| &link.outlook.forecast);
    match forecast.filter(|forecast| super::words::is_dated(forecast)) {
        Some(forecast) => {
            let [from, until] =
                [0, weeks].map(|ahead| date(forecast, ranking.as_of + WEEK * ahead as f64));
            format!("As of {from}, for the {} up to {until}.", span(weeks))
        }
        None => format!("For the {} after the last reading, which has no date.", span(weeks)),
    }
}

/// What is to be done.
pub(crate) fn actions(ranking: &Ranking) -> Vec<String> {
    let purchases = told(ranking, on_purchase, "upgrades are due");
    let discards = told(ranking, on_discards, "links drop too much");
    [purchases, discards, told(ranking, on_failover, "groups would not survive a failure")].concat()
}

/// Those, and what is known of the other links.
pub(crate) fn sentences(ranking: &Ranking) -> Vec<String> {
    let mut sentences = actions(ranking);
    if sentences.is_empty() {
        let is_clear = count(ranking, Risk::Ok) == ranking.links.len();
        let none =
            if is_clear { "Nothing needs to be bought." } else { "No upgrade is known to be due." };
        sentences.push(none.to_owned());
    }
    sentences.extend(on_the_rest(ranking));
    sentences
}
