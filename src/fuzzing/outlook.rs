//! What must hold of a link's past, wherever it was read from, and of the outlook from it.

use std::sync::Arc;

use super::assert_shows_numbers;
use crate::export::outlook::{LinkOutlook, Ranking, csv, json, text};
use crate::link::DEFAULT_TARGET;
use crate::outlook::{Forecast, Outlook, Past, USUAL_HORIZONS, compare_like_with_like};
use crate::past::Subject;

pub(super) fn check_outlook(subject: Subject, mut past: Past, now: f64) {
    let (seconds, bytes) = past.extent();
    let amounts = [Some(seconds), Some(bytes), subject.capacity, subject.input.mean_rate];
    assert!(amounts.iter().flatten().all(|it| it.is_finite() && *it >= 0.0), "{amounts:?}");

    compare_like_with_like(&mut past, DEFAULT_TARGET);
    let forecast = Arc::new(Forecast::of(&past, Some(now), DEFAULT_TARGET, &USUAL_HORIZONS));
    let as_of = forecast.as_of;
    let outlook = Outlook::of(forecast, subject.capacity, subject.evidence());
    assert_shows_numbers(&format!("{outlook:?}"));

    // A warning may quote the server, which is free to say "NaN".
    let subject = Subject { name: "wan".to_owned(), warnings: Vec::new(), ..subject };
    let links = vec![LinkOutlook { subject, outlook, failover: None }];
    let ranking = Ranking::of(links, as_of, USUAL_HORIZONS.into(), Vec::new());
    assert_shows_numbers(&text(&ranking));
    json(&ranking).expect("an outlook can be written as JSON");
    csv(&ranking).expect("an outlook can be written as CSV");
}
