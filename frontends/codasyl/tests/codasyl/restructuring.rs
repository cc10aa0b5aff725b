//! Changing the schema of a database that has data.

use koda_codasyl::{Dbq, Loader, Schema, Status, define};
use koda_kernel::LockWait;

use crate::{WORKSHOP, assert_sound, run, workshop};

const ALL: &str = "ROLLBACK; READY; LOOP FETCH NEXT";

#[test]
fn additions_do_not_wait_for_an_open_transaction_and_survive_its_writes() {
    let (db, mut old) = workshop("");
    assert_eq!(run(&mut old, "READY CONCURRENT UPDATE; FIND FIRST MEMO"), "");
    let text = WORKSHOP.replace("ITEM SUP_NAME", "ITEM RATING TYPE BYTE DEFAULT 3 ITEM SUP_NAME")
        + "AREA YARD RECORD VAN WITHIN YARD";
    assert_eq!(
        define(&db, &text).unwrap(),
        ["added area YARD", "added item RATING to SUPPLIER", "added record VAN"]
    );
    let mut new = Dbq::new(&db).unwrap();
    assert_eq!(
        run(
            &mut new,
            "READY CONCURRENT UPDATE; FETCH FIRST SUPPLIER; MOVE 5 TO RATING; MODIFY; STORE VAN; COMMIT"
        ),
        "3 ACME"
    );
    assert_eq!(
        run(
            &mut old,
            "FETCH FIRST SUPPLIER; MOVE 'APEX' TO SUP_NAME; MODIFY; STORE SUPPLIER; COMMIT"
        ),
        "ACME"
    );
    assert_eq!(run(&mut old, "READY; LOOP FETCH NEXT SUPPLIER"), "5 APEX 3 BOLT 3 APEX");
    assert_eq!(
        define(&db, &Schema::of(&mut db.control()).unwrap().unwrap().ddl()).unwrap(),
        [""; 0]
    );
    assert_sound(&db);
}

#[test]
fn additions_do_not_wait_for_a_load() {
    let (db, mut dbq) = workshop("");
    let mut loader = Loader::begin(&db).unwrap();
    define(
        &db,
        &WORKSHOP.replace("ITEM SUP_NAME", "ITEM RATING TYPE BYTE DEFAULT 3 ITEM SUP_NAME"),
    )
    .unwrap();
    loader.table("new", "SUPPLIER", &["SUP_NAME".into()]).unwrap();
    loader.row(1, &["COG".into()]).unwrap();
    loader.commit().unwrap();
    assert_eq!(run(&mut dbq, "READY; FETCH LAST SUPPLIER"), "3 COG");
    assert_sound(&db);
}

#[test]
fn a_find_for_update_that_fails_leaves_an_old_record_like_its_copy() {
    let (db, mut reader) =
        workshop("STORAGE SCHEMA S FOR WORKSHOP RECORD PART PLACEMENT CLUSTERED VIA ALL_PARTS");
    define(&db, &WORKSHOP.replace("RECORD LINK", "ITEM WEIGHT TYPE BYTE RECORD LINK")).unwrap();
    assert_eq!(run(&mut reader, "READY CONCURRENT; FIND FIRST WITHIN ALL_PARTS"), "");
    let mut writer = Dbq::new(&db).unwrap();
    run(&mut writer, "READY CONCURRENT UPDATE");
    writer.run_unit().unwrap().transaction().unwrap().set_lock_wait(LockWait::Never);
    assert_eq!(run(&mut writer, "FIND DBKEY 1:1:2 FOR UPDATE"), "TIMEOUT");
    assert_eq!(run(&mut writer, "COMMIT"), "");
    assert_sound(&db);
}

#[test]
fn sets_are_filled_and_rebuilt_and_items_converted() {
    let (db, mut dbq) = workshop("");
    let index = "SET BY_NAME OWNER SYSTEM MEMBER PART INSERTION AUTOMATIC RETENTION FIXED ORDER SORTED DESCENDING PART_NAME";
    define(&db, &format!("{WORKSHOP}{index}")).unwrap();
    assert_eq!(run(&mut dbq, "READY; LOOP FIND NEXT WITHIN BY_NAME; GET PART_NO"), "P2 P3 P4 P1");
    run(&mut dbq, "COMMIT");
    define(&db, "STORAGE SCHEMA S FOR WORKSHOP RECORD LINK PLACEMENT CLUSTERED VIA USED_IN")
        .unwrap();
    assert_sound(&db);
    let text = WORKSHOP
        .replace("ORDER NEXT", "ORDER FIRST")
        .replace("ORDER FIRST\nSET MADE", "ORDER PRIOR\nSET MADE");
    define(&db, &text.replace("QTY TYPE SIGNED LONGWORD", "QTY TYPE PACKED DECIMAL 5 -1")).unwrap();
    assert_eq!(
        run(&mut dbq, "READY; FIND FIRST WITHIN ALL_PARTS; LOOP FETCH NEXT WITHIN MADE_OF"),
        "2.0 1.0"
    );
    assert_eq!(
        run(&mut dbq, "FETCH LAST WITHIN ALL_SUPPLIERS; LOOP FETCH NEXT WITHIN FAVOURED"),
        "ACME P2 WHEEL P3 SPOKE"
    );
    assert_eq!(assert_sound(&db).links, 17);
}

#[test]
fn a_change_that_loses_data_or_does_not_fit_it_is_refused() {
    let (db, mut dbq) = workshop("");
    let before = run(&mut dbq, ALL);
    let set = |terms| format!("AREA NEW SET S OWNER {terms} SET PAPERS");
    for (old, new, why) in [
        (
            "ITEM PART_NAME TYPE CHARACTER 8",
            String::new(),
            "values of PART_NAME of PART would be lost",
        ),
        (
            "PART_NAME TYPE CHARACTER 8",
            "PART_NAME TYPE CHARACTER 4".into(),
            "\"SPOKE\" does not fit",
        ),
        ("MEMO WITHIN TRADE", "MEMO WITHIN STOCK".into(), "MEMO records in TRADE would be lost"),
        ("SET FAVOURED", "SET LIKED".into(), "links of FAVOURED would be lost"),
        ("USED_IN OWNER PART", "USED_IN OWNER MEMO".into(), "links of USED_IN would be lost"),
        ("GT 0", "GT 1".into(), "fails the check"),
        ("SCHEMA WORKSHOP", "SCHEMA OTHER".into(), "no other"),
        (
            "SET PAPERS",
            set("PART MEMBER MEMO INSERTION AUTOMATIC RETENTION FIXED"),
            "no owner in S",
        ),
    ] {
        run(&mut dbq, "COMMIT");
        let error = define(&db, &WORKSHOP.replace(old, &new)).unwrap_err();
        assert!(error.status() == Status::Refused && error.message().contains(why), "{error}");
        assert_eq!((run(&mut dbq, ALL), db.areas().len()), (before.clone(), 3));
    }
    assert_sound(&db);
}
