//! Runs each block of the manual that is for a shell, and compares what it prints with what is
//! shown.
//!
//! A block starts beside the files of [`shop`], unless it is in the tutorial or the
//! [runbook](crate::runbook). The ignored test needs `openssl`, `lmdb-utils`, `db5.3-util`, and
//! psql in `$KODA_POSTGRES`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use koda_kernel::Database;
use koda_manual::{Block, Step, programs};
use serde_json::Value;

use crate::common::{Folder, Run};
use crate::members::free_address;
use crate::runbook;
use crate::shell::Shell;

const TUTORIAL: &str = "bill-of-materials.md";
/// Their blocks of `text` are diagrams and grammars.
const PAGES_WITH_FIGURES: [&str; 3] = ["architecture.md", "codasyl.md", "format.md"];
const OUTSIDE_PROGRAMS: [&str; 4] = ["db_load", "mdb_dump", "mdb_load", "psql"];
/// Cargo's commands are [only checked](cargo_knows_each_package_feature_and_test), and `koda-bench`
/// has tests of its own.
const NOT_RUN_HERE: [&str; 2] = ["cargo", "koda-bench"];
const PASSWORD: &str = "a long password";

fn uses_any(step: &Step, names: &[&str]) -> bool {
    programs(&step.command).iter().any(|words| names.contains(&&*words[0]))
}

/// The blocks that stand by themselves.
fn loose_blocks(needs_outside_programs: bool) -> Vec<Block> {
    let pages = koda_manual::pages().into_iter();
    let pages = pages.filter(|page| ![TUTORIAL, runbook::PAGE].contains(&&*page.name));
    let is_wanted = |block: &Block| {
        let steps = block.steps();
        steps.iter().any(|step| !uses_any(step, &NOT_RUN_HERE))
            && steps.iter().any(|step| uses_any(step, &OUTSIDE_PROGRAMS)) == needs_outside_programs
    };
    let blocks = Vec::from_iter(pages.flat_map(|page| page.blocks).filter(is_wanted));
    assert!(!blocks.is_empty());
    blocks
}

/// What the examples take for granted.
fn shop() -> Shell {
    let folder = Folder::new();
    fs::write(folder.path("prices.csv"), "fruit,price\npear,0.50\nfig,1.25\n").unwrap();
    let schema = "CREATE TABLE customer (name text); INSERT INTO customer VALUES ('=Ada');";
    fs::write(folder.path("schema.sql"), schema).unwrap();
    fs::create_dir(folder.path("disk2")).unwrap();
    let db = Database::open(folder.path("shop.koda")).unwrap();
    db.create_area("cold", folder.path("disk2/cold.area")).unwrap();
    db.close().unwrap();
    Shell::new(folder)
}

fn run(shell: &mut Shell, block: &Block) {
    let mut printed = String::new();
    for mut step in block.steps().into_iter().filter(|step| !uses_any(step, &NOT_RUN_HERE)) {
        if step.command.starts_with("koda user ") {
            step.command = format!("echo {PASSWORD} | {}", step.command);
        }
        if step.command.starts_with("koda cluster ")
            && let Some(shown) = step.command.split(' ').find(|word| word.starts_with("127.0.0.1:"))
        {
            step.command = step.command.replace(shown, &free_address());
        }
        printed += &if step.is_service { serve(shell, step) } else { shell.run(&step) };
    }
    if let Some(shown) = &block.output {
        assert!(fits(shown, &printed), "{} shows\n{shown}but prints\n{printed}", block.place);
    }
}

/// Starts a server, and waits for it. Whatever addresses the example has, it and its clients stay
/// on loopback.
fn serve(shell: &mut Shell, mut step: Step) -> String {
    let words = programs(&step.command).remove(0);
    let address = words.iter().skip_while(|word| *word != "--listen").nth(1);
    if let Some(address) = address {
        step.command = step.command.replace(address, "127.0.0.1:0");
    }
    shell.run(&step);
    let server = shell.services.last().unwrap();
    let printed = server.next_line() + "\n";
    if address.is_some() {
        let line = server.next_line();
        let port = line.split(' ').skip_while(|word| *word != "-p").nth(1).unwrap();
        shell.variables.extend([("PGHOSTADDR", "127.0.0.1".into()), ("PGPORT", port.into())]);
    }
    printed
}

