//! A database with something of every front end, and the questions that show whether it works.

use std::fs;

use koda_kernel::{Compression, Database, Organization, TableOptions};
use koda_queue::{Envelope, Queue};
use koda_server::Users;
use koda_sql::Session;

use crate::common::Folder;

pub const SQL: &str = "
    CREATE TABLE customers (id serial PRIMARY KEY, name text NOT NULL UNIQUE);
    CREATE SEQUENCE tickets START 500 INCREMENT -5 MAXVALUE 500;
    CREATE TABLE orders (
        id serial PRIMARY KEY, customer int REFERENCES customers, code text UNIQUE,
        total int CHECK (total > 0), ticket int DEFAULT nextval('tickets'));
    CREATE INDEX by_total ON orders (total);
    CREATE TABLE lines (sale int REFERENCES orders, item text);
    CREATE VIEW large AS SELECT code FROM orders WHERE total > 15;
    INSERT INTO customers (name) VALUES ('Ada'), ('Bob');
    INSERT INTO orders (customer, code, total) VALUES (1, 'a', 10), (2, 'b', 20), (1, 'c', 30);
    INSERT INTO lines VALUES (1, 'pear'), (1, 'fig');";

/// It has a sorted set, a set that is ordered by labels, and a chain.
pub const SCHEMA: &str = "SCHEMA TRADE AREA A AREA B AREA UNUSED
RECORD SELLER WITHIN A ITEM CODE TYPE CHARACTER 20
RECORD SALE WITHIN B ITEM AMOUNT TYPE SIGNED WORD
SET SELLERS OWNER SYSTEM MEMBER SELLER INSERTION AUTOMATIC RETENTION FIXED
    ORDER SORTED ASCENDING CODE DUPLICATES NOT ALLOWED
SET SOLD OWNER SELLER MEMBER SALE INSERTION AUTOMATIC RETENTION MANDATORY ORDER LAST
SET LEDGER OWNER SYSTEM MEMBER SALE INSERTION AUTOMATIC RETENTION FIXED ORDER NEXT
";

/// Makes `db`, with its area `cold` in a file beside it.
pub fn emporium() -> Folder {
    let folder = Folder::new();
    let db = Database::open(folder.path("db")).unwrap();
    db.create_area("cold", folder.path("cold.area")).unwrap();
    db.create_area("../spare", folder.path("spare.area")).unwrap();
    Session::new(&db).execute_script(SQL).unwrap();
    let jobs = Queue::open(&db, "jobs").unwrap();
    let mut txn = db.begin().unwrap();
    jobs.enqueue(&mut txn, Envelope::new("first").sender("till").tag("7")).unwrap();
    jobs.enqueue(&mut txn, "second").unwrap();
    let log = TableOptions::new().organization(Organization::ByEntry).area("cold");
    let log = txn.create_table_with("log", &log.compression(Compression::Lz4)).unwrap();
    txn.stream_changes(&log, true).unwrap();
    let ids = ["one", "two", "three"].map(|record| txn.append(&log, record).unwrap());
    txn.delete(&log, ids[2]).unwrap();
    let slots = TableOptions::new().organization(Organization::BySlot);
    let slots = txn.create_table_with("slots", &slots).unwrap();
    txn.append(&slots, "full").unwrap();
    let numbers = txn.create_sequence("numbers").unwrap();
    txn.next_value_from(&numbers, 41).unwrap();
    txn.commit().unwrap();
    Users::install(&db).unwrap();
    Users::of(&mut db.control()).add("teller", "a long password").unwrap();
    db.close().unwrap();
    add_trade(&folder, "db");
    folder
}

/// The sales of `x` are 1 and 3, and that of `y` is 2.
pub fn add_trade(folder: &Folder, db: &str) {
    folder.feed(&format!("ddl {db} -"), SCHEMA).ok();
    fs::write(folder.path("seller.csv"), "code\nx\ny\n").unwrap();
    fs::write(folder.path("sale.csv"), "amount,sold.code\n1,x\n2,y\n3,x\n").unwrap();
    folder.koda(&format!("store {db} seller.csv sale.csv")).ok();
}

pub fn sell(folder: &Folder, db: &str, amount: u32, seller: &str) {
    fs::write(folder.path("sale.csv"), format!("amount,sold.code\n{amount},{seller}\n")).unwrap();
    folder.koda(&format!("store {db} sale.csv")).ok();
}

/// The amounts of the first seller's sales in order, and then those of the ledger.
pub fn sales(folder: &Folder, db: &str) -> [String; 2] {
    ["FIND FIRST WITHIN SELLERS\nLOOP FETCH NEXT WITHIN SOLD", "LOOP FETCH NEXT WITHIN LEDGER"].map(
        |walk| {
            let printed = folder.feed(&format!("dbq {db}"), format!("READY\n{walk}")).ok();
            Vec::from_iter(printed.lines().map(|line| line.replace("AMOUNT = ", ""))).join(" ")
        },
    )
}

/// The rows of the last statement, or the SQLSTATE of the first that fails.
pub fn sql(folder: &Folder, db: &str, statements: &str) -> String {
    let db = Database::open(folder.path(db)).unwrap();
    let mut session = Session::new(&db);
    let mut run = |statement: &str| -> koda_sql::Result<String> {
        let rows = session
            .query(statement, &[])?
            .map(|row| Ok(Vec::from_iter(row?.values().iter().map(ToString::to_string)).join(",")));
        Ok(rows.collect::<koda_sql::Result<Vec<_>>>()?.join(" "))
    };
    let last = statements.split(';').try_fold(String::new(), |_, statement| run(statement));
    db.close().unwrap();
    last.unwrap_or_else(|error| error.sqlstate().into())
}

#[track_caller]
pub fn verifies(folder: &Folder, db: &str) {
    let run = folder.koda(&format!("verify {db}"));
    assert!(run.stdout.ends_with(b"none\n"), "{}", String::from_utf8_lossy(&run.stdout));
    run.ok();
}

/// Checks that `orders` has its first rows, indexes, constraints, sequences and view.
#[track_caller]
pub fn check_orders(folder: &Folder, db: &str) {
    for (statement, expected) in [
        ("SELECT id, ticket FROM orders WHERE code = 'b'", "2,495"),
        ("SELECT code FROM orders WHERE total = 30", "c"),
        ("SELECT * FROM large ORDER BY 1", "b c"),
        ("INSERT INTO orders (code) VALUES ('new') RETURNING id, ticket", "4,485"),
        ("INSERT INTO orders (code) VALUES ('b')", "23505"),
        ("INSERT INTO orders (total) VALUES (0)", "23514"),
        ("INSERT INTO orders (customer) VALUES (9)", "23503"),
        ("DELETE FROM customers WHERE id = 2", "23503"),
    ] {
        assert_eq!(sql(folder, db, statement), expected, "{statement}");
    }
    verifies(folder, db);
}

/// Changes a closed database through the kernel, behind the backs of the front ends.
pub fn tamper(
    folder: &Folder,
    db: &str,
    change: impl Fn(&mut koda_kernel::Transaction) -> koda_kernel::Result<()>,
) {
    let db = Database::open(folder.path(db)).unwrap();
    db.transact(change).unwrap();
    db.close().unwrap();
}
