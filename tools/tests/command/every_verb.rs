//! Every verb, on a database that an application has under load. That embeds only the kernel.

use std::collections::BTreeSet;
use std::fs;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use koda_kernel::{Control, Database, Result, Table, Transaction, key};

use crate::background::{Background, eventually};
use crate::common::Folder;
use crate::members::{Members, NAMES};

const ACCOUNTS: u64 = 50;
const SCHEMA: &str = "SCHEMA CLUB AREA A RECORD TEAM WITHIN A ITEM CODE TYPE CHARACTER 20";
const DUMP: &str =
    "VERSION=3\nformat=print\ndatabase=loaded\ntype=btree\nHEADER=END\n k\n v\nDATA=END\n";

/// A command line, its input, and a part of its output.
const STEPS: &[(&str, &str, &str)] = &[
    ("put db t k first", "", ""),
    ("set db --stream t", "", ""),
    ("consumers db --create audit", "", ""),
    ("put db t k second --overwrite", "", ""),
    ("get db t k", "", "second"),
    ("scan db t", "", "k\tsecond"),
    ("changes db --consumer audit", "", "second"),
    ("consumers db --drop audit", "", ""),
    ("delete db t k", "", ""),
    ("load db", DUMP, "1 record"),
    ("import db prices.csv", "", "2 rows"),
    ("sql db", "UPDATE prices SET price = price * 100; SELECT sum(price) FROM prices", "700"),
    ("user db --add teller --password-file password", "", ""),
    ("user db", "", "teller"),
    ("ddl db -", SCHEMA, ""),
    ("schema db", "", "TEAM"),
    ("store db team.csv", "", "1 record"),
    ("dbq db", "READY UPDATE; STORE TEAM; COMMIT; READY; FETCH FIRST TEAM", "rovers"),
    ("unload db unloaded", "", ""),
    ("dump db", "", "database=loaded"),
    ("info db", "", "accounts"),
    ("queue db", "", ""),
    ("prepared db", "", ""),
    ("backup db full", "", ""),
    ("archive db archive", "", ""),
    ("prune archive --keep full", "", ""),
    ("restore copy --from full --archive archive", "", ""),
    ("keygen key", "", ""),
    ("protect db repository --once --key-file key", "", ""),
    ("times repository --key-file key", "", ""),
    ("journal db --transactions --table t", "", ""),
    ("verify db", "", ""),
    ("repair db", "", ""),
    ("salvage db salvaged", "", ""),
    ("compact db", "", ""),
    ("checkpoint db", "", ""),
    ("top db --count 1 --interval 100ms", "", ""),
    ("stats db", "", "commits"),
    ("journal db", "", "commit"),
    ("recover db", "", "recovery"),
    ("completions bash", "", "koda"),
];

/// As the program's help lists them.
fn verbs(folder: &Folder) -> BTreeSet<String> {
    let help = folder.koda("--help").ok();
    let list =
        help.lines().skip_while(|line| *line != "Verbs:").take_while(|line| !line.is_empty());
    let verbs = list.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    verbs.filter(|verb| !["", "help"].contains(verb)).map(str::to_owned).collect()
}

fn add(txn: &mut Transaction, accounts: &Table, amount: i64) -> Result<()> {
    let account = key::from_u64(fastrand::u64(..ACCOUNTS));
    let old = txn.get_for_update(accounts, account)?.and_then(|record| key::to_i64(&record));
    txn.put(accounts, account, key::from_i64(old.unwrap_or(0) + amount))
}

/// Stops the load, even if the test fails.
pub struct Stop<'a>(pub &'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

fn with_inputs() -> Folder {
    let folder = Folder::new();
    let files = [
        ("prices.csv", "item,price\npen,3\nink,4\n"),
        ("team.csv", "code\nrovers\n"),
        ("password", "a long password\n"),
    ];
    files.iter().for_each(|(name, text)| fs::write(folder.path(name), text).unwrap());
    folder
}

#[track_caller]
fn check(folder: &Folder, line: &str, input: &str, part: &str) {
    let run = folder.feed(line, input);
    let output = String::from_utf8_lossy(&run.stdout);
    assert!(run.status == Some(0) && output.contains(part), "{line}: {output}{}", run.stderr);
}

