//! `koda-bench cliffs`: uses of koda that could be far slower than they look.
//!
//! Each is run with its awkward *cause*, then *plain*, which is the same work without that, and
//! then with the cause at a tenth of the size. Each run is a child process on a new database, so it
//! has its own memory, and can be killed when its time is up.

mod cases;
mod journal;
mod locks;
mod report;
mod rig;
mod stream;
mod versions;

use std::fmt::{self, Display};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;

use crate::child::Child;
use crate::volume::{FileSystem, Volume};
use crate::{arguments, folder, interrupt, output};
use cases::Cliff;
pub use cases::perform;
use report::{Comparison, Ending, Report, Run, Skipped};
use rig::{Message, Variant};

/// So that there is a tenth of it.
const SMALLEST_SIZE: u64 = 10;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The cases to measure [default: all]
    #[arg(long = "case", value_name = "NAME,..", value_delimiter = ',')]
    cases: Vec<Cliff>,
    /// Multiply each case's size by this
    #[arg(long, value_name = "F", default_value = "1", value_parser = arguments::factor)]
    scale: f64,
    /// The longest that a run's set-up may take, and the longest that its timed part may
    #[arg(long = "limit-seconds", value_name = "S", default_value = "60")]
    #[arg(value_parser = arguments::seconds)]
    limit: Duration,
    /// How often each run is made. The one with the middle time counts
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let cliffs = if args.cases.is_empty() { Cliff::value_variants() } else { &args.cases };
    let parent = args.common.folder()?;
    let mut report = Report::new(args.scale, args.limit, args.rounds);
    for &cliff in cliffs {
        match compare(cliff, parent.path(), args) {
            Ok(comparison) => report.cases.push(comparison),
            Err(error) => {
                interrupt::check()?;
                let Unavailable(reason) = error.downcast().context(cliff)?;
                report.skipped.push(Skipped { case: cliff, reason });
            }
        }
    }
    args.common.print(&report)
}

/// Why a case cannot run on this machine.
#[derive(Debug)]
struct Unavailable(String);

impl Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn compare(cliff: Cliff, parent: &Path, args: &Args) -> Result<Comparison> {
    let size = ((cliff.size() as f64 * args.scale).round() as u64).max(SMALLEST_SIZE);
    let variants = [(true, size), (false, size), (true, size.div_ceil(10))]
        .map(|(with_cause, size)| Variant { with_cause, size });
    let mut rounds = variants.map(|_| Vec::new());
    for _ in 0..args.rounds {
        for (&variant, runs) in variants.iter().zip(&mut rounds) {
            output::progress(format_args!("{cliff}, {variant}"));
            let folder = folder::temporary(parent)?;
            runs.push(run(cliff, variant, folder.path(), args.limit)?);
        }
    }
    Ok(Comparison::new(cliff, rounds.map(Run::middle)))
}

fn run(cliff: Cliff, variant: Variant, folder: &Path, limit: Duration) -> Result<Run> {
    let volume = (cliff == Cliff::FullDisk)
        .then(|| Volume::create(folder, FileSystem::Ext4, journal::volume_bytes(variant)))
        .transpose()
        .map_err(|error| anyhow!(Unavailable(format!("{error:#}"))))?;
    let dir = volume.as_ref().map_or(folder, Volume::root).join("cliff.koda");
    // Declared after the volume, so that it is killed before that is unmounted.
    let mut child = Child::spawn("cliffs-child", &dir, &(cliff, variant))?;
    let mut run = Run::new(variant.size);
    let mut deadline = Instant::now() + limit;
    while let Some(message) = child.receive_by(deadline)? {
        match message {
            Message::Began(footprint) => {
                deadline = Instant::now() + limit;
                run.ending = Ending::OutOfTime;
                run.before = footprint;
            }
            Message::Sample { footprint, longest_step_seconds } => {
                run.peak = run.peak.max(footprint);
                run.longest_stall_seconds = longest_step_seconds;
            }
            Message::Checked(timed) => return Ok(run.finished(timed)),
        }
    }
    Ok(run)
}
