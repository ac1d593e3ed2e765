//! Compiles the eBPF program, if the `ebpf` feature is on.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

const PROGRAM: &str = "src/source/kinds/ebpf/count.c";
const HEADERS: [&str; 2] = ["src/source/kinds/ebpf/bpf.h", "src/source/kinds/ebpf/flow.h"];

fn main() {
    for file in HEADERS.into_iter().chain([PROGRAM]) {
        println!("cargo::rerun-if-changed={file}");
    }
    println!("cargo::rerun-if-env-changed=CLANG");
    if env::var_os("CARGO_FEATURE_EBPF").is_none() {
        return;
    }
    let clang = env::var("CLANG").unwrap_or_else(|_| "clang".to_owned());
    let big_endian = env::var("CARGO_CFG_TARGET_ENDIAN").is_ok_and(|order| order == "big");
    let folder = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    // Apart, since the tracepoint's needs the kernel's type information even to be opened.
    for hook in ["TRACEPOINT", "TCX"] {
        compile(&clang, big_endian, hook, &folder.join(format!("{}.o", hook.to_lowercase())));
    }
}

fn compile(clang: &str, big_endian: bool, hook: &str, object: &Path) {
    let pointer_bits = env::var("CARGO_CFG_TARGET_POINTER_WIDTH").expect("cargo sets it");
    let outcome = Command::new(clang)
        .args(["-target", if big_endian { "bpfeb" } else { "bpfel" }, &format!("-D{hook}")])
        .arg(format!("-DHOST_POINTER_BITS={pointer_bits}"))
        .args(["-O2", "-g", "-fdebug-compilation-dir=.", "-Wall", "-c", PROGRAM, "-o"])
        .arg(object)
        .output();
    let cause = match outcome {
        Ok(output) if output.status.success() => return,
        Ok(output) => String::from_utf8_lossy(&output.stderr).replace('\n', " "),
        Err(error) => error.to_string(),
    };
    println!(
        "cargo::error=the ebpf feature needs clang, and `{clang}` failed ({cause}). \
         Install clang, name it in CLANG, or build without the feature."
    );
}
