//! No level misses a row or repeats one, though money and keys move meanwhile.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use koda_kernel::Database;
use koda_sql::Session;

use super::{LEVELS, begin};
use crate::{assert_in_step, database, line};

const ACCOUNTS: i32 = 300;

/// A transfer, and a change to the key and the indexed column of one account.
fn stir(db: &Database, level: &str, random: &mut fastrand::Rng) -> koda_sql::Result<()> {
    let [from, to, moved] = [(); 3].map(|()| random.i32(1..=ACCOUNTS));
    let mut session = begin(db, level);
    for (owner, change) in [(from, "n = n - 7"), (to, "n = n + 7"), (moved, "id = -id, k = -k")] {
        let sql = format!("UPDATE account SET {change} WHERE owner = {owner}");
        assert_eq!(session.execute(&sql, &[])?.rows(), 1, "{level}: {sql}");
    }
    session.execute("COMMIT", &[]).map(drop)
}

fn check(session: &mut Session) -> koda_sql::Result<()> {
    let sums = "SELECT count(*), count(DISTINCT owner), sum(n) FROM account";
    for condition in ["true", "k > -1000"] {
        for row in session.query(&format!("{sums} WHERE {condition}"), &[])? {
            assert_eq!(line(row?.values()), format!("{ACCOUNTS}|{ACCOUNTS}|0"));
        }
    }
    Ok(())
}

#[test]
fn sums_are_right_while_money_and_keys_move() {
    for level in LEVELS {
        let (db, mut session) = database(&format!(
            "CREATE TABLE account (id int PRIMARY KEY, owner int UNIQUE, k int, n int);
             CREATE INDEX ON account (k);
             INSERT INTO account SELECT i, i, i, 0 FROM generate_series(1, {ACCOUNTS}) i"
        ));
        let is_done = AtomicBool::new(false);
        let allow = |done: koda_sql::Result<()>| {
            done.inspect_err(|error| assert!(error.is_retryable(), "{level}: {error}")).is_ok()
        };
        let audit = |round: usize| {
            let mut own = begin(&db, level);
            check(&mut own).expect("a reader never fails");
            if round.is_multiple_of(4) {
                let touched = own.execute("UPDATE account SET n = n WHERE k > -1000", &[])?;
                assert_eq!(touched.rows(), ACCOUNTS as u64, "{level}");
                check(&mut own)?;
            }
            Ok(())
        };
        thread::scope(|scope| {
            let auditor = scope.spawn(|| (0..60).filter(|round| allow(audit(*round))).count());
            for seed in 0..2 {
                let (db, is_done, mut random) = (&db, &is_done, fastrand::Rng::with_seed(seed));
                scope.spawn(move || {
                    while !allow(stir(db, level, &mut random)) || !is_done.load(Relaxed) {}
                });
            }
            let audits = auditor.join();
            is_done.store(true, Relaxed);
            assert!(audits.unwrap() >= 45);
        });
        check(&mut session).unwrap();
        assert_in_step(&db);
    }
}
