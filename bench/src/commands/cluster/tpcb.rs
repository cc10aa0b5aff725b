//! `koda-bench cluster tpcb`.

use std::time::Duration;

use anyhow::Result;
use koda_cluster::Member;
use koda_kernel::Options;

use super::{Sample, report, take_turns};
use crate::arguments;
use crate::engine::koda::{Activity, Koda};
use crate::replicas::MEMBERS;
use crate::replicas::koda::Members;
use crate::trial::{Load, Trial};
use crate::workload::{Case, Workload};

#[derive(clap::Args)]
pub struct Args {
    /// The numbers of clients
    #[arg(long, value_name = "N,..", default_value = "1,64", value_delimiter = ',')]
    #[arg(value_parser = arguments::clients)]
    clients: Vec<u32>,
    /// Branches in the bank, each with 100,000 accounts. One branch is a hot row
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::scale)]
    scale: u32,
    /// The length of each measurement
    #[arg(long, value_name = "S", default_value = "2", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Measurements of each side. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    /// What to measure
    #[arg(long, value_name = "SIDE,..", default_value = "cluster,lone", value_delimiter = ',')]
    sides: Vec<Side>,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Side {
    Cluster,
    Lone,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    // The leaders are dropped after their followers, so that none hands over.
    let (mut leaders, mut followers) = (Vec::new(), Vec::new());
    let (mut names, mut banks) = (Vec::new(), Vec::new());
    for (place, side) in args.sides.iter().enumerate() {
        let dir = dir.path().join(place.to_string());
        let (name, bank) = match side {
            Side::Lone => ("lone", Koda::open(&Options::new(), &dir)?),
            Side::Cluster => {
                let mut members = Members::new(&dir, 1)?;
                Koda::open(&Options::new(), members.path(0))?.close()?;
                members.found()?;
                let leader = Member::open(members.path(0))?;
                let bank = Koda::find_tables(leader.await_leadership()?)?;
                members.grow_to(MEMBERS)?;
                leaders.push(leader);
                followers.push(members);
                ("cluster", bank)
            }
        };
        names.push(name);
        banks.push(bank);
    }
    let most = args.clients.iter().copied().max().unwrap_or(1);
    let case = Case { workload: Workload::Tpcb, clients: most, scale: args.scale };
    let trials = banks.iter().map(|bank| Trial::prepare(bank, case));
    let mut trials = trials.collect::<Result<Vec<_>>>()?;
    let mut rows = Vec::new();
    for &clients in &args.clients {
        rows.extend(take_turns(&format!("{clients} clients"), &names, args.rounds, |side| {
            let before = banks[side].db.stats();
            let measured = trials[side].run(clients, Load::ClosedLoop, args.seconds)?;
            let group = Activity::between(before, banks[side].db.stats()).mean_group;
            Ok(Sample { commits_per_write: Some(group), ..measured.into() })
        })?);
    }
    trials.into_iter().try_for_each(|trial| trial.verify().map(drop))?;
    report(&args.common, &rows)
}
