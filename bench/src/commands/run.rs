//! `koda-bench run`.

use std::fmt::{self, Display};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use bytesize::ByteSize;
use koda_kernel::{CommitPolicy, Options};
use serde::Serialize;

use crate::driver::Measurement;
use crate::engine::koda::{Activity, Koda};
use crate::failure::Damage;
use crate::output::{self, time, whole};
use crate::trial::{Load, Trial};
use crate::workload::{Case, Workload};
use crate::{arguments, device, folder};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// What each transaction does
    #[arg(long)]
    workload: Workload,
    /// Threads, each of which runs one transaction after another
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::clients)]
    clients: u32,
    /// Branches in the bank, each with 10 tellers and 100,000 accounts
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::scale)]
    scale: u32,
    /// How long to measure, not counting loading and checking
    #[arg(long, value_name = "S", default_value = "5", value_parser = arguments::seconds)]
    seconds: Duration,
    /// When a group is written: eager, timer:T, count:N:T, wtw:T, wtw:T:FLOOR or adaptive, where a
    /// time has a unit, as in timer:200us
    #[arg(long, value_name = "POLICY", default_value = "adaptive")]
    policy: CommitPolicy,
    /// Let each client keep this many commits in flight
    #[arg(long, value_name = "DEPTH", value_parser = arguments::depth)]
    pipeline: Option<u32>,
    /// Start this many transactions a second among all the clients, and measure latency from when
    /// each was meant to start
    #[arg(long, value_name = "RATE", value_parser = arguments::rate, conflicts_with = "pipeline")]
    rate: Option<u32>,
    /// Make journal writes take 1/N seconds each, one at a time
    #[arg(long, value_name = "N", value_parser = arguments::iops)]
    disk_iops: Option<u32>,
    /// The most memory for pages, such as 64MiB [default: the kernel's own]
    #[arg(long, value_name = "SIZE", value_parser = arguments::cache)]
    cache: Option<ByteSize>,
    /// Hold a snapshot open throughout, and check at the end that it shows the bank as it was
    #[arg(long)]
    hold_snapshot: bool,
    /// Read each row with get, and not get_for_update, before it is put
    #[arg(long, conflicts_with = "pipeline")]
    plain_get: bool,
    /// The database, which is made if missing, and kept. A bank that is already there gains the
    /// branches that it lacks; of a larger one, only the first are used [default: a temporary
    /// folder under the current one]
    #[arg(long, value_name = "DB")]
    dir: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    case: Case,
    seconds: f64,
    policy: String,
    pipeline: Option<u32>,
    rate: Option<u32>,
    disk_iops: Option<u32>,
    plain_get: bool,
    io_path: String,
    /// The size of the storage areas at the end.
    data_bytes: u64,
    /// The memory that held pages at the end.
    cache_bytes: u64,
    /// The size of the snapshot area at the end, if a snapshot was held.
    snapshot_bytes: Option<u64>,
    #[serde(flatten)]
    measured: Measurement,
    #[serde(flatten)]
    activity: Activity,
    /// The money adds up, and the database grew by just what was acknowledged.
    balanced: bool,
}

pub fn execute(args: &Args) -> Result<()> {
    match &args.dir {
        Some(dir) => run_in(dir, args),
        None => run_in(folder::temporary(Path::new("."))?.path(), args),
    }
}

fn run_in(dir: &Path, args: &Args) -> Result<()> {
    let mut options = Options::new();
    // Only a database on the kernel's own disk has a control socket.
    if args.disk_iops.is_some() {
        options = options.disk(device::disk(args.disk_iops));
    }
    if let Some(cache) = args.cache {
        options = options.cache_bytes(cache.as_u64());
    }
    let mut koda = Koda::open(&options, dir)?;
    koda.plain_get = args.plain_get;
    folder::warn_if_in_memory(dir);
    let case = Case { workload: args.workload, clients: args.clients, scale: args.scale };
    let mut trial = Trial::prepare(&koda, case)?;
    // Writing out what was loaded is part of loading.
    koda.db.checkpoint()?;
    koda.db.set_commit_policy(args.policy);
    if args.hold_snapshot {
        trial.hold_snapshot()?;
    }

    output::progress(format_args!("running {case} for {:?}", args.seconds));
    let before = koda.db.stats();
    let load = args.pipeline.map(Load::Pipelined).or(args.rate.map(Load::Rate));
    let measured = trial.run(case.clients, load.unwrap_or(Load::ClosedLoop), args.seconds)?;
    let after = koda.db.stats();

    output::progress("checking");
    let verdict = match trial.verify() {
        Err(error) if !error.is::<Damage>() => return Err(error),
        verdict => verdict,
    };
    let report = Report {
        case,
        seconds: args.seconds.as_secs_f64(),
        policy: args.policy.to_string(),
        pipeline: args.pipeline,
        rate: args.rate,
        disk_iops: args.disk_iops,
        plain_get: args.plain_get,
        io_path: koda.db.io_path(),
        data_bytes: koda.db.areas().iter().map(|area| area.len_bytes).sum(),
        cache_bytes: after.cache_bytes,
        snapshot_bytes: args.hold_snapshot.then_some(after.snapshot_bytes),
        measured,
        activity: Activity::between(before, after),
        balanced: verdict.is_ok(),
    };
    if args.json { output::print_json(&report) } else { output::print(&report) }?;
    verdict?;
    koda.close()
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { case, policy, io_path, measured, activity, .. } = self;
        let [p50, p99, max] = [measured.p50_us, measured.p99_us, measured.max_us].map(time);
        writeln!(f, "{case}; policy {policy}; I/O {io_path}")?;
        let count = whole(measured.transactions as f64);
        let elapsed = measured.elapsed_seconds;
        writeln!(f, "  rate         {} a second ({count} in {elapsed:.3}s)", whole(measured.tps))?;
        let seconds = measured.per_second.iter().map(|&count| count as f64);
        if let Some(slowest) = seconds.clone().reduce(f64::min) {
            let fastest = seconds.fold(slowest, f64::max);
            writeln!(f, "  each second  {} to {}", whole(slowest), whole(fastest))?;
        }
        writeln!(f, "  latency      median {p50}, p99 {p99}, longest {max}")?;
        writeln!(f, "  mean group   {:.1} commits a journal write", activity.mean_group)?;
        let cpu = time(measured.cpu_us);
        let switches = measured.context_switches;
        writeln!(
            f,
            "  cost         {cpu} of CPU and {switches:.2} context switches a transaction"
        )?;
        writeln!(f, "  checkpoints  {}", activity.checkpoints)?;
        let [data, cache] = [self.data_bytes, self.cache_bytes].map(ByteSize);
        let reads = activity.pages_read as f64 / measured.transactions as f64;
        writeln!(f, "  data         {data}, cache {cache}, {reads:.2} pages read a transaction")?;
        if let Some(bytes) = self.snapshot_bytes {
            writeln!(f, "  snapshot     held throughout; its area is {}", ByteSize(bytes))?;
        }
        write!(f, "  balanced     {}", if self.balanced { "yes" } else { "NO" })
    }
}
