//! Loads that are out of order, and too large to sort in memory.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use crate::common::{Folder, Run, Tables, table};
use crate::load::section;

const LOAD: &str = "load db --cache 128KiB";

/// The numbers below `count`, in a seeded order.
fn shuffled(count: usize) -> Vec<usize> {
    let mut keys: Vec<_> = (0..count).collect();
    fastrand::Rng::with_seed(7).shuffle(&mut keys);
    keys
}

/// Each record is its row's place in the dump.
fn rows(keys: &[usize]) -> String {
    keys.iter().enumerate().map(|(place, key)| format!(" {key:05}\n {place:0100}\n")).collect()
}

fn last_wins(keys: &[usize]) -> Tables {
    let row = |(place, key)| (format!("{key:05}").into(), format!("{place:0100}").into());
    Tables::from([("main".into(), keys.iter().enumerate().map(row).collect())])
}

fn line_of(place: usize) -> String {
    format!("line {}:", 4 + 2 * place)
}

#[test]
fn a_shuffled_load_makes_the_same_table_in_as_few_pages() {
    let area_bytes = |keys: &[usize]| {
        let folder = Folder::new();
        let mut command = folder.command("koda", &["load", "db", "dump", "--cache", "128KiB"]);
        fs::write(folder.path("dump"), section("", &rows(keys))).unwrap();
        let run = Run::from(command.env("TMPDIR", folder.path("missing")).output().unwrap());
        assert_eq!(run.ok(), "loaded      20000 records into 1 table\n");
        assert!(folder.contents("db") == last_wins(keys));
        fs::metadata(folder.path("db/main.area")).unwrap().len()
    };
    assert_eq!(area_bytes(&shuffled(20_000)), area_bytes(&Vec::from_iter(0..20_000)));
}

#[test]
fn the_last_record_wins_whether_the_first_was_streamed_or_sorted() {
    let folder = Folder::new();
    let keys = [(0..3000).collect(), shuffled(5000), shuffled(4000)];
    let keys = keys.concat();
    folder.feed(&format!("{LOAD} --overwrite"), section("", &rows(&keys))).ok();
    assert!(folder.contents("db") == last_wins(&keys));
}

#[test]
fn the_first_bad_line_is_named_whatever_the_order_of_the_keys() {
    let folder = Folder::new();
    let before = table("main", &[(b"70000", b"kept")]);
    folder.make("db", &before);
    let refuses = |keys: &[usize], tail: &str, parts: &[&str]| {
        folder.feed(LOAD, section("", &(rows(keys) + tail))).says(1, parts);
        assert_eq!(folder.contents("db"), before);
    };
    let mut keys = shuffled(6000);
    refuses(&keys, "bad\n", &[&line_of(6000), "\"bad\""]);
    // Each fault is earlier in the dump than the last, and on either side of it in key order.
    keys[10] = 60_000;
    keys[5000] = 60_000;
    refuses(&keys, "bad\n", &[&line_of(5000), "\"60000\"", "--overwrite"]);
    keys[4000] = 70_000;
    refuses(&keys, "", &[&line_of(4000), "\"70000\""]);
    keys[20] = 50_000;
    keys[3000] = 50_000;
    refuses(&keys, "", &[&line_of(3000), "\"50000\""]);
}

#[test]
fn a_key_that_a_later_section_repeats_is_refused() {
    let folder = Folder::new();
    let dump = section("", " b\n 1\n a\n 1\n") + &section("", " a\n 2\n");
    folder.feed(LOAD, dump).says(1, &["line 12:", "\"a\""]);
    assert!(!folder.path("db").exists());
}

#[test]
fn an_ordered_load_stops_reading_at_a_repeated_key() {
    let folder = Folder::new();
    let mut command = folder.command("koda", &["load", "db"]);
    let mut child = command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let dump = section("", &rows(&Vec::from_iter([0].into_iter().chain(0..60_000))));
    assert!(child.stdin.take().unwrap().write_all(dump.as_bytes()).is_err(), "it read it all");
    Run::from(child.wait_with_output().unwrap()).says(1, &[&line_of(1)]);
}
