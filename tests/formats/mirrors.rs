//! Captures from a switch's mirror: wrapped, doubled, or of both directions.

use serde_json::Value;

use super::common::frames::{Wrapping, in_erspan, udp_frame};
use super::{common, feed};

const HOSTS: [&str; 2] = ["198.51.100.7", "192.0.2.21"];

/// Each frame with its microsecond.
type Frames = Vec<(u32, Vec<u8>)>;

/// Ten seconds of numbered frames of 1000 bytes, `per_second` each second.
fn stream(hosts: [&str; 2], per_second: u32) -> Frames {
    let numbered = |number: u32| {
        let mut frame = udp_frame(Wrapping::Plain, hosts, 1000);
        frame[18..20].copy_from_slice(&(number as u16).to_be_bytes());
        (number * (1_000_000 / per_second), frame)
    };
    (0..10 * per_second).map(numbered).collect()
}

fn pcap(mut frames: Frames) -> Vec<u8> {
    frames.sort_by_key(|frame| frame.0);
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 128, 1].map(u32::to_le_bytes).concat();
    for (time, frame) in frames {
        let head = [1_700_000_000 + time / 1_000_000, time % 1_000_000, 128, frame.len() as u32];
        file.extend([&head.map(u32::to_le_bytes).concat(), &frame[..128]].concat());
    }
    file
}

/// The answer for a link of 2 Mbit/s, from a file or from a pipe.
fn answer(frames: Frames, is_piped: bool, flags: &[&str]) -> Value {
    let (file, bytes) = (tempfile::NamedTempFile::new().unwrap(), pcap(frames));
    std::fs::write(&file, &bytes).unwrap();
    let mut command = common::fluidmon();
    command.arg("analyze").arg(if is_piped { "-".as_ref() } else { file.path() });
    command.args(["--capacity=2Mbit", "--buffer=50ms", "--json"]).args(flags);
    feed(&mut command, if is_piped { &bytes } else { &[] }).answer()
}

#[track_caller]
fn expect(answer: &Value, status: &str, need: f64, packets: u64, words: &str) {
    let ratio = answer["required_capacity"].as_f64().unwrap() / need;
    assert!(answer["status"] == status && (0.97..1.1).contains(&ratio), "{answer}");
    assert_eq!(answer["input"]["packets"], packets);
    assert!(answer["warnings"].to_string().contains(words), "{answer}");
}

#[test]
fn a_remote_mirror_is_unwrapped_for_the_queue_and_the_filter_but_not_for_the_totals() {
    let wrapped =
        || stream(HOSTS, 100).into_iter().map(|(at, frame)| (at, in_erspan(&frame))).collect();
    let whole = answer(wrapped(), false, &["--contributors"]);
    expect(&whole, "ok", 1e5, 1000, "ERSPAN");
    assert_eq!(whole["input"]["bytes"], 1_050_000);
    assert!((whole["mean_rate"].as_f64().unwrap() / 1e5 - 1.0).abs() < 0.01, "{whole}");
    if cfg!(feature = "pcap") {
        let count =
            |filter| answer(wrapped(), false, &["--filter", filter])["input"]["packets"].clone();
        assert_eq!(["dst host 192.0.2.21", "proto 47", "tcp"].map(count), [1000, 1000, 0]);
    }
}

#[test]
fn a_packet_counts_once_whatever_its_tag_and_hop_count() {
    let routed = |(at, frame): (u32, Vec<u8>)| {
        let mut copy = [&frame[..12], &[0x81, 0, 0, 7], &frame[12..]].concat();
        copy[26] -= 1;
        [(at, frame), (at + 300, copy)]
    };
    let twice = stream(HOSTS, 125).into_iter().flat_map(routed).collect();
    expect(&answer(twice, false, &[]), "ok", 1.25e5, 2500, "came twice");
}

#[test]
fn the_worse_direction_is_judged_and_a_pipe_says_which_it_followed() {
    let both = |back| [stream(HOSTS, 160), stream([HOSTS[1], HOSTS[0]], back)].concat();
    expect(
        &answer(both(125), false, &[]),
        "ok",
        1.6e5,
        2850,
        "one: --filter 'dst host 192.0.2.21'",
    );
    expect(
        &answer(both(400), false, &[]),
        "over_target",
        4e5,
        5600,
        "one: --filter 'src host 192.0.2.21'",
    );
    expect(&answer(both(125), true, &[]), "unknown", 1.6e5, 2850, "--filter 'dst host 192.0.2.21'");
    expect(&answer(both(5), false, &[]), "ok", 1.7e5, 1650, "are summed");
}
