use std::ffi::OsString;
use std::ops::Bound;

use clap::builder::NonEmptyStringValueParser;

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
        let (start, end) = self.interval()?;
        let range = (Bound::Included(start), end.map_or(Bound::Unbounded, Bound::Excluded));
        self.target.transact(|_, txn| {
            let mut rows = txn.range(&existing_table(txn, &self.table)?, range);
            for _ in 0..self.limit.unwrap_or(u64::MAX) {
                let row = if self.reverse { rows.next_back() } else { rows.next() };
                let Some((key, record)) = row.transpose()? else { break };
                writeln!(out, "{}\t{}", self.spelling.show(&key), self.spelling.show(&record))?;
            }
            Ok(())
        })
    }

    /// The first key that every option allows, and the first after it that one does not.
    fn interval(&self) -> Result<(Vec<u8>, Option<Vec<u8>>)> {
        let parse = |name, argument: &Option<OsString>| {
            argument.as_ref().map(|text| self.spelling.parse(name, text)).transpose()
        };
        let (from, to) = (parse("--from", &self.from)?, parse("--to", &self.to)?);
        let prefix = parse("--prefix", &self.prefix)?.unwrap_or_default();
        let end = to.into_iter().chain(past_prefix(&prefix)).min();
        Ok((from.unwrap_or_default().max(prefix), end))
    }
}

/// The lowest key above all that start with `prefix`, if there is one.
fn past_prefix(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|&byte| byte < u8::MAX)?;
    Some([&prefix[..last], &[prefix[last] + 1]].concat())
}
