//! `koda info` describes a database's tables, areas and sizes.

use std::path::Path;
use std::{fs, io};

use bytesize::ByteSize;
use koda_kernel::{AreaInfo, ControlSnapshot, ErrorKind, Status, TableInfo};
use serde::Serialize;

use super::recover::Recovery;
use crate::console::{Output, Progress};
use crate::failure::{Failure, Result, check_online};
use crate::grid::{cell, print_grid};
use crate::owner::other_process;
use crate::report::Form;
use crate::target::Target;
use crate::text::{compression_name, escaped, organization_name};

#[derive(clap::Args)]
#[command(after_help = "Example:
  koda info shop.koda")]
pub struct Info {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    form: Form,
}

#[derive(Serialize)]
struct Report {
    path: String,
    /// The other process that has it open.
    process: Option<u32>,
    io_path: String,
    disk_bytes: u64,
    files: Vec<FileSize>,
    journal: JournalRange,
    recovery: Recovery,
    areas: Vec<Area>,
    tables: Vec<TableReport>,
    sequences: Vec<Sequence>,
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
    held_bytes: u64,
}

#[derive(Serialize)]
pub struct Area {
    name: String,
    path: String,
    bytes: u64,
    offline: Option<String>,
}

#[derive(Serialize)]
struct Sequence {
    name: String,
}

#[derive(Serialize)]
struct TableReport {
    name: String,
    area: String,
    organization: &'static str,
    compression: &'static str,
    streams_changes: bool,
    /// These are unknown while its area is offline.
    records: Option<u64>,
    key_bytes: Option<u64>,
    record_bytes: Option<u64>,
}

impl Info {
    pub fn run(self, out: &mut Output) -> Result {
        let (report, areas) = self.target.read(out, |status, snapshot, _| {
            Ok((Report::gather(&self.target.path, status, snapshot)?, status.areas.clone()))
        })?;
        if self.form.json {
            out.write_json_line(&report)?;
        } else {
            report.print(out)?;
        }
        check_online(&areas)
    }
}

impl Report {
    fn gather(dir: &Path, status: &Status, snapshot: &mut ControlSnapshot<'_>) -> Result<Self> {
        let stats = &status.stats;
        let mut progress = Progress::new("counting");
        let path = status.path.display().to_string();
        let files = file_sizes(dir)
            .map_err(|cause| Failure::Failed(format!("cannot list {path}: {cause}")))?;
        let tables = snapshot.tables()?;
        let sequences = snapshot.sequences()?;
        let measure = |table| TableReport::measure(snapshot, table, &mut progress);
        Ok(Self {
            path,
            process: other_process(status),
            io_path: status.io_path.clone(),
            disk_bytes: files.iter().map(|file| file.bytes).sum(),
            files,
            journal: JournalRange {
                start_lsn: stats.journal_start_lsn,
                end_lsn: stats.journal_end_lsn,
                held_bytes: stats.held_bytes,
            },
            recovery: status.recovery.clone().into(),
            areas: status.areas.iter().map(Area::from).collect(),
            tables: tables.into_iter().map(measure).collect::<Result<_>>()?,
            sequences: sequences.into_iter().map(|name| Sequence { name }).collect(),
        })
    }

    fn print(&self, out: &mut Output) -> Result {
        let file =
            |file: &FileSize| format!("{} {}", escaped(file.name.as_bytes()), ByteSize(file.bytes));
        let files: Vec<_> = self.files.iter().map(file).collect();
        writeln!(out, "database  {}", escaped(self.path.as_bytes()))?;
        if let Some(process) = self.process {
            writeln!(out, "open in   process {process}")?;
        }
        writeln!(out, "I/O path  {}", self.io_path)?;
        writeln!(out, "on disk   {} ({})", ByteSize(self.disk_bytes), files.join(", "))?;
        writeln!(out, "journal   LSN {} to {}", self.journal.start_lsn, self.journal.end_lsn)?;
        let held = ByteSize(self.journal.held_bytes);
        writeln!(out, "held      {held} of journal, for backups, archives and streams")?;
        writeln!(out, "recovery  {}", self.recovery.describe())?;
        writeln!(out, "tables    {}", self.tables.len())?;
        let areas = self.areas.iter().map(Area::cells);
        print_grid(out, ["area", "state", "path", "size"], 3, areas)?;
        let header = [
            "table",
            "area",
            "organization",
            "compression",
            "streams",
            "records",
            "key bytes",
            "record bytes",
        ];
        print_grid(out, header, 5, self.tables.iter().map(TableReport::cells))?;
        print_grid(out, ["sequence"], 1, self.sequences.iter().map(|found| [cell(&found.name)]))
    }
}

impl From<&AreaInfo> for Area {
    fn from(area: &AreaInfo) -> Self {
        Self {
            name: area.name.clone(),
            path: area.path.display().to_string(),
            bytes: area.len_bytes,
            offline: area.offline.clone(),
        }
    }
}

impl Area {
    fn cells(&self) -> [String; 4] {
        let (state, size) = match self.offline {
            None => ("online", ByteSize(self.bytes).to_string()),
            Some(_) => ("offline", "-".into()),
        };
        [cell(&self.name), state.into(), cell(&self.path), size]
    }
}

impl TableReport {
    fn measure(
        snapshot: &mut ControlSnapshot<'_>,
        table: TableInfo,
        progress: &mut Progress,
    ) -> Result<Self> {
        let mut records = 0;
        let mut key_bytes = 0;
        let mut record_bytes = 0;
        let scanned =
            snapshot.for_each(&table.name, .., |key, record| -> koda_kernel::Result<()> {
                records += 1;
                key_bytes += key.len() as u64;
                record_bytes += record.len() as u64;
                progress.add_record();
                Ok(())
            });
        let is_known = match scanned {
            Err(error) if error.kind() == ErrorKind::AreaOffline => false,
            scanned => scanned.map(|()| true)?,
        };
        Ok(Self {
            name: table.name,
            area: table.area,
            organization: organization_name(table.organization),
            compression: compression_name(table.compression),
            streams_changes: table.streams_changes,
            records: is_known.then_some(records),
            key_bytes: is_known.then_some(key_bytes),
            record_bytes: is_known.then_some(record_bytes),
        })
    }

    fn cells(&self) -> [String; 8] {
        let size = |bytes: Option<u64>| bytes.map_or("-".into(), |n| ByteSize(n).to_string());
        [
            cell(&self.name),
            cell(&self.area),
            self.organization.into(),
            self.compression.into(),
            if self.streams_changes { "yes" } else { "no" }.into(),
            self.records.map_or("offline".into(), |count| count.to_string()),
            size(self.key_bytes),
            size(self.record_bytes),
        ]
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
