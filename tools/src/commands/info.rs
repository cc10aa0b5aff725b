use std::path::Path;
use std::{fs, io};

use bytesize::ByteSize;
use comfy_table::{CellAlignment, presets};
use koda_kernel::{AreaInfo, Database, Reader, Table};
use serde::Serialize;

use super::recover::Recovery;
use crate::console::{Output, Progress};
use crate::failure::{Failure, Result};
use crate::target::Target;
use crate::text::{compression_name, escaped, organization_name};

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
}

#[derive(Serialize)]
struct Area {
    name: String,
    path: String,
    bytes: u64,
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
    records: u64,
    key_bytes: u64,
    record_bytes: u64,
}

impl Info {
    pub fn run(self, out: &mut Output) -> Result {
        let report = self.target.read(Report::gather)?;
        if self.json {
            out.write_json(&report)?;
            return writeln!(out);
        }
        report.print(out)
    }
}

impl Report {
    fn gather(db: &Database, reader: &Reader) -> Result<Self> {
        let (stats, recovery, mut progress) =
            (db.stats(), db.recovery(), Progress::new("counting"));
        let path = db.path().display().to_string();
        let files = file_sizes(db.path())
            .map_err(|cause| Failure::Failed(format!("cannot list {path}: {cause}")))?;
        let sequences = reader.sequences()?;
        let measure = |table| TableReport::measure(reader, table, &mut progress);
        Ok(Self {
            path,
            io_path: db.io_path(),
            disk_bytes: files.iter().map(|file| file.bytes).sum(),
            files,
            journal: JournalRange { start_lsn: stats.journal_start, end_lsn: stats.journal_end },
            recovery: recovery.into(),
            areas: db.areas().into_iter().map(Area::from).collect(),
            tables: reader.tables()?.iter().map(measure).collect::<Result<_>>()?,
            sequences: sequences.iter().map(|found| Sequence { name: found.name() }).collect(),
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
        let areas = self.areas.iter().map(Area::cells);
        print_grid(out, ["area", "path", "size"], 2, areas)?;
        let header = [
            "table",
            "area",
            "organization",
            "compression",
            "records",
            "key bytes",
            "record bytes",
        ];
        print_grid(out, header, 4, self.tables.iter().map(TableReport::cells))?;
        print_grid(out, ["sequence"], 1, self.sequences.iter().map(|found| [cell(&found.name)]))
    }
}

/// Prints nothing if there are no rows. The columns after `text_columns` hold numbers.
fn print_grid<const N: usize>(
    out: &mut Output,
    header: [&str; N],
    text_columns: usize,
    rows: impl Iterator<Item = [String; N]>,
) -> Result {
    let mut grid = comfy_table::Table::new();
    grid.load_style(presets::NOTHING).set_header(header).add_rows(rows);
    if grid.is_empty() {
        return Ok(());
    }
    for (place, column) in grid.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if place >= text_columns {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    writeln!(out, "\n{}", grid.trim_fmt())
}

fn cell(text: &str) -> String {
    escaped(text.as_bytes()).to_string()
}

impl From<AreaInfo> for Area {
    fn from(area: AreaInfo) -> Self {
        Self { name: area.name, path: area.path.display().to_string(), bytes: area.len_bytes }
    }
}

impl Area {
    fn cells(&self) -> [String; 3] {
        [cell(&self.name), cell(&self.path), ByteSize(self.bytes).to_string()]
    }
}

impl TableReport {
    fn measure(reader: &Reader, table: &Table, progress: &mut Progress) -> Result<Self> {
        let mut size = Self {
            name: table.name(),
            area: table.area().to_owned(),
            organization: organization_name(table.organization()),
            compression: compression_name(table.compression()),
            records: 0,
            key_bytes: 0,
            record_bytes: 0,
        };
        reader.for_each(table, .., |key, record| -> Result {
            size.records += 1;
            size.key_bytes += key.len() as u64;
            size.record_bytes += record.len() as u64;
            progress.add_record();
            Ok(())
        })?;
        Ok(size)
    }

    fn cells(&self) -> [String; 7] {
        [
            cell(&self.name),
            cell(&self.area),
            self.organization.into(),
            self.compression.into(),
            self.records.to_string(),
            ByteSize(self.key_bytes).to_string(),
            ByteSize(self.record_bytes).to_string(),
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
