//! Restructuring with writers between its steps, and through crashes.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use fastrand::Rng;
use koda_codasyl::{
    Access, Allow, DbKey, Dbq, Definition, Find, OrEnd, Progress, RunUnit, Schema, Status,
    cancel_restructuring, define,
};
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, Options};

use crate::model::{SETS, TYPES, schema};
use crate::{WORKSHOP, assert_sound, database, run, workshop};

const GO_ON: ControlFlow<()> = ControlFlow::Continue(());

/// All that a database of the model's schema holds.
#[derive(Clone, Debug, Default, PartialEq)]
struct Picture {
    records: BTreeMap<DbKey, (usize, i64)>,
    sets: BTreeMap<(usize, DbKey), Vec<DbKey>>,
}

impl Picture {
    fn of(db: &Database) -> Self {
        let mut unit = RunUnit::bind(db).unwrap();
        unit.ready(&[], Allow::Batch, Access::Retrieval).unwrap();
        let mut picture = Self::default();
        while let Some(key) = unit.find(Find::next()).or_end().unwrap() {
            let record = unit.record(key).unwrap();
            let ty = TYPES.iter().position(|ty| *ty == record.name()).unwrap();
            let k = record.get::<koda_codasyl::Value>("K").unwrap().to_string();
            picture.records.insert(key, (ty, k.trim_end_matches(".0").parse().unwrap()));
        }
        for (at, set) in SETS.iter().enumerate() {
            let owners = picture.records.iter().filter(|(_, (ty, _))| set.1 == Some(*ty));
            let system = set.1.is_none().then_some(DbKey::SYSTEM);
            for owner in owners.map(|(key, _)| *key).chain(system) {
                let members = unit.members(set.0, owner).unwrap().map(|it| it.unwrap().key());
                picture.sets.insert((at, owner), members.collect());
            }
        }
        picture
    }

    /// A set that is made sorted has the same members, by their keys. Any other keeps its order.
    #[track_caller]
    fn assert_becomes(mut self, mut new: Self, orders: &[&str], what: &str) {
        for (place, members) in &mut new.sets {
            let order = orders[place.0];
            if order.starts_with("SORTED") {
                let sign = if order.contains("DESCENDING") { -1 } else { 1 };
                assert!(members.is_sorted_by_key(|key| sign * new.records[key].1), "{what}");
                members.sort();
                self.sets.entry(*place).or_default().sort();
            }
        }
        assert_eq!(self, new, "{what}");
    }
}

/// One transaction, which is made whether or not its verbs succeed. Returns whether it committed.
fn write(dbq: &mut Dbq, rng: &mut Rng) -> bool {
    let set = &SETS[rng.usize(1..SETS.len())];
    let (name, member) = (set.0, TYPES[set.2[rng.usize(..set.2.len())]]);
    let (ty, k, n, m) = (TYPES[rng.usize(..3)], rng.u8(1..16), rng.u8(1..4), rng.u8(1..7));
    let owner = set.1.map_or("A", |ty| TYPES[ty]);
    let place = format!("FIND {n} {owner}\nFIND {} WITHIN {name}", rng.u8(1..3));
    let pick = format!("{place}\nFIND {m} {member} RETAINING");
    let verbs = match rng.u8(..16) {
        0..4 => format!("FIND {n} A\n{place}\nMOVE {k} TO K OF {ty}; STORE {ty}"),
        4..8 => format!("{pick}; CONNECT TO {name}"),
        8..11 => format!("{pick}; RECONNECT WITHIN {name}"),
        11..14 => format!("FIND {m} {ty}; MOVE {k} TO K OF {ty}; MODIFY"),
        14 => format!("{pick}; DISCONNECT FROM {name}"),
        _ => format!("FIND {m} {ty}; ERASE"),
    };
    run(dbq, "READY CONCURRENT UPDATE");
    let said = String::from_iter(verbs.lines().map(|line| run(dbq, line)));
    assert!(!["DAMAGED", "TIMEOUT", "SYNTAX"].iter().any(|it| said.contains(it)), "{said}");
    run(dbq, "COMMIT").is_empty()
}

