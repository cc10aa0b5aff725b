//! `koda journal --transactions` lists the commits, to find a mistake by.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use koda_kernel::{CommitInfo, Sources, TableChanges, inspect_archived_commits, inspect_commits};
use serde_json::json;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::grid::cell;
use crate::moment::Moment;
use crate::place::{self, Found};
use crate::text::utc;

/// Commits are not quite in the order of their times, so reading goes on this far past `--until`.
const DISORDER: Duration = Duration::from_secs(60);
/// What the front ends put before the names that their users know.
const FRONT_ENDS: [&str; 4] = ["sql", "typed", "queue", "codasyl"];

#[derive(clap::Args)]
pub struct Filter {
    /// Only the commits that changed this table, SQL table, record type or queue; may be repeated
    #[arg(long = "table", value_name = "TABLE", requires = "transactions")]
    tables: Vec<String>,
    /// Only the commits from this time or LSN on, such as "14:00" or "2 hours ago"
    #[arg(long, value_name = "TIME|LSN", value_parser = Moment::parse, requires = "transactions")]
    since: Option<Moment>,
    /// Only the commits before this time or LSN
    #[arg(long, value_name = "TIME|LSN", value_parser = Moment::parse, requires = "transactions")]
    until: Option<Moment>,
    /// For an archive, start at this backup, which knows the tables' names
    #[arg(long, value_name = "BACKUP", requires = "transactions")]
    from: Option<PathBuf>,
}

impl Filter {
    pub fn list(&self, path: &Path, found: Found, json: bool, out: &mut Output) -> Result {
        let backup = place::open_backups(self.from.as_slice())?.pop();
        if backup.is_some() && !matches!(found, Found::Archive(_)) {
            return Err(Failure::Usage("--from is only for an archive".into()));
        }
        let mut has_nameless = false;
        let mut written = Ok(());
        let visit = |commit: CommitInfo| {
            if let Some(Moment::Time(until)) = self.until
                && commit.time.duration_since(until).is_ok_and(|past| past > DISORDER)
            {
                return ControlFlow::Break(());
            }
            if self.is_in_time(&commit) {
                has_nameless |= commit.tables.iter().any(|table| !table.is_named);
                if self.has_table(&commit) {
                    written = if json { print_json(out, &commit) } else { print(out, &commit) };
                }
            }
            if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let inspected = match &found {
            Found::Database => inspect_commits(path, visit),
            Found::Backup(vault) => {
                inspect_archived_commits(&Sources::new().backup(&**vault), visit)
            }
            Found::Archive(vault) => {
                let sources = backup.as_deref().into_iter().fold(Sources::new(), Sources::backup);
                inspect_archived_commits(&sources.archive(&**vault), visit)
            }
            Found::Repository(repository) => match self.since {
                Some(Moment::Time(since)) => repository.commits(Some(since), visit),
                _ => repository.commits(None, visit),
            },
        };
        written?;
        if has_nameless {
            out.flush()?;
            let is_bare = backup.is_none() && matches!(found, Found::Archive(_));
            let remedy = if is_bare { "; --from BACKUP gives the names" } else { "" };
            console::warn(format_args!(
                "some tables are known here only by their trees, and match no --table{remedy}"
            ));
        }
        Ok(inspected?)
    }

    fn is_in_time(&self, commit: &CommitInfo) -> bool {
        let has_reached = |moment| match moment {
            Moment::Lsn(lsn) => commit.lsn >= lsn,
            Moment::Time(time) => commit.time >= time,
        };
        self.since.is_none_or(has_reached) && !self.until.is_some_and(has_reached)
    }

    fn has_table(&self, commit: &CommitInfo) -> bool {
        let mut names = commit.tables.iter().flat_map(|it| it.renamed_to.iter().chain([&it.name]));
        self.tables.is_empty() || names.any(|name| self.tables.iter().any(|it| is_called(name, it)))
    }
}

/// Whether the kernel's table `name` is what a user knows as `wanted`.
fn is_called(name: &str, wanted: &str) -> bool {
    let own_name = name.split_once(':').and_then(|(prefix, rest)| {
        let front_end = prefix.split('.').next().filter(|it| FRONT_ENDS.contains(it))?;
        // A record type has a table in each of its areas.
        if front_end == "codasyl" { rest.split(':').next() } else { Some(rest) }
    });
    let unqualified = wanted.strip_prefix("public.").unwrap_or(wanted).trim_matches('"');
    name == wanted || own_name.is_some_and(|own| own.eq_ignore_ascii_case(unqualified))
}

fn print(out: &mut Output, commit: &CommitInfo) -> Result {
    if out.is_blank() {
        writeln!(out, "{:<27}  {:>12} {:>8}  changes", "time", "lsn", "txn")?;
    }
    let mut changes = Vec::from_iter(commit.tables.iter().map(describe));
    changes.extend((!commit.is_exact).then(|| "(counts are unsure)".into()));
    let CommitInfo { lsn, transaction, .. } = commit;
    let time = utc(commit.time).unwrap_or("-".into());
    writeln!(out, "{time:<27}  {lsn:>12} {transaction:>8}  {}", changes.join("; "))
}

fn describe(table: &TableChanges) -> String {
    let said = |happened: bool, word: &str| happened.then(|| word.to_owned());
    let rows = |count: u64, word| (count > 0).then(|| format!("{count} {word}"));
    let parts = [
        said(table.created, "created"),
        said(table.truncated, "truncated"),
        rows(table.inserted, "inserted"),
        rows(table.updated, "updated"),
        rows(table.deleted, "deleted"),
        table.renamed_to.as_ref().map(|name| format!("renamed to {}", cell(name))),
        said(table.dropped, "dropped"),
    ];
    format!("{} {}", cell(&table.name), Vec::from_iter(parts.into_iter().flatten()).join(", "))
}

fn print_json(out: &mut Output, commit: &CommitInfo) -> Result {
    let table = |table: &TableChanges| {
        json!({
            "table": table.name,
            "inserted": table.inserted,
            "updated": table.updated,
            "deleted": table.deleted,
            "created": table.created,
            "truncated": table.truncated,
            "dropped": table.dropped,
            "renamed_to": table.renamed_to,
        })
    };
    out.write_json_line(&json!({
        "time": utc(commit.time),
        "lsn": commit.lsn,
        "transaction": commit.transaction,
        "tables": Vec::from_iter(commit.tables.iter().map(table)),
        "exact": commit.is_exact,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_is_found_by_the_name_that_its_users_know() {
        for (name, wanted) in [
            ("orders", "orders"),
            ("sql:orders", "sql:orders"),
            ("sql:orders", "public.ORDERS"),
            ("sql.16384:Orders", "\"Orders\""),
            ("codasyl:ORDERS:STOCK", "orders"),
            ("queue.failed:orders", "orders"),
            ("typed:orders", "orders"),
        ] {
            assert!(is_called(name, wanted), "{name}");
        }
        for name in ["ORDERS", "sql:orders_pkey", "old:orders", "codasyl:PART:ORDERS"] {
            assert!(!is_called(name, "orders"), "{name}");
        }
    }
}
