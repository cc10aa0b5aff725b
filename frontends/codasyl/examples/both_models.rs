//! One transaction changes a CODASYL record and a SQL table, and they commit or roll back together.

use std::error::Error;

use koda_codasyl::{Access, Allow, Find, RunUnit};
use koda_kernel::Database;
use koda_sql::Session;

const SCHEMA: &str = "
    SCHEMA STORES  AREA SHELVES
    RECORD BIN WITHIN SHELVES
        ITEM PART TYPE CHARACTER 12
        ITEM ON_HAND TYPE SIGNED LONGWORD CHECK ON_HAND GE 0
    SET BINS OWNER SYSTEM MEMBER BIN INSERTION AUTOMATIC RETENTION FIXED
        ORDER SORTED BY ASCENDING PART DUPLICATES NOT ALLOWED";

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

fn sell(unit: &mut RunUnit, sql: &mut Session, order: i32, part: &str, count: i32) -> Result {
    unit.ready(&[], Allow::Concurrent, Access::Update)?;
    let mut work = || -> Result {
        let row = [order.into(), part.into(), count.into()];
        sql.within(unit.transaction()?).execute("INSERT INTO sales VALUES ($1, $2, $3)", &row)?;
        unit.set("PART", part)?
            .fetch(Find::first().within("BINS").using(&["PART"]).for_update())?;
        let left = unit.item::<i32>("ON_HAND")? - count;
        Ok(unit.set("ON_HAND", left)?.modify(&["ON_HAND"])?)
    };
    let outcome = work();
    if outcome.is_ok() {
        unit.commit()?
    } else {
        unit.rollback()?
    }
    outcome
}

fn main() -> Result {
    let db = Database::in_memory()?;
    koda_codasyl::define(&db, SCHEMA)?;
    let mut unit = RunUnit::bind(&db)?;
    let mut sql = Session::new(&db);
    sql.execute("CREATE TABLE sales (id integer PRIMARY KEY, part text, count integer)", &[])?;
    unit.ready(&[], Allow::Concurrent, Access::Update)?;
    let bin = unit.set("PART", "spoke")?.set("ON_HAND", 50)?.store("BIN")?;
    unit.commit()?;

    sell(&mut unit, &mut sql, 1, "spoke", 36)?;
    // The bin's check fails, and that takes the row of the sale away too.
    let refusal = sell(&mut unit, &mut sql, 2, "spoke", 36).expect_err("too few are left");
    println!("the second sale is refused: {refusal}");

    unit.ready(&[], Allow::Batch, Access::Retrieval)?;
    let on_hand: i32 = unit.record(bin)?.get("ON_HAND")?;
    let sold: i64 =
        sql.query("SELECT sum(count) FROM sales", &[])?.next().ok_or("no row")??.get(0)?;
    println!("{sold} sold, and {on_hand} on hand");
    assert_eq!((sold, on_hand), (36, 14));
    Ok(())
}

#[test]
fn the_two_models_commit_and_roll_back_together() -> Result {
    main()
}