/// The model's schema with other orders, types and placements, and the order of each set that has
/// a new one.
fn revised(rng: &mut Rng) -> (String, Vec<&'static str>) {
    let all = ["", "FIRST", "LAST", "NEXT", "PRIOR", "SORTED ASCENDING K", "SORTED DESCENDING K"];
    let mut orders = Vec::from_iter(SETS.iter().map(|_| all[rng.usize(..all.len())]));
    // Half of the time, it stays unique.
    orders[0] = if rng.bool() { "SORTED DESCENDING K DUPLICATES NOT ALLOWED" } else { orders[0] };
    let mut text = String::new();
    for line in schema().lines() {
        let set = SETS.iter().position(|set| line.starts_with(&format!("SET {}", set.0)));
        if let Some(order) = set.map(|at| orders[at]).filter(|order| !order.is_empty()) {
            let members = line.split(" MEMBER").map(|part| match part.split_once("ORDER") {
                Some((terms, _)) => format!("{terms}ORDER {order}"),
                None => part.into(),
            });
            text += &Vec::from_iter(members).join(" MEMBER");
        } else if line.contains("STORAGE") {
            let order = all[rng.usize(1..all.len())];
            let via = ["S1", "S3", "S4"][rng.usize(..3)];
            text += &format!(
                "SET N OWNER SYSTEM MEMBER B INSERTION AUTOMATIC RETENTION FIXED ORDER {order}"
            );
            text += &line.replace("S4", via);
        } else if rng.bool() {
            text += &line.replace("TYPE WORD", "TYPE PACKED DECIMAL 7 -1");
        } else {
            text += line;
        }
        text += "\n";
    }
    (text, orders)
}

fn progress(db: &Database) -> Option<Progress> {
    Progress::read(&mut db.control().snapshot().unwrap()).unwrap()
}

fn ddl(db: &Database) -> String {
    Schema::of(&mut db.control()).unwrap().unwrap().ddl()
}

/// With no restructuring under way, `verify` reports any table that one has left.
#[track_caller]
fn assert_tidy(db: &Database) {
    assert_eq!(progress(db), None);
    assert_sound(db);
    let snapshot = db.snapshot().unwrap();
    let catalog = snapshot.table("codasyl.catalog").unwrap().unwrap();
    for row in ["target", "watch", "spare areas"] {
        assert!(!snapshot.contains(&catalog, row).unwrap(), "{row}");
    }
}

/// `KODA_SEEDS=2000` makes it a long run.
#[test]
fn whatever_is_written_between_the_steps_is_in_the_new_form_and_in_its_place() {
    let seeds = std::env::var("KODA_SEEDS").map_or(12, |count| count.parse().unwrap());
    let compared = (0..seeds).filter(|&seed| write_between_the_steps(seed)).count() as u64;
    assert!(compared >= seeds - seeds / 20, "{compared} of {seeds}");
}

/// Returns whether the revision, which is random, had records to convert in several steps.
fn write_between_the_steps(seed: u64) -> bool {
    let mut rng = Rng::with_seed(seed);
    let (db, mut dbq) = database(&schema());
    (0..100).for_each(|_| assert!(write(&mut dbq, &mut rng)));
    let (text, orders) = revised(&mut rng);
    let (mut last, mut steps) = (Picture::default(), 0);
    let definition = Definition::new(&text).step_records(rng.usize(2..6)).on_progress(|now| {
        steps += 1;
        if steps < 120 {
            (0..rng.u8(1..3)).for_each(|_| assert!(write(&mut dbq, &mut rng)));
        }
        if now.doing == "catching up" {
            last = Picture::of(&db);
        } else if steps % 10 == 0 {
            assert_sound(&db);
        }
        GO_ON
    });
    definition.apply(&db).unwrap_or_else(|error| panic!("seed {seed}: {error}"));
    let is_compared = steps > 3 && last.records.len() > 5;
    if is_compared {
        last.assert_becomes(Picture::of(&db), &orders, &format!("seed {seed}"));
    }
    assert_tidy(&db);
    (0..20).for_each(|_| assert!(write(&mut dbq, &mut rng)));
    assert_sound(&db);
    is_compared
}

