//! `koda-bench store`: reads, scans, a load and the size of the files, beside the peers.

mod report;
mod round;

use std::time::Duration;

use anyhow::{Context, Result};
use bytesize::ByteSize;

use crate::peers::{Contender, HOW_TO_BUILD, Style, turns};
use crate::{arguments, folder, output};
use report::Report;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Records to load, each of 100 bytes under an 8-byte key
    #[arg(long, value_name = "N", default_value = "500000", value_parser = arguments::records)]
    records: u32,
    /// Records in each durable transaction of the load
    #[arg(long, value_name = "N", default_value = "10000", value_parser = arguments::records)]
    batch: u32,
    /// Threads for the point reads
    #[arg(long, value_name = "N", default_value = "2", value_parser = arguments::clients)]
    readers: u32,
    /// How long the reads last, and how long the scans do
    #[arg(long, value_name = "S", default_value = "0.5", value_parser = arguments::seconds)]
    seconds: Duration,
    /// How often each engine is measured. They take turns, in an order that rotates
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    /// The cache of every engine that has one
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = arguments::cache)]
    cache: ByteSize,
    /// The engines to measure, such as koda,lmdb [default: all that were built]
    #[arg(long, value_name = "NAME,..", value_delimiter = ',')]
    engines: Vec<String>,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let mut all = Contender::all();
    all.retain(|contender| contender.style == Style::Plain);
    if args.engines.is_empty() && all.iter().all(|contender| contender.is_koda()) {
        output::complain(format_args!("warning: this build has no peers: {HOW_TO_BUILD}"));
    }
    let contenders = Contender::select(all, &args.engines)?;
    let parent = args.common.folder()?;
    let mut results: Vec<_> = contenders.iter().map(|&contender| (contender, Vec::new())).collect();
    for round in 0..args.rounds {
        for turn in turns(round, args.rounds, contenders.len()) {
            let (contender, samples) = &mut results[turn];
            let name = contender.name();
            output::progress(format_args!("round {} of {}, {name}", round + 1, args.rounds));
            let folder = folder::temporary(parent.path())?;
            samples.push(round::measure(*contender, folder.path(), args).context(name)?);
        }
    }
    let report = Report::new(args, results);
    args.common.print(&report)
}