#[test]
fn every_verb_works_on_a_leader_and_reads_or_says_why_not_on_a_follower() {
    const NEED_NO_LEADER: &str = "keygen times prune restore top stats journal completions get scan \
                                  schema unload dump info queue prepared backup verify recover";
    let folder = with_inputs();
    folder.koda("put a accounts alice 10").ok();
    let members = Members::of(folder, 2);
    let leader = members.settle();
    for (line, input, part) in STEPS {
        let at = |member: usize| line.replacen(" db", &format!(" {}", NAMES[member]), 1);
        let only_reads = NEED_NO_LEADER.split(' ').any(|verb| line.starts_with(verb));
        if !only_reads && *line != "user db" {
            let run = members.folder.feed(&at(1 - leader), input);
            assert!(run.status == Some(1) && run.stderr.contains("lead"), "{line}: {run:?}");
        } else if line.contains(" db") {
            let line = at(1 - leader).replace(" full", " other").replace(" unloaded", " files");
            check(&members.folder, &line, input, part);
        }
        check(&members.folder, &at(leader), input, part);
    }
}

#[test]
fn every_verb_works_beside_a_busy_application() {
    let folder = with_inputs();
    let db = Database::open(folder.path("db")).unwrap();
    let accounts = db.open_table("accounts").unwrap();
    let is_over = AtomicBool::new(false);
    let mut tried = BTreeSet::new();
    thread::scope(|scope| {
        let _stop = Stop(&is_over);
        scope.spawn(|| {
            while !is_over.load(SeqCst) {
                db.transact(|txn| add(txn, &accounts, 7).and_then(|()| add(txn, &accounts, -7)))
                    .unwrap();
                thread::sleep(std::time::Duration::from_millis(1));
            }
        });
        let mut note = |line: &str| _ = tried.insert(line.split(' ').next().unwrap().to_owned());
        for (line, input, part) in STEPS {
            check(&folder, line, input, part);
            note(line);
        }

        let victim = db.begin().unwrap();
        folder.koda(&format!("abort db {}", victim.id())).says(0, &[]);
        victim.commit().unwrap_err();
        note("abort");

        folder.koda("promote db").says(1, &["standby"]);
        note("promote");
        folder.koda("lag db").says(1, &["standby"]);
        note("lag");

        folder.koda("cluster init db --address 127.0.0.1:7400").says(1, &["in use"]);
        folder.koda("cluster status db").says(1, &["in no cluster"]);
        note("cluster");

        let mut server = Background::start(&folder, "serve db");
        server.line();
        let mut config = postgres::Config::new();
        let mut client =
            config.host_path(folder.path("db")).user("me").connect(postgres::NoTls).unwrap();
        assert_eq!(client.execute("DELETE FROM prices", &[]).unwrap(), 2);
        drop(client);
        server.terminate();
        server.finish().says(0, &[]);
        note("serve");
    });
    assert_eq!(tried, verbs(&folder));
    db.close().unwrap();
    for name in ["db", "copy", "salvaged"] {
        let contents = folder.contents(name);
        let balances = contents["accounts"].values().map(|record| key::to_i64(record).unwrap());
        assert_eq!((balances.sum::<i64>(), contents["loaded"].len()), (0, 1), "{name}");
    }
}

#[test]
fn a_server_follows_its_application_through_a_restart() {
    let folder = Folder::new();
    let application = Database::open(folder.path("db")).unwrap();
    let mut server = Background::start(&folder, "serve db");
    server.line();
    let mut config = postgres::Config::new();
    let mut client =
        config.host_path(folder.path("db")).user("me").connect(postgres::NoTls).unwrap();
    client.batch_execute("CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1)").unwrap();
    client.batch_execute("BEGIN; INSERT INTO t VALUES (2)").unwrap();
    application.close().unwrap();
    let error = client.batch_execute("COMMIT").unwrap_err();
    assert_eq!(error.code().unwrap().code(), "40001");
    // The server takes over for this, and then gives way.
    client.batch_execute("INSERT INTO t VALUES (3)").unwrap();
    let _application = Database::open(folder.path("db")).unwrap();
    let sum: i64 = client.query_one("SELECT sum(n) FROM t", &[]).unwrap().get(0);
    assert_eq!(sum, 4);
}

#[test]
fn a_command_that_fails_keeps_a_new_database_that_another_has_written_to() {
    let folder = Folder::new();
    let mut load = Background::start(&folder, "load db");
    // The load must be past its look at whether the database is new.
    eventually(|| {
        let status = Control::connect(folder.path("db")).unwrap()?.status().unwrap();
        status.transactions.iter().any(|txn| txn.id > 1).then_some(())
    });
    folder.koda("put db t k v").ok();
    load.finish().says(1, &[]);
    assert_eq!(folder.koda("get db t k").ok(), "v\n");
}
