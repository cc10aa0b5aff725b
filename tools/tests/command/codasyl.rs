//! `koda ddl`, `dbq`, `schema`, `store` and `unload`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use koda_codasyl::{Access, Allow, Find, OrEnd, RunUnit};
use koda_kernel::Database;
use koda_sql::Numeric;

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
    folder.feed("dbq db", "READY UPDATE; STORE TEAM").says(1, &["no COMMIT"]);
    folder.feed("dbq db", "READY; FIND FIRST TEAM").says(0, &["%DBM-F-END"]);
    folder
        .feed("ddl new -", "SCHEMA S AREA A\nRECORD R WITHIN B")
        .says(1, &["line 2", "RECORD R WITHIN B\n"]);
    for verb in ["ddl db -", "dbq db"] {
        folder.feed(verb, b"! a comment\n! caf\xe9\n").says(1, &["line 2", "--encoding"]);
    }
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
    folder.koda("store db player.csv").says(1, &["line 2", "--dates"]);
    assert_eq!(folder.koda(store).ok(), "stored      5 records and 5 links\n");

    folder.koda("unload db out").ok();
    folder.koda("unload db out").says(1, &["not empty"]);
    folder.feed("ddl copy -", folder.koda("schema db").ok()).ok();
    folder.koda("store copy out").ok();
    let walk = "READY; LOOP FETCH NEXT WITHIN TEAMS\nLOOP FETCH NEXT WITHIN SQUAD\nFIND FIRST WITHIN B; GET FEE";
    let expected = "CODE =\nCODE = =a,\"b\"\nCODE = b\nFEE = 1.50\nBORN = 1999-12-31\nFEE = 2.00\n\
                    BORN = 2001-02-03 04:05:00\nFEE = 1.50\n";
    assert_eq!(folder.feed("dbq copy", walk).ok(), expected);
}

const NOTES: &str = "SCHEMA S AREA A
RECORD NOTE WITHIN A ITEM TEXT TYPE CHARACTER 40 ITEM FEE TYPE LONGWORD -3
SET NOTES OWNER SYSTEM MEMBER NOTE INSERTION AUTOMATIC RETENTION FIXED";

fn notes_in(folder: &Folder, db: &str) -> Vec<(String, String)> {
    let db = Database::open(folder.path(db)).unwrap();
    let mut unit = RunUnit::bind(&db).unwrap();
    unit.ready(&[], Allow::Concurrent, Access::Retrieval).unwrap();
    let mut notes = Vec::new();
    while unit.fetch(Find::next().within("NOTES")).or_end().unwrap().is_some() {
        notes.push((unit.item("TEXT").unwrap(), unit.item::<Numeric>("FEE").unwrap().to_string()));
    }
    notes
}

#[test]
fn unload_keeps_formulas_as_text_and_store_reads_back_exactly_what_it_wrote() {
    let folder = Folder::new();
    ["db", "safe", "raw"]
        .iter()
        .for_each(|db| drop(folder.feed(&format!("ddl {db} -"), NOTES).ok()));
    let texts = [
        "=1+2", "'=1+2", "''@a", "'tis", "'", "-5", "\t", "a\n2,b", "\"a\r\n", "a\0b", "1.234,5",
        "",
    ];
    let db = Database::open(folder.path("db")).unwrap();
    let mut unit = RunUnit::bind(&db).unwrap();
    unit.ready(&[], Allow::Concurrent, Access::Update).unwrap();
    for text in texts.iter().chain(&["a,1\n2,b"]) {
        unit.set("TEXT", *text).unwrap().set("FEE", "-1.234").unwrap().store("NOTE").unwrap();
    }
    unit.commit().unwrap();
    drop(unit);
    db.close().unwrap();
    for (name, flag, first_row) in
        [("safe", "", "',\'=1+2,-1.234\n"), ("raw", "--raw", "1,=1+2,-1.234\n")]
    {
        folder.koda(&format!("unload db {name}-files {flag}")).ok();
        let file = fs::read_to_string(folder.path(&format!("{name}-files/NOTE.csv"))).unwrap();
        assert!(file.contains(first_row) && file.contains(",-5,"), "{file}");
        folder.koda(&format!("store {name} {name}-files")).ok();
        assert_eq!(notes_in(&folder, name), notes_in(&folder, "db"));
    }
    fs::rename(folder.path("raw-files/NOTES.csv"), folder.path("raw-files/NOTES.unfinished"))
        .unwrap();
    folder.koda("store raw raw-files").says(1, &["has not finished"]);
}

