//! The report of `koda-bench online`.

use std::fmt::{self, Display};

use bytesize::ByteSize;
use serde::Serialize;

use super::busy::Busy;
use super::quiet::Quiet;
use crate::output::{self, time, whole};
use crate::workload::Case;

#[derive(Serialize)]
pub struct Report {
    #[serde(flatten)]
    pub case: Case,
    pub rate_limit_bytes: Option<u64>,
    pub busy: Busy,
    pub quiet: Quiet,
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let limit = self.rate_limit_bytes.map(|rate| format!("held to {}/s", ByteSize(rate)));
        let limit = limit.unwrap_or("unthrottled".into());
        write!(f, "{}, in another process; {limit}\n{}\n\n{}", self.case, self.busy, self.quiet)
    }
}

impl Display for Busy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = [
            "operation",
            "took",
            "commits/s",
            "undisturbed",
            "ratio",
            "longest commit",
            "undisturbed",
        ];
        let mut table = output::table(&header, 1);
        for operation in &self.operations {
            table.add_row([
                operation.name.into(),
                time(operation.seconds * 1e6),
                whole(operation.rate),
                whole(operation.undisturbed_rate),
                format!("{:.2}", operation.rate_ratio),
                time(operation.longest_commit_micros as f64),
                time(operation.undisturbed_longest_commit_micros as f64),
            ]);
        }
        let [before, after] =
            [self.bytes_before_compaction, self.bytes_after_compaction].map(ByteSize);
        write!(f, "{}\nThe compaction took the areas from {before} to {after}.", table.trim_fmt())?;
        self.copies.iter().try_for_each(|copy| {
            let payments = whole(copy.payments as f64);
            write!(f, "\nThe copy from {} verifies, and its {payments} payments add up.", copy.from)
        })
    }
}

impl Display for Quiet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { speed, increment } = self;
        let mut table = output::table(&["quiet database", "size", "took", "speed"], 1);
        for (name, bytes, seconds) in [
            ("cp -r and sync", speed.folder_bytes, speed.copy_seconds),
            ("the same, from the cache", speed.folder_bytes, speed.cached_copy_seconds),
            ("backup", increment.full_bytes, speed.backup_seconds),
            ("restore", increment.full_bytes, speed.restore_seconds),
        ] {
            let ratio = format!("{:.2}", speed.copy_seconds / seconds);
            table.add_row([name.into(), ByteSize(bytes).to_string(), time(seconds * 1e6), ratio]);
        }
        write!(
            f,
            "{}\nAfter {} of {} pages changed, the incremental backup was {}: {:.1}% of the full one.",
            table.trim_fmt(),
            whole(increment.changed_pages as f64),
            whole(increment.pages as f64),
            ByteSize(increment.incremental_bytes),
            increment.incremental_size_ratio * 100.0
        )
    }
}
