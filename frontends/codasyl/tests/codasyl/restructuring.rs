//! Changing the schema of a database that has data.

use koda_codasyl::{Dbq, Definition, Loader, Schema, Status, define};
use koda_kernel::LockWait;

use crate::{WORKSHOP, assert_sound, database, run, workshop};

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

#[test]
fn renaming_keeps_the_data_even_if_names_are_swapped_and_happens_once() {
    let (db, mut dbq) = workshop("");
    let mut text = WORKSHOP.to_owned();
    for (kind, a, b) in [
        ("AREA", "STOCK", "TRADE"),
        ("RECORD", "OFFER", "MEMO"),
        ("SET", "MADE_OF", "USED_IN"),
        ("ITEM", "PART_NO", "PART_NAME"),
    ] {
        text = text.replace(a, "@").replace(b, a).replace('@', b);
        text = text.replace(&format!("{kind} {a}"), &format!("{kind} {a} WAS {b}"));
        text = text.replace(&format!("{kind} {b}"), &format!("{kind} {b} WAS {a}"));
    }
    let text = text.replace("ITEM REMARK", "ITEM NAME WAS REMARK");
    let changes = define(&db, &text).unwrap();
    assert!(
        changes.len() == 9 && changes.iter().all(|it| it.starts_with("renamed")),
        "{changes:?}"
    );
    assert_eq!(define(&db, &text).unwrap(), [""; 0]);
    assert_eq!(define(&db, &format!("{text}AREA YARD")).unwrap(), ["added area YARD"]);
    for (command, said) in [
        ("READY TRADE; FIND FIRST WITHIN ALL_PARTS; GET PART_NAME", "P1"),
        ("LOOP FETCH NEXT WITHIN USED_IN", "2 1"),
        ("FIND FIRST OFFER", "NOT_READY"),
        ("READY STOCK; FIND FIRST OFFER; GET NAME", "LATE"),
        ("GET REMARK", "SYNTAX"),
    ] {
        assert_eq!(run(&mut dbq, command), said, "{command}");
    }
    assert_eq!(assert_sound(&db).records, 12);
    assert_sound(&crate::database(&text).0);
}

#[test]
fn an_old_name_can_be_given_to_a_new_thing_and_a_wrong_one_is_refused() {
    let (db, mut dbq) = workshop("");
    for (new, why) in [
        ("ITEM COST WAS PRIZE", "there is no item \"PRIZE\""),
        ("ITEM A WAS PRICE TYPE WORD ITEM B WAS PRICE", "PRICE is given two new names"),
    ] {
        let error = define(&db, &WORKSHOP.replace("ITEM PRICE", new)).unwrap_err();
        assert_eq!((error.message(), error.line()), (why, Some(13)));
    }
    let text =
        WORKSHOP.replace("TRADE", "SHOP").replace("AREA SHOP", "AREA SHOP WAS TRADE AREA TRADE");
    let text = text.replace("ITEM PRICE", "ITEM PRICE TYPE BYTE DEFAULT 7 ITEM COST WAS PRICE");
    define(&db, &format!("{text}RECORD VAN WITHIN TRADE")).unwrap();
    assert_eq!(run(&mut dbq, "READY SHOP EXCLUSIVE; FETCH FIRST OFFER"), "7 10");
    let mut other = Dbq::new(&db).unwrap();
    assert_eq!(run(&mut other, "READY TRADE EXCLUSIVE UPDATE NOWAIT; STORE VAN; COMMIT"), "");
    assert_eq!((assert_sound(&db).records, db.areas().len()), (13, 4));
}

#[test]
fn data_is_dropped_only_if_the_loss_is_accepted_and_a_dry_run_changes_nothing() {
    let without = |words: &[&str]| {
        let mut is_gone = false;
        let lines = WORKSHOP.lines().filter(|line| {
            let has_word = words.iter().any(|word| line.contains(word));
            is_gone = if line.starts_with(' ') { is_gone } else { has_word };
            !is_gone && !has_word
        });
        Vec::from_iter(lines).join("\n")
    };
    for (words, losses, left) in [
        (&["PART_NAME"][..], &["the values of PART_NAME of PART"][..], (12, 17)),
        (&["FAVOURED"], &["the links of PART records in FAVOURED"], (12, 15)),
        (&["MEMO"], &["the MEMO records in TRADE"], (11, 16)),
        (
            &["SUPPLIER"],
            &[
                "the SUPPLIER records in TRADE",
                "the links of MEMO records in PAPERS",
                "the links of OFFER records in PAPERS",
                "the links of PART records in FAVOURED",
            ],
            (10, 10),
        ),
    ] {
        let (db, mut dbq) = workshop("");
        let (text, before) = (without(words), run(&mut dbq, ALL));
        run(&mut dbq, "COMMIT");
        let end = db.stats().journal_end_lsn;
        let refusal = Definition::new(&text).dry_run(&db).unwrap_err();
        let forecast = Definition::new(&text).accept_loss(true).dry_run(&db).unwrap();
        assert_eq!(forecast.losses, losses);
        assert_eq!(db.stats().journal_end_lsn, end);
        let error = define(&db, &text).unwrap_err();
        assert!(error.status() == Status::Refused && error.message().contains("would be lost"));
        assert_eq!((error.message(), run(&mut dbq, ALL)), (refusal.message(), before));
        run(&mut dbq, "COMMIT");
        assert_eq!(Definition::new(&text).accept_loss(true).apply(&db).unwrap(), forecast.changes);
        let found = assert_sound(&db);
        assert_eq!((found.records, found.links), left, "{words:?}");
    }
}

#[test]
fn a_record_type_that_comes_back_has_other_keys() {
    let (db, mut dbq) = crate::database("SCHEMA S AREA X RECORD A WITHIN X RECORD B WITHIN X");
    run(&mut dbq, "READY UPDATE; STORE B; COMMIT");
    Definition::new("SCHEMA S AREA X RECORD A WITHIN X").accept_loss(true).apply(&db).unwrap();
    define(&db, "SCHEMA S AREA X RECORD A WITHIN X RECORD B WITHIN X").unwrap();
    assert_eq!(run(&mut dbq, "READY UPDATE; STORE B; FIND DBKEY 1:2:1"), "BADDBKEY");
}

#[test]
fn a_record_type_that_comes_back_to_an_area_has_other_keys_there() {
    let both = "SCHEMA S AREA X AREA Y RECORD R WITHIN X Y ITEM K TYPE WORD";
    let (db, mut dbq) = database(both);
    assert_eq!(
        run(&mut dbq, "READY UPDATE; STORE R WITHIN Y; FIND DBKEY 2:1:1; ERASE; COMMIT"),
        ""
    );
    define(&db, &both.replace("X Y", "X")).unwrap();
    define(&db, both).unwrap();
    assert_eq!(run(&mut dbq, "READY UPDATE; STORE R WITHIN Y; FIND DBKEY 2:1:1"), "BADDBKEY");
    assert_eq!(run(&mut dbq, "COMMIT"), "");
    assert_eq!(assert_sound(&db).records, 1);
}
