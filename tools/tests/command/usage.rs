//! What all verbs have in common.

use crate::common::{Folder, Run, table};

#[test]
fn reading_creates_neither_a_database_nor_a_table() {
    let folder = Folder::new();
    let on_table = ["get db t k", "delete db t k", "scan db t", "dump db --table t"];
    for line in on_table.iter().chain(&["dump db", "info db", "journal db", "journal db --json"]) {
        let run = folder.koda(line);
        run.says(1, &["no database"]);
        assert!(run.stdout.is_empty() && !folder.path("db").exists(), "{line}");
    }
    folder.make("db", &table("other", &[]));
    on_table.iter().for_each(|line| folder.koda(line).says(1, &["no table \"t\""]));
    assert_eq!(folder.contents("db"), table("other", &[]));
}

#[test]
fn a_file_is_not_taken_for_a_database() {
    let folder = Folder::new();
    std::fs::write(folder.path("dump"), "text").unwrap();
    for line in ["load dump", "info dump", "journal dump"] {
        folder.koda(line).says(1, &["dump is a file"]);
    }
    assert_eq!(std::fs::read(folder.path("dump")).unwrap(), b"text");
}

#[test]
fn wrong_usage_gives_status_2() {
    let folder = Folder::new();
    for (line, part) in [
        ("", "Usage"),
        ("put db t k", "<RECORD>"),
        ("put db t 6 61 --hex", "KEY"),
        ("put db t 61 zz --hex", "RECORD"),
        ("scan db t --hex --to x", "--to"),
        ("dump db --unnamed", "--table"),
        ("load db --table=", "--table"),
        ("load db --area-path cold", "NAME=PATH"),
        ("load db --area-path cold=", "NAME=PATH"),
        ("load db --area-path =path", "NAME=PATH"),
        ("load db --area-path cold=a --area-path cold=b", "twice"),
        ("load db --area-path main=a", "stays in"),
        ("sql db --json --format csv", "--json"),
        ("load db --cache 64", "unit"),
        ("load db --cache 64parsecs", "unit"),
        ("load db --cache=-1MiB", "unit"),
    ] {
        folder.koda(line).says(2, &[part]);
    }
    assert!(!folder.path("db").exists());
}

#[test]
fn every_verb_that_opens_the_database_takes_a_cache_size() {
    let folder = Folder::new();
    for (line, size) in [
        ("put db t k v", "64MiB"),
        ("get db t k", "1.5GB"),
        ("scan db t", "512kib"),
        ("dump db", "1B"),
        ("info db", "2M"),
        ("delete db t k", "1TiB"),
    ] {
        folder.koda(&format!("{line} --cache {size}")).ok();
    }
    assert_eq!(folder.contents("db"), table("t", &[]));
}

#[test]
fn a_database_whose_process_does_not_listen_is_not_written() {
    let folder = Folder::new();
    let _db = koda_kernel::Options::new().control_socket(false).open(folder.path("db")).unwrap();
    let holder = format!("in use by process {}", std::process::id());
    folder.koda("put db t k v").says(1, &[&holder, "no control socket"]);
    assert!(folder.path("db/main.area").exists());
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let folder = Folder::new();
    let tables = table("t", &[(b"k", &[b'x'; 300_000])]);
    folder.make("db", &tables);
    for line in
        ["dump db", "scan db t", "get db t k", "info db --json", "journal db", "completions bash"]
    {
        // The reading end is dropped at once.
        let writer = std::io::pipe().unwrap().1;
        let args: Vec<_> = line.split(' ').collect();
        Run::from(folder.command("koda", &args).stdout(writer).output().unwrap()).ok();
        assert!(folder.contents("db") == tables);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_full_disk_under_the_output_is_a_failure() {
    let folder = Folder::new();
    folder.make("db", &table("t", &[]));
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    let output = folder.command("koda", &["dump", "db"]).stdout(full).output().unwrap();
    Run::from(output).says(1, &["cannot write to standard output"]);
}

#[test]
fn bash_completes_verbs_and_flags() {
    let folder = Folder::new();
    let script = folder.koda("completions bash").ok();
    let ask = r#"COMP_WORDS=(koda backup --si); COMP_CWORD=2; _koda koda --si backup; echo "${COMPREPLY[@]}"
        COMP_WORDS=(koda ver); COMP_CWORD=1; _koda koda ver koda; echo "${COMPREPLY[@]}""#;
    assert_eq!(folder.run("bash", &[], format!("{script}\n{ask}")).ok(), "--since\nverify\n");
}
