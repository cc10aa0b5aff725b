//! `koda-bench sustain`: random overwrites at full speed for a long time, a kill, and a restart.

mod report;
mod writers;

use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use bytesize::ByteSize;

use crate::child::Child;
use crate::failure::WrongUsage;
use crate::footprint::Footprint;
use crate::{arguments, output};
use report::Report;
pub use writers::perform;
use writers::{Job, Message, Plan};

/// The writers go on for this long after the measurement, so that the kill finds them at work.
const KILL_DELAY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// Rows in the table, each of 150 bytes under a random 24-byte key
    #[arg(long, value_name = "N", default_value = "5000000", value_parser = arguments::records)]
    rows: u32,
    /// How long to overwrite, not counting loading and checking
    #[arg(long, value_name = "S", default_value = "600", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Threads, each of which overwrites one row in each transaction
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::clients)]
    clients: u32,
    /// The commits that each client keeps in flight. With 1, it makes ordinary blocking commits
    #[arg(long, value_name = "DEPTH", default_value = "1000", value_parser = arguments::depth)]
    pipeline: u32,
    /// The most memory for pages, such as 64MiB [default: the kernel's own]
    #[arg(long, value_name = "SIZE", value_parser = arguments::cache)]
    cache: Option<ByteSize>,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    ensure!(args.rows >= args.clients, WrongUsage("each client needs a row of its own".into()));
    let plan = Plan {
        rows: args.rows.into(),
        seconds: args.seconds.as_secs_f64(),
        clients: args.clients.into(),
        pipeline: args.pipeline,
        cache_bytes: args.cache.map(|size| size.as_u64()),
    };
    let folder = args.common.folder()?;

    output::progress("loading");
    let mut child = Child::spawn("sustain-child", folder.path(), &Job::Overwrite(plan))?;
    let mut quarters = [Footprint::default(); 4];
    let run = loop {
        match child.receive()? {
            Message::Sample { seconds, footprint } => {
                output::progress(format_args!("overwriting, {seconds:.0}s of {}s", plan.seconds));
                let quarter = &mut quarters[((4.0 * seconds / plan.seconds) as usize).min(3)];
                *quarter = quarter.max(footprint);
            }
            Message::Measured(run) => break run,
            Message::Restarted(_) => bail!("the child process has restarted unasked"),
        }
    };
    child.receive_by(Instant::now() + KILL_DELAY)?;
    let (ending, _) = child.kill()?;
    if !ending.was_killed() {
        return Err(ending.into_error());
    }

    output::progress("restarting and checking");
    let job = Job::Restart { plan, acknowledged: run.acknowledged.clone() };
    let restarted = Child::spawn("sustain-child", folder.path(), &job)?.receive()?;
    let Message::Restarted(restart) = restarted else { bail!("the child process did not restart") };
    args.common.print(&Report::new(plan, *run, quarters, restart))
}
