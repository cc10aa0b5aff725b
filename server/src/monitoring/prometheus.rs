//! Prometheus's text format, version 0.0.4.

use std::fmt::{self, Display, Formatter, Result};

use koda_kernel::{ConsumerInfo, Role, Status};

use super::metrics::{self, Kind};
use crate::counters::Counters;

pub fn of_database(status: Option<&Status>, consumers: &[ConsumerInfo]) -> impl Display {
    fmt::from_fn(move |out| database(status, consumers, out))
}

/// A database that is in no cluster has none.
pub(super) fn of_role(role: Role) -> impl Display {
    fmt::from_fn(move |out| {
        if role == Role::Lone {
            return Ok(());
        }
        declare(out, "cluster_role", "gauge", "1 for what this member is in its cluster.")?;
        let roles = [("leader", Role::Leader), ("follower", Role::Follower)];
        roles.into_iter().try_for_each(|(name, own)| {
            writeln!(out, "koda_cluster_role{{role={}}} {}", label(name), u8::from(own == role))
        })
    })
}

pub(super) fn of_server(counters: &Counters, sessions: usize) -> impl Display {
    fmt::from_fn(move |out| server(counters, sessions, out))
}

fn server(counters: &Counters, sessions: usize, out: &mut Formatter<'_>) -> Result {
    declare(out, "server_sessions", "gauge", "Clients that are connected and have been let in.")?;
    writeln!(out, "koda_server_sessions {sessions}")?;
    for (name, count, help) in counters.totals() {
        declare(out, &format!("server_{name}_total"), "counter", help)?;
        writeln!(out, "koda_server_{name}_total {count}")?;
    }
    declare(out, "server_errors_total", "counter", "Errors that clients were told of.")?;
    for (sqlstate, count) in counters.errors() {
        writeln!(out, "koda_server_errors_total{{sqlstate={}}} {count}", label(sqlstate))?;
    }
    let name = "server_statement_seconds";
    declare(out, name, "histogram", "How long each statement took, with sending its rows.")?;
    let (buckets, sum) = counters.statement_micros();
    histogram(out, name, buckets, seconds)?;
    writeln!(out, "koda_{name}_sum {}", sum as f64 / 1e6)
}

/// The bound of a bucket of times that were rounded down to whole microseconds.
fn seconds(highest: u64) -> f64 {
    (highest + 1) as f64 / 1e6
}

fn database(
    status: Option<&Status>,
    consumers: &[ConsumerInfo],
    out: &mut Formatter<'_>,
) -> Result {
    declare(out, "open", "gauge", "Whether a process has the database open, and answers.")?;
    writeln!(out, "koda_open {}", u8::from(status.is_some()))?;
    let Some(status) = status else { return Ok(()) };

    for metric in metrics::all(status) {
        let (name, kind) = match metric.kind {
            Kind::Counter => (metric.name_with_unit() + "_total", "counter"),
            Kind::Gauge => (metric.name_with_unit(), "gauge"),
        };
        declare(out, &name, kind, metric.help)?;
        writeln!(out, "koda_{name} {}", metric.value)?;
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
    histogram(out, "group_size", stats.group_sizes.buckets(), |highest| highest)?;
    writeln!(out, "koda_group_size_sum {}", stats.commits)?;
    let help = "How long each commit that was not pipelined waited to be durable.";
    declare(out, "commit_latency_seconds", "histogram", help)?;
    histogram(out, "commit_latency_seconds", stats.commit_micros.buckets(), seconds)?;
    writeln!(out, "koda_commit_latency_seconds_sum {}", stats.commit_wait_time.as_secs_f64())
}

fn declare(out: &mut Formatter<'_>, name: &str, kind: &str, help: &str) -> Result {
    writeln!(out, "# HELP koda_{name} {help}\n# TYPE koda_{name} {kind}")
}

/// The readers that have no name are labelled with an empty one.
fn per_consumer(
    out: &mut Formatter<'_>,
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
    out: &mut Formatter<'_>,
    name: &str,
    buckets: impl Iterator<Item = (u64, u64)>,
    bound: impl Fn(u64) -> B,
) -> Result {
    let mut buckets = Vec::from_iter(buckets);
    let all: u64 = buckets.iter().map(|(_, count)| count).sum();
    let mut total = 0;
    // The last also counts whatever is past its bound.
    buckets.pop();
    for (highest, count) in buckets {
        total += count;
        writeln!(out, "koda_{name}_bucket{{le=\"{}\"}} {total}", bound(highest))?;
    }
    writeln!(out, "koda_{name}_bucket{{le=\"+Inf\"}} {all}")?;
    writeln!(out, "koda_{name}_count {all}")
}

/// The format has only three escapes, so other controls are spelled as `koda scan` spells them.
fn label(text: &str) -> String {
    let spell = |c: char| match c {
        '\\' | '"' => format!("\\{c}"),
        '\n' => "\\n".into(),
        _ if c.is_control() => {
            c.to_string().bytes().map(|byte| format!("\\\\{byte:02x}")).collect()
        }
        _ => c.into(),
    };
    format!("\"{}\"", text.chars().map(spell).collect::<String>())
}
