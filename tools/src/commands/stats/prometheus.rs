//! Prometheus's text format, version 0.0.4.

use std::fmt::Display;

use koda_kernel::{ConsumerInfo, Histogram, Status};

use super::metrics::{self, Kind};
use crate::console::Output;
use crate::failure::Result;
use crate::text::escaped;

pub fn print(status: Option<&Status>, consumers: &[ConsumerInfo], out: &mut Output) -> Result {
    declare(out, "open", "gauge", "Whether a process has the database open, and answers.")?;
    writeln!(out, "koda_open {}", u8::from(status.is_some()))?;
    let Some(status) = status else { return Ok(()) };

    for metric in metrics::all(status) {
        let (name, kind) = match metric.kind {
            Kind::Counter => (metric.name_with_unit() + "_total", "counter"),
            Kind::Gauge => (metric.name_with_unit(), "gauge"),
        };
        declare(out, &name, kind, metric.help)?;
        writeln!(out, "koda_{name} {}", metric.value.number())?;
    }

    declare(out, "area_size_bytes", "gauge", "The length of a storage area's file.")?;
    for area in &status.areas {
        writeln!(out, "koda_area_size_bytes{{area={}}} {}", label(&area.name), area.len_bytes)?;
    }
    declare(out, "area_online", "gauge", "Whether a storage area is online.")?;
    for area in &status.areas {
        let online = u8::from(area.offline.is_none());
        writeln!(out, "koda_area_online{{area={}}} {online}", label(&area.name))?;
    }

    per_consumer(out, consumers, "lag_bytes", "The journal that a consumer is behind by.", |it| {
        it.lag_bytes
    })?;
    per_consumer(out, consumers, "gap", "Whether a consumer has lost changes.", |it| {
        it.gap.is_some().into()
    })?;

    let stats = &status.stats;
    declare(out, "group_size", "histogram", "The commits in each journal write.")?;
    histogram(out, "group_size", &stats.group_sizes, |highest| highest)?;
    writeln!(out, "koda_group_size_sum {}", stats.commits)?;
    let help = "How long each commit that was not pipelined waited to be durable.";
    declare(out, "commit_latency_seconds", "histogram", help)?;
    // The kernel rounds a time down to whole microseconds.
    let seconds = |highest| (highest + 1) as f64 / 1e6;
    histogram(out, "commit_latency_seconds", &stats.commit_micros, seconds)?;
    writeln!(out, "koda_commit_latency_seconds_sum {}", stats.commit_wait_time.as_secs_f64())
}

fn declare(out: &mut Output, name: &str, kind: &str, help: &str) -> Result {
    writeln!(out, "# HELP koda_{name} {help}\n# TYPE koda_{name} {kind}")
}

/// The readers that have no name are labelled with an empty one.
fn per_consumer(
    out: &mut Output,
    consumers: &[ConsumerInfo],
    name: &str,
    help: &str,
    value: fn(&ConsumerInfo) -> u64,
) -> Result {
    if !consumers.is_empty() {
        declare(out, &format!("consumer_{name}"), "gauge", help)?;
    }
    consumers.iter().try_for_each(|consumer| {
        let label = label(consumer.name.as_deref().unwrap_or_default());
        writeln!(out, "koda_consumer_{name}{{consumer={label}}} {}", value(consumer))
    })
}

fn histogram<B: Display>(
    out: &mut Output,
    name: &str,
    histogram: &Histogram,
    bound: impl Fn(u64) -> B,
) -> Result {
    let mut buckets = Vec::from_iter(histogram.buckets());
    let mut total = 0;
    // The last also counts whatever is past its bound.
    buckets.pop();
    for (highest, count) in buckets {
        total += count;
        writeln!(out, "koda_{name}_bucket{{le=\"{}\"}} {total}", bound(highest))?;
    }
    writeln!(out, "koda_{name}_bucket{{le=\"+Inf\"}} {}", histogram.count())?;
    writeln!(out, "koda_{name}_count {}", histogram.count())
}

/// The format has only three escapes, so other controls are spelled as `koda scan` spells them.
fn label(text: &str) -> String {
    let spell = |c: char| match c {
        '\\' | '"' => format!("\\{c}"),
        '\n' => "\\n".into(),
        _ => escaped(c.to_string().as_bytes()).to_string().replace('\\', "\\\\"),
    };
    format!("\"{}\"", text.chars().map(spell).collect::<String>())
}
