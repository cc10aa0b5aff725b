//! `koda-bench phases`: the life of one large table with random keys, beside the peers.
//!
//! Each turn runs in a process of its own, so that it has the machine's memory to itself.

mod report;
mod turn;

use std::io::{self, IsTerminal};
use std::path::Path;

use anyhow::{Context, Result};
use bytesize::ByteSize;
use clap::ValueEnum;

use crate::child::Child;
use crate::output::{self, whole};
use crate::peers::{Ability, Caching, Contender, HOW_TO_BUILD, Style, turns};
use crate::{arguments, folder};
use report::{Report, Turn};
pub use turn::perform;
use turn::{Job, Message, Phase};

const PEER_CACHE: ByteSize = ByteSize::gib(4);

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The numbers of rows to try, each row of 150 bytes under a random 24-byte key
    #[arg(long, value_name = "N,..", value_delimiter = ',', default_value = "5000000")]
    #[arg(value_parser = arguments::records)]
    rows: Vec<u32>,
    /// The phases to run. The load is always among them [default: all]
    #[arg(long, value_name = "PHASE,..", value_delimiter = ',')]
    phases: Vec<Phase>,
    /// Rows in each durable transaction of the load [default: all in one]
    #[arg(long, value_name = "N", value_parser = arguments::records)]
    batch: Option<u32>,
    /// How often each engine is measured. They take turns, in an order that rotates
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::rounds)]
    rounds: u32,
    /// The cache of every engine that has one [default: koda's own, and 4GiB for each peer]
    #[arg(long, value_name = "SIZE", value_parser = arguments::cache)]
    cache: Option<ByteSize>,
    /// Keep the data out of the system's cache, and leave out the engines that cannot
    #[arg(long)]
    direct_io: bool,
    /// Some of koda, redb, fjall, rocksdb and lmdb [default: all that were built]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',')]
    engines: Vec<String>,
    /// Print each phase's time on standard error as it ends, even if that is not a terminal
    #[arg(long)]
    verbose: bool,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let contenders = choose(args)?;
    let caching = Caching::new(args.cache, PEER_CACHE, args.direct_io);
    let mut phases = Phase::value_variants().to_vec();
    phases.retain(|phase| {
        *phase == Phase::Load || args.phases.is_empty() || args.phases.contains(phase)
    });
    let verbose = args.verbose || io::stderr().is_terminal();
    let parent = args.common.folder()?;
    let mut report = Report::new(args.rounds, args.batch, caching, &contenders);
    for rows in args.rows.iter().copied().map(u64::from) {
        let batch = args.batch.map_or(rows, u64::from);
        let mut results: Vec<_> = contenders.iter().map(|&each| (each, Vec::new())).collect();
        for round in 0..args.rounds {
            for turn in turns(round, args.rounds, contenders.len()) {
                let (contender, taken) = &mut results[turn];
                let engine = contender.name();
                let job = Job { engine, rows, batch, phases: phases.clone(), caching };
                let folder = folder::temporary(parent.path())?;
                taken.push(run(folder.path(), &job, verbose).context(job.engine)?);
            }
        }
        report.add(rows, &phases, &results);
    }
    args.common.print(&report)
}

fn choose(args: &Args) -> Result<Vec<Contender>> {
    let mut all = Contender::all();
    all.retain(|contender| contender.style == Style::Plain);
    Contender::require(&mut all, Ability::KeyValue, &args.engines)?;
    if args.engines.is_empty() && all.iter().all(|contender| contender.is_koda()) {
        output::complain(format_args!("warning: this build has no peers: {HOW_TO_BUILD}"));
    }
    if args.direct_io {
        Contender::require(&mut all, Ability::DirectIo, &args.engines)?;
    }
    Contender::select(all, &args.engines)
}

fn run(dir: &Path, job: &Job, verbose: bool) -> Result<Turn> {
    let who = format!("{}, {} rows", job.engine, whole(job.rows as f64));
    let mut child = Child::spawn("phases-child", dir, job)?;
    let mut turn = Turn::default();
    loop {
        let next = job.phases.get(turn.seconds.len());
        let doing = next.map_or("checking".into(), |phase| phase.title(job.rows));
        output::progress(format_args!("{who}: {doing}"));
        match child.receive()? {
            Message::Ended { seconds, peak_resident_bytes } => {
                if verbose {
                    let [time, peak] =
                        [output::seconds(seconds), output::size(peak_resident_bytes)];
                    output::note(format_args!("{who}: {doing}: {time}, peak resident {peak}"));
                }
                turn.seconds.push(seconds);
                turn.peak_resident_bytes = peak_resident_bytes;
            }
            Message::Checked => return Ok(turn),
        }
    }
}
