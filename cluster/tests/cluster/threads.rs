//! Members with real threads, files and TLS, on loopback.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use koda_cluster::internal::{KeyPair, Link, Peer, Threads};
use koda_cluster::{Admin, Member, Ticket};
use koda_kernel::{Database, ErrorKind, Options, Result, Role, Table, Task, Transaction};
use tempfile::TempDir;

fn free_address() -> String {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string()
}

fn poll<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let attempt = |_| {
        look().or_else(|| {
            thread::sleep(Duration::from_millis(10));
            None
        })
    };
    (0..6000).find_map(attempt).expect("a minute was not enough")
}

fn found(path: &Path) -> Member {
    Database::open(path).unwrap().close().unwrap();
    koda_cluster::init(&Options::new(), path, &free_address()).unwrap();
    Member::open(path).unwrap()
}

fn cluster(folder: &TempDir, count: usize) -> Vec<(PathBuf, Member)> {
    let path = |number: usize| folder.path().join(format!("{number}.koda"));
    let first = found(&path(0));
    let mut members = vec![(path(0), first.clone())];
    for number in 1..count {
        let ticket: Ticket =
            first.admin().invite(&free_address()).unwrap().to_string().parse().unwrap();
        koda_cluster::join(&Options::new(), path(number), &ticket).unwrap();
        members.push((path(number), Member::open(path(number)).unwrap()));
    }
    poll(|| {
        first.admin().status().unwrap().members.iter().all(|member| member.voter).then_some(())
    });
    members
}

fn leader(members: &[(PathBuf, Member)]) -> (usize, Database) {
    let leading = |(place, (_, member)): (usize, &(PathBuf, Member))| {
        member.database().ok().filter(|db| db.role() == Role::Leader).map(|db| (place, db))
    };
    poll(|| members.iter().enumerate().find_map(leading))
}

fn add_one(db: &Database) -> Result<u64> {
    db.transact(|txn| {
        let table = txn.create_table("counter")?;
        let old = txn.get_for_update(&table, "n")?;
        let count = old.map_or(0, |bytes| u64::from_le_bytes(bytes[..].try_into().unwrap())) + 1;
        txn.put(&table, "n", count.to_le_bytes()).map(|()| count)
    })
}

#[test]
fn n5_n6_a_process_that_is_attached_to_a_lost_leader_is_told_nothing_false() {
    let folder = tempfile::tempdir().unwrap();
    let mut members = cluster(&folder, 2);
    let (path, _leader) = members.remove(leader(&members).0);
    let attached = Options::new().share(true).open(&path).unwrap();
    assert_eq!((attached.role(), add_one(&attached).unwrap()), (Role::Leader, 1));
    let table = attached.open_table("counter").unwrap();
    let [mut writer, reader] = [attached.begin().unwrap(), attached.begin().unwrap()];
    reader.get(&table, "other").unwrap();
    writer.put(&table, "n", "unheard").unwrap();

    members.remove(0).1.close().unwrap();
    thread::scope(|scope| {
        let read = scope.spawn(|| reader.commit_pipelined()?.wait());
        assert_eq!(writer.commit().unwrap_err().kind(), ErrorKind::OutcomeUnknown);
        read.join().unwrap().unwrap_err();
    });
    assert_eq!(add_one(&attached).unwrap_err().kind(), ErrorKind::NotLeader);
}

#[test]
fn a_rolling_restart_under_load_loses_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let members = parking_lot::RwLock::new(cluster(&folder, 3));
    let [acknowledged, unknown] = [0, 0].map(AtomicU64::new);
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                while !is_over.load(SeqCst) {
                    let running = members.read().clone();
                    let db = running
                        .iter()
                        .filter_map(|(_, member)| member.database().ok())
                        .find(|db| db.role() == Role::Leader);
                    match db.map(|db| add_one(&db).map_err(|error| error.kind())) {
                        Some(Ok(_)) => _ = acknowledged.fetch_add(1, SeqCst),
                        Some(Err(ErrorKind::OutcomeUnknown)) => _ = unknown.fetch_add(1, SeqCst),
                        _ => thread::sleep(Duration::from_millis(1)),
                    }
                }
            });
        }
        for _ in 0..3 {
            let target = acknowledged.load(SeqCst) + 50;
            poll(|| (acknowledged.load(SeqCst) >= target).then_some(()));
            let place = leader(&members.read()).0;
            let (path, member) = members.read()[place].clone();
            member.close().unwrap();
            let member = Member::open(&path).unwrap();
            let is_level =
                |status: koda_cluster::Status| status.members.iter().all(|m| m.lag_bytes.is_some());
            poll(|| member.admin().status().ok().filter(|status| is_level(status.clone())));
            members.write()[place].1 = member;
        }
        is_over.store(true, SeqCst);
    });
    let count = poll(|| add_one(&leader(&members.read()).1).ok()) - 1;
    let acknowledged = acknowledged.into_inner();
    assert!((acknowledged..=acknowledged + unknown.into_inner()).contains(&count));
}

