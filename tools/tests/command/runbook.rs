//! The commands of `docs/operations.md`, each recipe after the failure that it is for.

use std::fs;
use std::path::Path;

use koda_kernel::Database;

use crate::common::Folder;
use crate::process::{Running, wait_until};
use crate::seaweed::Server;
use crate::shop::{self, Load};

const RUNBOOK: &str = include_str!("../../../docs/operations.md");

/// A shell beside `shop.koda`, for one recipe.
struct Operator {
    folder: Folder,
    variables: Vec<(&'static str, String)>,
    /// The recipe's blocks of commands that have not been run yet.
    blocks: Vec<&'static str>,
    services: Vec<Running>,
}

fn blocks(heading: &str) -> Vec<&'static str> {
    let recipe = RUNBOOK.split("\n## ").find(|recipe| recipe.lines().next() == Some(heading));
    let blocks = recipe.expect(heading).split("```sh\n").skip(1);
    blocks.map(|block| block.split_once("```").unwrap().0).collect()
}

impl Operator {
    /// Follows the routine under load, and stops the archiver with some commits still to archive.
    fn after_routine(heading: &str) -> (Self, Database, [u64; 2]) {
        let (folder, db) = shop::live();
        let (variables, services) = Default::default();
        let mut operator = Self { folder, variables, blocks: blocks("Routine backups"), services };
        let load = Load::start(&db);
        operator.run_block();
        operator.run_block();
        operator.services[0].next_line();
        operator.run_rest();
        operator.services.remove(0).signal("TERM").ok();
        operator.blocks = blocks(heading);
        (operator, db, load.stop())
    }

    /// Gives the output of the last command.
    fn run_block(&mut self) -> String {
        let bin = Path::new(env!("CARGO_BIN_EXE_koda")).parent().unwrap().display();
        let path = format!("{bin}:{}", std::env::var("PATH").unwrap());
        let mut output = String::new();
        for line in self.blocks.remove(0).lines() {
            let service = line.strip_suffix(" &").map(|line| format!("exec {line}"));
            let script = service.as_deref().unwrap_or(line);
            let mut shell = self.folder.command("bash", &["-o", "pipefail", "-c", script]);
            shell.env_clear().env("PATH", &path).envs(self.variables.iter().cloned());
            let running = Running::start(shell);
            if service.is_some() {
                self.services.push(running);
                continue;
            }
            let (run, status) =
                (running.finish(), if line.ends_with("# exits with 3") { 3 } else { 0 });
            assert_eq!(run.status, Some(status), "{line}: {}", run.stderr);
            output = String::from_utf8(run.stdout).unwrap();
        }
        output
    }

    fn run_rest(&mut self) {
        assert!(!self.blocks.is_empty());
        while !self.blocks.is_empty() {
            self.run_block();
        }
    }

    #[track_caller]
    fn check(&self, name: &str, rows: [u64; 2]) {
        assert_eq!(self.blocks, [""; 0], "these were not run");
        shop::check(&self.folder, name, rows);
    }
}

#[test]
fn every_recipe_has_a_test() {
    for heading in RUNBOOK.lines().filter_map(|line| line.strip_prefix("## ")) {
        assert!(include_str!("runbook.rs").contains(&format!("({heading:?})")), "{heading}");
    }
}

#[test]
fn retiring_old_backups() {
    let (mut operator, db, _) = Operator::after_routine("Retiring old backups");
    operator.run_rest();
    let rows = shop::grow(&db, 10);
    operator.folder.koda("archive shop.koda archive").ok();
    operator.folder.koda("restore copy --from backups/next-sunday --archive archive").ok();
    operator.check("copy", rows);
}

#[test]
fn a_crash() {
    let (mut operator, db, rows) =
        Operator::after_routine("The application or the machine crashed");
    db.close().unwrap();
    // A load that is killed with its database open, while it waits for input.
    let mut load = operator.folder.command("koda", &["load", "shop.koda"]);
    let mut load = load.stdin(std::process::Stdio::piped()).spawn().unwrap();
    let dump = b"VERSION=3\nformat=print\ntype=btree\nHEADER=END\n";
    let rows_to_lose = (0..20_000).map(|n| format!(" {n:08}\n {n:0100}\n")).collect::<String>();
    let input = [dump, rows_to_lose.as_bytes()].concat();
    std::io::Write::write_all(load.stdin.as_mut().unwrap(), &input).unwrap();
    load.kill().unwrap();
    load.wait().unwrap();
    operator.run_rest();
    operator.check("shop.koda", rows);
}

