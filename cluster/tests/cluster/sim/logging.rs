//! What the members log, among the lines of a trace.

use std::fmt::Debug;

use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

struct Lines;

impl<S: Subscriber> Layer<S> for Lines {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let about = event.metadata();
        if about.target().starts_with("koda") && *about.level() <= Level::INFO {
            let mut line = " ".repeat(11);
            event.record(&mut |field: &Field, value: &dyn Debug| {
                line += &format!(" {field}={value:?}")
            });
            eprintln!("{line}");
        }
    }
}

pub fn show() {
    // An earlier world may have done this.
    let _ = tracing::subscriber::set_global_default(tracing_subscriber::registry().with(Lines));
}
