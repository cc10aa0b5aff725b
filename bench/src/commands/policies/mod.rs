//! `koda-bench policies`: a sweep over commit policies and numbers of clients.

mod plot;
mod report;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use koda_kernel::{CommitPolicy, Options};

use crate::engine::koda::{Activity, Koda};
use crate::failure::WrongUsage;
use crate::trial::{Load, Trial};
use crate::workload::{Case, Workload};
use crate::{arguments, device, output};
use report::{Point, Report, Sample};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// What each transaction does; any but read
    #[arg(long, default_value = "commit")]
    workload: Workload,
    /// The numbers of client threads to try
    #[arg(long, value_name = "N,..", value_delimiter = ',', value_parser = arguments::clients)]
    #[arg(default_value = "1,2,4,8,16,64,256")]
    clients: Vec<u32>,
    /// Also try arrivals at these fixed rates a second, spread over the most clients. Latency
    /// then runs from when each transaction was meant to start
    #[arg(long, value_name = "RATE,..", value_delimiter = ',', value_parser = arguments::rate)]
    rate: Vec<u32>,
    /// The policies to try [default: adaptive, and a range of fixed ones that are fitted to the
    /// disk and the clients]
    #[arg(long, value_name = "POLICY,..", value_delimiter = ',')]
    policy: Vec<CommitPolicy>,
    /// Make journal writes take 1/N seconds each, one at a time
    #[arg(long, value_name = "N", value_parser = arguments::iops)]
    disk_iops: Option<u32>,
    /// How long each measurement lasts
    #[arg(long, value_name = "S", default_value = "0.3", value_parser = arguments::seconds)]
    seconds: Duration,
    /// How often each policy is measured. They take turns, in an order that rotates
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    /// Write policies.csv, policies.json and SVG plots into this folder, which is made if missing
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace the files that are already in that folder
    #[arg(long, requires = "out")]
    overwrite: bool,
    #[command(flatten)]
    common: arguments::Common,
}

type Render = fn(&Report) -> Result<Option<String>>;

const FILES: [(&str, Render); 5] = [
    ("policies.csv", |report| report.csv().map(Some)),
    ("policies.json", |report| Ok(Some(serde_json::to_string(report)?))),
    ("throughput.svg", plot::throughput),
    ("latency.svg", plot::latency),
    ("fixed-rate.svg", plot::fixed_rate),
];

pub fn execute(args: &Args) -> Result<()> {
    ensure!(args.workload != Workload::Read, WrongUsage("no policy affects a read".into()));
    if let Some(out) = &args.out {
        fs::create_dir_all(out).with_context(|| format!("cannot make {}", out.display()))?;
        for path in FILES.map(|(name, _)| out.join(name)) {
            ensure!(args.overwrite || !path.exists(), "{} exists: use --overwrite", path.display());
        }
    }
    let report = sweep(args)?;
    if let Some(out) = &args.out {
        for (name, render) in FILES {
            let Some(text) = render(&report)? else { continue };
            let path = out.join(name);
            fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
    }
    if args.common.json { output::print_json(&report) } else { output::print(report.notes()) }
}

fn sweep(args: &Args) -> Result<Report> {
    let folder = args.common.folder()?;
    let disk = device::disk(args.disk_iops);
    let writes_a_second = device::writes_a_second(&*disk, folder.path())?;
    let koda = Koda::open(&Options::new().disk(disk), folder.path())?;
    let most = args.clients.iter().copied().max().unwrap_or(1);
    let mut trial =
        Trial::prepare(&koda, Case { workload: args.workload, clients: most, scale: 1 })?;

    let mut report = Report { workload: args.workload, writes_a_second, points: Vec::new() };
    let closed = args.clients.iter().map(|&clients| (clients, None));
    for (clients, rate) in closed.chain(args.rate.iter().map(|&rate| (most, Some(rate)))) {
        let policies = match args.policy.is_empty() {
            true => fitted_policies(clients, rate, writes_a_second),
            false => args.policy.clone(),
        };
        let mut samples = vec![Vec::new(); policies.len()];
        let load = rate.map_or(Load::ClosedLoop, Load::Rate);
        for round in 0..args.rounds as usize {
            for place in (0..policies.len()).map(|turn| (turn + round) % policies.len()) {
                output::progress(format_args!("round {}: {}", round + 1, policies[place]));
                koda.db.set_commit_policy(policies[place]);
                let before = koda.db.stats();
                let measured = trial.run(clients, load, args.seconds)?;
                let mean_group = Activity::between(before, koda.db.stats()).mean_group;
                samples[place].push(Sample { measured, mean_group });
            }
        }
        let point = Point::new(clients, rate, writes_a_second, policies.into_iter().zip(samples));
        if !args.common.json {
            output::print(&point)?;
        }
        report.points.push(point);
    }
    trial.verify()?;
    koda.close()?;
    Ok(report)
}

/// What someone who tuned by hand for this case would try, and then `adaptive`.
fn fitted_policies(clients: u32, rate: Option<u32>, writes_a_second: f64) -> Vec<CommitPolicy> {
    let writes = |count: f64| Duration::from_micros((count * 1e6 / writes_a_second).ceil() as u64);
    // The commits that could share a write: all the clients, or the arrivals during two.
    let group =
        rate.map_or(clients, |rate| (2.0 * f64::from(rate) / writes_a_second).ceil() as u32);
    let patience = writes(4.0) + Duration::from_micros(20) * group.min(clients);
    let mut policies = vec![CommitPolicy::eager()];
    policies.extend([0.1, 0.5, 2.0].map(|delay| CommitPolicy::timer(writes(delay))));
    let counts = [group / 4, group / 2, group].into_iter().filter(|&count| count > 1);
    policies.extend(counts.map(|count| CommitPolicy::count(count, patience)));
    policies.push(CommitPolicy::willing_to_wait(writes(3.0), Duration::ZERO));
    policies.push(CommitPolicy::adaptive());
    policies
}
