//! `koda-bench cluster join`.

use std::iter::repeat_n;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use bytesize::ByteSize;
use koda_kernel::Database;
use serde::Serialize;

use crate::output::{self, seconds, size, whole};
use crate::replicas::koda::Members;
use crate::replicas::{PATIENCE, Pace, Replicas, Writers};
use crate::{arguments, interrupt};

const RECORD_BYTES: usize = 1000;
const RECORDS_AT_ONCE: u64 = 10_000;

#[derive(clap::Args)]
pub struct Args {
    /// The size of the database's records, such as 2GB
    #[arg(long, value_name = "SIZE", default_value = "200MB")]
    #[arg(value_parser = arguments::transaction_size)]
    size: ByteSize,
    /// Members that the cluster has before
    #[arg(long, value_name = "N", default_value = "2")]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=4))]
    members: u8,
    /// Clients that write at full speed meanwhile
    #[arg(long, value_name = "N", default_value = "16", value_parser = arguments::clients)]
    clients: u32,
    /// How long their rate is measured before the join
    #[arg(long, value_name = "S", default_value = "3", value_parser = arguments::seconds)]
    seconds: Duration,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Serialize)]
struct Report {
    size_bytes: u64,
    copy_seconds: f64,
    catch_up_seconds: f64,
    tps_before: f64,
    /// From the invitation until the newcomer votes.
    tps_during: f64,
    kept: f64,
    leader_peak_bytes_before: Option<u64>,
    leader_peak_bytes: Option<u64>,
    copier_peak_bytes: Option<u64>,
    newcomer_peak_bytes: Option<u64>,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let mut members = Members::new(dir.path(), args.clients)?;
    fill(members.path(0), args.size.as_u64())?;
    members.found()?;
    members.restart(0)?;
    members.grow_to(args.members.into())?;
    // So that the leader's peak is not that of the earlier joins.
    members.restart(0)?;
    members.make_store()?;
    let (leader, _) = members.leader()?;
    let load = Writers::start(repeat_n(members.dial(leader), args.clients as usize), Pace::Full)?;
    load.await_all()?;
    let rate_since =
        |(began, puts): (Instant, u64)| (load.puts() - puts) as f64 / began.elapsed().as_secs_f64();

    let start = (Instant::now(), load.puts());
    thread::sleep(args.seconds);
    let tps_before = rate_since(start);
    let leader_peak_bytes_before = members.peak_resident_bytes(leader);

    output::progress("joining");
    let start = (Instant::now(), load.puts());
    let (new, copier_peak_bytes) = members.join()?;
    let copy_seconds = start.0.elapsed().as_secs_f64();
    members.restart(new)?;
    members.await_voters()?;
    let tps_during = rate_since(start);
    let report = Report {
        size_bytes: args.size.as_u64(),
        copy_seconds,
        catch_up_seconds: start.0.elapsed().as_secs_f64() - copy_seconds,
        tps_before,
        tps_during,
        kept: tps_during / tps_before,
        leader_peak_bytes_before,
        leader_peak_bytes: members.peak_resident_bytes(leader),
        copier_peak_bytes,
        newcomer_peak_bytes: members.peak_resident_bytes(new),
    };
    load.stop();
    load.verify(&mut *members.dial(members.leader()?.0)(PATIENCE)?)?;
    args.common.print(&report)
}

/// The records are random, so that no compression makes the copy cheap.
fn fill(path: &Path, bytes: u64) -> Result<()> {
    let db = Database::open(path)?;
    let table = db.open_table("ballast")?;
    let count = bytes / RECORD_BYTES as u64;
    let mut record = [0; RECORD_BYTES];
    for first in (0..count).step_by(RECORDS_AT_ONCE as usize) {
        interrupt::check()?;
        output::progress(format_args!("loading record {first} of {count}"));
        let mut txn = db.begin()?;
        for key in first..count.min(first + RECORDS_AT_ONCE) {
            fastrand::fill(&mut record);
            txn.put(&table, key.to_be_bytes(), record)?;
        }
        txn.commit()?;
    }
    Ok(db.close()?)
}

impl std::fmt::Display for Report {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "A member copied {} in {}, and voted {} later.\n\
             The writers made {} puts a second before, and {} meanwhile, which is {:.2}×.\n\
             Peak memory: the leader {} before and {} after, the copy {}, the new member {}.",
            ByteSize(self.size_bytes),
            seconds(self.copy_seconds),
            seconds(self.catch_up_seconds),
            whole(self.tps_before),
            whole(self.tps_during),
            self.kept,
            size(self.leader_peak_bytes_before),
            size(self.leader_peak_bytes),
            size(self.copier_peak_bytes),
            size(self.newcomer_peak_bytes),
        )
    }
}
