//! The sources, through the real daemon. The live ones run on veth pairs in network namespaces of
//! their own, and need root.

#[path = "../common/mod.rs"]
pub mod common;

mod capture;
mod classes;
mod contributors;
mod faults;
mod hosts;
mod network;
mod permissions;
mod replay;
mod shapers;

fn main() -> std::process::ExitCode {
    common::main()
}
