//! `koda-bench typed`.

mod ways;
mod work;

use anyhow::{Result, bail};
use koda_kernel::Database;
use serde::Serialize;
use serde_json::json;

use crate::arguments;
use crate::driver::median;
use crate::failure::Damage;
use crate::output::{self, whole};
use ways::{ByHand, MessagePack, Packed, Typed, Way};
use work::{Step, Work};

#[derive(clap::Args)]
pub struct Args {
    /// Records in each table
    #[arg(long, value_name = "N", default_value = "500000", value_parser = arguments::records)]
    records: u32,
    /// Calls in each transaction
    #[arg(long, value_name = "N", default_value = "100", value_parser = arguments::depth)]
    batch: u32,
    /// Measurements of each way. They take turns
    #[arg(long, value_name = "N", default_value = "3", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

/// The times are median nanoseconds for each record.
#[derive(Serialize)]
struct Row {
    step: &'static str,
    index: bool,
    packed: f64,
    msgpack: f64,
    typed: f64,
    to_packed: f64,
    to_msgpack: f64,
}

pub fn execute(args: &Args) -> Result<()> {
    let work = Work::new(args.records, args.batch);
    let mut rows = Vec::new();
    for index in [false, true] {
        let steps = Step::all(index);
        let mut times = vec![[const { Vec::new() }; 3]; steps.len()];
        for round in 0..args.rounds as usize {
            let dir = args.common.folder()?;
            let db = Database::open(dir.path().join("accounts.koda"))?;
            let ways: [&dyn Way; 3] = [
                &ByHand::<Packed>::open(&db, "packed", index)?,
                &ByHand::<MessagePack>::open(&db, "msgpack", index)?,
                &Typed::open(&db, "typed", index)?,
            ];
            for (&step, times) in steps.iter().zip(&mut times) {
                output::progress(format_args!("round {}: {}", round + 1, step.name()));
                for place in (0..ways.len()).map(|turn| (round + turn) % ways.len()) {
                    times[place].push(work.time(&db, ways[place], step)?);
                }
            }
            if let Some(fault) = koda_typed::verify(&mut db.control().snapshot()?)?.faults.pop() {
                bail!(Damage(fault));
            }
            db.close()?;
        }
        rows.extend(steps.iter().zip(times).map(|(step, times)| {
            let [packed, msgpack, typed] = times.map(median);
            let (to_packed, to_msgpack) = (typed / packed, typed / msgpack);
            Row { step: step.name(), index, packed, msgpack, typed, to_packed, to_msgpack }
        }));
    }
    report(args, &rows)
}

fn report(args: &Args, rows: &[Row]) -> Result<()> {
    if args.common.json {
        let report = json!({"records": args.records, "batch": args.batch, "results": rows});
        return output::print_json(&report);
    }
    let header = ["step", "index", "packed", "msgpack", "typed", "to packed", "to msgpack"];
    let mut table = output::table(&header, 2);
    for row in rows {
        let names = [row.step, if row.index { "yes" } else { "no" }].map(str::to_owned);
        let times = [row.packed, row.msgpack, row.typed].map(whole);
        let ratios = [row.to_packed, row.to_msgpack].map(|ratio| format!("{ratio:.2}×"));
        table.add_row([&names[..], &times, &ratios].concat());
    }
    output::print(table.trim_fmt())?;
    output::print("Nanoseconds for each record. The first two ways are by hand, in bytes.")
}
