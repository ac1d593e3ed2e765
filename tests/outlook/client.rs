//! The client against a small server that answers as Prometheus does when things go wrong.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use macro_rules_attribute::apply;
use serde_json::{Value, json};

use crate::common::refusal;
use crate::files::file;
use crate::{each, links, outlook, test};

/// Answers each request, whose head it is given with the escapes undone. Returns its address.
pub fn serve(answer: impl Fn(&str) -> (u16, String) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map_while(Result::ok) {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
            let pairs = form_urlencoded::parse(head.as_bytes());
            let (status, body) =
                answer(&pairs.map(|(key, value)| format!("{key}={value}&")).collect::<String>());
            let length = body.len();
            let _ = write!(
                stream,
                "HTTP/1.1 {status} X\r\nContent-Length: {length}\r\nConnection: close\r\n\r\n{body}"
            );
        }
    });
    address
}

/// Two ports, of which nothing else is known.
fn two_ports(request: &str) -> Value {
    let data = match (request.contains("/series?"), request.contains("=ifHCOutOctets")) {
        (true, true) => {
            json!([{"instance": "sw", "ifName": "a"}, {"instance": "sw", "ifName": "b"}])
        }
        (true, false) => json!([]),
        (false, _) => json!({"resultType": "vector", "result": []}),
    };
    json!({"status": "success", "data": data})
}

fn failure(kind: &str, text: &str) -> String {
    json!({"status": "error", "errorType": kind, "error": text}).to_string()
}

pub fn ask(address: &str, flags: &str) -> Command {
    outlook(&format!("--prometheus http://{address} {flags}"))
}

#[apply(test!)]
fn credentials_the_tenant_and_the_prefix_are_in_every_request() {
    let guarded = |header: &'static str| {
        serve(move |request| {
            match request.starts_with("GET /prom/api/v1/")
                && request.contains(header)
                && request.contains("x-scope-orgid: net")
            {
                true => (200, two_ports(request).to_string()),
                false => (401, "no entry".to_owned()),
            }
        })
    };
    let secret = file("\u{feff}s3cret\r\n");
    let path = secret.path().display();
    let address = guarded("authorization: Bearer s3cret");
    assert_eq!(
        links(&mut ask(&format!("{address}/prom/"), &format!("--tenant net --token-file {path}")))
            .len(),
        2
    );
    let message = refusal(&mut ask(&format!("{address}/prom"), ""), 1);
    assert!(
        message.contains("401") && message.contains("no entry") && message.contains("--token-file"),
        "{message}"
    );

    // That is "me@x:s3cret".
    let address = guarded("authorization: Basic bWVAeDpzM2NyZXQ=");
    let flags = format!("--tenant net --password-file {path}");
    assert_eq!(links(&mut ask(&format!("me%40x@{address}/prom"), &flags)).len(), 2);
    let message = refusal(&mut ask(&format!("me:s3cret@{address}"), ""), 1);
    assert!(message.contains("--password-file") && !message.contains("s3cret"), "{message}");
}

#[apply(test!)]
fn every_failure_names_its_cause_and_its_remedy() {
    let cases = [
        (400, failure("bad_data", "parse error"), ["bad_data: parse error", "--match"]),
        (422, failure("execution", "too many samples"), ["too many samples", "limits"]),
        (422, failure("422", "cannot parse match[]"), ["cannot parse", "--match"]),
        (200, " ".repeat(33 << 20), ["too large", "--match"]),
        (200, format!(r#"{{"data":[{}{{}}]}}"#, "{},".repeat(200_000)), ["too large", "--match"]),
        (503, failure("timeout", "query timed out"), ["query timed out", "limits"]),
        (200, failure("internal", "odd \u{1b}[2J"), ["internal: odd [2J", "refuses"]),
        (404, "404 page not found".to_owned(), ["404", "path"]),
        (302, "<a>".to_owned(), ["302", "URL"]),
        (200, "<html>".to_owned(), ["not that of Prometheus", "URL"]),
        (200, r#"{"status":"success","data":[{"#.to_owned(), ["EOF", "URL"]),
        (200, r#"{"status":"success","data":[]}"#.to_owned(), ["no series", "scrapes"]),
    ];
    for (status, body, parts) in cases {
        let message = refusal(&mut ask(&serve(move |_| (status, body.clone())), ""), 1);
        assert!(parts.iter().all(|part| message.contains(part)), "{message}");
    }
    let silent = serve(|_| {
        std::thread::sleep(Duration::from_secs(600));
        (200, String::new())
    });
    assert!(refusal(&mut ask(&silent, "--timeout 50ms"), 1).contains("raise --timeout"));
    assert!(
        refusal(&mut outlook("--prometheus localhost:9090"), 1).contains("http://localhost:9090")
    );
    assert!(refusal(&mut ask(&silent, "--values bytes"), 2).contains("--direction"));
}

#[apply(test!)]
fn a_busy_server_is_asked_again() {
    let requests = AtomicUsize::new(0);
    let address = serve(move |request| match requests.fetch_add(1, Ordering::Relaxed) {
        0 => (503, "Service Unavailable".to_owned()),
        9 => (429, "slow down".to_owned()),
        _ => (200, two_ports(request).to_string()),
    });
    let ports = links(&mut ask(&address, ""));
    assert!(ports.len() == 2 && !json!(ports).to_string().contains("unreadable"), "{ports:?}");
}

#[apply(test!)]
fn a_port_that_fails_is_unknown_and_a_server_that_fails_is_an_error() {
    let failing_on = |part: &'static str| {
        serve(move |request| match request.contains(part) {
            true => (422, failure("execution", "no room")),
            false => (200, two_ports(request).to_string()),
        })
    };
    let ports = links(&mut ask(&failing_on("ifName=\"b\""), ""));
    assert_eq!(each(&ports, "name"), ["sw a", "sw b"]);
    assert!(
        ports[1]["caveats"] == json!(["unreadable"])
            && ports[1]["warnings"].to_string().contains("no room")
    );
    assert!(refusal(&mut ask(&failing_on("/query?"), ""), 1).contains("no room"));
}

#[apply(test!)]
fn a_warning_makes_an_answer_partial_but_a_remark_on_style_does_not() {
    let address = serve(|request| {
        let mut answer = two_ports(request);
        answer["infos"] = json!(["of no concern"]);
        answer["warnings"] = match request.contains("ifName=\"a\"") {
            true => json!(["PromQL info: metric might not be a counter"]),
            false => json!(["store is down"]),
        };
        (200, answer.to_string())
    });
    let answer: Value = serde_json::from_str(&crate::output(&mut ask(&address, "--json"))).unwrap();
    let is_partial = [0, 1].map(|port| answer["links"][port]["caveats"][0] == "partial_answer");
    assert_eq!(is_partial, [false, true]);
    assert_eq!(
        answer["warnings"],
        json!(["The server warns: store is down.", "The list of ports may be incomplete."])
    );
}