#[test]
fn a_damaged_page() {
    let (mut operator, db, rows) = Operator::after_routine("A page is damaged");
    shop::spoil_row(&operator.folder.path("shop.koda/main.area"), "orders", 1000);
    operator.run_rest();
    db.close().unwrap();
    operator.check("shop.koda", rows);
}

#[test]
fn a_lost_area() {
    let (mut operator, db, rows) = Operator::after_routine("A storage area is lost");
    fs::remove_file(operator.folder.path("cold.area")).unwrap();
    operator.run_rest();
    db.close().unwrap();
    operator.check("shop.koda", rows);
}

#[test]
fn a_lost_main_area() {
    let (mut operator, db, rows) = Operator::after_routine("The main area is lost");
    fs::remove_file(operator.folder.path("shop.koda/main.area")).unwrap();
    db.checkpoint().unwrap_err();
    drop(db);
    operator.run_rest();
    operator.check("shop.koda", rows);
}

#[test]
fn a_lost_journal() {
    let (mut operator, db, rows) = Operator::after_routine("The journal is lost");
    operator.folder.koda("archive shop.koda archive").ok();
    db.close().unwrap();
    fs::remove_dir_all(operator.folder.path("shop.koda/journal")).unwrap();
    operator.folder.koda("verify shop.koda").says(3, &["will not open"]);
    operator.run_rest();
    operator.check("shop.koda", rows);
}

#[test]
fn a_mistake() {
    let (mut operator, db, rows) = Operator::after_routine("Someone made a mistake");
    shop::drop_orders(&db);
    let found = operator.run_block();
    let lsn = found.lines().last().unwrap().split_whitespace().next().unwrap();
    operator.variables.push(("MISTAKE", lsn.to_owned()));
    operator.run_rest();
    operator.check("before.koda", rows);
    db.close().unwrap();
    operator.folder.koda("load shop.koda orders.dump").ok();
    operator.check("shop.koda", rows);
}

#[test]
fn no_backup() {
    let (mut operator, db, rows) = Operator::after_routine("There is damage and no backup");
    db.close().unwrap();
    shop::spoil_row(&operator.folder.path("shop.koda/main.area"), "orders", 1000);
    operator.run_rest();
    assert!(operator.folder.contents("saved.koda")["history"] == shop::holding(rows)["history"]);
}

#[test]
fn a_disk_that_is_filling_up() {
    let (mut operator, db, rows) = Operator::after_routine("The disk is filling up");
    let (orders, file) =
        (db.open_table("orders").unwrap(), operator.folder.path("shop.koda/main.area"));
    db.transact(|txn| txn.truncate_table(&orders)).unwrap();
    let before = fs::metadata(&file).unwrap().len();
    operator.run_rest();
    assert!(fs::metadata(&file).unwrap().len() < before);
    db.close().unwrap();
    operator.check("shop.koda", [0, rows[1]]);
}

#[test]
fn failing_over() {
    let (mut operator, db, _) = Operator::after_routine("Failing over to a standby");
    operator.run_block();
    wait_until(|| operator.folder.path("standby.koda/main.area").exists());
    let rows = shop::grow(&db, 10);
    db.close().unwrap();
    operator.run_rest();
    operator.check("standby.koda", rows);
}

#[test]
#[ignore = "needs SeaweedFS"]
fn a_lost_machine() {
    let server = Server::start();
    let (mut operator, db, _) = Operator::after_routine("The whole machine is lost");
    operator.variables = server.variables();
    operator.run_block();
    let archiver = operator.services.remove(0);
    archiver.next_line();
    let (rows, end) = (shop::grow(&db, 10), shop::mark(&db));
    while archiver.next_line().rsplit(' ').next().unwrap().parse::<u64>().unwrap() < end {}
    drop((archiver, db));
    operator.folder = Folder::new();
    operator.run_rest();
    operator.check("new.koda", rows);
}
