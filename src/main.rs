//! The `fluidmon` program.

fn main() -> std::process::ExitCode {
    fluidmon::main()
}
