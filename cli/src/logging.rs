//! Prints the library's `tracing` events as plain lines: warnings always, and the rest with `-v`.

use std::fmt::{self, Write};
use std::time::Instant;

use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata, Subscriber};

use crate::output;

pub fn start(verbose: u8) {
    let level = match verbose {
        0 => Level::WARN,
        1 => Level::DEBUG,
        _ => Level::TRACE,
    };
    // This fails only if there is a subscriber already.
    let _ = tracing::subscriber::set_global_default(Lines { level, start: Instant::now() });
}

struct Lines {
    level: Level,
    start: Instant,
}

impl Subscriber for Lines {
    /// Other crates make no promise to keep secrets out of their events.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && *metadata.level() <= self.level && metadata.target().starts_with("melda")
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            let _ = match field.name() {
                "message" => write!(line, " {value:?}"),
                name => write!(line, " {name}={value:?}"),
            };
        });
        if *event.metadata().level() <= Level::WARN {
            output::warning(line.trim_start());
        } else {
            output::remark(output::DIM, "trace: ", format_args!("{:.3}s{line}", self.start.elapsed().as_secs_f64()));
        }
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}
    fn record_follows_from(&self, _: &Id, _: &Id) {}
    fn enter(&self, _: &Id) {}
    fn exit(&self, _: &Id) {}
}
