//! Each anomaly, at each level and from a snapshot.
//!
//! The list follows Martin Kleppmann's Hermitage suite (github.com/ept/hermitage, CC BY 4.0), which
//! rests on the definitions of Adya and of Bailis et al. The last case is from Fekete, O'Neil and
//! O'Neil, "A Read-Only Transaction Anomaly Under Snapshot Isolation" (2004). The histories are new.

use koda_kernel::Isolation::{self, *};

use crate::script::{Log, Outcome, Rows, run};

const NOWHERE: &[Isolation] = &[];
const READ_COMMITTED: &[Isolation] = &[ReadCommitted];
const WEAKER_LOCKING: &[Isolation] = &[RepeatableRead, ReadCommitted];

/// The anomaly must occur at exactly the levels `occurs`, which shows that the script can find it.
/// It must not when `reader` is a snapshot.
fn check(script: &str, occurs: &[Isolation], reader: Option<&str>, anomaly: fn(&Outcome) -> bool) {
    for level in [Serializable, RepeatableRead, ReadCommitted] {
        let outcome = run(script, level, None);
        assert_eq!(anomaly(&outcome), occurs.contains(&level), "{level:?}: {outcome:?}");
        assert!(outcome.a.committed || outcome.b.committed, "{level:?}: {outcome:?}");
        // Each script has a conflict, so only a wait can have kept the anomaly out.
        assert_eq!(outcome.waits == 0, occurs.contains(&level), "{level:?}: {outcome:?}");
    }
    for level in [SerializableSnapshot, Snapshot] {
        let outcome = run(script, level, None);
        assert_eq!(anomaly(&outcome), occurs.contains(&level), "{level:?}: {outcome:?}");
        assert!(outcome.a.committed || outcome.b.committed, "{level:?}: {outcome:?}");
        // Where one of them only reads, nobody waits.
        assert!(reader.is_none() || outcome.waits == 0, "{level:?}: {outcome:?}");
    }
    if reader.is_some() {
        let outcome = run(script, Serializable, reader);
        assert!(!anomaly(&outcome), "snapshot: {outcome:?}");
    }
}

fn got(log: &Log, rows: &[(i64, i64)]) -> bool {
    rows.iter().all(|(key, value)| log.got.get(key) == Some(value))
}

fn both_commit(outcome: &Outcome) -> bool {
    outcome.a.committed && outcome.b.committed
}

#[test]
fn g0_dirty_write() {
    let script = "A put 1 13; B put 1 14; B put 2 24; A put 2 23; A commit; B commit";
    check(script, NOWHERE, None, |o| o.table[&2] != o.table[&1] + 10);
}

#[test]
fn g1a_aborted_read() {
    let script = "A put 1 77; A delete 2; B scan; A abort; B commit";
    check(script, NOWHERE, Some("B"), |o| o.b.scans != [Rows::from([(1, 10), (2, 20)])]);
}

#[test]
fn g1b_intermediate_read() {
    let script = "A put 1 77; B get 1; A put 1 13; A commit; B commit";
    check(script, NOWHERE, Some("B"), |o| o.b.got[&1] == 77);
}

#[test]
fn g1c_circular_information_flow() {
    let script = "A put 1 13; B put 2 24; A get 2; B get 1; A commit; B commit";
    check(script, NOWHERE, None, |o| got(&o.a, &[(2, 24)]) || got(&o.b, &[(1, 13)]));
}

#[test]
fn observed_transaction_vanishes() {
    let script = "A put 1 13; A put 2 23; A commit; B put 1 14; C get 1; C get 2; \
                  B put 2 24; B commit; C commit";
    check(script, NOWHERE, Some("C"), |o| o.c.got[&2] != o.c.got[&1] + 10);
}

#[test]
fn predicate_many_preceders_with_a_new_row() {
    let script = "A scan 3 9; B put 5 50; B commit; A scan 3 9; A commit";
    check(script, WEAKER_LOCKING, Some("A"), |o| o.a.scans[0] != o.a.scans[1]);
}

#[test]
fn predicate_many_preceders_with_an_existing_row() {
    let script = "A scan; B delete 2; B commit; A scan; A commit";
    check(script, READ_COMMITTED, Some("A"), |o| o.a.scans[0] != o.a.scans[1]);
}

#[test]
fn p4_lost_update() {
    let script = "A get 1; B get 1; A add 1 1; A commit; B add 1 2; B commit";
    check(script, READ_COMMITTED, None, |o| both_commit(o) && o.table[&1] != 13);
}

#[test]
fn g_single_read_skew_on_keys() {
    let script = "A get 1; B put 1 15; B put 2 15; B commit; A get 2; A commit";
    check(script, READ_COMMITTED, Some("A"), |o| o.a.got[&1] + o.a.got[&2] != 30);
}

#[test]
fn g_single_read_skew_on_a_range() {
    let script = "A scan 3 9; B put 2 15; B put 5 5; B commit; A get 2; A commit";
    check(script, WEAKER_LOCKING, Some("A"), |o| o.a.scans[0].is_empty() && got(&o.a, &[(2, 15)]));
}

#[test]
fn g2_item_write_skew() {
    let script = "A get 1; A get 2; B get 1; B get 2; A put 1 -15; B put 2 -5; A commit; B commit";
    check(script, &[ReadCommitted, Snapshot], None, both_commit);
}

#[test]
fn g2_write_skew_on_a_range() {
    let script = "A scan 3 9; B scan 3 9; A put 4 40; B put 7 70; A commit; B commit";
    check(script, &[RepeatableRead, ReadCommitted, Snapshot], None, both_commit);
}

#[test]
fn read_only_anomaly() {
    let script = "A get 1; A get 2; B put 2 27; B commit; C get 1; C get 2; C commit; \
                  A put 1 3; A commit";
    check(script, &[ReadCommitted, Snapshot], Some("C"), |o| {
        both_commit(o) && o.c.committed && got(&o.a, &[(2, 20)]) && got(&o.c, &[(1, 10), (2, 27)])
    });
}
