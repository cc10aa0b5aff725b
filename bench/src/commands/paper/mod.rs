//! `koda-bench paper`: the designs in Spiro, Joshi and Rengarajan, "Designing an Optimized
//! Transaction Commit Protocol", Digital Technical Journal 3(1), 1991.

mod designs;

use std::fmt::{self, Display};
use std::path::Path;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::Result;
use koda_wal::{CommitPolicy, Journal, Options};
use serde::Serialize;

use crate::driver::{self, ClosedLoop, Measurement};
use crate::output::{self, time, whole};
use crate::{arguments, device};
use designs::{MAX_GROUP, PACKET, Queue};

/// What the paper's disk did, and so what its times are in proportion to.
const PAPER_IOPS: u32 = 30;

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// The slow disk's journal writes a second
    #[arg(long, value_name = "N", default_value_t = PAPER_IOPS, value_parser = arguments::iops)]
    disk_iops: u32,
    /// How long each measurement lasts
    #[arg(long, value_name = "S", default_value = "3", value_parser = arguments::seconds)]
    seconds: Duration,
    #[command(flatten)]
    common: arguments::Common,
}

/// Times are in milliseconds on the paper's disk.
#[derive(Clone, Copy)]
enum Design {
    CommitLock,
    CommitStall(u32),
    WillingToWait(u32),
    Hiber,
    HiberWithTimer(u32),
    HiberWithBudget(u32),
    HiberAdaptive,
}

/// Each design, its servers, and the commits a second that the paper measured.
const CASES: [(Design, u32, Option<u32>); 9] = [
    (Design::CommitLock, 50, Some(300)),
    (Design::CommitStall(30), 65, Some(464)),
    (Design::WillingToWait(90), 50, Some(500)),
    (Design::WillingToWait(100), 45, Some(426)),
    (Design::WillingToWait(90), 45, Some(466)),
    (Design::Hiber, 50, None),
    (Design::HiberWithTimer(10), 50, None),
    (Design::HiberWithBudget(90), 50, None),
    (Design::HiberAdaptive, 50, None),
];

#[derive(Serialize)]
struct DiskReport {
    disk: &'static str,
    writes_a_second: f64,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    design: String,
    servers: u32,
    paper_tps: Option<u32>,
    /// The lesser of the paper's two bounds.
    bound_tps: f64,
    mean_group: f64,
    wakeups: f64,
    #[serde(flatten)]
    measured: Measurement,
}

pub fn execute(args: &Args) -> Result<()> {
    let folder = args.common.folder()?;
    let mut reports = Vec::new();
    for iops in [Some(args.disk_iops), None] {
        let report = on_disk(folder.path(), iops, args.seconds)?;
        if !args.common.json {
            output::print(&report)?;
        }
        reports.push(report);
    }
    if args.common.json { output::print_json(&reports) } else { output::print(NOTES) }
}

fn on_disk(folder: &Path, iops: Option<u32>, length: Duration) -> Result<DiskReport> {
    let name = if iops.is_some() { "slow" } else { "real" };
    let disk = device::disk(iops);
    let writes_a_second = device::writes_a_second(&*disk, folder)?;
    let journal = Options::new().disk(disk).open(folder.join(name))?;
    let nominal = iops.map_or(writes_a_second, f64::from);
    let mut rows = Vec::new();
    for case in CASES {
        rows.push(measure(&journal, case, nominal, length)?);
        journal.release(journal.end())?;
    }
    journal.close()?;
    Ok(DiskReport { disk: name, writes_a_second, rows })
}

fn measure(
    journal: &Journal,
    (design, servers, paper_tps): (Design, u32, Option<u32>),
    iops: f64,
    length: Duration,
) -> Result<Row> {
    let scaled = |millis: u32| Duration::from_secs_f64(f64::from(millis * PAPER_IOPS) / 1e3 / iops);
    let shown = |millis| time(scaled(millis).as_secs_f64() * 1e6);
    let eager = CommitPolicy::eager();
    let (name, policy) = match design {
        Design::CommitLock => ("Commit-Lock".into(), eager),
        Design::CommitStall(stall) => (format!("Commit-Stall, {}", shown(stall)), eager),
        Design::WillingToWait(budget) => (format!("Willing-to-Wait, {}", shown(budget)), eager),
        Design::Hiber => ("Hiber, eager".into(), eager),
        Design::HiberWithTimer(delay) => {
            (format!("Hiber, timer {}", shown(delay)), CommitPolicy::timer(scaled(delay)))
        }
        Design::HiberWithBudget(budget) => (
            format!("Hiber, wtw {}", shown(budget)),
            CommitPolicy::willing_to_wait(scaled(budget), Duration::ZERO),
        ),
        Design::HiberAdaptive => ("Hiber, adaptive".into(), CommitPolicy::adaptive()),
    };
    output::progress(format_args!("running {name}"));
    journal.set_commit_policy(policy);
    let queue = Queue::new(journal);
    let before = journal.stats();
    let commit = || match design {
        Design::CommitLock => queue.commit_by_lock(),
        Design::CommitStall(stall) => queue.commit_by_stall(scaled(stall)),
        Design::WillingToWait(budget) => {
            queue.commit_by_budget(scaled(budget), Duration::from_secs_f64(1.0 / iops))
        }
        _ => Ok(journal.commit(&PACKET).map(drop)?),
    };
    let mut clients: Vec<_> = (0..servers).map(|_| ClosedLoop(commit)).collect();
    let measured = driver::measure(&mut clients, length)?;

    let after = journal.stats();
    let commits = measured.transactions as f64;
    let by_device = iops * f64::from(servers).min(MAX_GROUP as f64);
    let bound_tps = match design {
        Design::WillingToWait(budget) | Design::HiberWithBudget(budget) => {
            by_device.min(f64::from(servers) / scaled(budget).as_secs_f64())
        }
        _ => by_device,
    };
    let sleeps = queue.sleeps.load(Ordering::SeqCst) + after.sleeps - before.sleeps;
    Ok(Row {
        design: name,
        servers,
        paper_tps,
        bound_tps,
        mean_group: commits / (after.writes - before.writes) as f64,
        wakeups: sleeps as f64 / commits,
        measured,
    })
}

const NOTES: &str = "\
Null transactions. Hiber is koda's own group commit, under the policy named.
bound: writes a second × the largest group, or servers ÷ the budget if that is less.
CPU and wake-ups are for each commit. Times are the paper's, scaled to the disk.
paper: what its authors measured at 30 writes a second, with four slow processors.";

impl Display for DiskReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let header =
            ["design", "servers", "a second", "bound", "paper", "group", "p99", "CPU", "wake-ups"];
        let mut table = output::table(&header, 1);
        for row in &self.rows {
            table.add_row([
                row.design.clone(),
                row.servers.to_string(),
                whole(row.measured.tps),
                whole(row.bound_tps),
                row.paper_tps.map_or("-".into(), |tps| tps.to_string()),
                format!("{:.1}", row.mean_group),
                time(row.measured.p99_us),
                time(row.measured.cpu_us),
                format!("{:.2}", row.wakeups),
            ]);
        }
        let disk = self.disk;
        let writes = whole(self.writes_a_second);
        writeln!(f, "The {disk} disk: {writes} writes a second\n{}", table.trim_fmt())
    }
}
