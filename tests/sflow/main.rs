//! Switch ports from sFlow: captures of a simulated switch, the daemon on loopback, and a real
//! Open vSwitch, which needs root.

#[path = "../common/mod.rs"]
pub mod common;

mod analyze;
mod encode;
mod live;
mod openvswitch;
mod switch;

fn main() -> std::process::ExitCode {
    common::main()
}