#[test]
fn a_crash_at_any_write_leaves_the_old_schema_or_the_new_and_the_work_goes_on_or_goes() {
    let open = |disk: &SimDisk| {
        Options::new().disk(Arc::new(disk.clone())).threads(false).open("/data/test.koda").unwrap()
    };
    let start = SimDisk::new(0);
    let db = open(&start);
    define(&db, &schema()).unwrap();
    let (mut rng, old) = (Rng::with_seed(1), ddl(&db));
    let mut dbq = Dbq::new(&db).unwrap();
    (0..40).for_each(|_| assert!(write(&mut dbq, &mut rng)));
    drop(dbq);
    db.close().unwrap();
    let (text, orders) = revised(&mut rng);
    let text = text.replace("AREA X", "AREA X AREA Y");
    let (mut resumed, mut cancelled, mut switched) = (0, 0, 0);
    for ios in 1.. {
        let disk = start.after_kill();
        let db = open(&disk);
        let (mut dbq, mut rng) = (Dbq::new(&db).unwrap(), Rng::with_seed(2));
        let mut last = Some(Picture::of(&db));
        disk.fail_after(ios, Fault::PowerCut);
        let definition = Definition::new(&text).step_records(8).on_progress(|_| {
            last = (write(&mut dbq, &mut rng) && !disk.has_failed()).then(|| Picture::of(&db));
            GO_ON
        });
        let outcome = definition.apply(&db);
        let has_failed = disk.has_failed();
        let db = open(&if ios % 2 == 0 { disk.after_power_cut(ios) } else { disk.after_kill() });
        assert_sound(&db);
        let found = Picture::of(&db);
        if ddl(&db) != old {
            switched += 1;
            last.unwrap().assert_becomes(found, &orders, &format!("{ios}"));
            assert_eq!(define(&db, &text).unwrap(), [""; 0]);
        } else if ios % 3 == 0 {
            assert!(outcome.is_err() && last.is_none_or(|last| last == found), "{ios}");
            cancelled += usize::from(cancel_restructuring(&db).unwrap());
            define(&db, &schema()).unwrap();
            assert_eq!((Picture::of(&db), db.areas().len()), (found, 2));
        } else {
            assert!(outcome.is_err() && last.is_none_or(|last| last == found), "{ios}");
            let done = progress(&db).map_or(0, |it| it.done);
            resumed += usize::from(done > 8);
            let definition = Definition::new(&text).step_records(8).on_progress(|now| {
                assert!(now.done >= done);
                GO_ON
            });
            definition.apply(&db).unwrap();
            found.assert_becomes(Picture::of(&db), &orders, &format!("{ios}"));
        }
        assert_tidy(&db);
        if !has_failed {
            break;
        }
    }
    assert!(resumed > 1 && cancelled > 1 && switched > 1, "{resumed} {cancelled} {switched}");
}

/// Changes the workshop's schema, and runs `verbs` when all of its records have been seen.
fn meddle(text: &str, verbs: &str) -> (Database, Dbq, koda_codasyl::Result<Vec<String>>) {
    let (db, mut dbq) = workshop("");
    let mut verbs = Some(format!("READY CONCURRENT UPDATE; {verbs}; COMMIT"));
    let definition = Definition::new(text).on_progress(|now| {
        if let Some(verbs) = verbs.take_if(|_| now.doing == "catching up") {
            assert_eq!(run(&mut dbq, &verbs), "");
        }
        GO_ON
    });
    let outcome = definition.apply(&db);
    assert_tidy(&db);
    (db, dbq, outcome)
}

const NAMES: &str = "SET NAMES OWNER SYSTEM MEMBER PART INSERTION AUTOMATIC RETENTION FIXED
    ORDER SORTED ASCENDING PART_NAME DUPLICATES NOT ALLOWED";

