//! Run units side by side.

use std::thread;

use koda_codasyl::{Access, Allow, Dbq, RunUnit, Status, define};
use koda_kernel::LockWait;

use crate::model::{SETS, TYPES, schema};
use crate::{assert_sound, database, run, workshop};

#[test]
fn only_the_listed_pairs_of_modes_share_an_area() {
    use {Access::*, Allow::*};
    let (db, _) = workshop("");
    let modes = [Concurrent, Protected, Exclusive, Batch]
        .map(|allow| [(allow, Retrieval), (allow, Update)])
        .concat();
    let shares = |one, other| match (one, other) {
        (_, (Exclusive, _) | (Batch, Update)) => false,
        ((Concurrent | Batch, Retrieval), _) => true,
        _ => one == other && [(Protected, Retrieval), (Concurrent, Update)].contains(&one),
    };
    for (one, other) in modes.iter().flat_map(|one| modes.iter().map(|other| (*one, *other))) {
        let [mut first, mut second] = [(); 2].map(|()| RunUnit::bind(&db).unwrap());
        first.ready(&["STOCK"], one.0, one.1).unwrap();
        let refusal = second.try_ready(&[], other.0, other.1).err().map(|error| error.status());
        let expected = (!shares(one, other) && !shares(other, one)).then_some(Status::AreaBusy);
        assert_eq!(
            (refusal, second.is_ready()),
            (expected, expected.is_none()),
            "{one:?} {other:?}"
        );
    }
}

#[test]
fn locks_keep_others_out_and_a_snapshot_stays() {
    let (db, mut one) =
        workshop("STORAGE SCHEMA S FOR WORKSHOP RECORD PART PLACEMENT CLUSTERED VIA ALL_PARTS");
    let [mut other, mut batch] = [(); 2].map(|()| Dbq::new(&db).unwrap());
    run(&mut batch, "READY BATCH RETRIEVAL");
    run(&mut other, "READY CONCURRENT UPDATE");
    other.run_unit().unwrap().transaction().unwrap().set_lock_wait(LockWait::Never);
    assert_eq!(run(&mut one, "READY CONCURRENT UPDATE; FIND DBKEY 1:1:2 FOR UPDATE"), "");
    assert_eq!(run(&mut other, "FIND FIRST WITHIN ALL_PARTS"), "TIMEOUT");
    assert_eq!(run(&mut one, "MOVE 'TRIKE' TO PART_NAME; MODIFY PART_NAME; COMMIT RETAINING"), "");
    assert_eq!(run(&mut other, "FETCH FIRST WITHIN ALL_PARTS; ERASE"), "P1 TRIKE TIMEOUT");
    assert_eq!(run(&mut other, "LOOP FETCH NEXT WITHIN MADE_OF"), "2 1");
    assert_eq!(run(&mut batch, "FETCH FIRST WITHIN ALL_PARTS"), "P1 BIKE");
}

