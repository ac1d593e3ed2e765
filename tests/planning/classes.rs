//! Classes, in `analyze` and in the daemon.

use std::path::PathBuf;

use crate::common::Daemon;
use crate::simulation::{BURSTS, Folder, OnOff, Queue, need, traffic};
use crate::{analyze, assert_ratio, number};

const CALLS: OnOff = OnOff { count: 10, peak: 1e5, on: 0.03, off: 0.06 };
const WEB: OnOff = OnOff { count: 2, ..BURSTS };
const REST: OnOff = OnOff { count: 1, peak: 1.5e6, on: 0.01, off: 0.09 };
const SECONDS: f64 = 300.0;

fn capture(folder: &Folder) -> (PathBuf, [Vec<f64>; 3]) {
    let parts =
        [(CALLS, 1), (WEB, 2), (REST, 3)].map(|(part, seed)| traffic(&[part], SECONDS, seed));
    (folder.capture(&[(&parts[0], 46, 443), (&parts[1], 0, 443), (&parts[2], 0, 53)]), parts)
}

/// Λ(θ)/θ of on-off sources, in closed form.
fn effective_bandwidth(OnOff { count, peak, on, off }: OnOff, theta: f64) -> f64 {
    let half = (theta * peak - 1.0 / on - 1.0 / off) / 2.0;
    count as f64 * (half + (half * half + theta * peak / off).sqrt()) / theta
}

#[test]
fn each_class_and_the_rest_need_what_they_would_alone() {
    let folder = Folder::new();
    let (file, parts) = capture(&folder);
    let classes = "--class calls=dscp:EF --class web=udp[2:2]=443 --class none=tcp";
    let link = "--capacity 4MB/s --buffer 60kB --target 1e-3 --mtu 65536 --traffic unresponsive";
    let answer = analyze(&file, &format!("{link} {classes} --admit class:calls/10,class:none"));
    let mut apart = 0.0;
    let expected = [(0, "calls", CALLS), (1, "web", WEB), (3, "other", REST)];
    for ((index, name, sources), part) in expected.into_iter().zip(&parts) {
        let (class, alone) = (&answer["classes"][index], need(part, 6e4, 1e-3));
        assert_eq!(class["name"], name);
        assert_ratio(number(&class["mean_rate"]), part.iter().sum::<f64>() / SECONDS, 0.999..1.001);
        assert_ratio(number(&class["required_capacity"]), alone, 0.9..1.12);
        let bandwidth = effective_bandwidth(sources, 1e3_f64.ln() / 6e4);
        assert_ratio(number(&class["effective_bandwidth"]), bandwidth, 0.85..1.15);
        apart += alone;
    }
    assert_eq!(answer["classes"][2]["required_capacity"], 0.0);
    let all: Vec<f64> =
        (0..parts[0].len()).map(|k| parts.iter().map(|part| part[k]).sum()).collect();
    assert_ratio(number(&answer["sharing_gain"]), apart / need(&all, 6e4, 1e-3), 0.92..1.08);

    let flows = number(&answer["admission"][0]["flows"]) as usize;
    let loss = |more: usize| {
        let all = traffic(&[OnOff { count: CALLS.count + more, ..CALLS }, WEB, REST], 600.0, 4);
        Queue::Plain { capacity: 4e6, buffer: 6e4 }.loss(&all)
    };
    assert!(loss(flows) <= 1e-3 && loss(flows * 3 / 2) > 1e-3, "{flows}");
    let unseen = &answer["admission"][1];
    assert!(unseen["flows"].is_null() && unseen["trusted"] == false, "{unseen}");
}

