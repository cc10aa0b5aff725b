//! The change stream.

use koda_disk::SimDisk;
use koda_kernel::ChangeKind::{self, *};
use koda_kernel::{
    ArchiveInfo, Change, ChangeToken, Database, ErrorKind, Result, Setting, Table, Task, Until,
    Vault, key,
};
use koda_tests::short::{fill, refused};

use crate::Scene;

fn streaming() -> Scene {
    let scene = Scene::new(0);
    refused(scene.db.control().changes(None), ErrorKind::NotFound, "no table");
    scene.db.control().stream_changes("near", true).unwrap();
    scene
}

pub fn read(db: &Database, after: Option<ChangeToken>) -> Result<Vec<Change>> {
    let mut control = db.control();
    let mut changes = control.changes(after)?;
    std::iter::from_fn(|| changes.poll().transpose()).collect()
}

fn outline(changes: &[Change]) -> Vec<(ChangeKind, &[u8], bool)> {
    changes.iter().map(|change| (change.kind, &change.key[..], change.token.is_some())).collect()
}

#[test]
fn transactions_come_whole_in_commit_order_without_what_was_undone() {
    let scene = streaming();
    let near = &scene.near;
    let long = vec![7; 3 << 20];
    let [mut first, mut second, mut undone] = [(); 3].map(|()| scene.db.begin().unwrap());
    first.put(near, "a", &long).unwrap();
    undone.put(near, "never", "").unwrap();
    second.put(near, "b", "1").unwrap();
    second.put(&scene.far, "not asked for", "").unwrap();
    second.commit().unwrap();
    let savepoint = first.savepoint().unwrap();
    first.delete(near, "a").unwrap();
    first.rollback_to(&savepoint).unwrap();
    first.insert(near, "b", "refused").unwrap_err();
    first.put(near, "a", "2").unwrap();
    first.delete(near, "b").unwrap();
    first.commit().unwrap();
    undone.rollback().unwrap();

    let changes = read(&scene.db, None).unwrap();
    assert_eq!(
        outline(&changes),
        [
            (Insert, &b"b"[..], true),
            (Insert, b"a", false),
            (Update, b"a", false),
            (Delete, b"b", true)
        ]
    );
    assert!(changes[2].old.as_deref() == Some(&long) && changes[2].new.as_deref() == Some(b"2"));
    // The first transaction began before this token, and ended after it.
    let token = changes[0].token.unwrap().to_string();
    assert!(read(&scene.crash().db, Some(token.parse().unwrap())).unwrap() == changes[1..]);
    refused(
        token[..token.len() - 1].parse::<ChangeToken>(),
        ErrorKind::InvalidInput,
        "not a token",
    );
    refused(read(&Scene::new(1).db, changes[0].token), ErrorKind::OtherDatabase, "token");
}

