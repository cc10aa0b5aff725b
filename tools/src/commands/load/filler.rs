//! Storing one section's rows in its table.

use koda_kernel::{ErrorKind, Organization, Table, Transaction};

use super::source::{Name, Source};
use crate::console::Progress;
use crate::failure::{Failure, Result};
use crate::format::{LineNumber, Row, Section};
use crate::sort::Sorter;

/// What becomes of a row whose key is in the table already.
#[derive(Clone, Copy, PartialEq)]
pub enum OnClash {
    Refuse,
    Overwrite,
    Keep,
}

/// Rows are stored in key order, but the line to report is the first bad one in the dump. So a
/// failure is held back until every row before it has been tried.
pub struct Filler<'a> {
    txn: &'a mut Transaction,
    table: Table,
    on_clash: OnClash,
    progress: &'a mut Progress,
    /// The earliest row, so far, that the table would not take.
    refused: Option<(LineNumber, koda_kernel::Error)>,
    /// How many records were kept though the dump has others for their keys.
    kept: u64,
}

impl<'a> Filler<'a> {
    pub fn new(
        txn: &'a mut Transaction,
        table: Table,
        on_clash: OnClash,
        progress: &'a mut Progress,
    ) -> Self {
        Self { txn, table, on_clash, progress, refused: None, kept: 0 }
    }

    /// Returns how many records it kept that are not as the dump has them.
    pub fn fill(
        mut self,
        Source { name, reader }: &mut Source,
        section: &mut Section,
        mut sorter: Sorter<'_>,
    ) -> Result<u64> {
        let unreadable = loop {
            match reader.row(section) {
                Ok(Some(row)) if self.refused.is_none() => {
                    sorter.push(row, |row| self.offer(name, row))?
                }
                end => break end.err(),
            }
        };
        // The sorter is about to need room for the longest record.
        reader.shrink();
        sorter.finish(|row| self.offer(name, row))?;
        match (self.refused, unreadable) {
            (Some((line, error)), _) if error.kind() == ErrorKind::KeyExists => {
                let remedy = "--overwrite replaces its record, and --keep-existing leaves it";
                Err(name.locate(line, Failure::Failed(format!("{error}; {remedy}"))))
            }
            (Some((line, error)), _) => Err(name.locate(line, error)),
            (None, Some(error)) => Err(name.bad_line(error)),
            (None, None) => Ok(self.kept),
        }
    }

    fn offer(&mut self, source: &Name, row: Row<'_>) -> Result {
        if self.refused.as_ref().is_some_and(|(line, _)| *line < row.line) {
            return Ok(());
        }
        match self.store(row.key, row.record) {
            Err(error)
                if matches!(error.kind(), ErrorKind::KeyExists | ErrorKind::InvalidInput) =>
            {
                self.refused = Some((row.line, error));
                Ok(())
            }
            stored => stored.map_err(|error| source.locate(row.line, error)),
        }
    }

    fn store(&mut self, key: &[u8], record: &[u8]) -> koda_kernel::Result<()> {
        let Self { txn, table, .. } = self;
        let added = match (table.organization(), self.on_clash) {
            (Organization::ByEntry, _) => txn.insert_entry(table, key, record),
            (_, OnClash::Overwrite) => txn.put(table, key, record),
            _ => txn.insert(table, key, record),
        };
        let clashes = added.as_ref().is_err_and(|error| error.kind() == ErrorKind::KeyExists);
        match self.on_clash {
            OnClash::Overwrite if clashes => txn.put(table, key, record)?,
            OnClash::Keep if clashes => {
                self.kept += u64::from(txn.get(table, key)?.is_some_and(|held| held != record));
                return Ok(());
            }
            _ => added?,
        }
        self.progress.add_record();
        Ok(())
    }
}
