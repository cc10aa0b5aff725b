//! `koda cluster`, and `koda serve` as a member.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::time::Duration;
use std::{fs, thread};

use koda_kernel::{Database, Options};
use koda_queue::Queue;
use postgres::{Client, NoTls, SimpleQueryMessage};

use crate::common::Folder;
use crate::every_verb::Stop;
use crate::members::{Members, NAMES, connect, free_address, others};
use crate::process::{number, wait_until};

pub fn with_table() -> Folder {
    let folder = Folder::new();
    folder.feed("sql a", "CREATE TABLE t (n bigint PRIMARY KEY, id serial)").says(0, &[]);
    folder
}

#[track_caller]
pub fn value(client: &mut Client, sql: &str) -> String {
    let first = client.simple_query(sql).unwrap().into_iter().find_map(|message| match message {
        SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
        _ => None,
    });
    first.unwrap()
}

/// Its SQLSTATE and message.
#[track_caller]
pub fn refusal(client: &mut Client, sql: &str) -> String {
    let error = client.batch_execute(sql).unwrap_err();
    let error = error.as_db_error().unwrap_or_else(|| panic!("{sql}: {error}"));
    format!("{} {}", error.code().code(), error.message())
}

fn role(client: &mut Client) -> String {
    let questions = [
        "SELECT pg_is_in_recovery()",
        "SHOW transaction_read_only",
        "SHOW in_hot_standby",
        "SHOW default_transaction_read_only",
    ];
    questions.map(|sql| value(client, sql)).join(" ")
}

pub fn get(address: &str, path: &str) -> String {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(format!("GET {path} HTTP/1.1\r\n\r\n").as_bytes()).unwrap();
    std::io::read_to_string(socket).unwrap()
}

/// A session that shows all that the server sends, even unasked.
struct Raw(UnixStream);

impl Raw {
    fn open(members: &Members, member: usize) -> Self {
        let path = members.folder.path(NAMES[member]).join(".s.PGSQL.5432");
        let mut socket = UnixStream::connect(path).unwrap();
        socket.write_all(b"\0\0\0\x11\0\x03\0\0user\0me\0\0").unwrap();
        Self(socket)
    }

    fn ask(&mut self) -> String {
        self.0.write_all(b"Q\0\0\0\x0dSELECT 1\0").unwrap();
        self.until(b'Z')
    }

    fn until(&mut self, kind: u8) -> String {
        let (mut head, mut all) = ([0; 5], String::new());
        while head[0] != kind {
            self.0.read_exact(&mut head).unwrap();
            let mut body = vec![0; u32::from_be_bytes(head[1..].try_into().unwrap()) as usize - 4];
            self.0.read_exact(&mut body).unwrap();
            all += &String::from_utf8_lossy(&body).replace('\0', " ");
        }
        all
    }
}

