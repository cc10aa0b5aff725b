//! `koda-bench peers --sql` and `koda-bench chinook`.

use tempfile::tempdir;

use crate::common::{is_empty, json, refuses};

#[test]
fn tpcb_runs_through_sql_and_its_books_balance() {
    let folder = tempdir().unwrap();
    refuses(2, folder.path(), "peers --sql --workload read", "only tpcb");
    let report = json(folder.path(), "peers --sql --clients 6 --seconds 0.05 --rounds 1");
    let case = &report["cases"][0];
    let names =
        Vec::from_iter(case["results"].as_array().unwrap().iter().map(|row| &row["engine"]));
    if cfg!(feature = "sqlite") {
        assert_eq!(names, ["koda-sql", "sqlite-sql"]);
        assert_eq!(case["ratios"][0]["best"], "sqlite-sql");
    } else {
        assert_eq!(names, ["koda-sql"]);
    }
    assert!(is_empty(folder.path()));
}

#[test]
fn chinook_says_what_it_lacks() {
    let folder = tempdir().unwrap();
    let cause = if cfg!(feature = "sqlite") { "Chinook_PostgreSql.sql" } else { "no SQLite" };
    refuses(1, folder.path(), "chinook nowhere", cause);
    assert!(is_empty(folder.path()));
}

#[cfg(feature = "sqlite")]
#[test]
#[ignore = "needs KODA_TEST_DATA"]
fn the_chinook_reports_agree_with_sqlite_unless_the_data_differs() {
    use std::fs;

    let data =
        std::env::var_os("KODA_TEST_DATA").expect("KODA_TEST_DATA must name the data folder");
    let data = std::path::Path::new(&data).join("chinook");
    let folder = tempdir().unwrap();
    for name in ["Chinook_PostgreSql.sql", "Chinook_Sqlite.sql"] {
        fs::copy(data.join(name), folder.path().join(name)).unwrap();
    }
    let report = json(folder.path(), "chinook . --rounds 1");
    assert_eq!(report["reports"].as_array().unwrap().len(), 12);
    assert_eq!(report["reports"][0]["rows"], 24);

    let script = folder.path().join("Chinook_Sqlite.sql");
    let change = "UPDATE Invoice SET Total = Total + 0.01 WHERE InvoiceId = 1;";
    let changed = fs::read_to_string(&script).unwrap() + change;
    fs::remove_file(&script).unwrap();
    fs::write(&script, changed).unwrap();
    refuses(1, folder.path(), "chinook . --rounds 1", "Sales by country: the answers differ");
}
