//! Opening and closing, and files that are not as they should be.

use std::fs;
use std::path::Path;

use koda_disk::{Access, AlignedBuf, Disk, Fault, IoPath, OsDisk, SimDisk};
use koda_kernel::{Database, ErrorKind, Options, Recovery, Result};
use koda_tests::{PATH, contents, cramped};

fn put(db: &Database, key: &str) -> Result<()> {
    let table = db.open_table("t")?;
    db.transact(|txn| txn.put(&table, key, key.repeat(3000)))
}

fn refusal(opened: Result<Database>) -> (ErrorKind, String) {
    let error = opened.unwrap_err();
    (error.kind(), error.to_string())
}

#[test]
fn a_second_open_names_the_holder_and_closing_frees_the_folder_at_once() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("new/db");
    let db = Database::open(&path).unwrap();
    let in_use = format!("{} is in use by this process ({})", path.display(), std::process::id());
    assert_eq!(refusal(Database::open(&path)), (ErrorKind::InUse, in_use));
    put(&db, "k").unwrap();
    drop(db);
    for _ in 0..100 {
        assert_eq!(Database::open(&path).unwrap().recovery(), Recovery::default());
    }
    let files = fs::read_dir(path.join("journal")).unwrap().count();
    assert_eq!(files, 5, "a lock, a segment, its marker and the two of the reserve");
}

#[test]
fn ten_thousand_opens_leave_no_trace() {
    let disk = SimDisk::new(0);
    put(&cramped(&disk).open(PATH).unwrap(), "k").unwrap();
    let used = disk.used_bytes();
    (0..10_000).for_each(|_| cramped(&disk).threads(true).open(PATH).unwrap().close().unwrap());
    assert_eq!(disk.used_bytes(), used);
}

#[test]
fn things_can_be_dropped_in_any_order() {
    let disk = SimDisk::new(0);
    for seed in 0..60 {
        let db = cramped(&disk).threads(true).open(PATH).unwrap();
        let table = db.open_table("t").unwrap();
        let mut txn = db.begin().unwrap();
        txn.insert(&table, "never committed", "").unwrap();
        let mut cursor = table.cursor(..);
        cursor.next(&txn).unwrap();
        let mut things: Vec<Box<dyn Send + Sync>> =
            vec![Box::new(db.clone()), Box::new(table), Box::new(txn), Box::new(cursor)];
        if seed % 2 == 0 {
            db.close().unwrap()
        } else {
            things.push(Box::new(db))
        }
        fastrand::Rng::with_seed(seed).shuffle(&mut things);
    }
}

#[test]
fn handles_do_not_outlive_their_open() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let mut txn = db.begin().unwrap();
    let clone = db.clone();
    txn.put(&table, "k", "").unwrap();
    db.close().unwrap();
    let db = cramped(&disk).open(PATH).unwrap();
    assert_eq!(db.recovery().undone_transactions, 1);
    assert_eq!(txn.commit().unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(clone.begin().unwrap_err().kind(), ErrorKind::Closed);
    assert_eq!(db.begin().unwrap().get(&table, "k").unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn transaction_numbers_keep_rising_across_closes_and_crashes() {
    let mut disk = SimDisk::new(0);
    let mut last = 0;
    for round in 0..6 {
        let db = cramped(&disk).open(PATH).unwrap();
        let mut txn = db.begin().unwrap();
        assert!(txn.id() > last);
        last = txn.id();
        txn.always_journal();
        if round > 2 {
            txn.commit().unwrap();
        }
        (0..round * 700).for_each(|_| last = db.begin().unwrap().id());
        if round == 3 {
            db.checkpoint().unwrap();
        }
        if round % 3 == 0 {
            disk = disk.after_power_cut(round);
        }
    }
}

#[test]
fn only_an_empty_folder_becomes_a_database() {
    let dir = tempfile::tempdir().unwrap();
    let missing = dir.path().join("missing");
    assert_eq!(refusal(Options::new().create(false).open(&missing)).0, ErrorKind::NotFound);
    fs::write(dir.path().join("notes.txt"), "").unwrap();
    assert!(refusal(Database::open(&dir)).1.ends_with("it holds \"notes.txt\""));
    assert!(refusal(Database::open(dir.path().join("notes.txt"))).1.contains("notes.txt"));
    assert_eq!(refusal(Database::open("")).0, ErrorKind::InvalidInput);
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 1);
}

#[test]
fn a_missing_stale_or_foreign_file_is_damage() {
    let root = tempfile::tempdir().unwrap();
    let make = |name: &str| {
        let dir = root.path().join(name);
        put(&Database::open(&dir).unwrap(), "first").unwrap();
        fs::copy(dir.join("main.area"), root.path().join(name).with_extension("old")).unwrap();
        // Enough that the journal cannot bring the old file up to date.
        let db = Database::open(&dir).unwrap();
        (0..100).for_each(|n| put(&db, &format!("{n:03}")).unwrap());
        dir
    };
    let other = make("other").join("main.area");
    type Harm = fn(&Path, &Path) -> std::io::Result<()>;
    let cases: [(&str, Harm); 5] = [
        ("main.area is missing", |dir, _| fs::remove_file(dir.join("main.area"))),
        ("journal is missing", |dir, _| fs::remove_dir_all(dir.join("journal"))),
        ("older than", |dir, _| fs::rename(dir.with_extension("old"), dir.join("main.area"))),
        ("belongs to another database", |dir, other| {
            fs::copy(other, dir.join("main.area")).map(drop)
        }),
        ("fails its checksum", |dir, _| fs::write(dir.join("main.area"), "")),
    ];
    for (case, (message, harm)) in cases.into_iter().enumerate() {
        let dir = make(&case.to_string());
        harm(&dir, &other).unwrap();
        let (kind, text) = refusal(Database::open(&dir));
        assert!(kind == ErrorKind::Damaged && text.contains(message), "{text}");
    }
}

#[test]
fn failed_opens_take_no_space() {
    let disk = SimDisk::new(0);
    put(&cramped(&disk).open(PATH).unwrap(), "k").unwrap();
    let area = Path::new(PATH).join("main.area");
    disk.rename(&area, &area.with_extension("away")).unwrap();
    let used_after_failure = || cramped(&disk).open(PATH).map_or_else(|_| disk.used_bytes(), |_| 0);
    let first = used_after_failure();
    assert!(first > 0 && (0..20).all(|_| used_after_failure() == first));
    disk.rename(&area.with_extension("away"), &area).unwrap();
    assert_eq!(contents(&cramped(&disk).open(PATH).unwrap()).unwrap()["t"].len(), 1);
}

#[test]
fn a_flipped_bit_in_any_page_is_named_or_harmless() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    ["a", "bb", "c", "dddddd", "e"].iter().for_each(|key| put(&db, key).unwrap());
    let expected = contents(&db).unwrap();
    let area = Path::new(PATH).join("main.area");
    db.close().unwrap();
    let mut noticed = 0;
    for offset in (0..disk.open(&area, Access::Read).unwrap().len_bytes().unwrap()).step_by(509) {
        let disk = disk.after_kill();
        disk.flip_bit(&area, offset, (offset % 8) as u8).unwrap();
        match cramped(&disk).open(PATH).and_then(|db| contents(&db)) {
            Ok(found) => assert!(found == expected),
            Err(error) => {
                assert!(
                    error.to_string().contains(&format!("(page {})", offset / 8192)),
                    "{error}"
                );
                assert_eq!(error.kind(), ErrorKind::Damaged);
                noticed += 1;
            }
        }
    }
    assert!(noticed > 100);
}

