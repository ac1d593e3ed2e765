//! How many more flows fit, in `analyze` and at `/admit`.

use serde_json::Value;

use crate::common::Daemon;
use crate::simulation::{BURSTS, Folder, OnOff, Queue, SERIES, traffic};
use crate::{analyze, number, words};

const VOICE: OnOff = OnOff { count: 1, peak: 10_700.0, on: 0.352, off: 0.65 };
const CAMERA: OnOff = OnOff { count: 1, peak: 5e5, on: 0.01, off: 0.09 };
const LINK: &str = "--capacity 4MB/s --buffer 60kB --target 1e-3";
const QUEUE: Queue = Queue::Plain { capacity: 4e6, buffer: 6e4 };

fn with(flow: OnOff, count: f64) -> Vec<f64> {
    traffic(&[BURSTS, OnOff { count: count as usize, ..flow }], 600.0, 14)
}

#[test]
fn the_admitted_flows_fit_and_a_third_more_do_not() {
    let folder = Folder::new();
    let file = folder.series(&traffic(&[BURSTS], 600.0, 13));
    let camera = "[[source]]\nkind = 'on-off'\npeak = '4Mbit'\non = '10ms'\noff = '90ms'";
    let profiles = format!("--admit voice,{},video", folder.write("camera.toml", camera).display());
    let answer = analyze(&file, &format!("{SERIES} {LINK} {profiles}"));
    for (index, name, flow) in [(0, "voice", VOICE), (1, "camera", CAMERA)] {
        let admission = &answer["admission"][index];
        assert!(admission["profile"] == name && admission["trusted"] == true, "{admission}");
        let flows = number(&admission["flows"]);
        assert!(QUEUE.loss(&with(flow, flows)) <= 1e-3, "{admission}");
        assert!(QUEUE.loss(&with(flow, 1.33 * flows)) > 1e-3, "{admission}");
    }
    // Viewers play for so long that they take their whole rate.
    let viewers = number(&answer["admission"][2]["flows"]);
    let steady = OnOff { count: 1, peak: 625e3, on: 1e9, off: 1e-9 };
    assert!(
        QUEUE.loss(&with(steady, viewers)) <= 1e-3
            && QUEUE.loss(&with(steady, viewers + 2.0)) > 1e-3
    );
}

#[test]
fn a_delay_target_or_a_second_stage_limits_admission_too() {
    let folder = Folder::new();
    let file = folder.series(&traffic(&[BURSTS], 600.0, 15));
    let flows = |flags: &str| {
        number(
            &analyze(&file, &format!("{SERIES} {LINK} --admit voice {flags}"))["admission"][0]["flows"],
        )
    };
    let prompt = flows("--delay-target 2ms");
    assert!(prompt < flows(""));
    assert!(
        QUEUE.late(&with(VOICE, prompt), 2) <= 0.01
            && QUEUE.late(&with(VOICE, 1.6 * prompt), 2) > 0.01
    );
    let shaper = Queue::Bucket { sustained: 4e6, peak: 4.4e6, bucket: 1e6, buffer: 6e4 };
    let shaped = flows("--bucket 1MB --peak 4.4MB/s");
    assert!(
        shaper.loss(&with(VOICE, shaped)) <= 1e-3 && shaper.loss(&with(VOICE, 1.4 * shaped)) > 1e-3
    );
}

#[test]
fn nothing_is_admitted_quietly_on_a_full_link_or_on_poor_data() {
    let (folder, offered) = (Folder::new(), traffic(&[BURSTS], 100.0, 16));
    let admission = |offered: &[f64], flags: &str| {
        analyze(&folder.series(offered), &format!("{flags} --admit voice"))["admission"][0].clone()
    };
    assert_eq!(
        admission(&offered, &format!("{SERIES} --capacity 1.5MB/s --buffer 60kB"))["flows"],
        0
    );
    let short = admission(&offered[..10], &format!("{SERIES} {LINK}"));
    assert!(short["flows"].is_null() && short["trusted"] == false, "{short}");
    let coarse = format!("--values bytes --interval 100ms {LINK}");
    let summed: Vec<f64> = offered.chunks(100).map(|samples| samples.iter().sum()).collect();
    assert_eq!(admission(&summed, &coarse)["trusted"], false);
    let report = words(&folder.series(&summed), &format!("{coarse} --admit voice"));
    assert!(report.contains("NOT TO BE TRUSTED (coarse_data"), "{report}");
}

#[test]
fn the_route_admits_only_what_fits_on_a_trusted_prediction() {
    let link = |name: &str, source: &str| {
        format!(
            "[[link]]\nname = '{name}'\ncapacity = '1Gbit'\nbuffer = '1MB'\nsource = {{ {source} }}\n"
        )
    };
    let (up, down) =
        (link("a b", "kind = 'demo'"), link("down", "kind = 'counters', interface = 'absent0'"));
    let daemon =
        Daemon::start(&format!("window = '200ms'\ntarget = 1e-2\nadmit = ['voice']\n{up}{down}"));
    let ask = |query: &str| {
        let response = daemon.get(&format!("/admit{query}"));
        (response.status, serde_json::from_str::<Value>(&response.body).unwrap())
    };
    let admitted = crate::common::poll(|| {
        Some(ask("?link=a+b&profile=voice&flows=100").1).filter(|answer| answer["admit"] == true)
    });
    assert!(number(&admitted.unwrap()["answers"][0]["flows"]) > 20_000.0);
    assert_eq!(ask("?link=a%20b&flows=40000").1["admit"], false);

    let all = ask("").1;
    let unknown = &all["answers"][1];
    assert!(all["admit"] == false && unknown["flows"].is_null(), "{all}");
    assert!(unknown["message"].as_str().unwrap().contains("source_down"), "{all}");
    let scrape = daemon.scrape();
    assert_eq!(scrape.labelled("admission_trusted", "down", "profile", "voice"), Some(0.0));
    assert_eq!(scrape.labelled("admissible_flows", "down", "profile", "voice"), None);
    for (query, status) in
        [("?link=x", 404), ("?profile=video", 404), ("?flows=0", 400), ("?flow=1", 400)]
    {
        let (found, body) = ask(query);
        assert!(found == status && body["admit"] == false && body["error"].is_string(), "{body}");
    }
}
