//! `koda scan` prints records in key order.

use std::ffi::OsString;
use std::ops::Bound;
use std::ops::ControlFlow::{Break, Continue};

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::key;

use crate::console::Output;
use crate::failure::Result;
use crate::spelling::Spelling;
use crate::target::Target;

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
        let from = self.parse("--from", &self.from)?;
        let to = self.parse("--to", &self.to)?;
        let prefix = self.parse("--prefix", &self.prefix)?.unwrap_or_default();
        let end = match key::prefix(&prefix) {
            (_, Bound::Excluded(end)) => to.into_iter().chain([end]).min(),
            _ => to,
        };
        let start = from.unwrap_or_default().max(prefix);
        let keys =
            (Bound::Included(&start), end.as_ref().map_or(Bound::Unbounded, Bound::Excluded));
        self.target.read(out, |_, snapshot, out| {
            let mut left = self.limit.unwrap_or(u64::MAX);
            let print = |key: &[u8], record: &[u8]| -> Result<_> {
                if left > 0 {
                    writeln!(out, "{}\t{}", self.spelling.show(key), self.spelling.show(record))?;
                    left -= 1;
                }
                // What lies past the limit is not read, and so cannot fail the scan.
                Ok(if left == 0 { Break(()) } else { Continue(()) })
            };
            let scanned = match self.reverse {
                true => snapshot.for_each_backwards(&self.table, keys, print),
                false => snapshot.for_each(&self.table, keys, print),
            };
            scanned.map(drop)
        })
    }

    fn parse(&self, name: &str, argument: &Option<OsString>) -> Result<Option<Vec<u8>>> {
        argument.as_ref().map(|text| self.spelling.parse(name, text)).transpose()
    }
}