#[test]
fn each_member_is_true_to_its_role_through_a_handover() {
    let folder = with_table();
    let shop = "CREATE DATABASE shop; ALTER DATABASE shop SET lock_timeout = '7s';
        ALTER DATABASE shop SET statement_timeout = '8min'";
    folder.feed("sql a", shop).says(0, &[]);
    folder.feed("user a --add teller", "a long password").says(0, &[]);
    let mut members = Members::of(folder, 2);
    let old = members.settle();
    let new = 1 - old;
    let status = members.folder.json(&format!("cluster status {}", NAMES[new]));
    let leader = &status["members"][old];
    assert_eq!((&status["leader"], &leader["voter"]), (&leader["id"], &true.into()));
    number(&status["members"][new], "lag");

    let mut config = postgres::Config::new();
    config.host("127.0.0.1").port(members.at(new).port).user("teller").dbname("shop");
    assert!(config.password("a wrong password").connect(NoTls).is_err());
    config.password("a long password").options("-c statement_timeout=0");
    let mut client = config.connect(NoTls).unwrap();
    assert_eq!(role(&mut client), "t on on on");
    assert_eq!(role(&mut members.connect(old)), "f off off off");
    for sql in [
        "CREATE TABLE u (n int)",
        "CREATE DATABASE other",
        "SELECT 1; CREATE TABLE u (n int)",
        "BEGIN READ WRITE; SELECT 1; CREATE SCHEMA s",
    ] {
        let said = refusal(&mut client, sql);
        let names_leader = said.contains(leader["address"].as_str().unwrap());
        assert!(said.starts_with("25006") && names_leader, "{sql}: {said}");
    }
    client.batch_execute("ROLLBACK").unwrap();
    let prepared = client.prepare("SELECT pg_is_in_recovery()").unwrap();
    for (member, name) in [(old, "leader"), (new, "follower")] {
        let address = &members.at(member).metrics;
        let health = get(address, "/health");
        assert!(health.contains("200 OK") && health.ends_with(&format!("ok {name}\n")), "{health}");
        let metrics = get(address, "/metrics");
        let role = format!("koda_cluster_role{{role=\"{name}\"}} 1");
        assert!(metrics.contains(&role) && metrics.contains("koda_open 1"), "{metrics}");
    }
    for verb in ["put {} k a b", "compact {}"] {
        let line = |member: usize| verb.replace("{}", NAMES[member]);
        members.folder.koda(&line(new)).says(1, &["does not lead", "koda cluster status"]);
        members.folder.koda(&line(old)).says(0, &[]);
    }

    let [mut idle, mut promoted] = [old, new].map(|member| Raw::open(&members, member));
    assert!(idle.until(b'Z').contains("in_hot_standby off"));
    assert!(promoted.until(b'Z').contains("default_transaction_read_only on in_hot_standby on"));
    members.folder.koda(&format!("cluster handover {}", NAMES[old])).ok();
    assert!(idle.until(b'E').contains("57P01"));
    members.leader_among(&[new]);
    assert!(promoted.ask().contains("default_transaction_read_only off in_hot_standby off"));
    assert_eq!(role(&mut client), "f off off off");
    assert_eq!(role(&mut members.connect(old)), "t on on on");
    assert!(!client.query_one(&prepared, &[]).unwrap().get::<_, bool>(0));
    // It is in its own database, which has no such table yet.
    client.batch_execute("CREATE TABLE t (n int)").unwrap();
    let limits = ["SHOW lock_timeout", "SHOW statement_timeout"].map(|sql| value(&mut client, sql));
    assert_eq!(limits, ["7s", "0"]);

    // With no quorum, all goes on that needs none, and the commit's outcome is unknown.
    let mut client = members.connect(new);
    client.batch_execute("INSERT INTO t VALUES (1)").unwrap();
    let update = client.prepare("UPDATE t SET id = 0 WHERE n = 1").unwrap();
    members.at(old).process.send("STOP");
    assert_eq!(role(&mut client), "f off off off");
    client.batch_execute("BEGIN; INSERT INTO t VALUES (2); SELECT * FROM t").unwrap();
    client.execute(&update, &[]).unwrap();
    // The driver may notice the end of the connection before the error that came first.
    let error = client.batch_execute("COMMIT").unwrap_err();
    assert!(error.code().map_or(error.is_closed(), |code| code.code() == "08007"), "{error:?}");
    assert_eq!(role(&mut members.connect(new)), "t on on on");
    members.at(old).process.send("CONT");

    let stays = members.settle();
    let line = format!("cluster remove {} --member {}", NAMES[stays], 2 - stays);
    members.folder.koda(&line).ok();
    members.served[1 - stays].take().unwrap().process.finish().says(1, &["removed"]);
    members.served[stays].take().unwrap().process.signal("TERM").says(0, &[]);
    let koda = |line: &str| members.folder.koda(&line.replace("{}", NAMES[stays]));
    koda("get {} k a").says(1, &["member of a cluster", "koda serve"]);
    koda("cluster status {}").says(1, &["running"]);
    koda("cluster detach {}").says(2, &["--accept-loss"]);
    koda("cluster detach {} --accept-loss").ok();
    koda("cluster status {}").says(1, &["in no cluster"]);
    assert_eq!(koda("get {} k a").ok().trim(), "b");
}

#[test]
fn a_ticket_is_read_as_people_save_it_and_is_good_once() {
    let members = Members::of(with_table(), 1);
    let folder = &members.folder;
    let ticket = folder.koda(&format!("cluster invite a --address {}", free_address())).ok();
    let (start, end) = ticket.trim().split_at(40);
    folder.feed("cluster join b", start).says(1, &["standard input", "cut short"]);
    let saved = format!("\u{feff}\r\n\"{start}\r\n  {end}\"\r\n");
    let saved = Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes));
    fs::write(folder.path("ticket"), saved).unwrap();
    assert!(folder.koda("cluster join b --ticket ticket").ok().contains("member 2"));
    folder.koda("cluster join c --ticket ticket").says(1, &["ticket"]);
}

/// Inserts new numbers at one member whenever that takes them.
fn write(path: &Path, load: &Load) {
    let mut client = None;
    while !load.is_over.load(SeqCst) {
        client = client.filter(|own: &Client| !own.is_closed());
        client = client.or_else(|| connect(path).ok());
        let n = load.next.fetch_add(1, SeqCst);
        let insert = |own: &mut Client| own.batch_execute(&format!("INSERT INTO t VALUES ({n})"));
        match client.as_mut().map(insert) {
            Some(Ok(())) => _ = load.acknowledged.lock().unwrap().insert(n),
            _ => thread::sleep(Duration::from_millis(20)),
        }
    }
}

#[derive(Default)]
struct Load {
    is_over: AtomicBool,
    next: AtomicI64,
    acknowledged: Mutex<BTreeSet<i64>>,
}

fn numbers(mut client: Client) -> BTreeSet<i64> {
    client.query("SELECT n FROM t", &[]).unwrap().iter().map(|row| row.get(0)).collect()
}

