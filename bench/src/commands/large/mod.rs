//! `koda-bench large`: one transaction that is larger than the cache.
//!
//! Each phase runs in a process of its own, so that it has its own peak of memory.

mod data;
mod phase;
mod shuffle;

use std::fmt::{self, Display};
use std::path::Path;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;
use koda_kernel::Options;
use serde::Serialize;

use crate::child::Child;
use crate::failure::{Damage, WrongUsage};
use crate::output::{self, time, whole};
use crate::{arguments, folder};
use data::{Data, Version};
pub use phase::perform;
use phase::{Cost, Job, Phase};

/// Each has a new database, and must leave this version of the records in it.
const STORIES: [(&[Phase], Version); 3] = [
    (&[Phase::Commit], Version::New),
    (&[Phase::Rollback], Version::Old),
    (&[Phase::Kill, Phase::Recover], Version::Old),
];

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The size of all that the transaction puts, such as 600MB
    #[arg(long, value_name = "SIZE", value_parser = arguments::transaction_size)]
    size: ByteSize,
    /// The most memory for pages, such as 32MiB
    #[arg(long, value_name = "SIZE", value_parser = arguments::cache)]
    cache: ByteSize,
    /// The length of each record
    #[arg(long = "record-size", value_name = "SIZE", default_value = "1000B")]
    #[arg(value_parser = arguments::record_size)]
    record: ByteSize,
    /// The share of the records that are put before the kill
    #[arg(long, value_name = "PERCENT", default_value = "50", value_parser = arguments::percent)]
    kill_at: u32,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    data: Data,
    cache_bytes: u64,
    phases: Vec<Cost>,
}

pub fn execute(args: &Args) -> Result<()> {
    let Args { size, record, .. } = *args;
    ensure!(record <= size, WrongUsage(format!("a record of {record} does not fit in {size}")));
    let data = Data { records: size.as_u64() / record.as_u64(), record_bytes: record.0 as usize };
    let mut report = Report { data, cache_bytes: args.cache.as_u64(), phases: Vec::new() };
    let kill_after = (data.records * u64::from(args.kill_at)).div_ceil(100);
    let options = Options::new().cache_bytes(report.cache_bytes);
    let parent = args.common.folder()?;
    for (phases, version) in STORIES {
        let folder = folder::temporary(parent.path())?;
        let db = options.open(folder.path())?;
        data.put_old(&db)?;
        db.close()?;
        for &phase in phases {
            let job = Job { phase, data, cache_bytes: report.cache_bytes, kill_after };
            report.phases.push(run(folder.path(), job).with_context(|| name(phase))?);
        }
        output::progress("checking");
        let db = options.open(folder.path())?;
        // Or this open would have done work that no phase is charged for.
        let clean = db.recovery().undone_transactions == 0;
        ensure!(clean, Damage("a transaction was still unfinished after a clean close".into()));
        data.verify(&db, version).with_context(|| format!("after the {}", name(phases[0])))?;
        db.close()?;
    }
    args.common.print(&report)
}

fn run(dir: &Path, job: Job) -> Result<Cost> {
    output::progress(format_args!("running the {}", name(job.phase)));
    let mut child = Child::spawn("large-child", dir, &job)?;
    let cost = child.receive()?;
    // In the other phases, it has closed the database by now.
    let (ending, _) = child.kill()?;
    if job.phase == Phase::Kill && !ending.was_killed() {
        return Err(ending.into_error());
    }
    Ok(cost)
}

fn name(phase: Phase) -> &'static str {
    match phase {
        Phase::Commit => "commit",
        Phase::Rollback => "rollback",
        Phase::Kill => "kill",
        Phase::Recover => "recovery",
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header = ["phase", "records", "puts", "end", "close", "in all", "peak resident"];
        let mut table = output::table(&header, 1);
        let show = |seconds: f64| if seconds > 0.0 { time(seconds * 1e6) } else { "-".into() };
        for cost in &self.phases {
            table.add_row([
                name(cost.phase).into(),
                whole(cost.records as f64),
                show(cost.put_seconds),
                show(cost.end_seconds),
                show(cost.close_seconds),
                show(cost.put_seconds + cost.end_seconds + cost.close_seconds),
                output::size(cost.peak_resident_bytes),
            ]);
        }
        write!(
            f,
            "One transaction of {} records of {} bytes, in random order; cache {}\n{}\n\
             The contents were right after the commit, the rollback and the recovery.",
            whole(self.data.records as f64),
            whole(self.data.record_bytes as f64),
            ByteSize(self.cache_bytes),
            table.trim_fmt()
        )
    }
}
