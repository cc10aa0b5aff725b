//! `koda-bench restructure`: CODASYL writers, alone and beside a change of their schema.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use koda_codasyl::{Access, Allow, DbKey, Definition, Find, RunUnit, Status, Value, define};
use koda_kernel::Database;
use serde_json::json;

use crate::output::{self, time, whole};
use crate::{arguments, interrupt};

const OLD: &str = "SCHEMA SHOP AREA STOCK
    RECORD PART WITHIN STOCK ITEM RANK TYPE SIGNED LONGWORD ITEM SOLD TYPE SIGNED LONGWORD
        ITEM TITLE TYPE CHARACTER 40
    SET PARTS OWNER SYSTEM MEMBER PART INSERTION AUTOMATIC RETENTION FIXED
        ORDER SORTED ASCENDING TITLE";

#[derive(clap::Args)]
pub struct Args {
    /// How many records the set has
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = arguments::records)]
    records: u32,
    /// How many run units write, each on a thread of its own
    #[arg(long, value_name = "N", default_value = "4", value_parser = arguments::clients)]
    clients: u32,
    /// How long they run alone, before the change and again after it
    #[arg(long, value_name = "S", default_value = "5", value_parser = arguments::seconds)]
    seconds: Duration,
    #[command(flatten)]
    common: arguments::Common,
}

/// What the writers did in one phase.
#[derive(Default)]
struct Phase {
    commits: u64,
    seconds: f64,
    longest_us: f64,
}

impl Phase {
    fn rate(&self) -> f64 {
        self.commits as f64 / self.seconds
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let db = Database::open(dir.path().join("shop.koda"))?;
    output::progress("loading");
    let keys = load(&db, args.records)?;
    let new = OLD
        .replace("ASCENDING TITLE", "DESCENDING RANK")
        .replace("SOLD TYPE SIGNED LONGWORD", "SOLD TYPE PACKED DECIMAL 12 -2");
    let alone = || {
        output::progress("writing");
        thread::sleep(args.seconds);
        interrupt::check()
    };
    let change = || {
        let definition = Definition::new(&new).on_progress(|now| {
            output::progress(now);
            match interrupt::happened() {
                true => std::ops::ControlFlow::Break(()),
                false => std::ops::ControlFlow::Continue(()),
            }
        });
        let outcome = definition.apply(&db);
        interrupt::check().and_then(|()| Ok(outcome.map(drop)?))
    };
    let phases = [
        ("before", beside(&db, &keys, args.clients, 0, alone)?),
        ("during", beside(&db, &keys, args.clients, 1, change)?),
        ("after", beside(&db, &keys, args.clients, 2, alone)?),
    ];
    output::progress("checking");
    check(&db, keys.len(), phases.iter().map(|(_, phase)| phase.commits).sum())?;
    let usual = phases[0].1.rate();
    if args.common.json {
        let phases = phases.iter().map(|(name, it)| {
            json!({"phase": name, "seconds": it.seconds, "rate": it.rate(),
                "ratio": it.rate() / usual, "longest_us": it.longest_us})
        });
        return output::print_json(&json!({"records": args.records, "clients": args.clients,
            "phases": Vec::from_iter(phases)}));
    }
    let mut table = output::table(&["phase", "time", "commits a second", "ratio", "longest"], 1);
    for (name, it) in phases {
        let (took, ratio) = (output::seconds(it.seconds), format!("{:.2}×", it.rate() / usual));
        table.add_row([name.into(), took, whole(it.rate()), ratio, time(it.longest_us)]);
    }
    output::print(format_args!("{}\nEvery commit is in the new records.", table.trim_fmt()))
}

fn load(db: &Database, count: u32) -> Result<Vec<DbKey>> {
    define(db, OLD)?;
    let mut unit = RunUnit::bind(db)?;
    unit.ready(&[], Allow::Exclusive, Access::Update)?;
    let mut rng = fastrand::Rng::with_seed(1);
    let mut keys = Vec::new();
    for n in 0..count {
        unit.set("RANK", rng.i32(..))?.set("TITLE", format!("part number {n:010}"))?;
        keys.push(unit.store("PART")?);
        if n.is_multiple_of(50_000) {
            interrupt::check()?;
            unit.commit_retaining()?;
        }
    }
    unit.commit()?;
    db.checkpoint()?;
    Ok(keys)
}

/// Has the writers run until `work` is done.
fn beside(
    db: &Database,
    keys: &[DbKey],
    clients: u32,
    seed: u64,
    work: impl FnOnce() -> Result<()>,
) -> Result<Phase> {
    let is_over = &AtomicBool::new(false);
    let began = Instant::now();
    thread::scope(|scope| {
        let seeds = (0..clients).map(|client| seed << 32 | u64::from(client));
        let writers =
            Vec::from_iter(seeds.map(|it| scope.spawn(move || write(db, keys, it, is_over))));
        let outcome = work();
        is_over.store(true, Ordering::Relaxed);
        let mut all = Phase::default();
        for writer in writers {
            let own = writer.join().map_err(|_| anyhow!("a writer has panicked"))??;
            all.commits += own.commits;
            all.longest_us = all.longest_us.max(own.longest_us);
        }
        outcome.map(|()| Phase { seconds: began.elapsed().as_secs_f64(), ..all })
    })
}

/// Each transaction sells one of a part, and gives it another rank.
fn write(db: &Database, keys: &[DbKey], seed: u64, is_over: &AtomicBool) -> Result<Phase> {
    let mut unit = RunUnit::bind(db)?;
    let mut rng = fastrand::Rng::with_seed(seed);
    let mut phase = Phase::default();
    while phase.commits == 0 || !is_over.load(Ordering::Relaxed) {
        let (began, key, rank) = (Instant::now(), keys[rng.usize(..keys.len())], rng.i32(..));
        while let Err(error) = sell(&mut unit, key, rank) {
            ensure!(error.status() == Status::Deadlock, error);
            unit.rollback()?;
        }
        phase.commits += 1;
        phase.longest_us = phase.longest_us.max(began.elapsed().as_secs_f64() * 1e6);
    }
    Ok(phase)
}

fn sell(unit: &mut RunUnit, key: DbKey, rank: i32) -> koda_codasyl::Result<()> {
    unit.ready(&[], Allow::Concurrent, Access::Update)?;
    unit.fetch(Find::key(key).for_update())?;
    let sold = count(&unit.item::<Value>("SOLD")?);
    unit.set("SOLD", sold + 1)?.set("RANK", rank)?.modify(&[])?;
    unit.commit()
}

/// A whole number, under either of its types.
fn count(value: &Value) -> i64 {
    value.to_string().trim_end_matches(".00").parse().expect("only whole numbers are stored")
}

fn check(db: &Database, records: usize, commits: u64) -> Result<()> {
    let faults = koda_codasyl::verify(&mut db.control())?.faults;
    ensure!(faults.is_empty(), "the database is not sound: {faults:?}");
    let mut unit = RunUnit::bind(db)?;
    unit.ready(&[], Allow::Batch, Access::Retrieval)?;
    let (mut seen, mut sold, mut last) = (0, 0_i64, i32::MAX);
    for part in unit.members("PARTS", DbKey::SYSTEM)? {
        let part = part?;
        let rank: i32 = part.get("RANK")?;
        ensure!(rank <= last, "{} is out of order", part.key());
        (seen, sold, last) = (seen + 1, sold + count(&part.get::<Value>("SOLD")?), rank);
    }
    ensure!(
        (seen, sold.cast_unsigned()) == (records, commits),
        "{seen} records have {sold} sales, and not {records} with {commits}"
    );
    Ok(())
}
