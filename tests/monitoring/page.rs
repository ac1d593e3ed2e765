//! The page, from `analyze` and from the daemon.

use std::path::Path;

use macro_rules_attribute::apply;

use crate::browser;
use crate::common::{Daemon, fluidmon, refusal};
use crate::output;
use crate::test;
use crate::traffic::{self, Senders};

const ODD_NAME: &str = "<script>a&b \"c\" 100%+ Zürich";
const CHARTS: [&str; 3] =
    ["Traffic over time", "Loss against capacity", "Overflow against buffer size"];

/// The page of `samples` in a file called `name`, and the report that is printed with it.
fn analyzed(name: &str, samples: &[f64], capacity: &str) -> (String, String) {
    let folder = tempfile::tempdir().unwrap();
    let [input, page] = [name, "page.html"].map(|name| folder.path().join(name));
    let flags = traffic::write(&input, samples);
    let queue = ["--capacity", capacity, "--buffer", "100kB", "--html"];
    let report = output(fluidmon().arg("analyze").arg(input).args(flags).args(queue).arg(&page));
    (std::fs::read_to_string(page).unwrap(), report)
}

fn badges(page: &str) -> Vec<&str> {
    page.split("<span class=\"badge\">")
        .skip(1)
        .map(|rest| rest.split('<').next().unwrap())
        .collect()
}

fn assert_whole(page: &str) {
    let places =
        CHARTS.map(|title| page.find(title).unwrap_or_else(|| panic!("no {title} in {page}")));
    assert!(page.find("class=\"badge\"").unwrap() < places[0] && places.is_sorted());
    for part in ["line model", "line bound", "band bounds", "dot replay"] {
        assert!(page.contains(&format!("class=\"{part}\"")), "no {part} in {page}");
    }
}

/// A daemon with a link of each standing but doubt, the worst last, once each has its verdict.
fn daemon_of_many() -> Daemon {
    let demo = |name: &str, capacity: &str| {
        format!(
            "[[link]]\nname = '{name}'\ncapacity = '{capacity}'\nbuffer = '200kB'\nsource = {{ kind = 'demo' }}\n"
        )
    };
    let absent = "[[link]]\nname = 'lte'\nsource = { kind = 'qdisc', interface = 'absent0' }\n";
    let links =
        [&demo("ample", "1Gbit"), absent, &demo(ODD_NAME, "9Mbit"), &demo("worst", "3Mbit")];
    let daemon = Daemon::start(&format!("window = '1s'\n{}", links.concat()));
    let wanted = ["Over target", "Over target", "Unknown", "OK"];
    daemon.wait_for("every verdict", |_| badges(&daemon.get("/").body) == wanted);
    daemon
}

#[apply(test!)]
fn a_file_gives_the_reports_verdict_and_then_three_charts() {
    let samples = Senders::usual(20).samples(120.0, 1);
    for (capacity, word) in [("16Mbit", "Over target"), ("40Mbit", "OK")] {
        let (page, report) = analyzed("day.txt", &samples, capacity);
        assert_eq!(badges(&page), [word]);
        assert!(report.starts_with(&word.to_uppercase()), "{report}");
        let need = report.lines().find_map(|line| line.strip_prefix("Required capacity")).unwrap();
        assert!(page.contains(need.trim()), "{need}");
        assert!(!page.contains("NaN") && !page.contains("refresh") && page.len() < 100_000);
    }
    assert_whole(&analyzed("day.txt", &samples, "16Mbit").0);
}

#[apply(test!)]
fn a_file_with_nothing_to_predict_from_says_so() {
    for samples in [vec![0.0; 500], vec![1500.0, 0.0]] {
        let (page, _) = analyzed("short.txt", &samples, "16Mbit");
        assert_eq!(badges(&page), ["Unknown"]);
        assert!(!page.contains("NaN") && !page.contains(">Model<"), "{page}");
    }
}

#[apply(test!)]
fn a_page_that_cannot_be_written_is_an_error_and_no_input_is_overwritten() {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("day.txt");
    let flags = traffic::write(&input, &[1500.0; 100]);
    let refused = |page: &Path, status| {
        let queue = ["--capacity", "1Mbit", "--buffer", "10kB", "--html"];
        refusal(fluidmon().arg("analyze").arg(&input).args(flags).args(queue).arg(page), status)
    };
    assert!(refused(&folder.path().join("absent/page.html"), 1).contains("cannot write the page"));
    assert!(refused(&folder.path().join("./day.txt"), 2).contains("names an input"));
}