/// A database whose table streams, and which takes no checkpoint by itself.
fn roomy_stream() -> (SimDisk, Database, Table) {
    let disk = SimDisk::new(0);
    let db = koda_tests::roomy(&disk).threads(false).open(koda_tests::PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().stream_changes("t", true).unwrap();
    (disk, db, table)
}

#[test]
fn transactions_that_interleave_are_read_from_the_journal_about_once() {
    const ROWS: u64 = 60;
    let record = |n: u64| vec![n as u8; 5000];
    for (writers, has_scratch) in [(40, true), (1, true), (3, false)] {
        let (disk, db, table) = roomy_stream();
        let rows_each = ROWS * 40 / writers;
        let mut txns = Vec::from_iter((0..writers).map(|_| db.begin().unwrap()));
        for (row, writer) in (0..rows_each).flat_map(|row| (0..writers).map(move |w| (row, w))) {
            let n = writer * rows_each + row;
            txns[writer as usize].put(&table, key::from_u64(n), record(n)).unwrap();
        }
        txns.into_iter().for_each(|txn| txn.commit().unwrap());
        disk.set_capacity((!has_scratch).then(|| disk.used_bytes()));
        let before = disk.read_bytes();
        let changes = read(&db, None).unwrap();
        let found = changes.iter().map(|c| (key::to_u64(&c.key).unwrap(), c.new.clone().unwrap()));
        assert!(found.eq((0..ROWS * 40).map(|n| (n, record(n).into()))));
        let times = (disk.read_bytes() - before) / db.stats().journal_end_lsn;
        assert!(times < 4 || !has_scratch, "{writers} writers: read {times} times");
    }
}

#[test]
fn resuming_does_not_read_from_an_old_open_transaction_each_time() {
    let [plain, beside_one] = [false, true].map(|is_open| {
        let (disk, db, table) = roomy_stream();
        let mut old = db.begin().unwrap();
        if is_open {
            old.put(&table, "old", "").unwrap();
        }
        (0..60).for_each(|n| fill(&db, &table, n * 100..(n + 1) * 100, &[1; 1000]));
        old.put(&table, "new", "").unwrap();
        old.commit().unwrap();
        let before = disk.read_bytes();
        let mut token = None;
        for n in 0..60 {
            let mut control = db.control();
            let mut changes = control.changes(token).unwrap();
            let last = (0..100).map(|_| changes.poll().unwrap().unwrap()).last().unwrap();
            assert_eq!(key::to_u64(&last.key), Some(n * 100 + 99));
            token = last.token;
        }
        let bytes = disk.read_bytes() - before;
        let expected = [(Insert, &b"old"[..], false), (Insert, b"new", true)];
        assert_eq!(outline(&read(&db, token).unwrap()), expected[usize::from(!is_open)..]);
        bytes
    });
    assert!(beside_one < 2 * plain, "{beside_one} bytes against {plain}");
}

#[test]
fn nothing_is_given_out_until_it_is_durable() {
    let scene = streaming();
    // The first reader of all is recorded durably, which would flush the commit below.
    read(&scene.db, None).unwrap();
    let mut txn = scene.db.begin().unwrap();
    txn.put(&scene.near, "a", "").unwrap();
    let receipt = txn.commit_pipelined().unwrap();
    assert!(read(&scene.db, None).unwrap().is_empty() && !receipt.is_durable());
    let fork = scene.crash();
    receipt.wait().unwrap();
    fill(&fork.db, &fork.near, 0..9, b"another history");
    refused(read(&fork.db, read(&scene.db, None).unwrap()[0].token), ErrorKind::Forked, "token");
}

#[test]
fn what_happens_to_a_whole_table_is_told_and_acknowledging_it_all_ends_the_stream() {
    let scene = streaming();
    scene
        .db
        .transact(|txn| {
            txn.rename_table(&scene.near, "new")?;
            txn.truncate_table(&scene.near)?;
            txn.drop_table(&scene.near)
        })
        .unwrap();
    let scene = scene.crash();
    let changes = read(&scene.db, None).unwrap();
    assert_eq!(
        outline(&changes),
        [(Rename, &b"new"[..], false), (Truncate, b"", false), (Drop, b"", true)]
    );
    assert_eq!([&changes[0].table, &changes[2].table], ["near", "new"]);
    scene.db.control().changes(None).unwrap().acknowledge(changes[2].token.unwrap()).unwrap();
    refused(read(&scene.db, None), ErrorKind::NotFound, "no table");
}

#[test]
fn changes_are_held_until_they_are_acknowledged_or_pass_the_limit() {
    let scene = streaming();
    let churn = || (0..6).for_each(|byte| fill(&scene.db, &scene.far, 0..300, &[byte; 500]));
    (0..2).for_each(|n| fill(&scene.db, &scene.near, n..n + 1, b"x"));
    churn();
    let tokens = Vec::from_iter(read(&scene.db, None).unwrap().iter().map(|change| change.token));
    scene.db.control().changes(None).unwrap().acknowledge(tokens[0].unwrap()).unwrap();
    assert_eq!(read(&scene.crash().db, None).unwrap()[0].key, key::from_u64(1)[..]);
    scene.db.control().set(Setting::MaxHeldBytes(200_000)).unwrap();
    churn();
    refused(read(&scene.db, tokens[1]), ErrorKind::JournalGap, "limit on held journal");
    fill(&scene.db, &scene.near, 5..6, b"y");
    refused(read(&scene.crash().db, None), ErrorKind::JournalGap, "limit on held journal");
    scene.db.control().skip_lost_changes().unwrap();
    assert_eq!(read(&scene.db, None).unwrap().len(), 1);
}

#[test]
fn a_hold_from_before_the_first_held_piece_is_kept_too() {
    let disk = SimDisk::new(0);
    let db = koda_tests::cramped(&disk).open(koda_tests::PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.control().stream_changes("t", true).unwrap();
    db.checkpoint().unwrap();
    assert!(db.stats().journal_start_lsn == 0 && db.stats().held_bytes > 0);
    let busy = db.clone();
    let task = koda_kernel::Task::new().on_progress(move |progress| {
        if progress.done_bytes == 0 {
            (0..2).for_each(|byte| fill(&busy, &table, 0..300, &[byte; 500]));
        }
    });
    assert_eq!(db.control().archive(&crate::vault(&disk, "archive"), &task).unwrap().start_lsn, 0);
}

#[test]
fn only_a_transaction_that_may_yet_add_to_the_stream_keeps_it_from_ending() {
    let scene = streaming();
    let acknowledge_all = || {
        let mut control = scene.db.control();
        let mut changes = control.changes(None).unwrap();
        while changes.poll().unwrap().is_some() {}
        changes.acknowledge(changes.token()).unwrap();
    };
    let [mut last, mut bystander] = [(); 2].map(|()| scene.db.begin().unwrap());
    bystander.put(&scene.far, "k", "").unwrap();
    last.put(&scene.near, "last", "").unwrap();
    last.stream_changes(&scene.near, false).unwrap();
    acknowledge_all();
    last.commit().unwrap();
    assert_eq!(outline(&read(&scene.db, None).unwrap()), [(Insert, &b"last"[..], true)]);
    acknowledge_all();
    refused(read(&scene.db, None), ErrorKind::NotFound, "no table");
}

#[test]
fn a_token_that_points_into_a_held_record_is_refused() {
    let scene = streaming();
    fill(&scene.db, &scene.near, 0..1, &[0xff; 500]);
    (0..6).for_each(|byte| fill(&scene.db, &scene.far, 0..300, &[byte; 500]));
    let token = read(&scene.db, None).unwrap()[0].token.unwrap().to_string();
    let fields = Vec::from_iter(token.split('-'));
    let inside = u64::from_str_radix(fields[3], 16).unwrap() - 200;
    let forged = format!("{}-{inside:x}", fields[..4].join("-"));
    let forged = format!("{forged}-{:08x}", crc32c::crc32c(forged.as_bytes()));
    refused(read(&scene.db, forged.parse().ok()), ErrorKind::InvalidInput, "no record starts");
}

/// Three changes, of which the first is acknowledged, the second is long before the backup `full`, and
/// the third is only in the archive. Each is from another epoch.
fn backed_up() -> (Scene, Vec<Change>) {
    let scene = streaming();
    fill(&scene.db, &scene.near, 0..1, b"acknowledged");
    let token = read(&scene.db, None).unwrap()[0].token.unwrap();
    scene.db.control().changes(None).unwrap().acknowledge(token).unwrap();
    scene.db.checkpoint().unwrap();
    let scene = scene.crash();
    fill(&scene.db, &scene.near, 1..2, b"before the backup");
    (0..3).for_each(|byte| fill(&scene.db, &scene.far, 0..300, &[byte; 500]));
    scene.back_up("full", None).unwrap();
    fill(&scene.db, &scene.near, 2..3, b"after it");
    let scene = scene.crash();
    fill(&scene.db, &scene.far, 0..1, b"in the last epoch");
    scene.archive().unwrap();
    let unread = read(&scene.db, None).unwrap();
    assert_eq!(unread.len(), 2);
    (scene, unread)
}

#[test]
fn a_restore_goes_on_with_the_changes_that_were_not_acknowledged() {
    let (scene, unread) = backed_up();
    ArchiveInfo::prune(&scene.vault("archive"), &[&scene.vault("full")], &Task::new()).unwrap();
    let (_, copy) = scene.restore("/copy", &["full"], Some(Until::End)).unwrap();
    assert!(read(&copy, None).unwrap() == unread);
    assert!(read(&copy, unread[0].token).unwrap() == unread[1..]);
    fill(&copy, &copy.open_table("near").unwrap(), 3..4, b"on the copy");
    assert_eq!(read(&copy, unread[1].token).unwrap()[0].key, key::from_u64(3)[..]);

    // They outlast their table.
    scene.db.transact(|txn| txn.drop_table(&scene.near)).unwrap();
    scene.archive().unwrap();
    let (_, copy) = scene.restore("/dropped", &["full"], Some(Until::End)).unwrap();
    assert!(read(&copy, None).unwrap() == read(&scene.db, None).unwrap());
}

#[test]
fn a_restore_that_lacks_unread_changes_names_the_gap() {
    let (scene, unread) = backed_up();
    let (_, alone) = scene.restore("/alone", &["full"], None).unwrap();
    let archive = scene.vault("archive");
    archive.put(&archive.list().unwrap()[0], "damaged".into()).unwrap();
    let (_, copy) = scene.restore("/copy", &["full"], Some(Until::End)).unwrap();
    refused(
        read(&alone, unread[0].token),
        ErrorKind::JournalGap,
        "was restored without the journal",
    );
    for (db, rest) in [(alone, &unread[..0]), (copy, &unread[..])] {
        refused(read(&db, None), ErrorKind::JournalGap, "was restored without the journal");
        db.control().skip_lost_changes().unwrap();
        assert!(read(&db, None).unwrap() == rest);
    }
}

#[test]
fn after_a_gap_a_restored_stream_has_every_transaction_that_is_whole() {
    let scene = streaming();
    let mut halved = scene.db.begin().unwrap();
    halved.put(&scene.near, "pruned", "").unwrap();
    scene.archive().unwrap();
    let archive = scene.vault("archive");
    let pruned = archive.list().unwrap();
    halved.put(&scene.near, "its other half", "").unwrap();
    halved.commit().unwrap();
    scene.db.checkpoint().unwrap();
    scene.db.transact(|txn| txn.put(&scene.near, "before the backup", "")).unwrap();
    scene.back_up("full", None).unwrap();
    scene.archive().unwrap();
    pruned.iter().for_each(|name| archive.remove(name).unwrap());

    let (_, copy) = scene.restore("/copy", &["full"], Some(Until::End)).unwrap();
    refused(read(&copy, None), ErrorKind::JournalGap, "restored");
    copy.control().skip_lost_changes().unwrap();
    assert_eq!(outline(&read(&copy, None).unwrap()), [(Insert, &b"before the backup"[..], true)]);
}
