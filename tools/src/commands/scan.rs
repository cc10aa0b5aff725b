//! `koda scan` prints records in key order.

use std::ffi::OsString;
use std::ops::Bound;
use std::ops::ControlFlow::{Break, Continue};

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::key;
use koda_typed::dumping::Described;

use crate::console::Output;
use crate::failure::Result;
use crate::spelling::Spelling;
use crate::target::Target;
use crate::typed_key;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda scan shop.koda colours
  koda scan shop.koda colours --prefix s --reverse --limit 10")]
pub struct Scan {
    #[command(flatten)]
    target: Target,
    /// The table's name
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    table: String,
    /// Only keys from this one on
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    from: Option<OsString>,
    /// Only keys before this one, which is itself left out
    #[arg(long, value_name = "KEY", allow_negative_numbers = true)]
    to: Option<OsString>,
    /// Only keys that start with this
    #[arg(long, allow_negative_numbers = true)]
    prefix: Option<OsString>,
    /// Go from the highest key to the lowest
    #[arg(long)]
    reverse: bool,
    /// Stop after this many records
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    #[command(flatten)]
    spelling: Spelling,
}

impl Scan {
    pub fn run(self, out: &mut Output) -> Result {
        // Wrong usage is told first, even if there is no database.
        self.ends(None)?;
        self.target.read(out, |_, snapshot, out| {
            let typed = self.spelling.typed(snapshot, &self.table)?;
            let table = typed.as_ref().map_or_else(|| self.table.clone(), Described::records);
            let (start, end) = self.ends(typed.as_ref())?;
            let keys = (Bound::Included(start), end.map_or(Bound::Unbounded, Bound::Excluded));
            let mut left = self.limit.unwrap_or(u64::MAX);
            let print = |key: &[u8], record: &[u8]| -> Result<_> {
                if left > 0 {
                    self.print(out, typed.as_ref(), key, record)?;
                    left -= 1;
                }
                // What lies past the limit is not read, and so cannot fail the scan.
                Ok(if left == 0 { Break(()) } else { Continue(()) })
            };
            let scanned = match self.reverse {
                true => snapshot.for_each_backwards(&table, keys, print),
                false => snapshot.for_each(&table, keys, print),
            };
            scanned.map(drop)
        })
    }

    /// The first key that is wanted, and the first after those that is not.
    fn ends(&self, typed: Option<&Described>) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let parse = |name, argument: &Option<OsString>| -> Result<_> {
            let Some(text) = argument else { return Ok((None, None)) };
            if let Some(table) = typed {
                let [start, past] = typed_key::prefix(table, name, text)?;
                return Ok((Some(start), Some(past)));
            }
            let start = self.spelling.parse(name, text)?;
            Ok(match key::prefix(&start) {
                (_, Bound::Excluded(past)) => (Some(start), Some(past)),
                _ => (Some(start), None),
            })
        };
        let (from, to) = (parse("--from", &self.from)?.0, parse("--to", &self.to)?.0);
        let (prefix, past) = parse("--prefix", &self.prefix)?;
        Ok((from.max(prefix).unwrap_or_default(), to.into_iter().chain(past).min()))
    }

    fn print(
        &self,
        out: &mut Output,
        typed: Option<&Described>,
        key: &[u8],
        record: &[u8],
    ) -> Result {
        let Some(table) = typed else {
            return writeln!(out, "{}\t{}", self.spelling.show(key), self.spelling.show(record));
        };
        let (key, record) = (table.show_key(key)?, table.show_record(key, record)?);
        writeln!(out, "{key}\t{record}")
    }
}
