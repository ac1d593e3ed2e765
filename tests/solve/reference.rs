//! The papers' results, against answers that were computed independently.
//!
//! The printed formulas need these corrections.
//!
//! De Veciana, Olivier and Walrand:
//! - Proposition 4 has the tilted birth and death rates interchanged.
//!
//! Gautam, Kulkarni, Palmowski and Rolski:
//! - Section 5 needs the capacity below the sum of the peaks, not below one source's peak.
//! - In Theorem 7 the denominator is `p_ij p_i`, and `φ_ij` is taken at η.
//! - H in section 7.1 lacks a division by η, and the last term of w* in 7.3 has the wrong sign.
//! - (112) and (113) have the ages of the upper and lower constant interchanged.
//! - In section 7.4, η₂ is the first expression if that is at most v*, and otherwise the second.
//!   Theorem 1 applies only in the first case, which excludes Figure 8. So `solve` bounds the tail
//!   above by that of both buffers together, and below by the asymptote where that lies under it.
//!
//! Liu, Nain and Towsley:
//! - (3.19) and (3.20) treat the gap to the next arrival and the next state as independent, so
//!   `solve` uses (3.34).
//! - The video source's matrix has its second row reversed, and suits slots of 0.1 s. With the
//!   stated periods, Table 1's lower bounds are 106, 108 and 109.
//!
//! Tse, Gallager and Tsitsiklis:
//! - Theorem 4 must weight rare transitions by the law within the regime.
//!
//! Scheinhardt, whose closed forms then agree with the renewal equation that `solve` uses:
//! - The integral in (2.84) lacks a factor r₋, and the last term of (5.69) a factor d₊.
//! - The rates in (3.16) are λ + r₊ξ₀ and λ + μ₁ − r₋ξ₀.
//! - The decay rate in Corollary 4.9 is β only where the transform has a pole, and otherwise θ − √ω.
//! - Remark 4.2 should read `P[C = 0] = (1 − ρ_d) P[Z = 0]`.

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
