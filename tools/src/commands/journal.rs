use std::fmt::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::SystemTime;

use koda_kernel::{JournalEntry, inspect_archive, inspect_journal};
use serde::Serialize;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::place::Found;

#[derive(clap::Args)]
pub struct Journal {
    /// A folder, or s3://bucket/prefix
    #[arg(value_name = "DB|BACKUP|ARCHIVE")]
    path: PathBuf,
    /// Print a JSON array, with one record on each line
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Line {
    lsn: u64,
    bytes: u64,
    kind: &'static str,
    transaction: Option<u64>,
    time: Option<String>,
    detail: String,
}

impl Journal {
    pub fn run(self, out: &mut Output) -> Result {
        let found = Found::at(&self.path)?;
        let (mut started, mut written) = (false, Ok(()));
        let visit = |entry| {
            let is_first = !std::mem::replace(&mut started, true);
            written = self.print(out, &Line::from(entry), is_first);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let inspected = match found {
            Found::Database => inspect_journal(&self.path, visit),
            Found::Backup(vault) | Found::Archive(vault) => inspect_archive(&*vault, visit),
        };
        written?;
        // The array is closed even after damage, so that what came before it can be parsed.
        let ended = match (self.json, started) {
            (true, true) => writeln!(out, "\n]"),
            (true, false) if inspected.is_ok() => writeln!(out, "[]"),
            _ => Ok(()),
        };
        inspected.map_err(Failure::from).and(ended)
    }

    fn print(&self, out: &mut Output, line: &Line, is_first: bool) -> Result {
        if self.json {
            out.write(if is_first { b"[\n" } else { b",\n" })?;
            return out.write_json(line);
        }
        if is_first {
            writeln!(out, "{:>12} {:>6} {:>8}  {:<16}  detail", "lsn", "bytes", "txn", "kind")?;
        }
        let Line { lsn, bytes, kind, .. } = line;
        let txn = line.transaction.map_or("-".into(), |txn| txn.to_string());
        let parts = [line.time.as_deref().unwrap_or_default(), &line.detail].join(" ");
        writeln!(out, "{lsn:>12} {bytes:>6} {txn:>8}  {kind:<16}  {}", parts.trim())
    }
}

impl From<JournalEntry> for Line {
    fn from(entry: JournalEntry) -> Self {
        Self {
            lsn: entry.lsn,
            bytes: entry.len_bytes,
            kind: entry.kind,
            transaction: entry.transaction,
            time: entry.time.and_then(rfc3339),
            detail: entry.detail,
        }
    }
}

/// `None` past the year 9999, where `to_string` would panic.
pub fn rfc3339(time: SystemTime) -> Option<String> {
    let mut text = String::new();
    write!(text, "{}", humantime::format_rfc3339_micros(time)).ok().map(|()| text)
}
