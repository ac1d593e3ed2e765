//! The log: one line per event on standard error, whatever a name holds.

use std::fmt::Write;
use std::io::IsTerminal;

use tracing::Level;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::field::MakeExt;
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::fmt::format::{debug_fn, format};
use tracing_subscriber::fmt::writer::{BoxMakeWriter, MakeWriterExt};

use super::throttle::Throttled;

/// Starts logging at `info`, or as `RUST_LOG` says.
pub(crate) fn start() {
    let fields = debug_fn(|out, field, value| {
        if field.name() != "message" {
            write!(out, "{field}=")?;
        }
        out.write_str(&one_line(&format!("{value:?}")))
    });
    let filter = EnvFilter::builder().with_default_directive(LevelFilter::INFO.into());
    // OpenWrt's procd gives every line of standard error the priority of an error.
    let writer = match std::env::var_os("FLUIDMON_INFO_TO_STDOUT") {
        Some(_) => {
            BoxMakeWriter::new(std::io::stderr.with_max_level(Level::WARN).or_else(std::io::stdout))
        }
        None => BoxMakeWriter::new(std::io::stderr),
    };
    let logger = tracing_subscriber::fmt()
        .log_internal_errors(false)
        .with_env_filter(filter.from_env_lossy())
        .with_writer(writer)
        .with_ansi(std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
        .fmt_fields(fields.delimited(" "));
    let line = format().with_target(false);
    // The journal stamps each line itself.
    if std::env::var_os("JOURNAL_STREAM").is_some() {
        logger.event_format(Throttled::new(line.without_time())).init();
    } else {
        logger.event_format(Throttled::new(line)).init();
    }
    // A bug can repeat too.
    std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
}

/// `text` with its control characters spelled out, so that it can forge no line and no colour.
pub(crate) fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            // Writing to a string cannot fail.
            let _ = write!(line, "{}", character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

#[cfg(test)]
mod tests {
    #[test]
    fn control_characters_are_spelled_out() {
        assert_eq!(super::one_line("Zürich \"a\"\n\x1b[0m"), r#"Zürich "a"\n\u{1b}[0m"#);
    }
}