#[test]
fn senders_that_back_off_get_every_answer_and_no_question_changes_their_model() {
    let folder = Folder::new();
    let (file, _) = capture(&folder);
    let link = "--capacity 8MB/s --buffer 60kB --mtu 65536";
    let questions = "--class web=udp[2:2]=443 --admit voice,class:web --growth 1.5 --copies 4";
    let (plain, asked) = (analyze(&file, link), analyze(&file, &format!("{link} {questions}")));
    for key in ["status", "required_capacity", "model", "effective_bandwidth", "required_buffer"] {
        assert!(!plain[key].is_null() && plain[key] == asked[key], "{key}: {asked}");
    }
    let need = number(&plain["required_capacity"]);
    assert_ratio(number(&asked["what_if"][0]["required_capacity"]), need, 1.35..1.65);
    assert_ratio(number(&asked["what_if"][1]["required_capacity"]), need, 1.5..4.1);
    assert_ratio(number(&asked["classes"][0]["required_capacity"]), need, 0.3..1.0);
    let calls = &asked["admission"][0];
    assert_ratio(number(&calls["flows"]) * number(&calls["flow_mean_rate"]), 8e6 - need, 0.1..1.2);
    assert!(asked["admission"][1]["flows"].is_u64(), "{asked}");
}

#[test]
fn the_daemon_says_what_analyze_does() {
    let folder = Folder::new();
    let (file, _) = capture(&folder);
    // A replay's verdict goes when its file ends, and standard input can be kept open.
    // It also goes stale after two windows, so these are long enough for a slow machine.
    let flags = "--capacity 2.5MB/s --buffer 30kB --bucket 50kB --target 1e-3 --window 60s --traffic unresponsive \
                 --class calls=dscp:46 --admit voice --delay-target 5ms --late-target 0.05 --growth 1.5 --copies 2";
    let answer = analyze(&file, flags);
    let windows = answer["windows"].as_array().unwrap();
    let mut command = crate::common::fluidmon();
    command.args(["run", "--replay", "-", "--speed", "inf"]);
    let (reader, mut writer) = std::io::pipe().unwrap();
    let feeder = std::thread::spawn(move || {
        std::io::copy(&mut std::fs::File::open(file).unwrap(), &mut writer).unwrap();
        writer
    });
    let daemon = Daemon::spawn(command.args(flags.split_whitespace()).stdin(reader));
    let _open = feeder.join().unwrap();
    let seen = |scrape: &crate::common::Scrape| scrape.value("windows_total", "replay");
    let scrape =
        daemon.wait_for("most windows", |scrape| seen(scrape) >= Some(windows.len() as f64 - 1.0));
    let last = &windows[seen(&scrape).unwrap() as usize - 1];
    for (series, value) in [
        (
            "class_required_capacity_bytes_per_second{link=\"replay\",class=\"calls\"}",
            &last["classes"][0]["required_capacity"],
        ),
        (
            "class_effective_bandwidth_bytes_per_second{link=\"replay\",class=\"other\"}",
            &last["classes"][1]["effective_bandwidth"],
        ),
        ("sharing_gain_ratio{link=\"replay\"}", &last["sharing_gain"]),
        ("admissible_flows{link=\"replay\",profile=\"voice\"}", &last["admission"][0]["flows"]),
        ("predicted_late_ratio{link=\"replay\"}", &last["delay"]["predicted_late_ratio"]),
        ("required_bucket_bytes{link=\"replay\"}", &last["required_bucket"]),
        (
            "doubled_buffer_loss_ratio{link=\"replay\"}",
            &last["advice"]["doubled_buffer_loss_ratio"],
        ),
        (
            "what_if_predicted_loss_ratio{link=\"replay\",change=\"growth\",factor=\"1.5\"}",
            &last["what_if"][0]["predicted_loss_ratio"],
        ),
        (
            "what_if_predicted_loss_ratio{link=\"replay\",change=\"copies\",factor=\"2\"}",
            &last["what_if"][1]["predicted_loss_ratio"],
        ),
    ] {
        assert_eq!(scrape.series(&format!("fluidmon_{series}")), Some(number(value)), "{series}");
    }
}