/// In `shown`, `…` stands for anything within a line.
fn fits(shown: &str, printed: &str) -> bool {
    let Some((start, shown)) = shown.split_once('…') else { return shown == printed };
    let Some(printed) = printed.strip_prefix(start) else { return false };
    let line = printed.find('\n').unwrap_or(printed.len());
    (0..=line).filter_map(|at| printed.get(at..)).any(|rest| fits(shown, rest))
}

#[test]
fn every_block_is_of_a_kind_that_is_tested() {
    for page in koda_manual::pages() {
        for Block { language, place, .. } in &page.blocks {
            let is_figure = language == "text" && PAGES_WITH_FIGURES.contains(&&*page.name);
            let is_tested = language == "sh" || language.starts_with("rust");
            assert!(is_tested || is_figure, "{place}: no test runs a block of {language:?}");
        }
    }
}

#[test]
fn the_tutorial_prints_what_it_shows() {
    let mut shell = Shell::new(Folder::new());
    for mut block in koda_manual::page(TUTORIAL).blocks {
        block.output.get_or_insert_default();
        run(&mut shell, &block);
    }
    assert!(shell.folder.path("copy.koda").exists());
}

#[test]
fn each_example_runs() {
    loose_blocks(false).iter().for_each(|block| run(&mut shop(), block));
}

#[test]
#[ignore = "needs psql, openssl, and the tools of LMDB and Berkeley DB"]
fn each_example_with_other_programs_runs() {
    let psql =
        PathBuf::from(std::env::var_os("KODA_POSTGRES").expect("KODA_POSTGRES")).join("psql");
    let prepare = r#"mkdir bin old.lmdb
        ln -s "$0" bin/psql
        ln -s "$(command -v db5.3_load)" bin/db_load
        printf '%s\n' sky blue | mdb_load -T -s colours old.lmdb
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key.pem \
            -out chain.pem -subj /CN=koda -addext subjectAltName=DNS:db.example.org"#;
    for block in loose_blocks(true) {
        let mut shell = shop();
        shell.folder.run("bash", &["-ec", prepare, psql.to_str().unwrap()], "").says(0, &[]);
        shell
            .variables
            .extend([("PGPASSWORD", PASSWORD.into()), ("PGSSLROOTCERT", "chain.pem".into())]);
        run(&mut shell, &block);
    }
}

/// They would build or test the workspace again, so they are not run.
#[test]
fn cargo_knows_each_package_feature_and_test() {
    let cargo = |words: &[&str]| {
        let run = Command::new(env!("CARGO")).args(words).current_dir(koda_manual::root()).output();
        let run = Run::from(run.unwrap());
        run.says(0, &[]);
        run.stdout
    };
    let workspace = cargo(&["metadata", "--no-deps", "--offline", "--format-version=1"]);
    let workspace: Value = serde_json::from_slice(&workspace).unwrap();
    for (place, words) in koda_manual::uses_of("cargo") {
        let words =
            Vec::from_iter(words[1..].iter().map(String::as_str).take_while(|word| *word != "--"));
        // Cargo parses up to `--help`, and refuses a verb or a flag that it lacks.
        cargo(&[&words[..], &["--help"]].concat());
        let value = |flag| words.iter().skip_while(|word| **word != flag).nth(1).copied();
        let fits = |package: &Value| {
            let mut targets = package["targets"].as_array().unwrap().iter();
            let manifest = package["manifest_path"].as_str().unwrap();
            value("-p").is_none_or(|name| package["name"] == name)
                && value("--path")
                    .is_none_or(|path| manifest.ends_with(&format!("/{path}/Cargo.toml")))
                && value("--features")
                    .is_none_or(|all| all.split(',').all(|one| package["features"][one].is_array()))
                && value("--test").is_none_or(|name| targets.any(|target| target["name"] == name))
        };
        assert!(workspace["packages"].as_array().unwrap().iter().any(fits), "{place}: {words:?}");
    }
}
