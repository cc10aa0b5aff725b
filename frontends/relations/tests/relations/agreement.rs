//! After random navigational updates, SQL's joins and the sets' own walks agree.

use std::sync::RwLock;
use std::sync::mpsc::{TrySendError, sync_channel};

use fastrand::Rng;
use koda_codasyl::{Access, Allow, DbKey, Dbq, Find, OrEnd, RunUnit, Status, define};
use koda_kernel::Database;
use koda_sql::Value;

use crate::{lines, session};

const TYPES: [&str; 3] = ["A", "B", "C"];
const UNIQUE: &str = "SORTED ASCENDING K DUPLICATES NOT ALLOWED";
/// The name, the owner, the members, and their terms and order.
const SETS: [(&str, &str, &[&str], &str, &str); 7] = [
    ("S0", "SYSTEM", &["A"], "AUTOMATIC RETENTION FIXED", UNIQUE),
    ("S1", "SYSTEM", &["B", "C"], "AUTOMATIC RETENTION OPTIONAL", "PRIOR"),
    ("S2", "A", &["B"], "AUTOMATIC RETENTION MANDATORY", "NEXT"),
    ("S3", "A", &["C"], "MANUAL RETENTION FIXED", "FIRST"),
    ("S4", "B", &["A", "C"], "MANUAL RETENTION OPTIONAL", "SORTED DESCENDING K DUPLICATES FIRST"),
    ("S5", "C", &["A"], "MANUAL RETENTION OPTIONAL", "LAST"),
    ("S6", "C", &["A", "B"], "MANUAL RETENTION OPTIONAL", "LAST"),
];

fn schema() -> String {
    let records = TYPES.map(|name| format!("RECORD {name} WITHIN X Y ITEM K TYPE WORD\n"));
    let sets = SETS.map(|(name, owner, members, terms, order)| {
        let member = |ty| format!(" MEMBER {ty} INSERTION {terms} ORDER {order}");
        format!("SET {name} OWNER {owner}{}\n", String::from_iter(members.iter().map(member)))
    });
    format!(
        "SCHEMA M AREA X AREA Y {}{} STORAGE SCHEMA S FOR M RECORD C PLACEMENT CLUSTERED VIA S4
         SET S6 MODE CALC MEMBER A KEY K MEMBER B KEY K",
        records.concat(),
        sets.concat()
    )
}

/// A few verbs, whether or not they succeed. Returns whether the transaction can go on.
fn update(dbq: &mut Dbq, rng: &mut Rng) -> bool {
    let (set, owner, members, ..) = SETS[rng.usize(1..SETS.len())];
    let (member, ty) = (members[rng.usize(..members.len())], TYPES[rng.usize(..3)]);
    let (k, n, m) = (rng.i8(-9..20), rng.u8(1..4), rng.u8(1..7));
    let owner = owner.replace("SYSTEM", "A");
    let place = format!("FIND {n} {owner}\nFIND {} WITHIN {set}", rng.u8(1..3));
    let pick = format!("{place}\nFIND {m} {member} RETAINING");
    let area = ["X", "Y"][rng.usize(..2)];
    let verbs = match rng.u8(..16) {
        0..4 => format!("FIND {n} A\n{place}\nMOVE {k} TO K OF {ty}; STORE {ty} WITHIN {area}"),
        4..10 => format!("{pick}; CONNECT TO {set}"),
        10..12 => format!("{pick}; RECONNECT WITHIN {set}"),
        12..14 => format!("FIND {m} {ty}; MOVE {k} TO K OF {ty}; MODIFY"),
        14 => format!("{pick}; DISCONNECT FROM {set}"),
        _ => format!("FIND {m} {ty}; ERASE"),
    };
    verbs.lines().all(|line| run(dbq, line) != Some(Status::Deadlock))
}

fn run(dbq: &mut Dbq, command: &str) -> Option<Status> {
    let error = dbq.run(command, 1, &mut Vec::<String>::new()).err()?;
    let faults = [Status::Syntax, Status::Damaged, Status::Kernel, Status::Timeout];
    assert!(!faults.contains(&error.status()), "{command}: {error}");
    Some(error.status())
}

