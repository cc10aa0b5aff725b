//! Plans, views and transactions while the CODASYL schema changes.

use std::ops::ControlFlow;
use std::time::Duration;

use koda_codasyl::{Access, Allow, Definition, Find, RunUnit, Status, define};
use koda_kernel::{Isolation, Options};

use crate::{SHOP, ask, lines, navigate, session, shop};

#[test]
fn a_kept_plan_follows_the_schema_through_a_restructuring() {
    let (db, mut sql) = shop();
    let text = "SELECT * FROM codasyl.part WHERE code = 'wheel'";
    let prepared = sql.prepare(text).unwrap();
    let mut old = session(&db);
    old.execute_script("BEGIN; SELECT 1").unwrap();
    let new =
        SHOP.replace("COST TYPE WORD", "PRICE WAS COST TYPE LONGWORD -1").replace("ASC", "DESC");
    let mut steps = 0;
    let change = Definition::new(&new).step_records(1).on_progress(|_| {
        for answer in [ask(&mut sql, &prepared), ask(&mut sql, text)] {
            assert_eq!(answer, "1:1:1|wheel|20|0:0:0");
        }
        steps += 1;
        ControlFlow::Continue(())
    });
    change.apply(&db).unwrap();
    assert!(steps > 2);
    for answer in [ask(&mut sql, &prepared), ask(&mut sql, text)] {
        assert_eq!(answer, "1:1:1|wheel|20.0|0:0:0");
    }
    assert_eq!(ask(&mut old, &prepared), "1:1:1|wheel|20|0:0:0");
    assert!(ask(&mut old, "CREATE TABLE t ()").starts_with("40001"));
    assert_eq!(ask(&mut sql, &prepared), "1:1:1|wheel|20.0|0:0:0");
}

#[test]
fn a_new_record_type_takes_a_name_that_the_search_path_found_further_on() {
    let (db, mut sql) = shop();
    sql.execute_script("CREATE TABLE bin AS SELECT 1; SET search_path = codasyl, public").unwrap();
    let prepared = sql.prepare("SELECT count(*) FROM bin").unwrap();
    assert_eq!(ask(&mut sql, &prepared), "1");
    define(&db, &format!("{SHOP} RECORD BIN WITHIN STOCK")).unwrap();
    assert_eq!(ask(&mut sql, &prepared), "0");
}

#[test]
fn a_view_keeps_its_meaning_or_says_why_it_cannot() {
    let (db, mut sql) = shop();
    sql.execute_script(
        "CREATE VIEW whole AS SELECT * FROM codasyl.part WHERE code = 'wheel';
         CREATE VIEW codes AS SELECT code FROM codasyl.part ORDER BY 1;
         CREATE VIEW total AS SELECT sum(qty) FROM codasyl.link",
    )
    .unwrap();
    let wider =
        SHOP.replace("8 ITEM COST TYPE WORD", "20 ITEM COST TYPE QUADWORD ITEM X TYPE BYTE");
    define(&db, &wider).unwrap();
    assert_eq!(ask(&mut sql, "SELECT * FROM whole"), "1:1:1|wheel|20|0:0:0");
    navigate(&db, "MOVE 'handlebar tape' TO CODE; STORE PART");
    assert!(ask(&mut sql, "SELECT * FROM codes").starts_with("22001"));
    navigate(&db, "FIND LAST PART; ERASE");

    let other =
        wider.replace("COST TYPE", "PRICE WAS COST TYPE").replace("LONGWORD", "QUADWORD -2");
    define(&db, &other).unwrap();
    assert_eq!(ask(&mut sql, "SELECT * FROM codes"), "spoke wheel");
    assert_eq!(
        ask(&mut sql, "SELECT * FROM whole"),
        r#"42703 view "whole" reads column "cost" of "codasyl.part", which is gone"#
    );
    assert!(ask(&mut sql, "SELECT * FROM total").starts_with("42804"));
    assert_eq!(ask(&mut sql, "DROP VIEW whole, total"), "");
}

#[test]
fn a_transaction_that_locks_keeps_out_what_a_run_unit_would() {
    let db = Options::new().lock_timeout(Duration::from_millis(1)).open_in_memory().unwrap();
    define(&db, SHOP).unwrap();
    navigate(&db, "MOVE 20 TO COST; STORE PART");
    let (mut sql, mut unit) = (session(&db), RunUnit::bind(&db).unwrap());
    let mut text = SHOP.to_owned();
    for (round, isolation) in
        [Isolation::Serializable, Isolation::ReadCommitted].into_iter().enumerate()
    {
        let mut txn = db.begin().unwrap();
        txn.set_isolation(isolation);
        let mut costs = || lines(sql.within(&mut txn).query("SELECT cost FROM codasyl.part", &[]));
        assert_eq!(costs().unwrap(), ["20"]);
        unit.ready(&[], Allow::Concurrent, Access::Update).unwrap();
        assert_eq!(unit.find(Find::first().for_update()).unwrap_err().status(), Status::Timeout);
        unit.rollback().unwrap();

        text += &format!(" RECORD NEW{round} WITHIN STOCK");
        define(&db, &text).unwrap();
        let renamed = define(&db, &text.replace("COST TYPE", "PRICE WAS COST TYPE"));
        assert_eq!(renamed.unwrap_err().status(), Status::Timeout);
        assert_eq!(costs().unwrap(), ["20"]);
        assert!(!txn.has_written());
    }
}
