//! `koda-bench online`: what maintenance costs the writers, and how fast and small backups are.

mod bank;
mod busy;
mod quiet;
mod report;
mod timeline;
mod writers;

use std::time::Duration;

use anyhow::{Context, Result};
use bytesize::ByteSize;

use crate::workload::{Case, Workload};
use crate::{arguments, folder};
use report::Report;
pub use writers::perform;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Branches, each with 100,000 accounts
    #[arg(long, value_name = "N", default_value = "10", value_parser = arguments::scale)]
    scale: u32,
    /// Threads that write, in the other process
    #[arg(long, value_name = "N", default_value = "8", value_parser = arguments::clients)]
    clients: u32,
    /// Hold each operation on the busy database to this much a second, such as 50MiB
    #[arg(long, value_name = "SIZE", value_parser = arguments::transaction_size)]
    rate_limit: Option<ByteSize>,
    /// The length of each undisturbed stretch, before and after each operation
    #[arg(long, value_name = "S", default_value = "2", value_parser = arguments::seconds)]
    seconds: Duration,
    /// The size of the dropped table whose space the compaction gives back
    #[arg(long, value_name = "SIZE", default_value = "128MiB")]
    #[arg(value_parser = arguments::transaction_size)]
    ballast: ByteSize,
    /// Timings of the copy, the backup and the restore of the quiet database
    #[arg(long, value_name = "N", default_value = "5", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

impl Args {
    fn case(&self) -> Case {
        Case { workload: Workload::Tpcb, clients: self.clients, scale: self.scale }
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let parent = args.common.folder()?;
    let busy = busy::measure(args, folder::temporary(parent.path())?.path())
        .context("on the busy database")?;
    let quiet = quiet::measure(args, folder::temporary(parent.path())?.path())
        .context("on the quiet database")?;
    let rate_limit_bytes = args.rate_limit.map(|rate| rate.as_u64());
    let report = Report { case: args.case(), rate_limit_bytes, busy, quiet };
    args.common.print(&report)
}
