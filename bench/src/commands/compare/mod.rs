//! `koda-bench peers`.

mod report;
mod waiters;

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytesize::ByteSize;

use crate::driver::Measurement;
use crate::engine::Engine;
use crate::engine::sql::ONLY_TPCB;
use crate::failure::WrongUsage;
use crate::peers::{Ability, Caching, Contender, HOW_TO_BUILD, Style, turns};
use crate::trial::{Load, Trial};
use crate::workload::{Case, Workload};
use crate::{arguments, folder, output};
use report::{Comparison, Report};

const PIPELINED_THREADS: u32 = 2;
const PEER_CACHE: ByteSize = ByteSize::gib(1);

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// What each transaction does; any but null
    #[arg(long, value_name = "WORKLOAD,..", value_delimiter = ',', default_value = "tpcb")]
    workload: Vec<Workload>,
    /// The numbers of client threads to try
    #[arg(long, value_name = "N,..", value_delimiter = ',', default_value = "1,64")]
    #[arg(value_parser = arguments::clients)]
    clients: Vec<u32>,
    /// Branches in the bank, each with 10 tellers and 100,000 accounts
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::scale)]
    scale: u32,
    /// How long each measurement lasts
    #[arg(long, value_name = "S", default_value = "2", value_parser = arguments::seconds)]
    seconds: Duration,
    /// How long each engine runs before each measurement [default: a quarter of --seconds]
    #[arg(long = "warm-up-seconds", value_name = "S", value_parser = arguments::seconds)]
    warm_up: Option<Duration>,
    /// How often each engine is measured. They take turns, in an order that rotates
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    /// Add a row in which two koda threads each keep this many commits in flight
    #[arg(long, value_name = "DEPTH", value_parser = arguments::depth)]
    pipeline: Option<u32>,
    /// Add a row in which this many tokio tasks each await their commits. This needs no peers
    #[arg(long, value_name = "N", value_parser = arguments::clients)]
    tasks: Option<u32>,
    /// Add a row in which this many more tasks wait a second at a time for a lock
    #[arg(long, value_name = "N", value_parser = arguments::clients, requires = "tasks")]
    waiters: Option<u32>,
    /// Add a row in which koda runs while a snapshot is held open. This needs no peers
    #[arg(long)]
    hold_snapshot: bool,
    /// Add a row in which koda reads with get, and not get_for_update. This needs no peers
    #[arg(long)]
    plain_get: bool,
    /// Add a row for a bare group commit, with no engine behind it. This needs no peers
    #[arg(long)]
    bare: bool,
    /// Run tpcb through prepared SQL, on the engines that have that. This needs no peers
    #[arg(long, conflicts_with_all = ["pipeline", "tasks", "hold_snapshot", "plain_get", "bare"])]
    sql: bool,
    /// The cache of every engine that has one [default: koda's own, and 1GiB for each peer]
    #[arg(long, value_name = "SIZE", value_parser = arguments::cache)]
    cache: Option<ByteSize>,
    /// Keep the data out of the system's cache, and leave out the engines that cannot
    #[arg(long)]
    direct_io: bool,
    /// The rows to measure, such as koda,sqlite,fjall-batched [default: all that were built]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',')]
    engines: Vec<String>,
    #[command(flatten)]
    common: arguments::Common,
}

impl Args {
    fn caching(&self) -> Caching {
        Caching::new(self.cache, PEER_CACHE, self.direct_io)
    }

