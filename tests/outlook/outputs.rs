//! The same answer in the terminal, as CSV and as a page, whatever the ports are called.

use macro_rules_attribute::apply;

use crate::files::{file, long_table};
use crate::{browser, each, links, outlook, output, test};

const FORMULA: &str = "=1+1";
const MARKUP: &str = "<script>a&b \"c\", Zürich";
const PORTS: [(&str, f64, f64); 4] =
    [(MARKUP, 1e6, 1.0), ("idle", 0.0, 1.0), (FORMULA, 9e6, 1.04), ("full", 14e6, 1.0)];

#[apply(test!)]
fn the_terminal_ranks_many_links_and_tells_one_in_full() {
    let table = file(&long_table(&PORTS));
    let text = output(outlook("--capacity 100Mbit").arg(table.path()));
    assert!(text.starts_with("4 links. Upgrade due: 2. Unknown: 1. Lower bound: 1.\n"), "{text}");
    let places = ["\nfull", FORMULA, MARKUP, "\nidle"].map(|name| text.find(name).unwrap());
    assert!(places.is_sorted() && text.matches("too far apart").count() == 1, "{text}");

    let text = output(outlook("--capacity 100Mbit --column full").arg(table.path()));
    assert!(text.starts_with("UPGRADE DUE: The link missed its target last week."), "{text}");
    for part in ["at least", "Busy hour", "Next 13 weeks", "earliest now", "held 8 of 8 for 1 week"]
    {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
}

#[apply(test!)]
fn csv_has_the_figures_in_bits_and_no_formula() {
    let table = file(&long_table(&PORTS));
    let text = output(outlook("--capacity 100Mbit --csv").arg(table.path()));
    let rows: Vec<std::collections::HashMap<String, String>> =
        csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect();
    let links = links(outlook("--capacity 100Mbit").arg(table.path()));
    assert!(rows.iter().map(|row| &row["status"]).eq(each(&links, "status")));
    assert!(
        rows[1]["link"].starts_with("'=1+1") && rows[2]["label link"].starts_with(MARKUP),
        "{text}"
    );
    let high = links[0]["outlook"][1]["required_capacity"]["high"].as_f64().unwrap();
    assert_eq!(rows[0]["4w high (bit/s)"], format!("{:.0}", 8.0 * high));
    assert_eq!([&rows[0]["due likely"], &rows[3]["4w high (bit/s)"]], ["2025-10-09", ""]);
}

#[apply(test!)]
fn the_report_has_a_fan_and_a_heat_map_for_each_link_and_fits_every_screen() {
    let report = |text: &str, flags: &str| {
        let (table, page) = (file(text), file(""));
        output(outlook(flags).arg(table.path()).arg("--html").arg(page.path()));
        std::fs::read_to_string(page).unwrap()
    };
    let several = report(&long_table(&PORTS), "--capacity 100Mbit");
    for part in ["class=\"band bounds\"", "class=\"heat\"", "class=\"busy\""] {
        assert_eq!(
            several.matches(part).count() / (1 + usize::from(part.contains("band"))),
            3,
            "{part}"
        );
    }
    assert!(several.contains("&lt;script&gt;a&amp;b") && !several.contains("<script"));
    let undated = report(&"5000\n7000\n".repeat(400), "--values bytes --interval 1d --horizon 52w");
    assert!(undated.contains("week +26") && !undated.contains("1970"));
    let plan = several.split_once("<main>").unwrap().1.split_once("</section>").unwrap().0;
    for part in [
        "As of 2025-10-09",
        "Upgrade full",
        "now, because last week",
        "next Ethernet speed: 1 Gbit/s",
    ] {
        assert!(plan.contains(part), "no {part:?} in {plan}");
    }
    for part in [">due now<", ">to buy 1", "An upgrade is due once they pass", "<dt>≥, at least"]
    {
        assert!(several.contains(part), "no {part:?} in {several}");
    }
    let pages = [several, undated];
    assert_eq!(browser::faults_on_paper(&pages[0]), [""; 0]);
    if let Some(seen) = browser::inspect(&pages) {
        assert_eq!(seen.faults, [""; 0]);
        assert!(seen.titles[0] == "Outlook for 4 links" && seen.curves >= 4 * 4 * 3, "{seen:?}");
    }
}

#[apply(test!)]
fn the_figure_that_people_are_told_to_buy_is_enough() {
    let table = file(&long_table(&PORTS[2..3]));
    let text = output(outlook("--capacity 100Mbit").arg(table.path()));
    let row = text.lines().find_map(|line| line.strip_prefix("To buy")).unwrap();
    let size = row.trim().trim_start_matches("at least ").split(" (").next().unwrap();
    let bought = links(outlook("--capacity").arg(size).arg(table.path()));
    assert!(size.ends_with("0 Mbit/s") && bought[0]["status"] == "lower_bound", "{text}");
}
