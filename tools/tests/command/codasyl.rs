//! `koda ddl`, `dbq`, `schema`, `store` and `unload`.

use std::fs;

use koda_kernel::Database;

use crate::common::Folder;

const SCHEMA: &str = "SCHEMA CLUB AREA A AREA B
RECORD TEAM WITHIN A ITEM CODE TYPE CHARACTER 20 DEFAULT 'none'
RECORD PLAYER WITHIN A B ITEM FEE TYPE WORD -2 ITEM BORN TYPE DATE
SET TEAMS OWNER SYSTEM MEMBER TEAM INSERTION AUTOMATIC RETENTION FIXED
    ORDER SORTED ASCENDING CODE DUPLICATES NOT ALLOWED
SET SQUAD OWNER TEAM MEMBER PLAYER INSERTION AUTOMATIC RETENTION MANDATORY ORDER PRIOR
";

fn club() -> Folder {
    let folder = Folder::new();
    folder.feed("ddl db -", SCHEMA).ok();
    folder
}

#[test]
fn a_script_stops_at_any_status_but_end() {
    let folder = club();
    let script = "READY UPDATE\r\nFIND FIRST TEAM\r\nSTORE -\r\n TEAM\r\nSTORE TEAM\r\nGET";
    let utf16 =
        Vec::from_iter(format!("\u{feff}{script}").encode_utf16().flat_map(u16::to_le_bytes));
    let run = folder.feed("dbq db", utf16);
    assert_eq!(run.stdout, b"");
    run.says(
        1,
        &["line 2, column 1: %DBM-F-END", "line 5, column 1: %DBM-F-DUPNOTALL", "rolled back"],
    );
    let run = folder.feed("dbq db --keep-going", script);
    assert_eq!(run.stdout, b"CODE = none\n");
    run.says(1, &["1 command failed"]);
    folder.feed("dbq db", "READY; FIND FIRST TEAM").says(0, &["%DBM-F-END"]);
    folder
        .feed("ddl new -", "SCHEMA S AREA A\nRECORD R WITHIN B")
        .says(1, &["line 2", "RECORD R WITHIN B\n"]);
    folder.koda("dbq new").says(1, &["no database"]);
}

#[test]
fn files_round_trip_and_a_bad_row_stores_nothing() {
    let folder = club();
    let write = |name, text: &str| fs::write(folder.path(name), text).unwrap();
    write("team.csv", "code,_key\n\"=a,\"\"b\"\"\",x\nb,y\n,z\n");
    let players = "Fee;Born;Squad.Code;_area\n1,5;31/12/1999;b;B\n2;2001-02-03 04:05;b;\n";
    let store = "store db player.csv team.csv --decimal comma --dates dmy";
    for (row, why) in
        [("3;;c;", "no TEAM has the key"), ("3;;;", "no owner"), ("0,125;;b;", "TRUNCATION")]
    {
        write("player.csv", &format!("{players}{row}"));
        folder.koda(store).says(1, &["player.csv: line 4", why]);
    }
    write("player.csv", "fee;born\n1.000;2001-02-03");
    folder.koda("store db player.csv").says(1, &["line 2", "--decimal point"]);
    write("player.csv", players);
    folder.koda("store db player.csv").says(1, &["line 2", "--decimal comma"]);
    assert_eq!(folder.koda(store).ok(), "stored      5 records and 5 links\n");

    folder.koda("unload db out").ok();
    folder.koda("unload db out").says(1, &["not empty"]);
    folder.feed("ddl copy -", folder.koda("schema db").ok()).ok();
    folder.koda("store copy out").ok();
    let walk = "READY; LOOP FETCH NEXT WITHIN TEAMS\nLOOP FETCH NEXT WITHIN SQUAD\nFIND FIRST WITHIN B; GET FEE";
    let expected = "CODE =\nCODE = =a,\"b\"\nCODE = b\nFEE = 1.50\nBORN = 1999-12-31\nFEE = 2.00\n\
                    BORN = 2001-02-03 04:05:00\nFEE = 1.50\n";
    assert_eq!(folder.feed("dbq copy", walk).ok(), expected);
    folder.koda("unload db safe --escape-formulas").ok();
    assert!(fs::read_to_string(folder.path("safe/TEAM.csv")).unwrap().contains(",\"'=a,"));
}

#[test]
fn verify_checks_the_sets_of_a_database_that_another_process_has_open() {
    let folder = club();
    folder.feed("dbq db", "READY UPDATE; STORE TEAM; STORE PLAYER; COMMIT").ok();
    let db = Database::open(folder.path("db")).unwrap();
    assert!(folder.koda("verify db").ok().contains("2 links of 2 CODASYL sets with 2 records"));
    assert!(folder.koda("schema db --diagram dot").ok().contains("r1 -> r2 [label=\"SQUAD"));
    let teams = db.open_table("codasyl:TEAM:A").unwrap();
    db.transact(|txn| txn.truncate_table(&teams)).unwrap();
    let run = folder.koda("verify db");
    assert!(
        String::from_utf8_lossy(&run.stdout)
            .contains("SQUAD has members whose owner, 1:1:1, is gone")
    );
    run.says(3, &["2 faults"]);
}