/// A query, its parameter if it has one, and its answer. Only some have an order.
struct Question(String, Option<DbKey>, Vec<String>, bool);

/// What SQL must say, by the walks of a run unit. It moves that unit's indicators.
fn questions(unit: &mut RunUnit) -> Vec<Question> {
    let mut keys = Vec::new();
    unit.free_all_current();
    while let Some(key) = unit.find(Find::next()).or_end().unwrap() {
        keys.push(key);
    }
    let records = Vec::from_iter(keys.iter().map(|key| unit.record(*key).unwrap()));
    let of_type = |ty: &'static str| records.iter().filter(move |record| record.name() == ty);
    let k = |record: &koda_codasyl::Record<'_>| record.get::<i64>("K").unwrap();
    let mut all = Vec::new();
    for (set, owner_type, members, ..) in SETS {
        let system = (owner_type == "SYSTEM").then_some(DbKey::SYSTEM);
        let mut links = Vec::new();
        for owner in of_type(owner_type).map(|record| record.key()).chain(system) {
            let walk = Vec::from_iter(unit.members(set, owner).unwrap().map(Result::unwrap));
            for ty in members {
                let own = walk.iter().filter(|record| record.name() == *ty);
                let answer = own.map(|record| format!("{}|{}", record.key(), k(record))).collect();
                let sql = format!("SELECT dbkey, k FROM codasyl.{ty} WHERE {set} = $1");
                all.push(Question(sql, Some(owner), answer, true));
            }
            let places =
                (1..).zip(&walk).map(|(place, record)| format!("{}|{place}", record.key()));
            let sql = format!("SELECT member, place FROM codasyl.{set} WHERE owner = $1");
            all.push(Question(sql, Some(owner), places.collect(), true));
            links.extend((1..).zip(walk).map(|(place, record)| (owner, record, place)));
        }
        let link = |(owner, record, place): &(DbKey, koda_codasyl::Record<'_>, i64)| {
            format!("{owner}|{}|{place}", record.key())
        };
        let sql = format!("SELECT * FROM codasyl.{set}");
        for own in links.iter().step_by(5) {
            let sql = format!("{sql} WHERE member = $1");
            all.push(Question(sql, Some(own.1.key()), vec![link(own)], true));
        }
        all.push(Question(sql, None, links.iter().map(link).collect(), false));
        for ty in members {
            let own = || links.iter().filter(|(_, record, _)| record.name() == *ty);
            let owned = of_type(ty).map(|record| {
                let link = own().find(|(_, member, _)| member.key() == record.key());
                format!("{}|{}", record.key(), link.map_or("-".into(), |it| it.0.to_string()))
            });
            let sql = format!("SELECT dbkey, {set} FROM codasyl.{ty}");
            all.push(Question(sql, None, owned.collect(), false));
            let joins = [
                format!("codasyl.{owner_type} o JOIN codasyl.{ty} m ON m.{set} = o.dbkey"),
                format!(
                    "codasyl.{owner_type} o JOIN codasyl.{set} l ON l.owner = o.dbkey
                     JOIN codasyl.{ty} m ON m.dbkey = l.member"
                ),
                format!(
                    "codasyl.{ty} m,
                     LATERAL (SELECT * FROM codasyl.{owner_type} WHERE dbkey = m.{set} LIMIT 9) o"
                ),
            ];
            for join in joins.iter().filter(|_| system.is_none()) {
                let pairs = own().map(|(owner, member, _)| {
                    let theirs = k(&unit.record(*owner).unwrap());
                    format!("{owner}|{theirs}|{}|{}", member.key(), k(member))
                });
                let sql = format!("SELECT o.dbkey, o.k, m.dbkey, m.k FROM {join}");
                all.push(Question(sql, None, pairs.collect(), false));
            }
        }
    }
    all
}

/// Returns how many rows there were.
fn check(all: Vec<Question>, mut query: impl FnMut(&str, &[Value]) -> Vec<String>) -> usize {
    let each = |Question(sql, key, mut expected, has_order)| {
        let mut answer = query(&sql, &Vec::from_iter(key.map(|key| key.to_string().into())));
        if !has_order {
            answer.sort();
            expected.sort();
        }
        assert_eq!(answer, expected, "{sql} with {key:?}");
        answer.len()
    };
    all.into_iter().map(each).sum()
}

