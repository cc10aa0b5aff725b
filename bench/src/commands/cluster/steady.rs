//! `koda-bench cluster steady`.

use std::iter::repeat_n;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use crate::output::{self, whole};
use crate::replicas::{PATIENCE, Pace, Side, Writers};
use crate::{arguments, interrupt};

const LOOK_EVERY: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    /// How long the load lasts
    #[arg(long, value_name = "S", default_value = "10", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Clients that write at full speed
    #[arg(long, value_name = "N", default_value = "64", value_parser = arguments::clients)]
    clients: u32,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let cluster = Side::Koda.start(dir.path(), args.clients)?;
    let (mut leader, first_term) = cluster.leader()?;
    let (mut term, mut puts, mut outages) = (first_term, 0, 0);
    let mut loaded = Duration::ZERO;
    while loaded < args.seconds {
        let load =
            Writers::start(repeat_n(cluster.dial(leader), args.clients as usize), Pace::Full)?;
        load.await_all()?;
        let (began, before, failures) = (Instant::now(), load.puts(), load.failures());
        // After a failure the clients must look for the leader again.
        while loaded + began.elapsed() < args.seconds && load.failures() == failures {
            interrupt::check()?;
            output::progress(format_args!("{} s", (loaded + began.elapsed()).as_secs()));
            thread::sleep(LOOK_EVERY);
        }
        loaded += began.elapsed();
        puts += load.puts() - before;
        outages += u64::from(load.failures() > failures);
        load.stop();
        (leader, term) = cluster.leader()?;
        load.verify(&mut *cluster.dial(leader)(PATIENCE)?)?;
    }
    let (seconds, elections) = (loaded.as_secs_f64(), term - first_term);
    let rate = puts as f64 / seconds;
    if args.common.json {
        let report =
            json!({"seconds": seconds, "tps": rate, "elections": elections, "outages": outages});
        return output::print_json(&report);
    }
    output::print(format_args!(
        "{elections} elections and {outages} outages in {seconds:.0} s, while {} clients made {} \
         puts a second.",
        args.clients,
        whole(rate)
    ))
}
