//! What others do while `COMMIT RETAINING` holds no locks.

use std::thread;

use koda_codasyl::{Dbq, define};
use koda_kernel::Database;

use crate::{WORKSHOP, assert_sound, run, workshop};

const P2: &str = "FIND FIRST PART WITHIN ALL_PARTS WHERE PART_NO EQ 'P2'";

/// Commits until `other`, which needs the locks, has got in between. A waiter can be passed over.
fn commit_around(dbq: &mut Dbq, other: impl FnOnce() + Send) -> String {
    thread::scope(|scope| {
        let other = scope.spawn(other);
        loop {
            let said = run(dbq, "COMMIT RETAINING");
            if !said.is_empty() || other.is_finished() {
                return said;
            }
            thread::yield_now();
        }
    })
}

fn commit_around_verbs(db: &Database, dbq: &mut Dbq, verbs: &str) -> String {
    commit_around(dbq, || {
        let command = format!("READY EXCLUSIVE UPDATE; {verbs}; COMMIT");
        assert_eq!(run(&mut Dbq::new(db).unwrap(), &command), "");
    })
}

#[test]
fn a_record_that_another_erases_leaves_gaps_and_the_keeplists() {
    let (db, mut dbq) = workshop("");
    assert_eq!(run(&mut dbq, &format!("READY; FIND ALL K PART WITHIN ALL_PARTS; {P2}")), "");
    assert_eq!(commit_around_verbs(&db, &mut dbq, &format!("{P2}; ERASE ALL")), "");
    for (command, said) in [
        ("GET", "CRUN_POS"),
        ("FIND CURRENT WITHIN PART", "CRTYP_NULL"),
        ("FIND CURRENT WITHIN STOCK", "CRELM_POS"),
        ("FIND FIRST WITHIN MADE_OF", "CSTYP_NULL"),
        ("FIND NEXT WITHIN FAVOURED", "CSTYP_NULL"),
        ("FETCH NEXT WITHIN ALL_PARTS", "P3 SPOKE"),
        ("FETCH OFFSET 2 WITHIN K; FETCH OFFSET 4 WITHIN K", "P3 SPOKE END"),
    ] {
        assert_eq!(run(&mut dbq, command), said, "{command}");
    }
    assert_sound(&db);
}

#[test]
fn a_record_that_another_moves_is_followed_within_its_occurrence_and_leaves_a_gap_outside() {
    let (db, mut dbq) = workshop("");
    assert_eq!(run(&mut dbq, &format!("READY; {P2}; FIND FIRST WITHIN USED_IN")), "");
    let verbs = format!(
        "{P2}; MOVE 'P9' TO PART_NO; MODIFY PART_NO; FIND FIRST WITHIN USED_IN; \
         MOVE 7 TO QTY; MODIFY; FIND FIRST PART; FIND CURRENT WITHIN LINK RETAINING USED_IN; \
         RECONNECT WITHIN USED_IN"
    );
    assert_eq!(commit_around_verbs(&db, &mut dbq, &verbs), "");
    assert_eq!(run(&mut dbq, "GET; FIND CURRENT WITHIN USED_IN"), "7 CSTYP_POS");
    assert_eq!(run(&mut dbq, "FETCH OWNER WITHIN USED_IN RETAINING"), "P9 WHEEL");
    assert_eq!(run(&mut dbq, "FETCH PRIOR WITHIN ALL_PARTS"), "P4 FRAME");
    assert_sound(&db);
}

#[test]
fn an_owner_is_retained_without_the_area_of_its_members() {
    let (db, mut dbq) = workshop("");
    let mut other = Dbq::new(&db).unwrap();
    assert_eq!(run(&mut other, "READY STOCK EXCLUSIVE UPDATE"), "");
    assert_eq!(run(&mut dbq, "READY TRADE; FIND FIRST SUPPLIER; COMMIT RETAINING"), "");
    assert_eq!(run(&mut dbq, "FETCH OWNER WITHIN FAVOURED"), "ACME");
}

#[test]
fn a_gap_outlives_an_addition_to_the_schema() {
    let (db, mut dbq) = workshop("");
    assert_eq!(run(&mut dbq, &format!("READY UPDATE; {P2}; ERASE ALL")), "");
    define(&db, &format!("{WORKSHOP}AREA YARD")).unwrap();
    assert_eq!(run(&mut dbq, "COMMIT RETAINING; FETCH NEXT WITHIN ALL_PARTS"), "P3 SPOKE");
}

#[test]
fn a_walk_of_a_system_set_stops_if_its_place_is_lost() {
    let (db, mut dbq) = workshop("");
    assert_eq!(run(&mut dbq, &format!("READY UPDATE; {P2}; ERASE ALL")), "");
    let rebuild = || {
        let text = WORKSHOP.replace("SORTED ASCENDING PART_NO DUPLICATES NOT ALLOWED", "NEXT");
        define(&db, &text).unwrap();
    };
    assert_eq!(commit_around(&mut dbq, rebuild), "NOT_READY");
    assert_eq!(run(&mut dbq, "READY; FETCH 2 WITHIN ALL_PARTS"), "P3 SPOKE");
    let erase = "FIND 2 WITHIN ALL_PARTS; ERASE ALL";
    assert_eq!(commit_around_verbs(&db, &mut dbq, erase), "NOT_READY");
    assert_eq!(run(&mut dbq, "READY; LOOP FETCH NEXT WITHIN ALL_PARTS"), "P1 BIKE P4 FRAME");
}

#[test]
fn beside_a_snapshot_it_commits_the_lent_transaction_and_keeps_the_snapshot() {
    let (db, mut dbq) = workshop("");
    let notes = db.open_table("notes").unwrap();
    assert_eq!(run(&mut dbq, "READY BATCH RETRIEVAL; FIND FIRST MEMO"), "");
    dbq.run_unit().unwrap().transaction().unwrap().put(&notes, "seen", "").unwrap();
    assert_eq!(commit_around_verbs(&db, &mut dbq, "FIND FIRST MEMO; ERASE"), "");
    assert_eq!(run(&mut dbq, "FETCH CURRENT; ROLLBACK"), "LATE");
    assert_eq!(db.snapshot().unwrap().count(&notes, ..).unwrap(), 1);
}
