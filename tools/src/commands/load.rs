use std::collections::HashSet;
use std::io::{self, BufRead, BufReader, IsTerminal, Read};
use std::path::{Path, PathBuf};

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{ErrorKind, Table, Transaction};
use serde_json::json;

use super::record::store;
use crate::console::{Output, Progress};
use crate::failure::{Failure, Result};
use crate::format::{LineError, LineNumber, Reader, Row, Section, UNNAMED_TABLE};
use crate::input::Input;
use crate::report::Form;
use crate::sort::{Budget, Sorter};
use crate::target::Target;
use crate::text::counted;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda load shop.koda shop.dump
  mdb_dump -a old.lmdb | koda load shop.koda")]
pub struct Load {
    #[command(flatten)]
    target: Target,
    /// The dump; standard input if it is left out or is "-"
    file: Option<PathBuf>,
    /// The table for a database that the dump does not name [default: main]
    #[arg(long, value_name = "TABLE", value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    /// Replace the records of keys that exist; of a key that the dump repeats, keep the last
    #[arg(long)]
    overwrite: bool,
    #[command(flatten)]
    form: Form,
}

/// What the dump is called in messages.
struct Source(String);

impl Source {
    fn describe(&self, error: LineError) -> String {
        format!("{}, {error}", self.0)
    }

    fn bad_line(&self, error: LineError) -> Failure {
        Failure::Failed(self.describe(error))
    }

    fn blame(&self, line: LineNumber, failure: impl Into<Failure>) -> Failure {
        failure.into().at(format_args!("{}, {line}", self.0))
    }
}

impl Load {
    pub fn run(self, out: &mut Output) -> Result {
        let (source, input) = self.open_input()?;
        let mut progress = Progress::new("loading");
        let tables = self.target.transact_creating(|db, txn| {
            self.load(db.path(), txn, &source, input, &mut progress)
        })?;
        let records = progress.records();
        drop(progress);
        let loaded = format!("{} into {}", counted(records, "record"), counted(tables, "table"));
        self.form.print(out, &json!({"records": records, "tables": tables}), [("loaded", loaded)])
    }

    fn open_input(&self) -> Result<(Source, Box<dyn Read>)> {
        // Waiting would look like a hang, and a lone argument is often the dump itself.
        if self.file.is_none() && io::stdin().is_terminal() {
            return Err(Failure::Usage(
                "give a dump after the database, pipe one in, or give \"-\" to type one".into(),
            ));
        }
        Input::open(self.file.as_deref()).map(|input| (Source(input.name), input.bytes))
    }

    /// Returns the number of tables that it loaded into.
    fn load(
        &self,
        folder: &Path,
        txn: &mut Transaction,
        source: &Source,
        input: impl Read,
        progress: &mut Progress,
    ) -> Result<u64> {
        let mut reader = Reader::new(BufReader::with_capacity(64 << 10, input));
        let budget = Budget::beside_cache(self.target.cache_bytes());
        let (mut names, mut saw_unnamed) = (HashSet::new(), false);
        while let Some(mut section) = reader
            .section(|warning| progress.warn(source.describe(warning)))
            .map_err(|error| source.bad_line(error))?
        {
            saw_unnamed |= section.name().is_none();
            let name = section.name().or(self.table.as_deref()).unwrap_or(UNNAMED_TABLE);
            let table =
                txn.create_table(name).map_err(|error| source.blame(section.line(), error))?;
            names.insert(name.to_owned());
            let overwrite = self.overwrite;
            let filler = Filler { txn, table, overwrite, source, progress, refused: None };
            filler.fill(&mut reader, &mut section, Sorter::new(folder, budget))?;
        }
        if names.is_empty() {
            // This is what a dump that failed leaves, so it must not pass for a success.
            return Err(Failure::Failed(format!(
                "{} is empty: there is nothing to load",
                source.0
            )));
        }
        if self.table.is_some() && !saw_unnamed {
            let message = format!("--table is for an unnamed database, and {} has none", source.0);
            return Err(Failure::Failed(message));
        }
        Ok(names.len() as u64)
    }
}

/// Stores one section's rows in its table.
///
/// They are stored in key order, but the line to report is the first bad one in the dump. So a
/// failure is held back until every row before it has been tried.
struct Filler<'a> {
    txn: &'a mut Transaction,
    table: Table,
    overwrite: bool,
    source: &'a Source,
    progress: &'a mut Progress,
    /// The earliest row, so far, that the table would not take.
    refused: Option<(LineNumber, koda_kernel::Error)>,
}

impl Filler<'_> {
    fn fill(
        mut self,
        reader: &mut Reader<impl BufRead>,
        section: &mut Section,
        mut sorter: Sorter<'_>,
    ) -> Result {
        let unreadable = loop {
            match reader.row(section) {
                Ok(Some(row)) if self.refused.is_none() => {
                    sorter.push(row, |row| self.store(row))?
                }
                end => break end.err(),
            }
        };
        // The sorter is about to need room for the longest record.
        reader.shrink();
        sorter.finish(|row| self.store(row))?;
        match (self.refused, unreadable) {
            (Some((line, error)), _) => Err(self.source.blame(line, error)),
            (None, Some(error)) => Err(self.source.bad_line(error)),
            (None, None) => Ok(()),
        }
    }

    fn store(&mut self, row: Row<'_>) -> Result {
        use ErrorKind::{InvalidInput, KeyExists, NotFound};
        if self.refused.as_ref().is_some_and(|(line, _)| *line < row.line) {
            return Ok(());
        }
        match store(self.txn, &self.table, row.key, row.record, self.overwrite) {
            Ok(()) => self.progress.add_record(),
            Err(error) if matches!(error.kind(), KeyExists | InvalidInput | NotFound) => {
                self.refused = Some((row.line, error));
            }
            Err(error) => return Err(self.source.blame(row.line, error)),
        }
        Ok(())
    }
}
