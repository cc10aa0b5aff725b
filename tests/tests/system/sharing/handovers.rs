//! An owner that closes, and a guest that gives way.

use std::thread;
use std::time::Duration;

use koda_kernel::{
    CommitPolicy, Database, ErrorKind, Guest, Options, Result, TableOptions, Vote, key,
};

use super::{STALLED, get, kind, pair, share, until};

#[test]
fn h4_what_is_open_ends_with_its_owner_and_handles_go_on() {
    let (folder, owner, db, table) = pair();
    let sequence = db.open_sequence("s").unwrap();
    let first = db.transact(|txn| txn.next_value(&sequence)).unwrap();
    let watch = db.watch(&table).unwrap();
    let mut control = db.control();
    control.status().unwrap();
    let snapshot = db.snapshot().unwrap();
    let (mut open, mut unheard) = (db.begin().unwrap(), db.begin().unwrap());
    open.put(&table, "open", "").unwrap();
    let mut owner = Some(owner);
    let mut attempts = 0;
    let again = db.transact(|txn| {
        attempts += 1;
        txn.insert(&table, "again", "v")?;
        owner.take().map_or(Ok(()), Database::close)
    });
    assert_eq!((again.unwrap(), attempts), ((), 2));

    let error = open.commit().unwrap_err();
    assert!(error.kind() == ErrorKind::OwnerChanged && error.is_retryable(), "{error}");
    assert_eq!(kind(snapshot.get(&table, "k")), Some(ErrorKind::SnapshotExpired));
    assert_eq!(get(&db, &table, "open"), None);
    assert!(watch.wait(Duration::ZERO).unwrap() && !watch.wait(Duration::ZERO).unwrap());
    unheard.put(&table, "unheard", "").unwrap();
    assert!(unheard.next_value(&sequence).unwrap() > first);
    unheard.commit().unwrap();
    assert!(watch.wait(Duration::MAX).unwrap());
    assert_eq!(control.status().unwrap().transactions, []);

    assert_eq!(kind(Database::open(&folder)), Some(ErrorKind::InUse));
    let third = share(&folder);
    assert_eq!(get(&third, &third.open_table("t").unwrap(), "again").unwrap(), "v");
}

#[test]
fn h2_a_commit_and_a_prepare_that_a_close_has_kept_are_told_so() {
    let (_folder, owner, db, table) = pair();
    owner.set_commit_policy(STALLED);
    let sealed = || {
        let status = owner.control().status().unwrap();
        status.stats.journal_end_lsn
    };
    let (mut commits, mut prepares) = (db.begin().unwrap(), db.begin().unwrap());
    commits.put(&table, "committed", "v").unwrap();
    prepares.put(&table, "prepared", "v").unwrap();
    thread::scope(|scope| {
        let commit = scope.spawn(|| commits.commit());
        until(|| owner.stats().active_transactions == 1);
        let before = sealed();
        let prepare = scope.spawn(|| prepares.prepare("g"));
        until(|| sealed() > before);
        owner.clone().close().unwrap();
        commit.join().unwrap().unwrap();
        // The close may have come between its steps and its record.
        match prepare.join().unwrap() {
            Ok(vote) => assert_eq!((vote, db.prepared().unwrap().len()), (Vote::Prepared, 1)),
            Err(error) => assert_eq!(
                (error.kind(), db.prepared().unwrap().len()),
                (ErrorKind::OwnerChanged, 0)
            ),
        }
    });
    assert_eq!(get(&db, &table, "committed").unwrap(), "v");
}

