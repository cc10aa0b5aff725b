//! The commands of `docs/operations.md`, each recipe after the failure that it is for.

use std::fs;

use koda_kernel::Database;
use koda_manual::Block;

use crate::common::Folder;
use crate::process::wait_until;
use crate::seaweed::Server;
use crate::shell::Shell;
use crate::shop::{self, Load};

pub const PAGE: &str = "operations.md";

/// A shell beside `shop.koda`, for one recipe.
struct Operator {
    shell: Shell,
    /// The recipe's blocks of commands that have not been run yet.
    blocks: Vec<Block>,
}

fn blocks(heading: &str) -> Vec<Block> {
    koda_manual::page(PAGE).blocks.into_iter().filter(|block| block.heading == heading).collect()
}

impl Operator {
    /// Follows the routine under load, and stops the archiver with some commits still to archive.
    fn after_routine(heading: &str) -> (Self, Database, [u64; 2]) {
        let (folder, db) = shop::live();
        let mut operator = Self { shell: Shell::new(folder), blocks: blocks("Routine backups") };
        let load = Load::start(&db);
        operator.run_block();
        operator.run_block();
        operator.shell.services[0].next_line();
        operator.run_rest();
        operator.shell.services.remove(0).signal("TERM").ok();
        operator.blocks = blocks(heading);
        (operator, db, load.stop())
    }

    /// Gives the output of the last command.
    fn run_block(&mut self) -> String {
        let steps = self.blocks.remove(0).steps();
        steps.iter().fold(String::new(), |_, step| self.shell.run(step))
    }

    fn run_rest(&mut self) {
        assert!(!self.blocks.is_empty());
        while !self.blocks.is_empty() {
            self.run_block();
        }
    }

    #[track_caller]
    fn check(&self, name: &str, rows: [u64; 2]) {
        assert_eq!(self.blocks, [], "these were not run");
        shop::check(&self.shell.folder, name, rows);
    }
}

#[test]
fn every_recipe_has_a_test() {
    for Block { heading, .. } in koda_manual::page(PAGE).blocks {
        assert!(include_str!("runbook.rs").contains(&format!("({heading:?})")), "{heading}");
    }
}

#[test]
fn retiring_old_backups() {
    let (mut operator, db, _) = Operator::after_routine("Retiring old backups");
    operator.run_rest();
    let rows = shop::grow(&db, 10);
    operator.shell.folder.koda("archive shop.koda archive").ok();
    operator.shell.folder.koda("restore copy --from backups/next-sunday --archive archive").ok();
    operator.check("copy", rows);
}

#[test]
fn a_crash() {
    let (mut operator, db, rows) =
        Operator::after_routine("The application or the machine crashed");
    db.close().unwrap();
    // A load that is killed with its database open, while it waits for input.
    let mut load = operator.shell.folder.command("koda", &["load", "shop.koda"]);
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
    shop::spoil_row(&operator.shell.folder.path("shop.koda/main.area"), "orders", 1000);
    operator.run_rest();
    db.close().unwrap();
    operator.check("shop.koda", rows);
}

#[test]
fn a_lost_area() {
    let (mut operator, db, rows) = Operator::after_routine("A storage area is lost");
    fs::remove_file(operator.shell.folder.path("cold.area")).unwrap();
    operator.run_rest();
    db.close().unwrap();
    operator.check("shop.koda", rows);
}

#[test]
fn a_lost_main_area() {
    let (mut operator, db, rows) = Operator::after_routine("The main area is lost");
    fs::remove_file(operator.shell.folder.path("shop.koda/main.area")).unwrap();
    db.checkpoint().unwrap_err();
    drop(db);
    operator.run_rest();
    operator.check("shop.koda", rows);
}

#[test]
fn a_lost_journal() {
    let (mut operator, db, rows) = Operator::after_routine("The journal is lost");
    operator.shell.folder.koda("archive shop.koda archive").ok();
    db.close().unwrap();
    fs::remove_dir_all(operator.shell.folder.path("shop.koda/journal")).unwrap();
    operator.shell.folder.koda("verify shop.koda").says(3, &["will not open"]);
    operator.run_rest();
    operator.check("shop.koda", rows);
}

#[test]
fn a_mistake() {
    let (mut operator, db, rows) = Operator::after_routine("Someone made a mistake");
    shop::drop_orders(&db);
    let found = operator.run_block();
    let lsn = found.lines().last().unwrap().split_whitespace().next().unwrap();
    operator.shell.variables.push(("MISTAKE", lsn.to_owned()));
    operator.run_rest();
    operator.check("before.koda", rows);
    db.close().unwrap();
    operator.shell.folder.koda("load shop.koda orders.dump").ok();
    operator.check("shop.koda", rows);
}

#[test]
fn no_backup() {
    let (mut operator, db, rows) = Operator::after_routine("There is damage and no backup");
    db.close().unwrap();
    shop::spoil_row(&operator.shell.folder.path("shop.koda/main.area"), "orders", 1000);
    operator.run_rest();
    assert!(
        operator.shell.folder.contents("saved.koda")["history"] == shop::holding(rows)["history"]
    );
}

#[test]
fn a_disk_that_is_filling_up() {
    let (mut operator, db, rows) = Operator::after_routine("The disk is filling up");
    let (orders, file) =
        (db.open_table("orders").unwrap(), operator.shell.folder.path("shop.koda/main.area"));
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
    wait_until(|| operator.shell.folder.path("standby.koda/main.area").exists());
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
    operator.shell.variables.extend(server.variables());
    operator.run_block();
    let archiver = operator.shell.services.remove(0);
    archiver.next_line();
    let (rows, end) = (shop::grow(&db, 10), shop::mark(&db));
    while archiver.next_line().rsplit(' ').next().unwrap().parse::<u64>().unwrap() < end {}
    drop((archiver, db));
    operator.shell.folder = Folder::new();
    operator.run_rest();
    operator.check("new.koda", rows);
}