#[test]
fn n19_n20_strangers_and_bad_messages_harm_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let member = found(&folder.path().join("a.koda"));
    let db = member.await_leadership().unwrap();
    let ticket = member.admin().invite("127.0.0.1:9").unwrap();
    let (peer, greeting) = koda_cluster::internal::greeting_for(&ticket);

    let idlers = Vec::from_iter((0..200).map(|_| TcpStream::connect(&peer.address).unwrap()));
    let mut plain = TcpStream::connect(&peer.address).unwrap();
    plain.write_all(&greeting).unwrap();
    let mut answer = Vec::new();
    let _ = plain.read_to_end(&mut answer);
    assert!(answer.len() < 16, "only an alert of TLS may come back");

    let threads = Threads::start().unwrap();
    let host = threads.host();
    let stranger = KeyPair::generate().unwrap();
    // Sends each message, and gives the answers until the member hangs up.
    let exchange = |peer: &Peer, messages: Vec<Bytes>| {
        let connecting = host.connect(&stranger, peer);
        host.complete(async move {
            let Ok(Link { outgoing, mut incoming, .. }) = connecting.await else { return Ok(None) };
            let mut answers = Vec::new();
            for message in messages {
                let _ = outgoing.send(message).await;
                answers.extend(incoming.recv().await);
            }
            assert_eq!(incoming.recv().await, None);
            Ok(Some(answers))
        })
    };
    let says =
        |answers: &[Bytes], words: &str| String::from_utf8_lossy(&answers[0]).contains(words);
    let impostor = Peer { key: stranger.public, ..peer.clone() };
    assert_eq!(exchange(&impostor, vec![greeting.clone()]).unwrap(), None);
    assert_eq!(exchange(&peer, vec![vec![1; 2000].into()]).unwrap().unwrap().len(), 0);
    let changed = |at: usize, byte: u8| {
        let mut bytes = greeting.to_vec();
        bytes[at] = byte;
        exchange(&peer, vec![bytes.into()]).unwrap().unwrap()
    };
    assert!(says(&changed(0, 2), "speaks version 1"));
    assert!(says(&changed(2, greeting[2] ^ 1), "another cluster"));
    assert!(says(&changed(greeting.len() - 1, !greeting[greeting.len() - 1]), "the ticket"));

    // The ticket lets it in, but for nothing else than to redeem that.
    let mut rng = fastrand::Rng::with_seed(1);
    let piece = Bytes::from_static(&[1, 0, 5, 0]);
    let noise = (0..20)
        .map(|len| Bytes::from_iter([1, 0].into_iter().chain((0..len * 9).map(|_| rng.u8(..)))));
    for message in noise.chain([piece, vec![0; (4 << 20) + 1].into()]) {
        assert_eq!(exchange(&peer, vec![greeting.clone(), message]).unwrap().unwrap().len(), 1);
    }
    drop(idlers);
    assert_eq!(add_one(&db).unwrap(), 1);
    assert_eq!(member.admin().status().unwrap().members.len(), 1);
}

#[test]
fn a_member_takes_its_database_back_from_an_application_that_closes_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.koda");
    let member = found(&path);
    let db = member.await_leadership().unwrap();
    add_one(&db).unwrap();
    assert_eq!(Member::open(&path).unwrap_err().kind(), ErrorKind::InUse);
    db.close().unwrap();
    assert_eq!(add_one(&member.await_leadership().unwrap()).unwrap(), 2);

    let waiter = Arc::new(member.clone());
    member.close().unwrap();
    assert_eq!(waiter.await_stop().kind(), ErrorKind::Closed);
    assert_eq!(Admin::of(&path).unwrap().status().unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(
        koda_cluster::init(&Options::new(), &path, "h:1").unwrap_err().kind(),
        ErrorKind::TargetExists
    );
}

