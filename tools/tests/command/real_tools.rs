//! Real data through the real LMDB and Berkeley DB tools, into koda and out again.
//!
//! It needs Debian's `lmdb-utils` and `db5.3-util`, and the Chinook sample database as CSV files
//! in `$KODA_TEST_DATA/chinook/csv`:
//!
//! ```text
//! KODA_TEST_DATA=... cargo test -p koda-tools real_tools -- --ignored
//! ```

use std::fs;

use crate::common::{Folder, Rows, Tables, random_tables, table};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Peer {
    Lmdb,
    BerkeleyDb,
}

impl Peer {
    fn load(self, folder: &Folder, file: &str, dump: &str) {
        match self {
            Self::Lmdb => folder.run("mdb_load", &["-n", file], dump).ok(),
            Self::BerkeleyDb => folder.run("db5.3_load", &[file], dump).ok(),
        };
    }

    fn dump(self, folder: &Folder, file: &str, flags: &[&str]) -> String {
        match self {
            Self::Lmdb => folder.run("mdb_dump", &[&["-n", "-a"], flags, &[file]].concat(), ""),
            Self::BerkeleyDb => folder.run("db5.3_dump", &[flags, &[file]].concat(), ""),
        }
        .ok()
    }

    fn koda_dump(self, folder: &Folder, print: bool) -> String {
        let lmdb = if self == Self::Lmdb { "--lmdb" } else { "" };
        folder.koda(&format!("dump db {lmdb} {}", if print { "--print" } else { "" })).ok()
    }

    /// Makes a database without koda's help. The names must need no escapes.
    fn make(self, folder: &Folder, file: &str, tables: &Tables) {
        let map_size = if self == Self::Lmdb { "mapsize=67108864\n" } else { "" };
        let mut dump = String::new();
        for (name, rows) in tables {
            dump += &format!("VERSION=3\nformat=bytevalue\ndatabase={name}\ntype=btree\n");
            dump += &format!("{map_size}HEADER=END\n");
            for (key, record) in rows {
                dump += &format!(" {}\n {}\n", hex::encode(key), hex::encode(record));
            }
            dump += "DATA=END\n";
        }
        self.load(folder, file, &dump);
    }
}

/// The lines of a dump that hold names, keys and records.
fn substance(dump: &str) -> Vec<&str> {
    dump.lines().filter(|line| line.starts_with(' ') || line.starts_with("database=")).collect()
}

/// A table for each CSV file. A key is a row's first two fields, and a record is all of them.
fn chinook() -> Tables {
    let data = crate::common::test_data();
    let mut tables = Tables::new();
    for entry in fs::read_dir(data.join("chinook/csv")).expect("chinook/csv") {
        let path = entry.unwrap().path();
        let rows = csv::Reader::from_path(&path).unwrap().into_records().map(|row| {
            let row = row.unwrap();
            let fields: Vec<_> = row.iter().collect();
            (fields[..2].join("\0").into_bytes(), fields.join("\x1f").into_bytes())
        });
        tables.insert(path.file_stem().unwrap().to_str().unwrap().to_owned(), rows.collect());
    }
    assert_eq!((tables.len(), tables.values().map(Rows::len).sum()), (11, 15_607));
    tables
}

#[test]
#[ignore = "needs the LMDB and Berkeley DB tools, and KODA_TEST_DATA"]
fn chinook_comes_in_and_goes_back_out() {
    let tables = chinook();
    for peer in [Peer::Lmdb, Peer::BerkeleyDb] {
        for print in [false, true] {
            let folder = Folder::new();
            peer.make(&folder, "first", &tables);
            let dump = peer.dump(&folder, "first", if print { &["-p"] } else { &[] });
            let warning: &[_] = if print && peer == Peer::Lmdb { &["without -p"] } else { &[] };
            folder.feed("load db", dump).says(0, warning);
            assert!(folder.contents("db") == tables, "{peer:?}, print {print}");
            peer.load(&folder, "second", &peer.koda_dump(&folder, print));
            let [first, second] = ["first", "second"].map(|file| peer.dump(&folder, file, &[]));
            assert!(substance(&first) == substance(&second), "{peer:?}, print {print}");
        }
    }
}