#[test]
fn store_keeps_the_apostrophes_of_other_files_and_reads_them_as_import_does() {
    let folder = Folder::new();
    folder.feed("ddl db -", NOTES).ok();
    let store = |file: &str| folder.feed("store db - --record note", file);
    store("text\tfee\n\"Big pipe\t1\nhose 12\"\t2\n").says(1, &["line 2", "--no-quotes"]);
    store("_key,text\nNOTE/1/1,\"Big pipe\nNOTE/1/2,hose 12\"\n")
        .says(1, &["line 2", "--no-quotes"]);
    store("text,fee\na,1\nTotal,1\n").says(1, &["line 3", "--totals"]);
    store("text,fee\na,\"1,234\"\n").says(1, &["line 2", "--decimal"]);
    // As the first release unloaded it.
    store("_KEY,TEXT,FEE\nNOTE/1/1,'=1,1.234\nNOTE/1/2,=2,0.000\n").ok();
    store("text,fee\n'=3,\"1.234,5\"\nb,1.234\n").ok();
    let expected = [("'=1", "1.234"), ("=2", "0.000"), ("'=3", "1234.500"), ("b", "1234.000")];
    assert_eq!(notes_in(&folder, "db"), expected.map(|(text, fee)| (text.into(), fee.into())));
}

#[test]
fn what_unload_makes_is_private_and_a_folder_that_exists_keeps_its_mode() {
    let folder = club();
    fs::create_dir(folder.path("old")).unwrap();
    fs::set_permissions(folder.path("old"), fs::Permissions::from_mode(0o750)).unwrap();
    let script = "umask 0 && \"$0\" unload db new/files && \"$0\" unload db old";
    folder.run("sh", &["-c", script, env!("CARGO_BIN_EXE_koda")], "").ok();
    let modes = ["new", "new/files", "new/files/TEAM.csv", "old", "old/SQUAD.csv"]
        .map(|name| folder.path(name).metadata().unwrap().permissions().mode() & 0o777);
    assert_eq!(modes, [0o700, 0o700, 0o600, 0o750, 0o600]);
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

const ONE_TEAM: &str = "READY UPDATE; STORE TEAM; MOVE 1.5 TO FEE; STORE PLAYER; COMMIT";

#[test]
fn a_dry_run_changes_nothing_and_a_drop_needs_its_flag() {
    let folder = club();
    folder.feed("dbq db", ONE_TEAM).ok();
    let before = folder.koda("dump db").ok();
    let text = SCHEMA.replace(" ITEM BORN TYPE DATE", "").replace("ITEM FEE", "ITEM DUES WAS FEE");
    for line in ["ddl db - --dry-run", "ddl db -"] {
        assert_eq!(folder.koda("dump db").ok(), before);
        folder.feed(line, &text).says(1, &["PLAYER 1:2:1: the values of BORN of PLAYER would be"]);
    }
    let before = folder.koda("dump db").ok();
    let said = folder.feed("ddl db - --dry-run --accept-loss", &text).ok();
    for part in
        ["renamed item FEE of PLAYER to DUES", "copy 1 PLAYER record", "lose the values of BORN"]
    {
        assert!(said.contains(part), "{said}");
    }
    assert_eq!(folder.koda("dump db").ok(), before);
    folder.feed("ddl db - --accept-loss", &text).ok();
    assert_eq!(folder.feed("dbq db", "READY; FETCH FIRST PLAYER").ok(), "DUES = 1.50\n");
    folder.feed("ddl new - --dry-run", SCHEMA).ok();
    assert!(!folder.path("new").exists());
}

#[test]
fn copies_from_the_middle_of_a_restructuring_have_the_old_schema_whole() {
    let folder = club();
    folder.feed("dbq db", ONE_TEAM).ok();
    let text = SCHEMA.replace("WORD -2", "LONGWORD -3").replace("ORDER PRIOR", "ORDER LAST");
    let db = Database::open(folder.path("db")).unwrap();
    let mut dump = None;
    let definition = koda_codasyl::Definition::new(&text).on_progress(|_| {
        if dump.is_none() {
            assert!(folder.koda("ddl db --status").ok().contains("copying PLAYER: 1 of about"));
            folder.koda("verify db").says(0, &[]);
            folder.koda("backup db saved").says(0, &[]);
            dump = Some(folder.koda("dump db").ok());
        }
        std::ops::ControlFlow::Continue(())
    });
    definition.apply(&db).unwrap();
    let dump = dump.unwrap();
    folder.feed("load loaded", &dump).says(0, &[]);
    assert!(folder.koda("ddl loaded --status").ok().contains("none"));
    for copy in ["resumed", "cancelled"] {
        folder.koda(&format!("restore {copy} --from saved")).says(0, &[]);
        assert_eq!(folder.koda(&format!("schema {copy}")).ok(), SCHEMA);
    }
    folder.feed("load resumed --overwrite", &dump).says(1, &["is being restructured"]);
    folder.feed("ddl resumed -", &text).ok();
    assert!(folder.koda("ddl cancelled --cancel").ok().contains("cancelled"));
    for (copy, fee) in [("loaded", "1.50"), ("cancelled", "1.50"), ("resumed", "1.500")] {
        folder.koda(&format!("verify {copy}")).says(0, &[]);
        let said = folder.feed(&format!("dbq {copy}"), "READY; FIND FIRST PLAYER; GET FEE").ok();
        assert_eq!(said, format!("FEE = {fee}\n"));
    }
}