#[apply(test!)]
fn a_link_that_loses_nothing_but_is_late_is_not_called_ok() {
    let keys =
        "capacity = '12Mbit'\nbuffer = '1MB'\nslot = '5ms'\nwindow = '5s'\ndelay_target = '1ms'";
    let daemon = traffic::feed(keys, 10, Senders::usual(10).samples(60.0, 2).into_iter().cycle());
    let scrape = daemon.wait_for("lateness without loss", |scrape| {
        scrape.value("predicted_late_ratio", "wan") > Some(0.02)
            && scrape.value("predicted_loss_ratio", "wan").is_some_and(|loss| loss < 1e-5)
    });
    assert_eq!(badges(&daemon.get("/").body), ["Over target"], "{}", scrape.0);
}

#[apply(test!)]
fn a_daemon_with_one_link_shows_it_at_once() {
    let daemon = Daemon::spawn(fluidmon().args(["run", "--demo", "--capacity", "9Mbit"]));
    daemon.wait_for("a replay on the page", |_| {
        let page = daemon.get("/").body;
        page.contains("dot replay") && page.contains("line model")
    });
    let page = daemon.get("/");
    assert!(page.head.contains("text/html") && page.head.contains("default-src 'none'"));
    assert!(page.body.contains(CHARTS[0]) && !page.body.contains("All links"));
    assert_eq!(daemon.get("/?link=other").status, 404);
}

#[apply(test!)]
fn many_links_are_listed_by_risk_and_every_page_fits_a_phone_and_a_desktop() {
    let daemon = daemon_of_many();
    let overview = daemon.get("/").body;
    let queries =
        overview.split("href=\"?link=").skip(1).take(4).map(|rest| rest.split('"').next().unwrap());
    let details: Vec<String> =
        queries.map(|query| daemon.get(&format!("/?link={query}")).body).collect();
    assert!(details[0].contains("<h1>worst</h1>") && details[3].contains("<h1>ample</h1>"));
    assert!(details[2].contains("absent0") && !details[2].contains("<svg"), "{}", details[2]);

    let file = analyzed(ODD_NAME, &Senders::usual(20).samples(120.0, 1), "16Mbit").0;
    let pages: Vec<String> = [overview, file].into_iter().chain(details).collect();
    assert!(pages.iter().all(|page| !page.contains("<script") && !page.contains("://")));
    assert_eq!(browser::faults_on_paper(&pages[1]), [""; 0]);
    if let Some(seen) = browser::inspect(&pages) {
        assert_eq!(seen.titles, ["4 links", ODD_NAME, "worst", ODD_NAME, "lte", "ample"]);
        assert!(seen.faults.is_empty() && seen.curves > 20, "{seen:#?}");
    }
}

#[apply(test!)]
fn a_search_ignores_accents_keeps_its_box_and_never_reloads() {
    let link = |name: &str| format!("[[link]]\nname = '{name}'\nsource = {{ kind = 'demo' }}\n");
    let long = "Ü".repeat(60);
    let daemon = Daemon::start(&format!(
        "window = '1s'\n{}",
        ["Café Noir", "Bakery", &long].map(link).concat()
    ));
    let overview = daemon.get("/").body;
    assert!(
        overview.find("href=\"?find=\"") < overview.find("<table") && !overview.contains("<input")
    );
    let pages = ["/?find=noir+CAFE", "/?find=nothing", "/?link=cafe", "/?find=uuu"]
        .map(|path| daemon.get(path));
    assert_eq!(pages.each_ref().map(|page| page.status), [200, 200, 404, 200]);
    assert_eq!(
        pages.each_ref().map(|page| page.body.contains(">Café Noir<")),
        [true, false, true, false]
    );
    assert!(
        pages.iter().all(|page| page.body.contains("<input") && !page.body.contains("refresh"))
    );
    assert!(pages[1].body.contains("No link's name holds") && pages[2].body.contains("All links"));
    if let Some(seen) = browser::inspect(&pages.map(|page| page.body)) {
        assert!(seen.faults.is_empty(), "{seen:#?}");
    }
}

#[apply(test!)]
fn a_refused_reload_is_shown_until_one_succeeds() {
    let settings = "[[link]]\nname = 'wan'\nsource = { kind = 'demo' }\n";
    let daemon = Daemon::start(settings);
    daemon.reload(&format!("{settings}capacty = '5Mbit'"));
    daemon.wait_for("the refusal", |_| {
        daemon.get("/").body.contains("unknown key <code>capacty</code>")
    });
    daemon.reload(settings);
    daemon.wait_for("it to go", |_| !daemon.get("/").body.contains("refused"));
}