#[test]
fn a_decision_that_its_owner_never_answered_is_carried_out_once() {
    let (_folder, owner, db, table) = pair();
    let mut txn = db.begin().unwrap();
    txn.put(&table, "k", "v").unwrap();
    txn.prepare("g").unwrap();
    owner.set_commit_policy(STALLED);
    let before = owner.stats().journal_end_lsn;
    thread::scope(|scope| {
        let decision = scope.spawn(|| db.commit_prepared("g"));
        until(|| owner.stats().journal_end_lsn > before);
        owner.clone().close().unwrap();
        decision.join().unwrap().unwrap();
    });
    assert_eq!(get(&db, &table, "k").unwrap(), "v");
    assert_eq!(kind(db.commit_prepared("g")), Some(ErrorKind::NotFound));
}

#[test]
fn the_successor_inherits_the_mirror_and_the_paths_of_areas() {
    let folder = tempfile::tempdir().unwrap();
    let at = |name| folder.path().join(name);
    let first = Database::open(at("db")).unwrap();
    first.create_area("side", at("old.area")).unwrap();
    first.transact(|txn| txn.create_table_with("t", &TableOptions::new().area("side"))).unwrap();
    first.close().unwrap();
    std::fs::rename(at("old.area"), at("new.area")).unwrap();
    let options = Options::new().mirror(at("mirror")).area_path("side", at("new.area"));
    let owner = options.open(at("db")).unwrap();
    let db = share(at("db"));
    owner.close().unwrap();
    let table = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&table, "k", "v")).unwrap();
    assert_eq!(db.areas()[1].path, at("new.area"));
    db.close().unwrap();
    // Only the mirror has that commit's journal now.
    std::fs::remove_dir_all(at("db/journal")).unwrap();
    let db = Options::new().mirror(at("mirror")).open(at("db")).unwrap();
    assert_eq!(get(&db, &db.open_table("t").unwrap(), "k").unwrap(), "v");
}

#[test]
fn a_guest_gives_way_between_its_transactions_and_goes_on_attached() {
    let folder = tempfile::tempdir().unwrap();
    let guest = Options::new().share(true).guest(Guest::Finishes).open(&folder).unwrap();
    let table = guest.open_table("t").unwrap();
    let mut txn = guest.begin().unwrap();
    txn.put(&table, "before", "v").unwrap();
    let impatient = Options::new().lock_timeout(Duration::from_millis(50)).open(&folder);
    assert_eq!(kind(impatient), Some(ErrorKind::InUse));
    txn.commit().unwrap();
    let application = Options::new().commit_policy(CommitPolicy::eager()).open(&folder).unwrap();
    guest.transact(|txn| txn.put(&table, "after", "v")).unwrap();
    assert_eq!(guest.commit_policy(), CommitPolicy::eager());
    let own = application.open_table("t").unwrap();
    assert_eq!(application.snapshot().unwrap().count(&own, ..).unwrap(), 2);
}

#[test]
fn a_reader_that_has_taken_over_gives_way_to_a_guest_that_writes() {
    let folder = tempfile::tempdir().unwrap();
    let application = Database::open(&folder).unwrap();
    let reader = Options::new().share(true).read_only(true).open(&folder).unwrap();
    let guest = Options::new().share(true).guest(Guest::Finishes).open(&folder).unwrap();
    application.close().unwrap();
    drop(reader.snapshot().unwrap());
    guest.open_table("t").unwrap();
    reader.open_table("t").unwrap();
}

#[test]
fn the_change_stream_goes_on_within_a_transaction() {
    let (_folder, owner, db, table) = pair();
    db.transact(|txn| txn.stream_changes(&table, true)).unwrap();
    let put_all = |txn: &mut koda_kernel::Transaction| -> Result<()> {
        (0..3000).try_for_each(|n| txn.put(&table, key::from_u64(n), [0; 1000]))
    };
    db.transact(put_all).unwrap();
    let mut control = db.control();
    let mut changes = control.changes(None).unwrap();
    let mut keys = std::iter::from_fn(|| key::to_u64(&changes.poll().unwrap()?.key));
    assert_eq!(keys.next(), Some(0));
    owner.close().unwrap();
    assert!(keys.eq(1..3000));
}
