//! `koda-bench cluster reads`.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use koda_cluster::Member;
use koda_kernel::Database;

use super::{report, take_turns};
use crate::arguments;
use crate::driver::{self, ClosedLoop, Measurement};
use crate::failure::Damage;
use crate::replicas::VALUE;
use crate::replicas::koda::Members;

const TABLE: &str = "rows";
const STALENESS: Duration = Duration::from_secs(1);
/// Between the commits of the one writer, which give redo and the versions work to do.
const WRITE_PAUSE: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
pub struct Args {
    /// The numbers of threads. Each takes a snapshot, and gets one row
    #[arg(long, value_name = "N,..", default_value = "1,64", value_delimiter = ',')]
    #[arg(value_parser = arguments::clients)]
    clients: Vec<u32>,
    /// The rows in the table
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = arguments::records)]
    records: u32,
    /// The length of each measurement
    #[arg(long, value_name = "S", default_value = "1", value_parser = arguments::seconds)]
    seconds: Duration,
    /// Measurements of each side. They take turns
    #[arg(long, value_name = "N", default_value = "5", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

struct Side<'a> {
    name: &'static str,
    read: &'a Database,
    written: &'a Database,
    staleness: Duration,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let mut members = Members::new(&dir.path().join("cluster"), 1)?;
    load(members.path(0), args.records)?;
    members.found()?;
    let leader = Member::open(members.path(0))?;
    let leading = leader.await_leadership()?;
    members.grow_to(2)?;
    let (last, _) = members.join()?;
    let follower = Member::open(members.path(last))?;
    members.await_voters()?;
    let following = follower.database()?;
    load(&dir.path().join("lone"), args.records)?;
    let lone = Database::open(dir.path().join("lone"))?;

    let side = |name, read, written, staleness| Side { name, read, written, staleness };
    let stale = [
        side("follower, stale", &following, &leading, STALENESS),
        side("lone", &lone, &lone, Duration::ZERO),
    ];
    // The leader's read is one round trip to a follower, and nothing more.
    let fresh = [
        side("follower", &following, &leading, Duration::ZERO),
        side("leader", &leading, &leading, Duration::ZERO),
    ];
    let mut rows = Vec::new();
    for &clients in &args.clients {
        for sides in [&stale, &fresh] {
            let names = sides.each_ref().map(|side| side.name);
            let measure = |side: usize| Ok(sides[side].measure(args, clients)?.into());
            rows.extend(take_turns(&format!("{clients} clients"), &names, args.rounds, measure)?);
        }
    }
    report(&args.common, &rows)
}

fn load(path: &Path, records: u32) -> Result<()> {
    let db = Database::open(path)?;
    let table = db.open_table(TABLE)?;
    db.transact(|txn| (0..records).try_for_each(|key| txn.put(&table, key.to_be_bytes(), VALUE)))?;
    Ok(db.close()?)
}

impl Side<'_> {
    fn measure(&self, args: &Args, clients: u32) -> Result<Measurement> {
        let key = || fastrand::u32(..args.records).to_be_bytes();
        let snapshot = self.read.snapshot()?;
        let table = &snapshot.table(TABLE)?.context("the table is missing")?;
        // It brings the table into the cache.
        snapshot.range(table, ..).try_for_each(|row| row.map(drop))?;
        drop(snapshot);
        let read = || {
            let record = self.read.stale_snapshot(self.staleness)?.get(table, key())?;
            ensure!(record.is_some_and(|own| own == VALUE), Damage("a row is wrong".into()));
            Ok(())
        };
        let is_over = AtomicBool::new(false);
        let write = || -> Result<()> {
            let table = self.written.open_table(TABLE)?;
            while !is_over.load(SeqCst) {
                self.written.transact(|txn| txn.put(&table, key(), VALUE))?;
                thread::sleep(WRITE_PAUSE);
            }
            Ok(())
        };
        thread::scope(|scope| {
            let writer = scope.spawn(write);
            let mut readers = Vec::from_iter((0..clients).map(|_| ClosedLoop(read)));
            let measured = driver::measure(&mut readers, args.seconds);
            is_over.store(true, SeqCst);
            writer.join().expect("the writer has panicked").and(measured)
        })
    }
}
