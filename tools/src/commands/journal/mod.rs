//! `koda journal` prints the journal, record by record or commit by commit.

mod commits;

use std::ops::ControlFlow;
use std::path::PathBuf;

use koda_kernel::{JournalEntry, inspect_archive, inspect_journal};
use serde::Serialize;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::place::{self, Found, KeyFile};
use crate::text::utc;

#[derive(clap::Args)]
#[command(after_help = r#"Examples:
  koda journal shop.koda
  koda journal safe --transactions --table orders --since "2 hours ago"
  koda journal archive --transactions --from backups/sunday"#)]
pub struct Journal {
    /// A folder or s3://bucket/prefix, which with --transactions may also be a repository
    #[arg(value_name = "DB|BACKUP|ARCHIVE")]
    path: PathBuf,
    /// Print a line for each commit, with its time, tables and counts of rows
    #[arg(long)]
    transactions: bool,
    #[command(flatten)]
    filter: commits::Filter,
    #[command(flatten)]
    key: KeyFile,
    /// Print a line of JSON for each record or commit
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
        let found = Found::at(&self.path, place::open_mapped, &self.key)?;
        if self.transactions {
            return self.filter.list(&self.path, found, self.json, out);
        }
        let mut started = false;
        let mut written = Ok(());
        let visit = |entry| {
            let is_first = !std::mem::replace(&mut started, true);
            written = self.print(out, &Line::from(entry), is_first);
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let inspected = match found {
            Found::Database => inspect_journal(&self.path, visit),
            Found::Backup(vault) | Found::Archive(vault) => inspect_archive(&*vault, visit),
            Found::Repository(_) => {
                return Err(Failure::Usage("a repository is read only with --transactions".into()));
            }
        };
        written?;
        Ok(inspected?)
    }

    fn print(&self, out: &mut Output, line: &Line, is_first: bool) -> Result {
        if self.json {
            return out.write_json_line(line);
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
            time: entry.time.and_then(utc),
            detail: entry.detail,
        }
    }
}
