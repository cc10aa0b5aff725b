//! What happened between two samples, and what is open at the second.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use bytesize::ByteSize;
use koda_kernel::{ClientInfo, Stats, Status, TransactionInfo};

use crate::commands::stats::{group_sizes, latencies};
use crate::console::Output;
use crate::failure::Result;
use crate::grid::{cell, print_grid};
use crate::text::{brief, counted};

/// So that a frame fits a small terminal.
const MOST_LISTED: usize = 5;

/// With no `earlier` sample, it covers the time since the open.
pub fn print(earlier: Option<&Status>, now: &Status, out: &mut Output) -> Result {
    let (before, began) = earlier.map_or((Stats::default(), Duration::ZERO), |earlier| {
        (earlier.stats.clone(), earlier.open_for)
    });
    let after = &now.stats;
    let span = now.open_for.saturating_sub(began);
    let added = |count: fn(&Stats) -> u64| count(after).saturating_sub(count(&before)) as f64;
    let rate = |count| added(count) / span.as_secs_f64().max(f64::MIN_POSITIVE);

    let path = cell(&now.path.to_string_lossy());
    let open_for = brief(now.open_for);
    writeln!(out, "{path}: process {}, open {open_for}; the last {}", now.process, brief(span))?;
    writeln!(
        out,
        "commits    {:.0}/s, rollbacks {:.0}/s, policy {}",
        rate(|s| s.commits),
        rate(|s| s.rollbacks),
        now.commit_policy
    )?;
    let mean = share(added(|s| s.commits), added(|s| s.groups));
    writeln!(
        out,
        "group size {}{}",
        mean.map(|mean| format!("mean {mean:.1}, ")).unwrap_or_default(),
        group_sizes(&after.group_sizes.since(&before.group_sizes))
    )?;
    writeln!(out, "latency    {}", latencies(&after.commit_micros.since(&before.commit_micros)))?;
    let hits = share(added(|s| s.cache_hits), added(|s| s.cache_hits + s.pages_read));
    writeln!(
        out,
        "cache      {}{}, reads {:.0} pages/s, writes {:.0} pages/s",
        hits.map(|hits| format!("{:.1}% hits, ", hits * 100.0)).unwrap_or_default(),
        ByteSize(after.cache_bytes),
        rate(|s| s.pages_read),
        rate(|s| s.pages_written)
    )?;
    writeln!(
        out,
        "journal    {}/s, {} held, {}",
        ByteSize(rate(|s| s.journal_bytes_written) as u64),
        ByteSize(after.held_bytes),
        counted(added(|s| s.checkpoints) as u64, "checkpoint")
    )?;
    writeln!(
        out,
        "locks      {} waiting, waits {:.0}/s, {}, {}",
        after.lock_waiters,
        rate(|s| s.lock_waits),
        counted(added(|s| s.deadlocks) as u64, "deadlock"),
        counted(added(|s| s.lock_timeouts) as u64, "timeout")
    )?;
    let oldest = now.oldest_snapshot.map(|age| format!(", the oldest for {}", brief(age)));
    writeln!(
        out,
        "snapshots  {} open{}, {} of old versions",
        after.snapshots,
        oldest.unwrap_or_default(),
        ByteSize(after.snapshot_bytes)
    )?;
    writeln!(out, "active     {}", counted(now.transactions.len() as u64, "transaction"))?;
    for area in &now.areas {
        if let Some(why) = &area.offline {
            writeln!(out, "OFFLINE    storage area {:?}: {}", area.name, cell(why))?;
        }
    }
    print_blockers(&now.transactions, out)?;
    let oldest = now.transactions.iter().take(MOST_LISTED).map(cells);
    print_grid(out, ["oldest transactions", "age", "has written", "waits for"], 4, oldest)?;
    print_sessions(&now.clients, out)
}

/// Prints the sessions: first those in a transaction, and then those that are running.
fn print_sessions(clients: &[ClientInfo], out: &mut Output) -> Result {
    let mut sorted = Vec::from_iter(clients);
    sorted.sort_by_key(|own| {
        (own.transaction.unwrap_or(u64::MAX), own.state == "idle", Reverse(own.age))
    });
    let rows = sorted.iter().take(2 * MOST_LISTED).map(|own| {
        let request = Vec::from_iter(own.request.split_whitespace()).join(" ");
        let transaction = own.transaction.map_or("-".into(), |id| id.to_string());
        let request = cell(&format!("{request:.40}"));
        [
            own.id.to_string(),
            cell(&own.name),
            cell(&own.state),
            brief(own.age),
            transaction,
            request,
        ]
    });
    let title = counted(clients.len() as u64, "session");
    print_grid(out, [&title, "client", "state", "for", "transaction", "latest statement"], 6, rows)
}

fn share(part: f64, whole: f64) -> Option<f64> {
    (whole > 0.0).then(|| part / whole)
}

/// Prints the transactions that block others, starting with those that block the most.
fn print_blockers(transactions: &[TransactionInfo], out: &mut Output) -> Result {
    let mut blocked = BTreeMap::<u64, Vec<u64>>::new();
    for txn in transactions {
        txn.waits_for.iter().for_each(|&holder| blocked.entry(holder).or_default().push(txn.id));
    }
    let mut blocked = Vec::from_iter(blocked);
    blocked.sort_by_key(|(_, waiters)| Reverse(waiters.len()));
    blocked.iter().take(MOST_LISTED).try_for_each(|(holder, waiters)| {
        writeln!(out, "blocking   transaction {holder} blocks {}", list(waiters))
    })
}

fn cells(txn: &TransactionInfo) -> [String; 4] {
    let has_written = if txn.has_written { "yes" } else { "no" };
    [txn.id.to_string(), brief(txn.age), has_written.into(), list(&txn.waits_for)]
}

fn list(ids: &[u64]) -> String {
    let shown = Vec::from_iter(ids.iter().take(MOST_LISTED).map(u64::to_string)).join(", ");
    match ids.len() {
        0 => "-".into(),
        1..=MOST_LISTED => shown,
        all => format!("{shown} and {} more", all - MOST_LISTED),
    }
}