/// `KODA_SEEDS=500` makes it a long run.
#[test]
fn joins_agree_with_walks_in_a_snapshot_and_in_a_run_units_transaction() {
    for seed in 0..std::env::var("KODA_SEEDS").map_or(2, |seeds| seeds.parse().unwrap()) {
        println!("seed {seed}");
        let db = Database::in_memory().unwrap();
        define(&db, &schema()).unwrap();
        let (mut dbq, mut unit) = (Dbq::new(&db).unwrap(), RunUnit::bind(&db).unwrap());
        let (mut sql, mut rng) = (session(&db), Rng::with_seed(seed));
        let mut rows = 0;
        for _ in 0..2 {
            run(&mut dbq, "READY CONCURRENT UPDATE");
            assert!((0..150).all(|_| update(&mut dbq, &mut rng)));
            assert_eq!(run(&mut dbq, "COMMIT"), None);
            unit.ready(&[], Allow::Concurrent, Access::Update).unwrap();
            rows += check(questions(&mut unit), |text, key| lines(sql.query(text, key)).unwrap());

            // Only its own transaction sees this.
            unit.find(Find::nth(2).record("B")).and_then(|_| unit.erase_all()).or_end().unwrap();
            let all = questions(&mut unit);
            let mut within = sql.within(unit.transaction().unwrap());
            check(all, |text, key| lines(within.query(text, key)).unwrap());
            unit.rollback().unwrap();
        }
        assert!(rows > 100, "{rows}");
    }
}

#[test]
fn they_agree_in_a_snapshot_while_others_write_and_the_schema_is_restructured() {
    let db = &Database::in_memory().unwrap();
    define(db, &schema()).unwrap();
    // The run unit and the session each take a snapshot, with no commit between the two.
    let commits = &RwLock::new(());
    let (tell, told) = sync_channel(1);
    std::thread::scope(|scope| {
        for seed in 0..3 {
            let tell = tell.clone();
            scope.spawn(move || {
                let (mut dbq, mut rng) = (Dbq::new(db).unwrap(), Rng::with_seed(seed));
                for round in 0.. {
                    if run(&mut dbq, "READY CONCURRENT UPDATE").is_none()
                        && update(&mut dbq, &mut rng)
                    {
                        let _turn = commits.read().unwrap();
                        // Past some size it mostly rolls back, so a slow check has no more to read.
                        run(
                            &mut dbq,
                            if round < 100 || round % 16 == 0 { "COMMIT" } else { "ROLLBACK" },
                        );
                    }
                    run(&mut dbq, "ROLLBACK");
                    if tell.try_send(()) == Err(TrySendError::Disconnected(())) {
                        break;
                    }
                }
            });
        }
        drop(tell);
        let (mut sql, mut unit, told) = (session(db), RunUnit::bind(db).unwrap(), told);
        let let_them_write = || assert_eq!(told.iter().take(60).count(), 60);
        let mut rows = 0;
        for (round, level) in
            ["REPEATABLE READ", "SERIALIZABLE", "REPEATABLE READ"].iter().enumerate()
        {
            let_them_write();
            let pause = commits.write().unwrap();
            unit.ready(&[], Allow::Batch, Access::Retrieval).unwrap();
            sql.execute_script(&format!("BEGIN ISOLATION LEVEL {level}; SELECT 1")).unwrap();
            drop(pause);
            let_them_write();
            if round == 1 {
                let text = schema().replace("WORD", "LONGWORD DEFAULT 1").replace("NEXT", "LAST");
                assert!(define(db, &text).unwrap().contains(&"rebuilt set S2".into()));
            }
            rows += check(questions(&mut unit), |text, key| lines(sql.query(text, key)).unwrap());
            sql.execute("COMMIT", &[]).unwrap();
            unit.commit().unwrap();
        }
        assert!(rows > 100, "{rows}");
    });
}
