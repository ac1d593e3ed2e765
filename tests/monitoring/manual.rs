//! The README and the manual: every command runs as it is written, and every link resolves.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use macro_rules_attribute::apply;

use crate::common::{BINARY, has_tool, is_root};
use crate::{output, read_shipped, shipped, test};

fn pages() -> impl Iterator<Item = PathBuf> {
    let docs = fs::read_dir(shipped("docs")).unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    ["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(shipped).into_iter().chain(docs)
}

/// The text outside code blocks.
fn prose(page: &str) -> String {
    page.split("```").step_by(2).collect()
}

/// The anchors that Markdown renderers give the page's headings.
fn anchors(page: &str) -> Vec<String> {
    let anchor = |heading: &str| {
        let title = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        title.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    prose(page).lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[apply(test!)]
fn every_link_in_the_manual_resolves() {
    for path in pages() {
        let text = prose(&fs::read_to_string(&path).unwrap());
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let has_anchor =
                || anchors(&fs::read_to_string(&target).unwrap()).iter().any(|it| it == anchor);
            let resolves = target.exists() && (anchor.is_empty() || has_anchor());
            assert!(resolves, "{} has the broken link {link}", path.display());
        }
    }
}

/// The page's commands as one script, and the labels of the answers that it shows. A `shell` block
/// needs a switch, and is left to the tests in `tests/sflow`.
fn commands(page: &str) -> (String, Vec<&str>) {
    let (mut script, mut labels) = (String::new(), Vec::new());
    for block in page.split("```").skip(1).step_by(2) {
        script += block.strip_prefix("sh\n").unwrap_or_default();
        for line in block.strip_prefix("console\n").unwrap_or_default().lines() {
            match line.strip_prefix("$ ") {
                Some(command) => script += &format!("{command}\n"),
                None => labels.extend(line.split_once("  ").map(|parts| parts.0)),
            }
        }
    }
    (script, labels)
}

#[apply(test!)]
fn every_command_in_the_manual_works() {
    let tools = ["ip", "tc", "unshare", "curl", "make", "dpkg-shlibdeps", "promtool", "zstd"];
    if !(is_root() && tools.into_iter().all(has_tool)) {
        return;
    }
    let (folder, mut lines) = (tempfile::tempdir().unwrap(), 0);
    for path in pages() {
        let page = fs::read_to_string(&path).unwrap();
        let (script, labels) = commands(&page);
        let mut needed = ["tcpdump", "tshark", "amtool", "prometheus"]
            .into_iter()
            .filter(|tool| script.contains(tool));
        if script.is_empty() || !needed.all(has_tool) {
            continue;
        }
        lines += script.lines().count();
        // The system's folders are the scratch folder's.
        let script = script.replace(" /etc/", " $ROOT/etc/").replace(" /usr/", " $ROOT/usr/");
        let mut bash = Command::new("unshare");
        bash.args(["--net", "--pid", "--fork", "bash", "-c"]);
        bash.arg(read_shipped("tests/monitoring/manual.sh") + &script).arg(&path);
        bash.env("FLUIDMON", BINARY).env("CHECKOUT", shipped("")).current_dir(&folder);
        let printed = output(&mut bash);
        for label in labels {
            assert!(
                printed.contains(label),
                "{} shows {label:?}, but got:\n{printed}",
                path.display()
            );
        }
    }
    assert!(lines > 40, "only {lines} lines were run");
}
