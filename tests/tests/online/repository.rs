//! The backup repository.

use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use koda_disk::SimDisk;
use koda_kernel::{Bytes, ErrorKind, Task, Until};
use koda_repository::{Event, Key, Repository, Schedule, Source};
use koda_tests::month::{self, Bucket, Shop, Trouble};
use koda_tests::short::refused;
use koda_tests::{PATH, cramped};

const HOUR: Duration = Duration::from_secs(3600);
const DAY: Duration = Duration::from_secs(86_400);

/// A shop whose repository has been tended once a day.
fn after_days(days: u32, schedule: &Schedule) -> (Shop, Bucket, Repository) {
    let (shop, bucket) = (Shop::new(1), Bucket::default());
    let repository = Repository::new(bucket.connect());
    for _ in 0..days {
        next_day(&shop, &repository, schedule);
    }
    (shop, bucket, repository)
}

fn next_day(shop: &Shop, repository: &Repository, schedule: &Schedule) -> Vec<Event> {
    shop.trade(10);
    shop.wait(DAY);
    let events = Mutex::new(Vec::new());
    let keeper = shop.keeper(repository, schedule).on_event(|it| events.lock().unwrap().push(it));
    shop.tend(&keeper).unwrap();
    drop(keeper);
    events.into_inner().unwrap()
}

fn restore(repository: &Repository, until: Until) -> koda_kernel::Result<koda_kernel::Restored> {
    repository.restore(&cramped(&SimDisk::new(0)), PATH, until, &Task::new())
}

#[test]
fn a_month_with_every_kind_of_trouble() {
    let totals = month::simulate(1);
    let troubles = [totals.database_crashes, totals.service_crashes, totals.store_failures];
    assert!(troubles.iter().all(|&count| count >= 3) && totals.rivals > 0, "{totals:?}");
    assert!(totals.restores > 150 && totals.stored_bytes > 3 * totals.peak_bytes, "{totals:?}");
}

#[test]
fn the_defaults_keep_two_weeks_with_a_full_backup_each_week() {
    let (shop, _, repository) = after_days(23, &Schedule::new());
    let listing = repository.list().unwrap();
    let kinds = listing.backups.iter().map(|backup| if backup.is_full { 'F' } else { 'i' });
    assert_eq!(String::from_iter(kinds), "FiiiiiiFiiiiiiFi");
    assert!(matches!(listing.spans[..], [span] if span.from + DAY * 14 <= span.to));
    assert!(listing.checked.unwrap() + DAY * 2 > shop.now());
}

#[test]
fn r2_r3_a_service_that_dies_at_any_call_of_a_pass_loses_no_time_that_is_to_be_kept() {
    let schedule = Schedule::new().full_every(DAY * 2).keep(DAY * 2).check_every(DAY * 4);
    for calls in 0.. {
        // The next pass retires two backups, takes a full one, and checks.
        let (shop, bucket, reader) = after_days(4, &schedule);
        let promised = reader.list().unwrap().spans[0].to;
        shop.trade(10);
        shop.wait(DAY);
        let connection = bucket.connect();
        connection.plan(calls, Trouble::Failure { takes_effect: true, is_final: true });
        let _ = shop.tend(&shop.keeper(&Repository::new(connection.clone()), &schedule));
        let listing = reader.list().unwrap();
        let [span] = listing.spans[..] else { panic!("{calls}: {listing:?}") };
        assert!(span.from + DAY * 2 <= shop.now() && span.to >= promised, "{calls}: {listing:?}");
        assert_eq!(listing.faults, [""; 0]);
        shop.check_restore(&reader, if calls % 2 == 0 { span.from + DAY / 2 } else { span.to });

        shop.wait(HOUR);
        shop.tend(&shop.keeper(&reader, &schedule)).unwrap();
        let counts = ["backup-", "lease-"].map(|start| bucket.names(start, "").len());
        assert_eq!((counts, bucket.names("data-", "manifest").len()), ([3, 0], 3), "{calls}");
        if connection.call_off() {
            return assert!(calls > 50);
        }
    }
}

#[test]
fn a_key_that_does_not_suit_is_told_from_damage() {
    let (shop, bucket) = (Shop::new(1), Bucket::default());
    let with_key = |byte| Repository::new(bucket.connect()).key(Key::from_bytes([byte; 32]));
    let table = shop.db().open_table("a secret name").unwrap();
    shop.db().transact(|txn| txn.put(&table, "key", "a secret record")).unwrap();
    shop.tend(&shop.keeper(&with_key(1), &Schedule::new())).unwrap();
    let has_secret = |bytes: &Bytes| bytes.windows(6).any(|text| text == b"secret");
    assert!(!bucket.objects().values().any(has_secret));

    let before = bucket.objects().clone();
    for (repository, why) in
        [(with_key(2), "wrong key"), (Repository::new(bucket.connect()), "needs its key")]
    {
        refused(repository.list(), ErrorKind::InvalidInput, why);
        refused(restore(&repository, Until::End), ErrorKind::InvalidInput, why);
        let keeper = shop.keeper(&repository, &Schedule::new());
        refused(shop.tend(&keeper), ErrorKind::InvalidInput, why);
    }
    assert!(*bucket.objects() == before);
    let (_, _, plain) = after_days(1, &Schedule::new());
    refused(plain.key(Key::from_bytes([1; 32])).list(), ErrorKind::InvalidInput, "not encrypted");

    bucket.spoil("repository");
    restore(&with_key(1), Until::End).unwrap();
    with_key(1).check(&Task::new()).unwrap();
    bucket.spoil("repository.copy");
    restore(&with_key(1), Until::End).unwrap();
    bucket.spoil("repository");
    refused(with_key(1).list(), ErrorKind::Damaged, "repository is damaged");
}