#[test]
fn n17_a_copy_of_a_member_does_not_start() {
    let folder = tempfile::tempdir().unwrap();
    let [path, copy] = ["a.koda", "copy.koda"].map(|name| folder.path().join(name));
    found(&path).close().unwrap();
    assert!(
        std::process::Command::new("cp").arg("-R").args([&path, &copy]).status().unwrap().success()
    );
    assert!(Member::open(&copy).unwrap_err().to_string().contains("is a copy of a member"));
    std::fs::rename(&path, folder.path().join("moved.koda")).unwrap();
    Member::open(folder.path().join("moved.koda")).unwrap();
}

#[test]
fn an_address_must_be_one_that_others_can_reach() {
    for address in
        ["", "7400", "host", "host:0", "0.0.0.0:7400", "[::]:7400", "::1:7400", "a b:1", "h:65536"]
    {
        let refusal = koda_cluster::init(&Options::new(), "/no/such", address).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::InvalidInput, "{address}");
    }
    for address in ["db-1.example:7400", "[::1]:7400"] {
        let refusal = koda_cluster::init(&Options::new(), "/no/such", address).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::NotFound, "{address}");
    }
}

/// Moves a row to another key, and gives it another length. The first bytes of all stay as they were.
fn shuffle(txn: &mut Transaction, table: &Table, rng: &mut fastrand::Rng) -> Result<()> {
    let from = rng.u32(..).to_be_bytes();
    let Some((key, record)) = txn.range(table, &from[..]..).next().transpose()? else {
        return Ok(());
    };
    txn.delete(table, key)?;
    let length = if rng.u8(..20) == 0 { rng.usize(1..30_000) } else { rng.usize(1..1500) };
    txn.insert(table, rng.u64(..).to_be_bytes(), vec![record[0]; length])
}

#[test]
fn n21_readers_on_a_follower_race_with_splits_merges_rollbacks_and_compaction() {
    const ROWS: u8 = 200;
    let folder = tempfile::tempdir().unwrap();
    let members = cluster(&folder, 2);
    let (place, db) = leader(&members);
    let follower = members[1 - place].1.database().unwrap();
    let fill = |txn: &mut Transaction| {
        let table = txn.create_table("t")?;
        txn.truncate_table(&table)?;
        (0..ROWS).try_for_each(|row| txn.put(&table, [row, 0], [row; 700]))
    };
    db.transact(fill).unwrap();
    let is_over = AtomicBool::new(false);
    let read = |staleness: Duration| {
        let snapshot = follower.stale_snapshot(staleness).unwrap();
        let table = snapshot.table("t").unwrap().unwrap();
        let rows = || snapshot.range(&table, ..).map(Result::unwrap);
        let is_whole = |record: &Bytes| record.iter().all(|&byte| byte == record[0]);
        let mut rows =
            Vec::from_iter(rows().zip(rows().rev()).map(|(row, _)| row.1).filter(is_whole));
        rows.sort();
        assert!(rows.iter().map(|record| record[0]).eq(0..ROWS));
    };
    read(Duration::ZERO);
    thread::scope(|scope| {
        let watch = |staleness| {
            while !is_over.load(SeqCst) {
                read(staleness)
            }
        };
        scope.spawn(move || watch(Duration::ZERO));
        scope.spawn(move || watch(Duration::MAX));
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                assert_eq!(follower.control().verify(&Task::new()).unwrap().faults, []);
            }
        });
        let mut rng = fastrand::Rng::with_seed(21);
        let written = (1..=300).try_for_each(|round| {
            let mut txn = db.begin()?;
            let table = txn.table("t")?.unwrap();
            (0..20).try_for_each(|_| shuffle(&mut txn, &table, &mut rng))?;
            if rng.u8(..4) == 0 { txn.rollback() } else { txn.commit() }?;
            match round % 100 {
                30 => db.transact(fill),
                35 | 70 => db.control().compact(&Task::new().give_way(false)).map(drop),
                _ => Ok(()),
            }
        });
        is_over.store(true, SeqCst);
        written.unwrap();
    });
}
