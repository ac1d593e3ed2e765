//! Pages as headless Chromium lays them out, on a screen and on paper.

use std::path::Path;
use std::process::Command;

use crate::common::has_tool;
use crate::output;

/// What `inspect.js` found.
#[derive(Debug, serde::Deserialize)]
pub struct Seen {
    pub titles: Vec<String>,
    pub curves: usize,
    pub faults: Vec<String>,
}

/// With its profile in `folder`.
fn chromium(folder: &Path) -> Command {
    let mut command = Command::new("chromium");
    command.args([
        "--headless",
        "--disable-gpu",
        "--no-first-run",
        "--disable-background-networking",
    ]);
    command.args(["--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]);
    // Its sandbox does not start under root.
    command.args(nix::unistd::geteuid().is_root().then_some("--no-sandbox"));
    command.arg(format!("--user-data-dir={}", folder.join("profile").display()));
    command
}

/// The words of one sheet, as `pdftotext -bbox` lists them, that cover others or lie in the margin.
fn misplaced_words(sheet: &str) -> Vec<String> {
    let numbers =
        |tag: &str| -> Vec<f64> { tag.split('"').filter_map(|it| it.parse().ok()).collect() };
    let mut tags = sheet.split("<word ");
    let right_edge = numbers(tags.next().unwrap())[0] - 30.0;
    let words: Vec<_> = tags
        .filter_map(|tag| tag.split_once('>'))
        .map(|(place, text)| (numbers(place), text))
        .collect();
    assert!(!words.is_empty(), "a sheet is blank");
    let mut faults = Vec::new();
    for (index, (own, text)) in words.iter().enumerate() {
        let covers = |other: &[f64]| {
            [(0, 2, 1.0), (1, 3, 3.0)].iter().all(|&(low, high, slack)| {
                own[high].min(other[high]) - own[low].max(other[low]) > slack
            })
        };
        // A chart's label is drawn twice, once as its own halo.
        let covered = words[..index].iter().filter(|other| other.1 != *text && covers(&other.0));
        faults.extend(covered.map(|other| format!("{text} covers {}", other.1)));
        faults.extend((own[2] > right_edge).then(|| format!("{text} lies in the margin")));
    }
    faults
}

/// Prints `page` on A4 and on Letter. Finds nothing if the tools are missing.
pub fn faults_on_paper(page: &str) -> Vec<String> {
    if !(has_tool("chromium") && has_tool("pdftotext")) {
        return Vec::new();
    }
    let folder = tempfile::tempdir().unwrap();
    let [html, pdf] = ["page.html", "page.pdf"].map(|name| folder.path().join(name));
    let print = |paper: &str| {
        let sized = page.replace("</style>", &format!("@page {{ size: {paper} }}</style>"));
        std::fs::write(&html, sized).unwrap();
        let target = format!("--print-to-pdf={}", pdf.display());
        output(chromium(folder.path()).args(["--no-pdf-header-footer", &target]).arg(&html));
        let sheets = output(Command::new("pdftotext").arg("-bbox").arg(&pdf).arg("-"));
        sheets.split("<page ").skip(1).flat_map(misplaced_words).collect::<Vec<_>>()
    };
    ["A4", "letter"].into_iter().flat_map(print).collect()
}

/// `None` if there is no browser.
pub fn inspect(pages: &[String]) -> Option<Seen> {
    has_tool("chromium").then_some(())?;
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("frames.html");
    let pages = serde_json::to_string(pages).unwrap().replace('<', "\\u003c");
    let script = include_str!("inspect.js");
    std::fs::write(
        &path,
        format!("<meta charset=utf-8><body><script>const pages = {pages};{script}</script>"),
    )
    .unwrap();
    let dom = output(chromium(folder.path()).arg("--dump-dom").arg(path));
    let found = dom.split_once("<output>").and_then(|(_, rest)| rest.split_once("</output>"));
    Some(serde_json::from_str(found.unwrap_or_else(|| panic!("{dom}")).0).unwrap())
}
