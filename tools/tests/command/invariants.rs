//! `koda verify` finds what is wrong in each front end's tables, and nothing where all is well.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use koda_codasyl::{Access, Allow, RunUnit};
use koda_kernel::{Database, Result, Transaction};
use koda_queue::Queue;
use koda_sql::Session;

use crate::emporium::{emporium, tamper, verifies};

fn drop_table(txn: &mut Transaction, name: &str) -> Result<()> {
    txn.drop_table(&txn.table(name)?.unwrap())
}

fn empty(txn: &mut Transaction, name: &str) -> Result<()> {
    txn.truncate_table(&txn.table(name)?.unwrap())
}

fn drop_sequence(txn: &mut Transaction, name: &str) -> Result<()> {
    txn.drop_sequence(&txn.sequence(name)?.unwrap())
}

fn put(txn: &mut Transaction, table: &str, key: &str, record: &str) -> Result<()> {
    let table = txn.create_table(table)?;
    txn.put(&table, key, record)
}

fn delete(txn: &mut Transaction, table: &str, key: &str) -> Result<()> {
    txn.delete(&txn.table(table)?.unwrap(), key).map(drop)
}

/// Gives `to` the rows of `from`, in a new table with the default settings.
fn copy(txn: &mut Transaction, from: &str, to: &str) -> Result<()> {
    let rows = txn.range(&txn.table(from)?.unwrap(), ..).collect::<Result<Vec<_>>>()?;
    drop_table(txn, to)?;
    let table = txn.create_table(to)?;
    rows.iter().try_for_each(|(key, record)| txn.put(&table, key, record))
}

type Harm = fn(&mut Transaction) -> Result<()>;

#[track_caller]
fn each_is_found(harms: &[(Harm, &str)]) {
    let folder = emporium();
    let dump = folder.koda("dump db").ok();
    for (number, (harm, fault)) in harms.iter().enumerate() {
        let name = format!("copy{number}");
        folder.feed(&format!("load {name}"), &dump).ok();
        tamper(&folder, &name, harm);
        let run = folder.koda(&format!("verify {name}"));
        let report = String::from_utf8_lossy(&run.stdout);
        assert!(run.status == Some(3) && report.contains(fault), "no {fault:?} in {report}");
    }
}

#[test]
fn verify_finds_what_is_wrong_with_sql() {
    each_is_found(&[
        (|txn| put(txn, "sql:stray", "k", "v"), "table \"sql:stray\" that SQL's catalogue"),
        (|txn| txn.create_sequence("sql:stray").map(drop), "sequence \"sql:stray\" that SQL's"),
        (|txn| drop_table(txn, "sql:by_total"), "no \"sql:by_total\""),
        (|txn| drop_sequence(txn, "sql:orders_id_seq"), "no \"sql:orders_id_seq\""),
        (|txn| copy(txn, "sql:lines", "sql:lines"), "organized ByKey, not ByEntry"),
        (|txn| empty(txn, "sql:orders_code_key"), "0 entries for 3 rows"),
        (|txn| empty(txn, "sql:customers"), "breaks foreign key \"orders_customer_fkey\""),
        (|txn| delete(txn, "sql.catalog", "orders_pkey"), "does not list its index"),
        (|txn| delete(txn, "sql.catalog", "orders_id_seq"), "does not list its sequence"),
        (|txn| delete(txn, "sql.catalog", "lines"), "no table \"lines\" refers to it"),
        (|txn| delete(txn, "sql.catalog", "orders"), "view \"large\": what it reads"),
        (|txn| put(txn, "sql.99:stray", "k", "v"), "of a database that SQL does not list"),
        (|txn| put(txn, "sql.databases", "odd", "v"), "record of database \"odd\" is damaged"),
        (|txn| put(txn, "sql.databases", "lost", "\x01\x03\x08"), "no \"sql.4.catalog\""),
        (|txn| put(txn, "sql.positions", "sql:tickets", "\x01"), "sequence \"tickets\" is damaged"),
        (|txn| put(txn, "sql.preparers", "k", "\x01"), "\"sql.preparers\" is damaged"),
        (|txn| drop_sequence(txn, "sql.oids"), "which \"sql.oids\" has yet to give"),
        (|txn| edit_view(txn, "twin", "FROM"), "which another has too"),
        (|txn| edit_view(txn, "large", "FORM"), "view \"large\": its query cannot be read"),
    ]);
}

