//! The libraries' `tracing` events, as lines on standard error.
//!
//! An error event, such as an area going offline, usually comes back a moment later as the
//! command's own failure, which also names the remedy. So by default such an event is
//! [deferred](console::defer), and printed only if no later message gives the same cause.

use std::env;
use std::fmt::{self, Write};
use std::time::SystemTime;

use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id};
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

use crate::console;
use crate::text::printable;

/// What the names of koda's crates start with.
const OWN_TARGETS: &str = "koda";
/// The server's connections, errors and slow statements. They are shown unasked, with their times.
const SERVER_LOG: &str = "koda_server::log";
/// `koda restore --follow` reports this event itself, with the archive's name.
const REPORTED_BY_RESTORE: &str = "the standby has to wait";

/// Prints warnings and errors from now on, and one more level for each step of `verbosity`.
pub fn start(verbosity: u8) {
    let filter = filter(verbosity);
    if filter.would_enable(OWN_TARGETS, &Level::INFO) {
        // Whoever follows the steps needs to see where among them an error came.
        console::stop_deferring();
    }
    let subscriber = tracing_subscriber::registry().with(filter).with(Printer);
    tracing::subscriber::set_global_default(subscriber).expect("the log is started only once");
}

/// `-v` overrides the general level in `RUST_LOG`, but not one that is given for a target.
fn filter(verbosity: u8) -> Targets {
    let text = env::var_os("RUST_LOG").filter(|text| !text.is_empty());
    let asked = text.map(|text| text.to_string_lossy().parse::<Targets>()).transpose();
    let asked = asked
        .inspect_err(|cause| console::warn(format_args!("RUST_LOG is ignored: {cause}")))
        .unwrap_or_default()
        .unwrap_or_default();
    let level = match verbosity {
        0 => asked.default_level().unwrap_or(LevelFilter::WARN),
        1 => LevelFilter::INFO,
        2 => LevelFilter::DEBUG,
        3.. => LevelFilter::TRACE,
    };
    // Other crates stay silent, since an HTTP client may log credentials.
    let own = asked.iter().filter(|(target, _)| target.starts_with(OWN_TARGETS));
    let is_set = asked.default_level().is_some()
        || asked.iter().any(|(target, _)| SERVER_LOG.starts_with(target));
    let unasked = (verbosity == 0 && !is_set).then_some((SERVER_LOG, LevelFilter::INFO));
    Targets::new().with_target(OWN_TARGETS, level).with_targets(own).with_targets(unasked)
}

struct Printer;

impl<S: Subscriber> Layer<S> for Printer {
    fn on_new_span(&self, span: &Attributes<'_>, _: &Id, _: Context<'_, S>) {
        let mut line = Line { message: span.metadata().name().into(), ..Line::default() };
        span.record(&mut line);
        console::log(line.text(*span.metadata().level()));
    }

    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut line = Line::default();
        event.record(&mut line);
        if line.message == REPORTED_BY_RESTORE {
            return;
        }
        if event.metadata().target() == SERVER_LOG {
            let now = humantime::format_rfc3339_millis(SystemTime::now());
            line.message = format!("{now} {}", line.message);
        }
        let level = *event.metadata().level();
        let text = line.text(level);
        match line.cause {
            Some(cause) if level == Level::ERROR => console::defer(text, cause),
            _ => console::log(text),
        }
    }
}

/// The fields of an event or a span.
#[derive(Default)]
struct Line {
    message: String,
    /// The field `cause` or `error`.
    cause: Option<String>,
    /// All others, each as ` name=value`.
    fields: String,
}

impl Line {
    /// Escaped, since a value may be a name that a stranger has sent to the server.
    fn text(&self, level: Level) -> String {
        let label = match level {
            Level::WARN => "warning".into(),
            other => other.as_str().to_lowercase(),
        };
        let cause = self.cause.as_ref().map(|cause| format!(": {cause}")).unwrap_or_default();
        printable(&format!("{label}: {}{}{cause}", self.message, self.fields))
    }
}

impl Visit for Line {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => self.message = format!("{value:?}"),
            "cause" | "error" => self.cause = Some(format!("{value:?}")),
            name => _ = write!(self.fields, " {name}={value:?}"),
        }
    }
}
