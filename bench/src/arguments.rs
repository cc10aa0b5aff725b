//! The arguments that several commands share, and their limits.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use serde::Serialize;
use tempfile::TempDir;

use crate::{folder, output};

const MAX_CLIENTS: u32 = 10_000;
/// About 11 GB of accounts.
const MAX_SCALE: u32 = 1_000;
const SECONDS: RangeInclusive<f64> = 0.001..=86_400.0;
const FACTOR: RangeInclusive<f64> = 0.0001..=100.0;
const CACHE: RangeInclusive<ByteSize> = ByteSize::kib(128)..=ByteSize::tib(1);

/// For a command that makes databases of its own, measures them, and throws them away.
#[derive(clap::Args)]
pub struct Common {
    /// Where to put the temporary databases. It is made if missing
    #[arg(long, value_name = "DIR", default_value = ".")]
    dir: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    pub json: bool,
}

impl Common {
    pub fn folder(&self) -> anyhow::Result<TempDir> {
        folder::temporary_in(&self.dir)
    }

    pub fn print(&self, report: &(impl Display + Serialize)) -> anyhow::Result<()> {
        if self.json { output::print_json(report) } else { output::print(report) }
    }
}

pub fn clients(text: &str) -> Result<u32, String> {
    count(text, MAX_CLIENTS)
}

pub fn scale(text: &str) -> Result<u32, String> {
    count(text, MAX_SCALE)
}

fn count(text: &str, most: u32) -> Result<u32, String> {
    let count = text.parse().ok().filter(|count| (1..=most).contains(count));
    count.ok_or_else(|| format!("expected a whole number from 1 to {most}"))
}

pub fn seconds(text: &str) -> Result<Duration, String> {
    let seconds = text.parse().ok().filter(|seconds| SECONDS.contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| {
        format!("expected a number from {} to {}, with no unit", SECONDS.start(), SECONDS.end())
    })
}

pub fn factor(text: &str) -> Result<f64, String> {
    let factor = text.parse().ok().filter(|factor| FACTOR.contains(factor));
    factor.ok_or_else(|| format!("expected a number from {} to {}", FACTOR.start(), FACTOR.end()))
}

pub fn cache(text: &str) -> Result<ByteSize, String> {
    size(text, CACHE)
}

pub fn transaction_size(text: &str) -> Result<ByteSize, String> {
    size(text, ByteSize::kib(1)..=ByteSize::tib(1))
}

pub fn record_size(text: &str) -> Result<ByteSize, String> {
    size(text, ByteSize::b(1)..=ByteSize::gib(1))
}

fn size(text: &str, limits: RangeInclusive<ByteSize>) -> Result<ByteSize, String> {
    let has_unit = text.ends_with(char::is_alphabetic);
    text.parse().ok().filter(|size| has_unit && limits.contains(size)).ok_or_else(|| {
        format!(
            "expected a size with a unit, such as 64MiB, from {} to {}",
            limits.start(),
            limits.end()
        )
    })
}

pub fn rounds(text: &str) -> Result<u32, String> {
    count(text, 100)
}

pub fn kills(text: &str) -> Result<u32, String> {
    count(text, 1_000_000)
}

pub fn records(text: &str) -> Result<u32, String> {
    count(text, 1_000_000_000)
}

pub fn percent(text: &str) -> Result<u32, String> {
    count(text, 100)
}

pub fn depth(text: &str) -> Result<u32, String> {
    count(text, 1_000_000)
}

pub fn rate(text: &str) -> Result<u32, String> {
    count(text, 10_000_000)
}

pub fn iops(text: &str) -> Result<u32, String> {
    count(text, 1_000_000)
}