#[test]
fn a_record_that_is_written_meanwhile_and_does_not_fit_is_named() {
    let rename = |to| format!("FIND DBKEY 1:1:2; MOVE '{to}' TO PART_NAME; MODIFY PART_NAME");
    let checked = "RETENTION MANDATORY CHECK PART_NAME NE 'SCRAP'";
    for (text, verbs, why) in [
        (
            WORKSHOP.replace("PART_NAME TYPE CHARACTER 8", "PART_NAME TYPE CHARACTER 5"),
            rename("TANDEM"),
            "PART 1:1:2: \"TANDEM\" does not fit",
        ),
        (format!("{WORKSHOP}{NAMES}"), rename("SPOKE"), "PART 1:1:2: it repeats 1:1:1"),
        (
            WORKSHOP.replace("GT 0", "LT 50"),
            "FIND FIRST LINK; MOVE 50 TO QTY; MODIFY".into(),
            "LINK 1:2:1: \"50\" fails the check",
        ),
        (
            WORKSHOP.replace("RETENTION MANDATORY", checked),
            "FIND DBKEY 1:1:1; MOVE 'SCRAP' TO PART_NAME; MODIFY PART_NAME".into(),
            "LINK 1:2:3: it fails its check in USED_IN",
        ),
    ] {
        let (db, _, outcome) = meddle(&text, &verbs);
        let error = outcome.unwrap_err();
        assert!(error.status() == Status::Refused && error.message().contains(why), "{error}");
        assert_eq!(ddl(&db), WORKSHOP);
    }
}

#[test]
fn records_may_swap_a_new_unique_key_meanwhile_and_no_key_is_used_again() {
    let name = |n, to| format!("FIND DBKEY 1:1:{n}; MOVE '{to}' TO PART_NAME; MODIFY PART_NAME");
    let text = format!("{WORKSHOP}{NAMES}").replace("CHARACTER 8", "CHARACTER 7");
    let verbs = format!("{}; {}; FIND DBKEY 1:1:4; ERASE ALL", name(1, "BIKE"), name(2, "SPOKE"));
    let (_db, mut dbq, outcome) =
        meddle(&text, &format!("MOVE 'P9' TO PART_NO; STORE PART; ERASE; {verbs}"));
    outcome.unwrap();
    let said = run(&mut dbq, "READY UPDATE; LOOP FETCH NEXT WITHIN NAMES");
    assert_eq!(said, "P3 BIKE P4 FRAME P1 SPOKE");
    let unit = dbq.run_unit().unwrap();
    let key = unit.set("PART_NO", "P8").unwrap().set("PART_NAME", "BELL").unwrap().store("PART");
    assert!(key.unwrap() > "1:1:5".parse().unwrap());
}

#[test]
fn newcomers_that_crowd_into_one_place_keep_their_order() {
    let text = |order| {
        format!(
            "SCHEMA S AREA X RECORD R WITHIN X ITEM N TYPE WORD
             SET ALL_R OWNER SYSTEM MEMBER R INSERTION AUTOMATIC RETENTION FIXED ORDER {order}"
        )
    };
    let (db, mut dbq) = database(&text("NEXT"));
    run(&mut dbq, "READY UPDATE; STORE R; MOVE 99 TO N; STORE R; COMMIT");
    let mut numbers = (1..60).rev();
    let last = text("LAST");
    let definition = Definition::new(&last).step_records(1).on_progress(|now| {
        for n in numbers.by_ref().take(if now.doing == "catching up" { 2 } else { 0 }) {
            let verbs = format!("READY UPDATE; FIND FIRST R; MOVE {n} TO N; STORE R; COMMIT");
            assert_eq!(run(&mut dbq, &verbs), "");
        }
        GO_ON
    });
    definition.apply(&db).unwrap();
    run(&mut dbq, "READY UPDATE; MOVE 100 TO N; STORE R; COMMIT");
    let expected = Vec::from_iter((0..60).chain([99, 100]).map(|n| n.to_string())).join(" ");
    assert_eq!(run(&mut dbq, "READY; LOOP FETCH NEXT WITHIN ALL_R"), expected);
    assert_tidy(&db);
}

#[test]
fn it_is_cancelled_by_its_caller_or_by_another_and_an_open_writer_goes_on() {
    let text = format!("{WORKSHOP}{NAMES} AREA YARD");
    let (db, mut dbq) = workshop("");
    let stopped = Definition::new(&text).on_progress(|_| ControlFlow::Break(())).apply(&db);
    assert_eq!((stopped.unwrap_err().status(), db.areas().len()), (Status::Stopped, 3));
    assert_tidy(&db);
    let definition = Definition::new(&text).on_progress(|now| {
        assert_eq!(
            (progress(&db).as_ref(), &*now.doing, now.total),
            (Some(now), "copying PART", 4)
        );
        assert_eq!(run(&mut dbq, "READY CONCURRENT UPDATE"), "");
        assert!(cancel_restructuring(&db).unwrap());
        GO_ON
    });
    assert_eq!(definition.apply(&db).unwrap_err().status(), Status::Stopped);
    assert_eq!(run(&mut dbq, "MOVE 'P7' TO PART_NO; STORE PART; COMMIT"), "");
    assert!(!cancel_restructuring(&db).unwrap());
    assert_eq!((ddl(&db).as_str(), db.areas().len()), (WORKSHOP, 3));
    assert_tidy(&db);
}