#[test]
fn nothing_acknowledged_is_lost_through_a_kill_a_stop_and_a_restart() {
    let folder = with_table();
    for line in ["put a events start 0", "set a --stream events", "consumers a --create audit"] {
        folder.koda(line).says(0, &[]);
    }
    let members = Members::of(folder, 3);
    let mut leader = members.settle();
    members.folder.koda(&format!("backup {} full --full-speed", NAMES[leader])).says(0, &[]);
    let spawn = |line: &str| NAMES.map(|name| members.folder.spawn(&line.replace("{}", name)));
    let archivers = spawn("archive {} archive --follow --max-age 300ms --json");
    let consumers = spawn("changes {} --consumer audit --follow");
    let paths = NAMES.map(|name| members.folder.path(name));
    let attach = |member: usize| -> (Database, Queue) {
        let db = Options::new().share(true).open(&paths[member]).unwrap();
        (db.clone(), Queue::open(&db, "jobs").unwrap())
    };
    let load = Load::default();
    let mut kept = None;
    thread::scope(|scope| {
        let _stop = Stop(&load.is_over);
        // If the test fails, killing them frees a writer whose member is stopped.
        let mut members = members;
        for path in &paths {
            scope.spawn(|| write(path, &load));
        }
        let await_load = || {
            let before = load.acknowledged.lock().unwrap().len();
            wait_until(|| load.acknowledged.lock().unwrap().len() > before + 20);
        };
        for (signal, n) in ["KILL", "STOP", "TERM"].into_iter().zip(1..) {
            let prepare = format!("BEGIN; INSERT INTO t VALUES (-{n}); PREPARE TRANSACTION 'p'");
            members.connect(leader).batch_execute(&prepare).unwrap();
            let (db, queue) = attach(leader);
            let events = db.open_table("events").unwrap();
            db.transact(|txn| {
                queue.enqueue(txn, signal).and_then(|_| txn.put(&events, signal, "before"))
            })
            .unwrap();
            await_load();

            let old = leader;
            members.at(old).process.send(signal);
            leader = members.leader_among(&others(old));
            await_load();
            if signal == "STOP" {
                members.at(old).process.send("CONT");
            } else {
                let status = members.served[old].take().unwrap().process.finish().status;
                assert_eq!(status, (signal == "TERM").then_some(0));
                members.serve(old);
            }
            leader = members.settle();

            members.connect(leader).batch_execute("COMMIT PREPARED 'p'").unwrap();
            load.acknowledged.lock().unwrap().insert(-n);
            let (db, queue) = attach(leader);
            let take = || db.transact(|txn| queue.dequeue(txn)).unwrap().map(|own| own.body);
            assert_eq!([take(), take()], [Some(signal.into()), None]);
        }
        kept = Some(members);
    });
    let members = kept.unwrap();
    let found = numbers(members.connect(leader));
    assert!(found.is_superset(&load.acknowledged.lock().unwrap()));
    let ids = value(&mut members.connect(leader), "SELECT count(DISTINCT id) FROM t");
    assert_eq!(ids, found.len().to_string());

    let folder = &members.folder;
    folder.koda(&format!("put {} events end 0", NAMES[leader])).ok();
    let mut printed = String::new();
    while !printed.contains("\"end\"") {
        printed += &consumers[leader].next_line();
    }
    for consumer in consumers {
        let run = consumer.signal("TERM");
        assert_ne!(run.status, Some(1), "{}", run.stderr);
        printed += str::from_utf8(&run.stdout).unwrap();
    }
    assert!(["KILL", "STOP", "TERM"].iter().all(|key| printed.contains(key)), "{printed}");

    let (db, _) = attach(leader);
    let end = db.stats().journal_end_lsn;
    folder.koda(&format!("put {} events after 0", NAMES[leader])).ok();
    archivers[leader].await_archived(end);
    archivers.into_iter().for_each(|archiver| archiver.signal("TERM").says(0, &[]));
    folder.koda("restore copy --from full --archive archive").says(0, &[]);
    let count = folder.feed("sql copy --format csv", "SELECT count(*) FROM t").ok();
    assert_eq!(count.lines().last().unwrap(), found.len().to_string());
    folder.koda(&format!("verify {} --full-speed", NAMES[leader])).says(0, &[]);
}

#[test]
#[ignore = "needs psql"]
fn psql_finds_the_leader_among_several_hosts() {
    let mut members = Members::of(with_table(), 3);
    let psql =
        PathBuf::from(std::env::var_os("KODA_POSTGRES").expect("KODA_POSTGRES")).join("psql");
    let insert = |members: &Members, first: usize, n: u32| {
        let order = [first].into_iter().chain(others(first));
        let hosts = order.map(|member| members.folder.path(NAMES[member]).display().to_string());
        let hosts = Vec::from_iter(hosts).join(",");
        let target = format!("host={hosts} port=5432 user=me dbname=koda connect_timeout=2");
        let target = format!("{target} target_session_attrs=read-write");
        let sql = format!("INSERT INTO t VALUES ({n})");
        members.folder.run(psql.to_str().unwrap(), &["-X", &target, "-c", &sql], "").says(0, &[]);
    };
    let old = members.settle();
    insert(&members, others(old)[0], 1);
    members.at(old).process.send("STOP");
    members.leader_among(&others(old));
    insert(&members, old, 2);
    members.served[old] = None;
    insert(&members, old, 3);
    assert_eq!(numbers(members.connect(members.leader_among(&others(old)))).len(), 3);
}
