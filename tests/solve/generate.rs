//! `fluidmon generate`.

use serde_json::Value;

use crate::{assert_close, number, run, succeed};

const MODEL: &str = "[[source]]\nkind='on-off'\ncount=4\npeak='8Mbit'\non='10ms'\noff='30ms'";

#[test]
fn the_seed_decides_the_traffic() {
    let traffic = |seed| succeed(&["generate", "-", "--duration=1s", "--seed", seed], MODEL);
    assert_eq!(traffic("5"), traffic("5"));
    assert_ne!(traffic("5"), traffic("6"));
}

#[test]
fn analyze_reads_the_same_traffic_from_a_capture_and_a_series() {
    let analyze = |flag: &str| -> Value {
        let traffic = succeed(&["generate", "-", "--duration=60s", flag], MODEL);
        serde_json::from_slice(&succeed(
            &["analyze", "-", "--json", "--capacity=12Mbit", "--buffer=30kB"],
            traffic,
        ))
        .unwrap()
    };
    let (capture, series) = (analyze("--packet-size=500B"), analyze("--interval=1ms"));
    assert_close(number(&capture, "input.mean_rate"), 1e6, 0.03, "the model's mean");
    assert_close(number(&capture, "input.bytes"), number(&series, "input.bytes"), 1e-4, "bytes");
    assert_close(
        number(&capture, "replayed_loss_ratio"),
        number(&series, "replayed_loss_ratio"),
        0.1,
        "loss",
    );
}

#[test]
fn what_cannot_be_generated_is_refused() {
    for (flag, model, status, words) in [
        ("--packet-size=10B", MODEL, 2, "--packet-size"),
        ("--interval=2m", MODEL, 2, "--interval"),
        ("--duration=3000d", MODEL, 1, "shorten --duration"),
        ("--seed=1", "[[source]]\nkind='on-off'\npeak=1\non=1\noff=1", 1, "less than one packet"),
        ("--seed=1", "[queue]\nkind='two-buffer'", 1, "`source` is missing"),
    ] {
        let output = run(&["generate", "-", flag], model);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(status) && message.contains(words),
            "{flag}: {message}"
        );
    }
}