#[test]
fn a_snapshot_keeps_its_schema_and_a_new_index_waits_for_no_reader() {
    let (db, mut reader) = workshop("");
    let mut batch = Dbq::new(&db).unwrap();
    run(&mut batch, "READY BATCH RETRIEVAL");
    run(&mut reader, "READY CONCURRENT RETRIEVAL");
    define(&db, &format!("{WORKSHOP}{NAMES}")).unwrap();
    let parts = "P1 BIKE P2 WHEEL P3 SPOKE P4 FRAME";
    assert_eq!(run(&mut reader, "LOOP FETCH NEXT WITHIN ALL_PARTS"), parts);
    run(&mut reader, "COMMIT");
    let text = WORKSHOP.replace("ASCENDING", "DESCENDING").replace("CHARACTER 8", "CHARACTER 7");
    define(&db, &text).unwrap();
    assert_eq!(run(&mut batch, "LOOP FETCH NEXT WITHIN ALL_PARTS"), parts);
    assert_eq!(run(&mut batch, "COMMIT; READY BATCH; FETCH FIRST WITHIN ALL_PARTS"), "P4 FRAME");
    assert_tidy(&db);
}

#[test]
fn writers_on_threads_go_on_through_one_change_after_another() {
    let (db, mut dbq) = database(&schema());
    let mut rng = Rng::with_seed(0);
    (0..100).for_each(|_| assert!(write(&mut dbq, &mut rng)));
    let texts = [(); 3].map(|()| revised(&mut rng).0.replace(" DUPLICATES NOT ALLOWED", ""));
    std::thread::scope(|scope| {
        let changer = scope.spawn(|| {
            for text in &texts {
                Definition::new(text).step_records(10).apply(&db).unwrap();
                assert_tidy(&db);
            }
        });
        while !changer.is_finished() {
            write(&mut dbq, &mut rng);
        }
    });
    assert_tidy(&db);
}

const NUMBERS: &str = "SCHEMA S AREA X RECORD R WITHIN X ITEM K TYPE WORD
    SET PICKED OWNER SYSTEM MEMBER R INSERTION MANUAL RETENTION OPTIONAL";

#[test]
fn a_cancellation_drops_no_area_while_a_change_has_the_turn() {
    let (db, _) = database(NUMBERS);
    let has_area = || db.areas().iter().any(|area| area.name == "codasyl.y");
    let text = NUMBERS.replace("AREA X", "AREA X AREA Y").replace("WORD", "BYTE");
    let change = Definition::new(&text).on_progress(|_| {
        assert!(cancel_restructuring(&db).unwrap() && has_area());
        GO_ON
    });
    assert_eq!(change.apply(&db).unwrap_err().status(), Status::Stopped);
    assert!(!has_area());
    assert_tidy(&db);
}

#[test]
fn a_loss_that_only_an_earlier_run_has_accepted_is_not_carried_through() {
    let (db, mut dbq) = database(NUMBERS);
    let verbs = "READY UPDATE; STORE R; STORE R; CONNECT TO PICKED; STORE R; STORE R; COMMIT";
    assert_eq!(run(&mut dbq, verbs), "");
    let text = NUMBERS.lines().next().unwrap();
    // Each run ends after one record, and leaves its work behind as a crash does.
    for accepts_loss in [false, true] {
        let change = Definition::new(text).accept_loss(accepts_loss).step_records(1);
        let change = change.on_progress(|_| std::panic::resume_unwind(Box::new(())));
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| change.apply(&db))).unwrap_err();
    }
    assert_eq!(progress(&db).unwrap().done, 2);
    assert_eq!(define(&db, text).unwrap_err().status(), Status::Refused);
    assert_tidy(&db);
}
