//! `koda-bench scrub`: what a scrub costs the writers.

use std::time::Duration;

use anyhow::{Result, ensure};
use koda_kernel::Options;

use crate::arguments;
use crate::engine::koda::Koda;
use crate::trial::{Load, Trial};
use crate::turns::{report, take_turns};
use crate::workload::{Case, Workload};

#[derive(clap::Args)]
pub struct Args {
    /// The numbers of clients
    #[arg(long, value_name = "N,..", default_value = "1,64", value_delimiter = ',')]
    #[arg(value_parser = arguments::clients)]
    clients: Vec<u32>,
    /// Branches, each with 100,000 accounts
    #[arg(long, value_name = "N", default_value = "4", value_parser = arguments::scale)]
    scale: u32,
    /// The length of each measurement
    #[arg(long, value_name = "S", default_value = "1", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Measurements of each side. They take turns
    #[arg(long, value_name = "N", default_value = "21", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    // One scrub follows another at the default pace, from the open on.
    let intervals = [Some(Duration::from_millis(1)), None];
    let mut rows = Vec::new();
    for &clients in &args.clients {
        let case = Case { workload: Workload::Tpcb, clients, scale: args.scale };
        let measure = |side: usize| {
            let bank = Koda::open(&Options::new().scrub_interval(intervals[side]), dir.path())?;
            let mut trial = Trial::prepare(&bank, case)?;
            let measured = trial.run(clients, Load::ClosedLoop, args.seconds)?;
            trial.verify()?;
            let has_scrubbed = bank.db.stats().healing.scrubbed_bytes > 0;
            ensure!(has_scrubbed == intervals[side].is_some(), "the scrub is not as it was set");
            bank.close().map(|()| measured.into())
        };
        let sides = ["scrubbing", "not scrubbing"];
        rows.extend(take_turns(&format!("{clients} clients"), &sides, args.rounds, measure)?);
    }
    report(&args.common, &rows, "Each opens the same database afresh, and runs tpcb.")
}
