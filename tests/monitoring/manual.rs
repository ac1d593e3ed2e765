//! Every command in the README and the manual, run as it is written.

use std::fs;
use std::process::Command;

use macro_rules_attribute::apply;

use crate::common::{BINARY, has_tool, is_root};
use crate::{output, read_shipped, shipped, test};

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
    let docs = fs::read_dir(shipped("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|ending| ending == "md"));
    let (folder, mut lines) = (tempfile::tempdir().unwrap(), 0);
    for path in ["README.md", "CONTRIBUTING.md"].map(shipped).into_iter().chain(pages) {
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
