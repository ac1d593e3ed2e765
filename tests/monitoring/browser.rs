//! Pages as headless Chromium lays them out.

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
    command.arg(format!("--user-data-dir={}", folder.path().join("profile").display()));
    let dom = output(command.arg("--dump-dom").arg(path));
    let found = dom.split_once("<output>").and_then(|(_, rest)| rest.split_once("</output>"));
    Some(serde_json::from_str(found.unwrap_or_else(|| panic!("{dom}")).0).unwrap())
}
