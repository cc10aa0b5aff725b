use std::path::Path;
use std::{fs, io};

use bytesize::ByteSize;
use comfy_table::{CellAlignment, presets};
use koda_kernel::{Database, Table, Transaction};
use serde::Serialize;

use crate::console::{Output, Progress};
use crate::failure::{Failure, Result};
use crate::target::Target;
use crate::text::{counted, escaped};

#[derive(clap::Args)]
pub struct Info {
    #[command(flatten)]
    target: Target,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    path: String,
    io_path: String,
    disk_bytes: u64,
    files: Vec<FileSize>,
    journal: JournalRange,
    recovery: Recovery,
    tables: Vec<TableSize>,
}

#[derive(Serialize)]
struct FileSize {
    name: String,
    bytes: u64,
}

#[derive(Serialize)]
struct JournalRange {
    start_lsn: u64,
    end_lsn: u64,
}

#[derive(Serialize, Default, PartialEq)]
struct Recovery {
    redone_records: u64,
    undone_transactions: u64,
    undone_changes: u64,
}

#[derive(Serialize)]
struct TableSize {
    name: String,
    records: u64,
    key_bytes: u64,
    record_bytes: u64,
}

impl Info {
    pub fn run(self, out: &mut Output) -> Result {
        let report = self.target.transact(|db, txn| Report::gather(db, txn))?;
        if self.json {
            out.write_json(&report)?;
            return writeln!(out);
        }
        report.print(out)
    }
}

impl Report {
    fn gather(db: &Database, txn: &Transaction) -> Result<Self> {
        let (stats, recovery, mut progress) =
            (db.stats(), db.recovery(), Progress::new("counting"));
        let path = db.path().display().to_string();
        let files = file_sizes(db.path())
            .map_err(|cause| Failure::Failed(format!("cannot list {path}: {cause}")))?;
        let measure = |table| TableSize::measure(txn, table, &mut progress);
        Ok(Self {
            path,
            io_path: db.io_path(),
            disk_bytes: files.iter().map(|file| file.bytes).sum(),
            files,
            journal: JournalRange { start_lsn: stats.journal_start, end_lsn: stats.journal_end },
            recovery: Recovery {
                redone_records: recovery.redone_records,
                undone_transactions: recovery.undone_transactions,
                undone_changes: recovery.undone_changes,
            },
            tables: txn.tables()?.iter().map(measure).collect::<Result<_>>()?,
        })
    }

    fn print(&self, out: &mut Output) -> Result {
        let file =
            |file: &FileSize| format!("{} {}", escaped(file.name.as_bytes()), ByteSize(file.bytes));
        let files: Vec<_> = self.files.iter().map(file).collect();
        writeln!(out, "database  {}", escaped(self.path.as_bytes()))?;
        writeln!(out, "I/O path  {}", self.io_path)?;
        writeln!(out, "on disk   {} ({})", ByteSize(self.disk_bytes), files.join(", "))?;
        writeln!(out, "journal   LSN {} to {}", self.journal.start_lsn, self.journal.end_lsn)?;
        writeln!(out, "recovery  {}", self.recovery.describe())?;
        writeln!(out, "tables    {}", self.tables.len())?;
        if self.tables.is_empty() {
            return Ok(());
        }
        let mut grid = comfy_table::Table::new();
        grid.load_style(presets::NOTHING).set_header([
            "table",
            "records",
            "key bytes",
            "record bytes",
        ]);
        grid.add_rows(self.tables.iter().map(|table| {
            [
                escaped(table.name.as_bytes()).to_string(),
                table.records.to_string(),
                ByteSize(table.key_bytes).to_string(),
                ByteSize(table.record_bytes).to_string(),
            ]
        }));
        for (place, column) in grid.column_iter_mut().enumerate() {
            column.set_padding((0, 2));
            if place > 0 {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        writeln!(out, "\n{}", grid.trim_fmt())
    }
}

impl Recovery {
    fn describe(&self) -> String {
        if *self == Self::default() {
            return "nothing to do".into();
        }
        format!(
            "redid {}, and rolled back {} with {}",
            counted(self.redone_records, "journal record"),
            counted(self.undone_transactions, "transaction"),
            counted(self.undone_changes, "change"),
        )
    }
}

impl TableSize {
    fn measure(txn: &Transaction, table: &Table, progress: &mut Progress) -> Result<Self> {
        let mut size = Self { name: table.name(), records: 0, key_bytes: 0, record_bytes: 0 };
        for row in txn.range(table, ..) {
            let (key, record) = row?;
            size.records += 1;
            size.key_bytes += key.len() as u64;
            size.record_bytes += record.len() as u64;
            progress.add_record();
        }
        Ok(size)
    }
}

/// The entries of `dir` by name, with a folder's size being that of all it holds.
fn file_sizes(dir: &Path) -> io::Result<Vec<FileSize>> {
    use io::ErrorKind::{NotFound, PermissionDenied};
    let mut files = Vec::new();
    for entry in fs::read_dir(dir)? {
        let entry = entry?;
        let measured = entry.metadata().and_then(|metadata| match metadata.is_dir() {
            true => Ok(file_sizes(&entry.path())?.iter().map(|file| file.bytes).sum()),
            false => Ok(metadata.len()),
        });
        let name = entry.file_name().to_string_lossy().into_owned();
        match measured {
            // The journal renames its spare segments meanwhile, and `lost+found` is not ours.
            Err(cause) if matches!(cause.kind(), NotFound | PermissionDenied) => {}
            measured => files.push(FileSize { name, bytes: measured? }),
        }
    }
    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}
