//! The papers' results, against answers that were computed independently.

use std::path::Path;

use serde_json::Value;

use crate::{lookup, solve};

fn holds(found: &Value, check: &Value) -> bool {
    let limit = |key: &str, usual: f64| check[key].as_f64().unwrap_or(usual);
    match (check.get("equals"), found.as_f64(), check["value"].as_f64()) {
        (Some(expected), ..) => found == expected,
        (_, Some(found), Some(value)) => {
            (found - value).abs() <= limit("abs", 0.0) + limit("rel", 0.0) * value.abs()
        }
        (_, Some(found), None) => limit("min", found) <= found && found <= limit("max", found),
        _ => false,
    }
}

fn check(paper: &str, cases: usize) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/solve/reference");
    let files = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_case = |name: &str| name.starts_with(paper) && name.ends_with(".toml");
    let models: Vec<_> =
        files.filter(|path| is_case(&path.file_name().unwrap().to_string_lossy())).collect();
    assert_eq!(models.len(), cases);
    for model in models {
        let answer = solve(std::fs::read(&model).unwrap());
        let expected: Value =
            serde_json::from_slice(&std::fs::read(model.with_extension("expected.json")).unwrap())
                .unwrap();
        for check in expected["checks"].as_array().unwrap() {
            let found = lookup(&answer, check["path"].as_str().unwrap());
            assert!(holds(found, check), "{}: got {found}, want {check}", model.display());
        }
    }
}

#[test]
fn markov_fluids() {
    check("fluid-", 12);
}

#[test]
fn de_veciana_olivier_and_walrand() {
    check("deveciana-", 3);
}

#[test]
fn gautam_kulkarni_palmowski_and_rolski() {
    check("gautam-", 10);
}

#[test]
fn liu_nain_and_towsley() {
    check("liu-", 11);
}

#[test]
fn scheinhardt() {
    check("scheinhardt-", 17);
}

#[test]
fn tse_gallager_and_tsitsiklis() {
    check("tse-", 3);
}
