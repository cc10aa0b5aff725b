//! `koda-bench soak`: real processes on real files, killed at random.
//!
//! The [`clients`] of a child process work on a [`bank`], and tell the parent what is durable. The
//! parent keeps that in its [`ledger`], and ends each of its [`rounds`] by checking the database
//! against it.

mod bank;
mod clients;
mod ledger;
mod report;
mod rounds;
mod settings;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use fastrand::Rng;
use koda_kernel::Database;

use crate::volume::{FileSystem, Volume};
use crate::workload::ACCOUNTS_PER_BRANCH;
use crate::{arguments, interrupt, output};
use bank::{Bank, Plan};
pub use clients::perform;
use ledger::Ledger;
use report::Report;
use rounds::Soak;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// How often a working child is killed, and the database is checked
    #[arg(long, value_name = "N", default_value = "20", value_parser = arguments::kills)]
    rounds: u32,
    /// The longest that a child works after its first commit [default: 1, or 10 with --defaults]
    #[arg(long, value_name = "S", value_parser = arguments::seconds)]
    seconds: Option<Duration>,
    /// Threads that write, in each child
    #[arg(long, value_name = "N", default_value = "8", value_parser = arguments::clients)]
    clients: u32,
    /// The size of the bank, in units of 100,000 accounts
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::scale)]
    scale: u32,
    /// Use the kernel's default settings under full load, to measure the time to restart
    #[arg(long)]
    defaults: bool,
    /// Cut the power of an XFS file system, made for this in an image file, before each kill.
    /// This needs root, xfsprogs and loop devices
    #[arg(long)]
    power_cut: bool,
    /// Chooses the transactions, the settings and the times of the kills [default: a random one]
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let seed = args.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let mut report = Report { seed, power_cut: args.power_cut, ..Report::default() };
    let folder = args.common.folder()?;
    let mut soak = prepare(folder.path(), args, &mut report)?;
    let outcome = (1..=args.rounds).try_for_each(|round| {
        output::progress(format_args!("round {round} of {}", args.rounds));
        soak.round().with_context(|| format!("round {round} of seed {seed}"))
    });
    // This unmounts the volume, which must come before the folder goes.
    drop(soak);
    interrupt::check()?;
    if outcome.is_err() {
        output::complain(format_args!("the files are kept in {}", folder.keep().display()));
    }
    report.sound = outcome.is_ok();
    report.sum_up_reopens();
    args.common.print(&report)?;
    outcome
}

fn prepare<'a>(folder: &Path, args: &Args, report: &'a mut Report) -> Result<Soak<'a>> {
    let plan = Plan {
        seed: report.seed,
        accounts: u64::from(args.scale) * ACCOUNTS_PER_BRANCH,
        clients: args.clients,
        full_load: args.defaults,
    };
    // Ample for the journal, the accounts and the notes.
    let bytes = (4 << 30) + plan.accounts * 400 + (u64::from(plan.clients) << 20);
    let volume = args
        .power_cut
        .then(|| Volume::create(folder, FileSystem::Xfs, bytes))
        .transpose()
        .context("--power-cut")?;
    let dir = volume.as_ref().map_or(folder, Volume::root).join("soak.koda");
    output::progress("loading");
    Bank::create(Database::open(&dir)?, plan)?.db.close()?;
    Ok(Soak {
        dir,
        volume,
        plan,
        longest_life: args.seconds.unwrap_or(Duration::from_secs(if args.defaults {
            10
        } else {
            1
        })),
        random: Rng::with_seed(plan.seed),
        ledger: Ledger::new(plan),
        report,
    })
}