#[test]
fn a_place_takes_one_database_and_one_keeper() {
    let schedule = Schedule::new();
    let (shop, bucket, repository) = after_days(1, &schedule);
    let before = bucket.objects().clone();
    let other = Shop::new(2);
    refused(other.tend(&other.keeper(&repository, &schedule)), ErrorKind::OtherDatabase, "another");
    assert!(*bucket.objects() == before);

    let [first, second] = [(); 2].map(|()| shop.keeper(&repository, &schedule));
    for _ in 0..5 {
        shop.tend(&first).unwrap();
        shop.wait(Duration::from_secs(40));
        refused(shop.tend(&second), ErrorKind::InUse, "another service");
    }
    shop.wait(Duration::from_secs(40));
    shop.tend(&second).unwrap();
    refused(shop.tend(&first), ErrorKind::InUse, "another service");
    drop(second);
    shop.tend(&first).unwrap();

    bucket.objects().clear();
    refused(shop.tend(&first), ErrorKind::Io, "vanished");
    bucket.objects().insert("notes.txt".into(), Bytes::new());
    refused(shop.tend(&shop.keeper(&repository, &schedule)), ErrorKind::TargetExists, "notes.txt");
    assert_eq!(bucket.names("", ""), ["notes.txt"]);
}

#[test]
fn a_restore_goes_round_a_damaged_backup_and_never_silently_gives_less() {
    let schedule = Schedule::new();
    let (shop, bucket, repository) = after_days(3, &schedule);
    bucket.spoil(bucket.names("data-", ".pages").last().unwrap());
    shop.check_restore(&repository, shop.now());

    let before = shop.now();
    shop.trade(5);
    shop.wait(HOUR);
    shop.tend(&shop.keeper(&repository, &schedule)).unwrap();
    let lost = bucket.names("journal-", ".journal").pop().unwrap();
    bucket.spoil(&lost);
    refused(restore(&repository, Until::End), ErrorKind::Damaged, "only as far as LSN");
    bucket.objects().remove(&lost);
    refused(restore(&repository, Until::End), ErrorKind::Damaged, "only as far as LSN");
    assert_eq!(repository.list().unwrap().spans[0].to, before);
    shop.check_restore(&repository, before);
}

#[test]
fn r4_objects_that_are_swapped_fail_the_check_and_a_full_backup_follows() {
    let schedule = Schedule::new().check_every(DAY * 2);
    let (shop, bucket, repository) = after_days(2, &schedule);
    let sound = bucket.copy();
    let [full, incremental] = &bucket.names("data-", "manifest")[..] else { panic!() };
    bucket.objects().insert(incremental.clone(), sound.objects()[full].clone());
    let events = next_day(&shop, &repository, &schedule);
    let is_full = |event: &Event| matches!(event, Event::BackedUp(backup) if backup.is_full);
    let names_it =
        |event: &Event| matches!(event, Event::Damage(it) if it[0].contains(incremental));
    assert!(events.iter().any(names_it) && is_full(events.last().unwrap()), "{events:?}");
    assert!(!next_day(&shop, &repository, &schedule).iter().any(is_full));

    bucket.objects().insert(incremental.clone(), sound.objects()[incremental].clone());
    assert_eq!(repository.check(&Task::new()).unwrap().faults, [""; 0]);
}

#[test]
fn points_outside_the_spans_or_on_two_branches_are_refused() {
    let schedule = Schedule::new();
    let (shop, _, repository) = after_days(1, &schedule);
    let fork = shop.now();
    shop.trade(1);
    shop.trade(50);
    next_day(&shop, &repository, &schedule);
    let standby = repository.pieces().unwrap();
    let gap = shop.now() + HOUR;
    shop.start_over(&repository, Until::Time(fork));
    next_day(&shop, &repository, &schedule);
    refused(restore(&repository, Until::Time(gap)), ErrorKind::JournalGap, "has a gap from");
    refused(restore(&repository, Until::Time(fork - HOUR)), ErrorKind::JournalGap, "first time");
    let lsn = repository.list().unwrap().backups.last().unwrap().end_lsn;
    refused(restore(&repository, Until::Lsn(lsn)), ErrorKind::InvalidInput, "twice");
    assert!(standby.archive.list().unwrap_err().to_string().contains("new series"));
}

#[test]
fn commits_are_archived_while_a_backup_is_under_way() {
    let (shop, bucket, reader) = after_days(1, &Schedule::new());
    shop.wait(DAY);
    let (sender, archived) = mpsc::channel();
    let archived = Arc::new(Mutex::new(archived));
    let schedule = Schedule::new().max_age(Duration::ZERO);
    let keeper = shop.keeper(&Repository::new(bucket.connect()), &schedule);
    let keeper = keeper.on_event(move |event| drop(sender.send(event)));
    let (inside, waited) = (shop.clone(), archived.clone());
    let task = Task::new().give_way(false).on_progress(move |progress| {
        if progress.doing == "copying pages" && progress.done_bytes == 0 {
            let end = inside.db().stats().journal_end_lsn;
            inside.trade(1);
            let events = waited.lock().unwrap();
            while !matches!(events.recv_timeout(Duration::from_secs(60)).unwrap(), Event::Archived(lsn) if lsn > end) {}
        }
    });
    keeper.tend(&Source::open(&shop.db()), &task).unwrap();
    assert!(archived.lock().unwrap().try_iter().any(|event| matches!(event, Event::BackedUp(_))));
    shop.check_restore(&reader, shop.now());
}
