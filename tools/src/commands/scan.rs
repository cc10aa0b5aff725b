use std::ffi::OsString;

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::key;

use crate::console::Output;
use crate::failure::Result;
use crate::target::{Target, existing_table};
use crate::text::Spelling;

#[derive(clap::Args)]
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
        let (from, to) = (self.parse("--from", &self.from)?, self.parse("--to", &self.to)?);
        let prefix = self.parse("--prefix", &self.prefix)?.unwrap_or_default();
        let is_wanted = |key: &[u8]| {
            from.as_deref().is_none_or(|from| from <= key)
                && to.as_deref().is_none_or(|to| key < to)
        };
        self.target.read(|_, reader| {
            let mut cursor = existing_table(reader, &self.table)?.cursor(key::prefix(prefix));
            if let Some(start) = if self.reverse { &to } else { &from } {
                cursor.seek(start);
            }
            for _ in 0..self.limit.unwrap_or(u64::MAX) {
                let row = if self.reverse { cursor.prev(reader) } else { cursor.next(reader) };
                let Some((key, record)) = row?.filter(|(key, _)| is_wanted(key)) else { break };
                writeln!(out, "{}\t{}", self.spelling.show(&key), self.spelling.show(&record))?;
            }
            Ok(())
        })
    }

    fn parse(&self, name: &str, argument: &Option<OsString>) -> Result<Option<Vec<u8>>> {
        argument.as_ref().map(|text| self.spelling.parse(name, text)).transpose()
    }
}