#[test]
#[ignore = "needs the LMDB and Berkeley DB tools"]
fn awkward_names_and_bytes_go_out_and_come_back() {
    for seed in 0..40 {
        let peer = [Peer::Lmdb, Peer::BerkeleyDb][seed as usize % 2];
        let folder = Folder::new();
        let mut tables = random_tables(seed, peer == Peer::Lmdb);
        tables.extend(table("empty", &[]));
        folder.make("db", &tables);
        peer.load(&folder, "peer", &peer.koda_dump(&folder, seed % 4 < 2));
        folder.feed("load back", peer.dump(&folder, "peer", &[])).ok();
        assert!(folder.contents("back") == tables, "seed {seed}");
    }
}

#[test]
#[ignore = "needs the LMDB and Berkeley DB tools"]
fn the_map_size_fits_the_rows_that_waste_the_most_room() {
    for (tables, rows, key_len, record_len) in [
        (1, 20_000, 511, 850),
        (1, 15_000, 511, 1530),
        (1, 8_000, 8, 4081),
        (1, 300_000, 6, 0),
        (5_000, 1, 8, 1),
    ] {
        let row = |n| (format!("{n:0key_len$}").into_bytes(), vec![b'x'; record_len]);
        let tables = (0..tables).map(|n| (format!("t{n}"), (0..rows).map(row).collect())).collect();
        let folder = Folder::new();
        folder.make("db", &tables);
        let dump = Peer::Lmdb.koda_dump(&folder, true);
        Peer::Lmdb.load(&folder, "peer", &dump);
        assert!(substance(&Peer::Lmdb.dump(&folder, "peer", &["-p"])) == substance(&dump));
    }
}

#[test]
#[ignore = "needs the LMDB and Berkeley DB tools"]
fn unnamed_databases_of_each_type_come_in_and_go_back_out() {
    for (kind, input) in [
        (&["btree"][..], "1\none\n2\ntwo\n"),
        (&["hash"], "1\none\n2\ntwo\n"),
        (&["recno"], "one\ntwo\n"),
        (&["queue", "-c", "re_len=3"], "one\ntwo\n"),
    ] {
        for flags in [&[][..], &["-k"], &["-k", "-p"]] {
            let folder = Folder::new();
            folder.run("db5.3_load", &[&["-T", "-t"], kind, &["first"]].concat(), input).ok();
            folder.feed("load db", Peer::BerkeleyDb.dump(&folder, "first", flags)).ok();
            assert_eq!(folder.contents("db"), table("main", &[(b"1", b"one"), (b"2", b"two")]));
            Peer::BerkeleyDb.load(&folder, "bdb", &Peer::BerkeleyDb.koda_dump(&folder, false));
            Peer::Lmdb.load(&folder, "lmdb", &Peer::Lmdb.koda_dump(&folder, false));
            let lmdb = folder.run("mdb_dump", &["-n", "-p", "lmdb"], "").ok();
            for dump in [lmdb, Peer::BerkeleyDb.dump(&folder, "bdb", &["-p"])] {
                assert_eq!(substance(&dump), [" 1", " one", " 2", " two"]);
            }
        }
    }
}

#[test]
#[ignore = "needs the LMDB and Berkeley DB tools"]
fn settings_and_sequences_go_out_and_come_back() {
    let folder = crate::emporium::emporium();
    for peer in [Peer::Lmdb, Peer::BerkeleyDb] {
        let file = format!("{peer:?}");
        let copy = format!("{peer:?}.koda");
        peer.load(&folder, &file, &peer.koda_dump(&folder, false));
        folder.feed(&format!("load {copy}"), peer.dump(&folder, &file, &[])).ok();
        assert!(folder.koda(&format!("dump {copy}")).ok() == folder.koda("dump db").ok());
    }
}
