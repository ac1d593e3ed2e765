//! `GET /admit`: whether more flows fit, from the last verdict. It reserves nothing.

use hyper::StatusCode;
use serde::Serialize;

use super::planning;
use super::snapshot::{LinkSnapshot, Snapshot};
use crate::assess::Admission;

#[derive(Serialize)]
struct Answer<'a> {
    /// Whether every entry admits.
    admit: bool,
    requested_flows: u64,
    answers: Vec<Entry<'a>>,
}

#[derive(Serialize)]
struct Entry<'a> {
    link: &'a str,
    /// True only if the requested flows fit and the prediction is trusted.
    admit: bool,
    #[serde(flatten)]
    admission: Admission,
    message: String,
}

type Refusal = (StatusCode, String);

#[derive(Default)]
struct Question {
    link: Option<String>,
    profile: Option<String>,
    flows: Option<String>,
}

fn parse(query: &str) -> Result<Question, Refusal> {
    let mut question = Question::default();
    let refusal = |message| Err((StatusCode::BAD_REQUEST, message));
    for (key, value) in form_urlencoded::parse(query.as_bytes()) {
        let slot = match &*key {
            "link" => &mut question.link,
            "profile" => &mut question.profile,
            "flows" => &mut question.flows,
            _ => return refusal(format!("unknown parameter {key:?}; use link, profile and flows")),
        };
        if slot.replace(value.into_owned()).is_some() {
            return refusal(format!("{key} is given twice; give it once"));
        }
    }
    Ok(question)
}

fn answer<'a>(snapshot: &'a Snapshot, query: &str) -> Result<Answer<'a>, Refusal> {
    let Question { link, profile, flows } = parse(query)?;
    let flows = flows.map_or(Some(1), |text| text.parse().ok().filter(|&flows: &u64| flows > 0));
    let requested_flows =
        flows.ok_or((StatusCode::BAD_REQUEST, "flows is a whole number, at least 1".to_owned()))?;
    let is_wanted =
        |wanted: &Option<String>, name: &str| wanted.as_deref().is_none_or(|w| w == name);
    let links: Vec<&LinkSnapshot> =
        snapshot.links.iter().filter(|known| is_wanted(&link, &known.config.name)).collect();
    if links.is_empty() {
        let message = format!("there is no link {:?}", link.unwrap_or_default());
        return Err((StatusCode::NOT_FOUND, message));
    }
    let entries = |link: &'a LinkSnapshot| {
        let wanted = link.admission().filter(|known| is_wanted(&profile, &known.profile));
        wanted.map(move |admission| Entry {
            link: &link.config.name,
            admit: admission.trusted && admission.flows >= Some(requested_flows),
            message: planning::admission(&admission),
            admission,
        })
    };
    let answers: Vec<Entry> = links.into_iter().flat_map(entries).collect();
    if answers.is_empty() {
        let named = profile.map(|name| format!(" {name:?}")).unwrap_or_default();
        let remedy = "list it in the link's settings, as in admit = [\"voice\"], or with --admit";
        return Err((StatusCode::NOT_FOUND, format!("no profile{named} is set up; {remedy}")));
    }
    Ok(Answer { admit: answers.iter().all(|entry| entry.admit), requested_flows, answers })
}

/// The status and the JSON body. A refusal has `admit` too, so that no client takes it for a yes.
pub(super) fn render(snapshot: &Snapshot, query: &str) -> (StatusCode, String) {
    let (status, body) = match answer(snapshot, query) {
        Ok(answer) => (StatusCode::OK, serde_json::json!(answer)),
        Err((status, error)) => (status, serde_json::json!({ "admit": false, "error": error })),
    };
    (status, format!("{body:#}\n"))
}