#[test]
fn after_a_failed_commit_the_outcome_is_unknown_and_nothing_more_is_taken() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    let mut attempts = 0;
    disk.fail_after(0, Fault::FailOnce);
    let error = db.transact(|txn| {
        attempts += 1;
        txn.put(&table, "doubtful", "")
    });
    let error = error.unwrap_err();
    assert_eq!(
        (error.kind(), error.is_retryable(), attempts),
        (ErrorKind::OutcomeUnknown, false, 1)
    );
    let ios = disk.io_count();
    assert_eq!(put(&db, "refused").unwrap_err().kind(), ErrorKind::Halted);
    assert_eq!(contents(&db).unwrap_err().kind(), ErrorKind::Halted);
    assert_eq!(disk.io_count(), ios);
    assert_eq!(db.close().unwrap_err().kind(), ErrorKind::Halted);
    put(&cramped(&disk).open(PATH).unwrap(), "taken again").unwrap();
}

#[test]
fn the_plain_path_reads_what_the_tuned_one_wrote_and_says_that_it_is_live() {
    let dir = tempfile::tempdir().unwrap();
    put(&Database::open(&dir).unwrap(), "tuned").unwrap();
    let plain = std::sync::Arc::new(OsDisk::limited_to(IoPath::default()));
    let db = Options::new().disk(plain).open(&dir).unwrap();
    assert_eq!(db.io_path(), "buffered+plain");
    put(&db, "plain").unwrap();
    drop(db);
    assert_eq!(contents(&Database::open(&dir).unwrap()).unwrap()["t"].len(), 2);
}

#[test]
fn pages_have_their_documented_bytes() {
    let disk = SimDisk::new(0);
    let db = cramped(&disk).open(PATH).unwrap();
    let table = db.open_table("t").unwrap();
    db.transact(|txn| txn.put(&table, "key", "record")).unwrap();
    db.close().unwrap();
    let mut file = AlignedBuf::zeroed(5 * 8192);
    disk.open(&Path::new(PATH).join("main.area"), Access::Read)
        .unwrap()
        .read_at(0, &mut file)
        .unwrap();
    let pages: Vec<_> = file.chunks(8192).collect();

    assert_eq!(pages[0][24..48], *b"KODAAREA\x02\0\0\0\0\0\0\0\0\x20\0\0\x01\0\0\0");
    assert_eq!(pages[0][88..92], [1, 0, 0, 0], "one region");
    assert_eq!(pages[1][24..34], [3, 0, 0, 0, 0, 0, 0, 0, 0b1111, 0], "four pages in use");
    assert_eq!(pages[4][4..16], [1, 0, 0, 0, 4, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!(pages[4][24..42], *b"\x01\0\x01\0\xd3\x1f\0\0\0\0\0\0\xff\xff\xd3\x1fek");
    assert_eq!(pages[4][8192 - 21..], *b"\x03\0\x0e\0key\0\x02\0\0\0\0\0\0record");
}