#[test]
fn run_units_that_store_erase_and_reconnect_leave_the_sets_sound_while_the_schema_grows() {
    let (db, _) = database(&schema());
    let work = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut dbq = Dbq::new(&db).unwrap();
        let mut commits = 0;
        for _ in 0..250 {
            let set = &SETS[rng.usize(1..SETS.len())];
            let ty = TYPES[rng.usize(..3)];
            let n = rng.u8(1..4);
            let name = set.0;
            let member = TYPES[set.2[0]];
            let owner = set.1.map_or("A", |ty| TYPES[ty]);
            let pick = format!("FIND {n} {owner}; FIND -{n} {member} RETAINING");
            let verbs = match rng.u8(..10) {
                0..4 => {
                    format!("LOOP 1 FIND {n} A\nMOVE {} TO K OF {ty}; STORE {ty}", rng.u16(1..999))
                }
                4..6 => format!("{pick}; CONNECT TO {name}"),
                6..8 => format!(
                    "{pick}; RECONNECT WITHIN {name}; COMMIT RETAINING; FIND NEXT WITHIN {name}"
                ),
                8 => format!("{pick}; DISCONNECT FROM ALL"),
                _ => format!("FIND {n} {ty}; ERASE ALL"),
            };
            let lines =
                ["READY CONCURRENT UPDATE"].into_iter().chain(verbs.lines()).chain(["COMMIT"]);
            let said = String::from_iter(lines.map(|line| run(&mut dbq, line)));
            assert!(
                !["DAMAGED", "KERNEL", "TIMEOUT", "BADDBKEY", "SYNTAX"]
                    .iter()
                    .any(|it| said.contains(it)),
                "{verbs}: {said}"
            );
            commits += usize::from(said.is_empty());
        }
        commits
    };
    thread::scope(|scope| {
        let workers = [1, 2, 3, 4].map(|seed| scope.spawn(move || work(seed)));
        let mut text = schema();
        for n in 0..4 {
            let set = format!(
                "SET N{n} OWNER SYSTEM MEMBER B INSERTION AUTOMATIC RETENTION FIXED ORDER SORTED ASCENDING K"
            );
            text = text.replace("RECORD C WITHIN", &format!("ITEM I{n} TYPE DATE RECORD C WITHIN"));
            text = text.replace("STORAGE SCHEMA", &format!("{set} STORAGE SCHEMA"));
            define(&db, &text).unwrap();
            assert_sound(&db);
        }
        assert!(workers.into_iter().all(|worker| worker.join().unwrap() > 20));
    });
    assert!(assert_sound(&db).links > 20);
}

#[test]
fn a_key_search_in_a_large_set_and_a_deep_cascade_stay_cheap() {
    let (db, mut dbq) = database(
        "SCHEMA S AREA X RECORD P WITHIN X ITEM N TYPE LONGWORD RECORD L WITHIN X
         SET PS OWNER SYSTEM MEMBER P INSERTION AUTOMATIC RETENTION FIXED
         SET DOWN OWNER P MEMBER L INSERTION AUTOMATIC RETENTION FIXED
         SET UP OWNER L MEMBER P INSERTION MANUAL RETENTION FIXED
         STORAGE SCHEMA T FOR S SET PS MODE CALC MEMBER P KEY N",
    );
    run(&mut dbq, "READY EXCLUSIVE UPDATE; STORE P");
    for n in 1..8000 {
        assert_eq!(run(&mut dbq, &format!("STORE L; MOVE {n} TO N; STORE P; CONNECT TO UP")), "");
    }
    let before = db.stats().cache_hits;
    assert_eq!(
        run(
            &mut dbq,
            "MOVE 4000 TO N; FETCH FIRST WITHIN PS USING N; FETCH LAST WITHIN PS WHERE N LT 77"
        ),
        "4000 76"
    );
    assert!(db.stats().cache_hits - before < 20);
    assert_eq!(
        dbq.run_unit().unwrap().members("PS", koda_codasyl::DbKey::SYSTEM).unwrap().count(),
        8000
    );
    assert_eq!(run(&mut dbq, "FIND FIRST P; ERASE; COMMIT"), "");
    assert_eq!(assert_sound(&db).records, 0);
}

#[test]
fn a_deadlock_has_one_victim_which_cannot_commit() {
    let (db, _) = workshop("");
    let both_have_read = std::sync::Barrier::new(2);
    let work = || {
        let mut dbq = Dbq::new(&db).unwrap();
        run(&mut dbq, "READY CONCURRENT UPDATE; FIND FIRST MEMO");
        both_have_read.wait();
        run(&mut dbq, "ERASE") + &run(&mut dbq, "COMMIT")
    };
    let mut said =
        thread::scope(|scope| [scope.spawn(work), scope.spawn(work)].map(|it| it.join().unwrap()));
    said.sort();
    assert_eq!(said, ["", "DEADLOCKDEADLOCK"]);
    assert_eq!(assert_sound(&db).records, 11);
}
