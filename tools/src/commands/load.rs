use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Read};
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::Transaction;

use super::record::store;
use crate::console::{Output, Progress};
use crate::failure::{Failure, Result};
use crate::format::{LineError, LineNumber, Reader, UNNAMED_TABLE};
use crate::target::Target;
use crate::text::counted;

#[derive(clap::Args)]
pub struct Load {
    #[command(flatten)]
    target: Target,
    /// The dump; standard input if it is left out or is "-"
    file: Option<PathBuf>,
    /// The table for a database that the dump does not name [default: main]
    #[arg(long, value_name = "T", value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    /// Replace the records of keys that exist; of a key that the dump repeats, keep the last
    #[arg(long)]
    overwrite: bool,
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
        let tables = self
            .target
            .transact_creating(|_, txn| self.load(txn, &source, input, &mut progress))?;
        let records = counted(progress.records(), "record");
        drop(progress);
        writeln!(out, "loaded {records} into {}", counted(tables, "table"))
    }

    fn open_input(&self) -> Result<(Source, Box<dyn Read>)> {
        match &self.file {
            Some(path) if path.as_os_str() != "-" => match File::open(path) {
                Ok(file) => Ok((Source(path.display().to_string()), Box::new(file))),
                Err(cause) => {
                    Err(Failure::Failed(format!("cannot open {}: {cause}", path.display())))
                }
            },
            // Waiting would look like a hang, and a lone argument is often the dump itself.
            None if io::stdin().is_terminal() => Err(Failure::Usage(
                "give a dump after the database, pipe one in, or give \"-\" to type one".into(),
            )),
            _ => Ok((Source("standard input".into()), Box::new(io::stdin().lock()))),
        }
    }

    /// Returns the number of tables that it loaded into.
    fn load(
        &self,
        txn: &mut Transaction,
        source: &Source,
        input: impl Read,
        progress: &mut Progress,
    ) -> Result<u64> {
        let mut reader = Reader::new(BufReader::with_capacity(64 << 10, input));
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
            while let Some(row) =
                reader.row(&mut section).map_err(|error| source.bad_line(error))?
            {
                store(txn, &table, row.key, row.record, self.overwrite)
                    .map_err(|failure| source.blame(row.line, failure))?;
                progress.add_record();
            }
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
