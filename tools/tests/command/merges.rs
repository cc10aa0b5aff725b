//! Loading an older state of a front end's data into a database that has gone on since.

use crate::common::Folder;
use crate::emporium::{check_orders, emporium, sales, sell, sql, verifies};

/// Loads a dump that must be refused, and must change nothing.
#[track_caller]
fn refuses(folder: &Folder, flag: &str, dump: &str, parts: &[&str]) {
    let before = folder.koda("dump db").ok();
    folder.feed(&format!("load db {flag}"), dump).says(1, parts);
    assert!(folder.koda("dump db").ok() == before);
}

#[test]
fn the_bare_rows_of_a_dropped_table_are_refused() {
    let folder = emporium();
    let rows = folder.koda("dump db --table sql:orders").ok();
    sql(&folder, "db", "DROP TABLE orders CASCADE");
    refuses(&folder, "", &rows, &["\"sql:orders\" that SQL's catalogue does not list"]);
    assert_eq!(sql(&folder, "db", "CREATE TABLE orders (a int)"), "");
}

#[test]
fn the_bare_rows_of_an_emptied_table_get_their_entries_and_move_its_sequences() {
    let folder = emporium();
    let rows = folder.koda("dump db --table sql:orders").ok();
    sql(&folder, "db", "TRUNCATE orders RESTART IDENTITY CASCADE");
    folder.feed("load db", rows).ok();
    check_orders(&folder, "db");
}

#[test]
fn later_changes_to_rows_stay_or_go_as_asked() {
    let folder = emporium();
    let dump = folder.koda("dump db --table orders").ok();
    let changes = "DELETE FROM orders WHERE id = 3; UPDATE orders SET code = 'z' WHERE id = 2;
        ALTER TABLE orders ADD note text DEFAULT 'none'; CREATE INDEX ON orders (note);
        INSERT INTO orders (code) VALUES ('d')";
    assert_eq!(sql(&folder, "db", changes), "");
    let codes = "SELECT code FROM orders WHERE note = 'none' ORDER BY id";
    refuses(&folder, "", &dump, &["already in", "--keep-existing"]);
    let warnings = ["keeps 1 record that", "\"orders\" keeps its definition"];
    folder.feed("load db --keep-existing", &dump).says(0, &warnings);
    assert_eq!(sql(&folder, "db", codes), "a z c d");
    verifies(&folder, "db");
    folder.feed("load db --overwrite", &dump).says(0, &[]);
    assert_eq!(sql(&folder, "db", codes), "a b c d");
    assert_eq!(sql(&folder, "db", "INSERT INTO orders (code) VALUES ('z') RETURNING id"), "5");
    verifies(&folder, "db");
}

#[test]
fn rows_that_would_break_a_rule_are_refused() {
    let folder = emporium();
    let dump = folder.koda("dump db --table orders").ok();
    sql(&folder, "db", "DELETE FROM orders WHERE id > 1");
    for (change, part, undo) in [
        (
            "UPDATE orders SET code = 'b'",
            "(code)=(b) already exists",
            "UPDATE orders SET code = 'a'",
        ),
        (
            "DELETE FROM customers WHERE id = 2",
            "breaks foreign key \"orders_customer_fkey\"",
            "INSERT INTO customers VALUES (2, 'Bob')",
        ),
        (
            "ALTER TABLE orders ADD CONSTRAINT small CHECK (total < 25)",
            "violates check constraint \"small\"",
            "ALTER TABLE orders DROP CONSTRAINT small",
        ),
        (
            "ALTER TABLE orders RENAME TO sold",
            "has the name of another",
            "ALTER TABLE sold RENAME TO orders",
        ),
        ("ALTER TABLE orders DROP ticket", "has other columns", "SELECT 1"),
    ] {
        assert_eq!(sql(&folder, "db", change), "");
        refuses(&folder, "--keep-existing", &dump, &[part]);
        sql(&folder, "db", undo);
    }
}

#[test]
fn erased_records_go_back_to_their_places_among_later_ones() {
    let folder = emporium();
    let dump = folder.koda("dump db --table sale").ok();
    let mistake = "READY UPDATE\nFIND FIRST WITHIN LEDGER\nERASE\nFIND LAST WITHIN SELLERS\nERASE ALL\nCOMMIT";
    folder.feed("dbq db", mistake).ok();
    sell(&folder, "db", 4, "x");
    assert_eq!(sales(&folder, "db"), ["3 4", "3 4"]);
    for flag in ["--keep-existing", "--overwrite"] {
        folder.feed(&format!("load db {flag}"), &dump).ok();
        assert_eq!(sales(&folder, "db"), ["1 3 4", "1 2 3 4"]);
        verifies(&folder, "db");
    }
}

#[test]
fn records_that_clash_with_later_ones_or_another_schema_are_refused() {
    let folder = emporium();
    let dump = folder.koda("dump db --table trade").ok();
    let replace = "READY UPDATE\nFIND LAST WITHIN SELLERS\nERASE ALL\nCOMMIT";
    folder.feed("dbq db", replace).ok();
    std::fs::write(folder.path("seller.csv"), "code\ny\n").unwrap();
    folder.koda("store db seller.csv").ok();
    refuses(&folder, "--keep-existing", &dump, &["has the key of another in SELLERS"]);
    folder.feed("ddl db -", crate::emporium::SCHEMA.replace("CHARACTER 20", "CHARACTER 30")).ok();
    refuses(&folder, "--keep-existing", &dump, &["schema is not this database's"]);
}

#[test]
fn schemas_and_their_rules_load_beside_what_has_taken_their_numbers() {
    let folder = Folder::new();
    let script = "CREATE SCHEMA \"s:1\"; SET search_path = \"s:1\";
        CREATE TABLE t (id serial PRIMARY KEY, a text CHECK (a <> ''), up int REFERENCES t DEFERRABLE);
        CREATE UNIQUE INDEX ON t (lower(a)) WHERE id > 0; INSERT INTO t (a) VALUES ('X');
        COMMENT ON TABLE t IS 'kept'; NOTIFY news";
    sql(&folder, "db", script);
    sql(&folder, "copy", "CREATE TABLE t (a serial PRIMARY KEY, b int DEFAULT 1 CHECK (b > 0))");
    folder.feed("load copy", folder.koda("dump db").ok()).ok();
    verifies(&folder, "copy");
    let insert =
        "INSERT INTO \"s:1\".t (a) VALUES ('x'), ('y') ON CONFLICT DO NOTHING RETURNING id";
    assert_eq!(sql(&folder, "copy", insert), "3");
    let comment = "SELECT description FROM pg_description WHERE objoid = '\"s:1\".t'::regclass";
    assert_eq!(sql(&folder, "copy", comment), "kept");
}
