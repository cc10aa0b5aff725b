//! `koda-bench setsum`: adding up one item over a CODASYL set, by its iterator and through SQL.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use koda_codasyl::{Access, Allow, DbKey, RunUnit, define};
use koda_kernel::Database;
use koda_sql::Session;
use serde_json::json;

use crate::driver::median;
use crate::output::{self, time, whole};
use crate::{arguments, interrupt};

const SCHEMA: &str = "SCHEMA BANK AREA BOOKS
    RECORD ACCOUNT WITHIN BOOKS ITEM CODE TYPE CHARACTER 8
    RECORD POSTING WITHIN BOOKS ITEM MEMO TYPE CHARACTER 20 ITEM AMOUNT TYPE SIGNED LONGWORD
    SET ACCOUNTS OWNER SYSTEM MEMBER ACCOUNT INSERTION AUTOMATIC RETENTION FIXED
        ORDER SORTED ASCENDING CODE DUPLICATES NOT ALLOWED
    SET POSTED OWNER ACCOUNT MEMBER POSTING INSERTION AUTOMATIC RETENTION FIXED";
const LAYOUTS: [(&str, &str); 2] = [
    ("clustered", "STORAGE SCHEMA LAYOUT FOR BANK RECORD POSTING PLACEMENT CLUSTERED VIA POSTED"),
    ("scattered", ""),
];
const QUERIES: [&str; 2] = [
    "SELECT sum(amount) FROM codasyl.posting WHERE posted = $1",
    "SELECT sum(amount) FROM codasyl.account a JOIN codasyl.posting ON posted = a.dbkey
     WHERE code = $1",
];

#[derive(clap::Args)]
pub struct Args {
    /// How many members the set has
    #[arg(long, value_name = "N", default_value = "1000000", value_parser = arguments::records)]
    records: u32,
    /// How often each way is timed. They take turns
    #[arg(long, value_name = "N", default_value = "5", value_parser = arguments::rounds)]
    rounds: u32,
    #[command(flatten)]
    common: arguments::Common,
}

pub fn execute(args: &Args) -> Result<()> {
    let dir = args.common.folder()?;
    let mut results = Vec::new();
    for (layout, storage) in LAYOUTS {
        output::progress(layout);
        let (db, owner, sum) = load(&dir.path().join(layout), storage, args.records)?;
        let ways = ["iterator", "SQL, by the owner's key", "SQL, by a join"];
        let times = measure(&db, owner, sum, args.rounds)?;
        results
            .extend(ways.into_iter().zip(times).map(|(way, us)| (layout, way, us, us / times[0])));
    }
    if args.common.json {
        let sums = results.iter().map(|(layout, way, us, ratio)| {
            json!({"layout": layout, "way": way, "us": us, "ratio": ratio})
        });
        return output::print_json(&json!({"records": args.records, "sums": Vec::from_iter(sums)}));
    }
    let title = format!("sum of {} members", whole(args.records.into()));
    let mut table = output::table(&[&title, "way", "time", "ratio"], 2);
    for (layout, way, us, ratio) in results {
        table.add_row([layout.into(), way.into(), time(us), format!("{ratio:.2}×")]);
    }
    output::print(format_args!("{}\nMedians. Every sum was right.", table.trim_fmt()))
}

/// With the key of the owner, and the sum. A smaller occurrence comes first, which no sum may include.
fn load(path: &Path, storage: &str, members: u32) -> Result<(Database, DbKey, i64)> {
    let db = Database::open(path)?;
    define(&db, &format!("{SCHEMA} {storage}"))?;
    let mut unit = RunUnit::bind(&db)?;
    unit.ready(&[], Allow::Exclusive, Access::Update)?;
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut owner, mut sum) = (DbKey::SYSTEM, 0);
    for (code, count) in [("petty", 100), ("main", members)] {
        (owner, sum) = (unit.set("CODE", code)?.store("ACCOUNT")?, 0);
        for n in 0..count {
            let amount = rng.i64(1..100_000);
            unit.set("MEMO", format!("posting {n}"))?.set("AMOUNT", amount)?.store("POSTING")?;
            sum += amount;
            if n.is_multiple_of(50_000) {
                interrupt::check()?;
                unit.commit_retaining()?;
            }
        }
    }
    unit.commit()?;
    db.checkpoint()?;
    Ok((db, owner, sum))
}

fn measure(db: &Database, owner: DbKey, expected: i64, rounds: u32) -> Result<[f64; 3]> {
    let mut unit = RunUnit::bind(db)?;
    let mut session = Session::new(db).with_outside(koda_relations::all());
    let parameters = [owner.to_string(), "main".into()];
    let mut times = [const { Vec::new() }; 3];
    for _ in 0..rounds {
        for (way, times) in times.iter_mut().enumerate() {
            interrupt::check()?;
            let began = Instant::now();
            let sum = match way.checked_sub(1) {
                None => by_iterator(&mut unit, owner)?,
                Some(at) => {
                    let mut rows = session.query(QUERIES[at], &[parameters[at].as_str().into()])?;
                    rows.next().context("a sum has a row")??.get(0)?
                }
            };
            times.push(began.elapsed().as_secs_f64() * 1e6);
            ensure!(sum == expected, "the sum is {sum}, and not {expected}");
        }
    }
    Ok(times.map(median))
}

fn by_iterator(unit: &mut RunUnit, owner: DbKey) -> koda_codasyl::Result<i64> {
    unit.ready(&[], Allow::Batch, Access::Retrieval)?;
    let sum = unit.members("POSTED", owner)?.map(|member| member?.get::<i64>("AMOUNT")).sum();
    unit.commit().and(sum)
}
