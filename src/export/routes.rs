//! What each route answers, given the daemon. `http` decides when.

use hyper::StatusCode;

use super::api::{self, IncidentKeys, IncidentList};
use super::page::{self, LinkPast, Traffic};
use super::snapshot::{LinkSnapshot, Snapshot};
use crate::journal::{Incident, IncidentQuery, Spells};

const JSON: &str = "application/json";
const HTML: &str = "text/html; charset=utf-8";

/// What the server asks of the daemon. Only `traffic` waits for a solver, and none for a source.
pub(crate) trait Monitor: Send + Sync + 'static {
    fn snapshot(&self) -> Snapshot;
    /// The link called `name`, with the traffic behind its verdict.
    fn traffic(&self, name: &str) -> Option<(LinkSnapshot, Traffic)>;
    /// The latest first. `None` if the query names a link that has never been watched.
    fn incidents(&self, query: &IncidentQuery) -> Option<Vec<Incident>>;
    fn spells(&self, name: &str) -> Spells;
    /// Seconds since 1970.
    fn now(&self) -> f64;
    /// Why the daemon as a whole makes no progress, if it makes none.
    fn stall(&self) -> Option<&'static str>;
}

pub(super) struct Answer {
    pub status: StatusCode,
    pub content_type: &'static str,
    pub body: String,
}

/// A URL's query string.
pub(super) struct Query(pub String);

fn failure(status: StatusCode, cause: &str) -> Answer {
    Answer {
        status,
        content_type: JSON,
        body: format!("{}\n", serde_json::json!({ "error": cause })),
    }
}

fn no_such_link(name: Option<&str>) -> Answer {
    failure(
        StatusCode::NOT_FOUND,
        &format!("no link is called {:?}; `fluidmon status` lists them", name.unwrap_or_default()),
    )
}

fn json(body: serde_json::Result<String>) -> Answer {
    match body {
        Ok(body) => Answer { status: StatusCode::OK, content_type: JSON, body: body + "\n" },
        Err(error) => failure(StatusCode::INTERNAL_SERVER_ERROR, &error.to_string()),
    }
}

impl Query {
    fn text(&self, key: &str) -> Option<String> {
        form_urlencoded::parse(self.0.as_bytes())
            .find(|(found, _)| found == key)
            .map(|(_, value)| value.into_owned())
    }

    /// A misspelt key would otherwise give an answer to another question.
    fn allow(&self, keys: &[&str]) -> Result<(), Answer> {
        match form_urlencoded::parse(self.0.as_bytes()).find(|(key, _)| !keys.contains(&&**key)) {
            Some((key, _)) => Err(failure(
                StatusCode::BAD_REQUEST,
                &format!("unknown parameter {key:?}; use {}", keys.join(", ")),
            )),
            None => Ok(()),
        }
    }

    fn number(&self, key: &str, meaning: &str) -> Result<Option<f64>, Answer> {
        let read = |text: String| {
            let number = text.parse().ok().filter(|it: &f64| it.is_finite() && *it >= 0.0);
            number.ok_or_else(|| {
                failure(StatusCode::BAD_REQUEST, &format!("{key} is {text:?}: give {meaning}"))
            })
        };
        self.text(key).map(read).transpose()
    }

    fn limit(&self) -> Result<usize, Answer> {
        Ok(self.number("limit", "a count, such as 50")?.map_or(usize::MAX, |count| count as usize))
    }
}

pub(super) fn links(monitor: &dyn Monitor, query: &Query) -> Result<Answer, Answer> {
    query.allow(&["link", "limit"])?;
    let name = query.text("link");
    api::links(&monitor.snapshot(), name.as_deref(), query.limit()?)
        .map(json)
        .ok_or_else(|| no_such_link(name.as_deref()))
}

pub(super) fn incidents(monitor: &dyn Monitor, query: &Query) -> Result<Answer, Answer> {
    query.allow(&["link", "since", "until", "limit"])?;
    let time = |key| query.number(key, "seconds since 1970");
    let sought =
        IncidentQuery { link: query.text("link"), since: time("since")?, until: time("until")? };
    let (found, now) = (
        monitor.incidents(&sought).ok_or_else(|| no_such_link(sought.link.as_deref()))?,
        monitor.now(),
    );
    let incidents =
        found.iter().take(query.limit()?).map(|it| IncidentKeys::new(it, now)).collect();
    Ok(json(serde_json::to_string(&IncidentList { time: now, incidents })))
}

pub(super) fn model(monitor: &dyn Monitor, query: &Query) -> Result<Answer, Answer> {
    query.allow(&["link"])?;
    let snapshot = monitor.snapshot();
    let link = match (query.text("link"), &snapshot.links[..]) {
        (None, [only]) => only,
        (None, _) => {
            return Err(failure(StatusCode::BAD_REQUEST, "several links are watched: name one"));
        }
        (Some(name), _) => snapshot
            .all_links()
            .find(|it| it.config.name == name)
            .ok_or_else(|| no_such_link(Some(&name)))?,
    };
    let file = link.link.and_then(|queue| api::model_file(&link.assessment, &queue));
    let body = file.ok_or_else(|| {
        failure(StatusCode::CONFLICT, "the link has no model now; its caveats say why")
    })?;
    Ok(Answer { status: StatusCode::OK, content_type: "application/toml", body })
}

pub(super) fn admission(monitor: &dyn Monitor, query: &Query) -> Result<Answer, Answer> {
    let (status, body) = super::admit::render(&monitor.snapshot(), &query.0);
    Ok(Answer { status, content_type: JSON, body })
}

/// The page of one link, of the links that are sought, or of all.
pub(super) fn status_page(monitor: &dyn Monitor, query: &Query) -> Answer {
    let snapshot = monitor.snapshot();
    let html = |status, body| Answer { status, content_type: HTML, body };
    let incidents = |link| {
        monitor.incidents(&IncidentQuery { link, ..IncidentQuery::default() }).unwrap_or_default()
    };
    let name = match (query.text("link"), query.text("find"), &snapshot.links[..]) {
        (Some(name), ..) => name,
        (None, Some(sought), _) => {
            return html(StatusCode::OK, page::search(&snapshot, &sought, false));
        }
        (None, None, [only]) if only.is_listed() => only.config.name.clone(),
        (None, None, _) => {
            return html(StatusCode::OK, page::overview(&snapshot, &incidents(None)));
        }
    };
    let Some((link, traffic)) = monitor.traffic(&name) else {
        return html(StatusCode::NOT_FOUND, page::search(&snapshot, &name, true));
    };
    let past = LinkPast {
        spells: monitor.spells(&name),
        incidents: incidents(Some(name)),
        now: snapshot.time,
    };
    html(StatusCode::OK, page::of_link(&snapshot, &link, (&traffic, &past)))
}
