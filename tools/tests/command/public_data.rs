//! Chinook and csv-spectrum, from `$KODA_TEST_DATA`.

use std::fs;

use serde_json::Value;

use crate::common::{Folder, test_data};

#[test]
#[ignore = "needs KODA_TEST_DATA"]
fn chinook_is_the_same_from_its_script_and_from_its_csv_files() {
    let folder = Folder::new();
    let data = test_data().join("chinook");
    let script = fs::read(data.join("Chinook_PostgreSql.sql")).unwrap();
    folder
        .feed("sql script", script)
        .says(0, &["notice: line 19", "notice: line 25", "notice: line 28"]);
    assert!(folder.koda("verify script").ok().contains("15607 rows of 11 SQL tables"));
    let mut queries = String::new();
    for line in folder.csv("script", "\\dt").lines().skip(1) {
        let table = line.strip_suffix(",table").unwrap();
        let file = data.join(format!("csv/{table}.csv"));
        folder.run("koda", &["import", "csv", file.to_str().unwrap()], "").says(0, &[]);
        queries += &format!("SELECT * FROM {table} ORDER BY 1, 2;");
    }
    let [script, csv] =
        ["script", "csv"].map(|db| folder.feed(&format!("sql {db} --format json"), &queries).ok());
    assert_eq!(csv.lines().count(), 15_607);
    // In PostgreSQL, a string that is written as N'...' loses its trailing blanks.
    let [script, csv] = [script, csv].map(|rows| rows.replace("Edinburgh \"", "Edinburgh\""));
    script.lines().zip(csv.lines()).for_each(|(script, csv)| assert_eq!(script, csv));
}

#[test]
#[ignore = "needs KODA_TEST_DATA"]
fn the_csv_spectrum_cases_import_exactly() {
    let folder = Folder::new();
    let data = test_data().join("csv-spectrum");
    let files = fs::read_dir(data.join("csvs")).unwrap().map(|entry| entry.unwrap().path());
    // The published answer to that one disagrees with its file.
    let files = Vec::from_iter(files.filter(|file| !file.ends_with("location_coordinates.csv")));
    assert_eq!(files.len(), 11);
    for file in files {
        folder.run("koda", &["import", "db", file.to_str().unwrap()], "").says(0, &[]);
        let name = file.file_stem().unwrap().to_str().unwrap();
        let rows = folder.feed("sql db --format json", format!("SELECT * FROM \"{name}\"")).ok();
        let as_text = |line| {
            let mut row: Value = serde_json::from_str(line).unwrap();
            let numbers =
                row.as_object_mut().unwrap().values_mut().filter(|value| value.is_number());
            numbers.for_each(|number| *number = number.to_string().into());
            row
        };
        let expected = fs::read(data.join(format!("json/{name}.json"))).unwrap();
        let expected: Vec<Value> = serde_json::from_slice(&expected).unwrap();
        assert_eq!(Vec::from_iter(rows.lines().map(as_text)), expected, "{name}");
    }
}