/// Stores the record of the view `large` under `name`, with `word` in place of its `FROM`.
fn edit_view(txn: &mut Transaction, name: &str, word: &str) -> Result<()> {
    let catalog = txn.create_table("sql.catalog")?;
    let mut record = txn.get(&catalog, "large")?.unwrap().to_vec();
    let at = record.windows(4).position(|bytes| bytes == b"FROM").unwrap();
    record.splice(at..at + 4, word.bytes());
    txn.put(&catalog, name, record)
}

#[test]
fn verify_finds_what_is_wrong_with_codasyl() {
    each_is_found(&[
        (|txn| put(txn, "codasyl:STRAY", "k", "v"), "no CODASYL schema lists"),
        (|txn| drop_table(txn, "codasyl:SOLD"), "no \"codasyl:SOLD\""),
        (|txn| drop_sequence(txn, "codasyl.labels"), "no \"codasyl.labels\""),
        (
            |txn| {
                drop_sequence(txn, "codasyl.labels")
                    .and(txn.create_sequence("codasyl.labels"))
                    .map(drop)
            },
            "is behind the sets",
        ),
        (|txn| copy(txn, "codasyl:SALE:B", "codasyl:SALE:B"), "organized ByKey, not ByEntry"),
        (|txn| copy(txn, "codasyl:SOLD", "codasyl:SOLD"), "in storage area \"main\""),
        (|txn| delete(txn, "codasyl.catalog", "version"), "version number do not match"),
    ]);
}

#[test]
fn verify_finds_what_is_wrong_with_queues_decisions_and_users() {
    each_is_found(&[
        (|txn| drop_table(txn, "queue.senders:jobs"), "no table \"queue.senders:jobs\""),
        (|txn| drop_sequence(txn, "queue.ids"), "has message 2, an id that"),
        (|txn| put(txn, "queue:jobs", "k", ""), "malformed message"),
        (|txn| copy(txn, "queue:jobs", "queue.failed:jobs"), "two messages with the id 1"),
        (|txn| put(txn, "coordinator.decisions", "header", "\x01"), "malformed header"),
        (|txn| put(txn, "coordinator.decisions", "k", ""), "is no decision"),
        (|txn| put(txn, "server.users", "teller", "plain"), "\"teller\" in table \"server.users\""),
    ]);
}

#[test]
fn a_busy_database_has_no_faults_and_each_dump_of_it_loads() {
    let folder = emporium();
    let db = Database::open(folder.path("db")).unwrap();
    let is_over = AtomicBool::new(false);
    let changes = "
        INSERT INTO customers (name) VALUES ('new');
        INSERT INTO orders (customer) SELECT id FROM customers WHERE name = 'new';
        CREATE TABLE brief (id serial, sale int REFERENCES orders); INSERT INTO brief (sale) VALUES (1);
        CREATE INDEX CONCURRENTLY ON brief (sale); ALTER TABLE brief ADD PRIMARY KEY (id);
        CREATE VIEW glimpse AS SELECT id FROM brief; SELECT setval('brief_id_seq', 7);
        TRUNCATE lines; DROP TABLE brief CASCADE;
        DELETE FROM orders WHERE id > 3; DELETE FROM customers WHERE name = 'new';";
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut session = Session::new(&db);
            let mut unit = RunUnit::bind(&db).unwrap();
            for round in (0..).take_while(|_| !is_over.load(SeqCst)) {
                session.execute_script(changes).unwrap();
                unit.ready(&[], Allow::Concurrent, Access::Update).unwrap();
                unit.set("CODE", format!("z{round}")).unwrap().store("SELLER").unwrap();
                unit.store("SALE").unwrap();
                unit.commit().unwrap();
                let queue = Queue::open(&db, "brief").unwrap();
                db.transact(|txn| queue.enqueue(txn, "job")).unwrap();
                db.transact(|txn| queue.remove(txn)).unwrap();
            }
        });
        let checker = scope.spawn(|| {
            for number in 0..8 {
                assert!(folder.koda("verify db --full-speed").ok().ends_with("none\n"));
                let copy = format!("copy{number}");
                folder.feed(&format!("load {copy}"), folder.koda("dump db").ok()).ok();
                verifies(&folder, &copy);
            }
        });
        let checked = checker.join();
        is_over.store(true, SeqCst);
        checked.and(writer.join()).unwrap();
    });
}