    fn warm_up(&self) -> Duration {
        self.warm_up.unwrap_or(self.seconds / 4)
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let contenders = choose(args)?;
    let parent = args.common.folder()?;
    let mut report = Report::new(args.seconds, args.rounds, args.caching(), &contenders);
    for &workload in &args.workload {
        let mut contenders = contenders.clone();
        contenders.retain(|contender| contender.takes_part_in(workload));
        for &clients in &args.clients {
            let case = Case { workload, clients, scale: args.scale };
            let comparison = compare(&contenders, case, parent.path(), args)?;
            if !args.common.json {
                output::print(&comparison)?;
            }
            report.cases.push(comparison);
        }
    }
    if args.common.json { output::print_json(&report) } else { output::print(report.notes()) }
}

fn choose(args: &Args) -> Result<Vec<Contender>> {
    ensure!(
        !args.workload.contains(&Workload::Null),
        WrongUsage("the peers write nothing for an empty transaction: use commit, not null".into())
    );
    ensure!(
        !args.sql || args.workload.iter().all(|workload| *workload == Workload::Tpcb),
        WrongUsage(ONLY_TPCB.into())
    );
    let mut all = Contender::all();
    all.retain(|contender| (contender.style == Style::Sql) == args.sql);
    all.retain(|contender| contender.style != Style::Pipelined || args.pipeline.is_some());
    all.retain(|contender| contender.style != Style::Async || args.tasks.is_some());
    all.retain(|contender| contender.style != Style::Waiters || args.waiters.is_some());
    all.retain(|contender| contender.style != Style::Snapshot || args.hold_snapshot);
    all.retain(|contender| contender.style != Style::Get || args.plain_get);
    all.retain(|contender| contender.style != Style::Bare || args.bare);
    ensure!(
        args.hold_snapshot
            || args.plain_get
            || args.tasks.is_some()
            || args.sql
            || !args.engines.is_empty()
            || !all.iter().all(|contender| contender.is_koda()),
        "this build has no peers: {HOW_TO_BUILD}"
    );
    if args.direct_io {
        Contender::require(&mut all, Ability::DirectIo, &args.engines)?;
    }
    let all = Contender::select(all, &args.engines)?;
    for &workload in &args.workload {
        ensure!(
            all.iter().any(|contender| contender.takes_part_in(workload)),
            WrongUsage(format!("only the plain engines run {workload}, and none was chosen"))
        );
    }
    Ok(all)
}

fn compare(contenders: &[Contender], case: Case, parent: &Path, args: &Args) -> Result<Comparison> {
    let folder = folder::temporary(parent)?;
    let dir_of = |contender: Contender| folder.path().join(contender.name());
    for &contender in contenders {
        load(contender, &dir_of(contender), case, args.caching())
            .with_context(|| contender.name())?;
    }
    let mut results: Vec<_> = contenders.iter().map(|&contender| (contender, Vec::new())).collect();
    let rounds = args.rounds;
    for round in 0..rounds {
        for turn in turns(round, rounds, contenders.len()) {
            let (contender, measurements) = &mut results[turn];
            let name = contender.name();
            output::progress(format_args!("{case}: round {} of {rounds}, {name}", round + 1));
            let measured = measure(*contender, &dir_of(*contender), case, args);
            measurements.push(measured.context(name)?);
        }
    }
    Ok(Comparison::new(case, results))
}

/// Closes the database afterwards, so that no round pays for writing out the load.
fn load(contender: Contender, dir: &Path, case: Case, caching: Caching) -> Result<()> {
    fs::create_dir(dir).with_context(|| format!("cannot make {}", dir.display()))?;
    Trial::prepare(&*contender.open(dir, case, caching)?, case).map(drop)
}

/// Only one engine is open at a time, so no other's threads are running.
fn measure(contender: Contender, dir: &Path, case: Case, args: &Args) -> Result<Measurement> {
    let engine = contender.open(dir, case, args.caching())?;
    if let (Style::Async | Style::Waiters, Some(clients)) = (contender.style, args.tasks) {
        let waiters = args.waiters.filter(|_| contender.style == Style::Waiters);
        return measure_tasks(&*engine, Case { clients, ..case }, waiters, args);
    }
    // Its check reads every record, which also fills the cache.
    let mut trial = Trial::prepare(&*engine, case)?;
    // Nor may the system still be writing out what the last engine left.
    nix::unistd::sync();
    let (clients, load) = match args.pipeline.filter(|_| contender.style == Style::Pipelined) {
        Some(depth) => (case.clients.min(PIPELINED_THREADS), Load::Pipelined(depth)),
        None => (case.clients, Load::ClosedLoop),
    };
    trial.run(clients, load, args.warm_up())?;
    // After the warm-up, so that the measurement pays for every version that is kept.
    if contender.style == Style::Snapshot {
        trial.hold_snapshot()?;
    }
    let measured = trial.run(clients, load, args.seconds)?;
    if contender.style != Style::Bare {
        trial.verify()?;
    }
    Ok(measured)
}

fn measure_tasks(
    engine: &dyn Engine,
    case: Case,
    waiters: Option<u32>,
    args: &Args,
) -> Result<Measurement> {
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_time().build()?;
    let runtime = runtime.handle();
    let mut trial = Trial::prepare(engine, case)?;
    nix::unistd::sync();
    trial.run_tasks(runtime, args.warm_up())?;
    // The waiters come after the warm-up, so that the measurement pays for starting their threads.
    let mut measure = || trial.run_tasks(runtime, args.seconds);
    let measured = match waiters {
        Some(count) => waiters::beside(engine.database()?, runtime, count, measure)?,
        None => measure()?,
    };
    trial.verify().map(|_| measured)
}
