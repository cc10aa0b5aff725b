//! The commands of `docs/operations.md`, each recipe after the failure that it is for.

use std::fs;

use koda_kernel::Database;
use koda_manual::Block;

use crate::common::Folder;
use crate::emporium;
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
    /// Follows the routine under load, and stops the service with some commits still to archive.
    fn after_routine(heading: &str) -> (Self, Database, [u64; 2]) {
        let (folder, db) = shop::live();
        let mut operator = Self { shell: Shell::new(folder), blocks: blocks("Routine backups") };
        let load = Load::start(&db);
        operator.run_block();
        while !operator.shell.services[0].next_line().starts_with("checked") {}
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

    fn find_the_drop(&mut self) {
        let found = self.run_block();
        let line = found.lines().find(|line| line.contains("orders dropped")).expect(&found);
        let time = line.split_whitespace().next().unwrap();
        self.shell.variables.push(("MISTAKE", time.to_owned()));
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
fn backups_by_hand() {
    let (mut operator, db, _) = Operator::after_routine("Backups by hand");
    operator.run_rest();
    let rows = shop::grow(&db, 10);
    operator.shell.folder.koda("archive shop.koda archive").ok();
    operator
        .shell
        .folder
        .koda("restore copy --from backups/sunday --from backups/monday --archive archive")
        .ok();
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
    operator.shell.folder.koda("protect shop.koda safe --once").ok();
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
    operator.shell.folder.koda("protect shop.koda safe --once").ok();
    operator.find_the_drop();
    operator.run_block();
    db.close().unwrap();
    operator.run_rest();
    operator.check("before.koda", rows);
    operator.check("shop.koda", rows);
}

/// Makes a mistake in a `shop.koda` whose SQL and CODASYL data both have `orders`, and follows the
/// recipe. It goes by the time, unless the mistake is a drop.
fn undo(is_drop: bool, mistake: impl FnOnce(&Folder)) -> Folder {
    let folder = Folder::new();
    assert_eq!(emporium::sql(&folder, "shop.koda", emporium::SQL.trim_end_matches(';')), "");
    emporium::add_trade(&folder, "shop.koda");
    let with_orders = format!("{}RECORD ORDERS WITHIN A ITEM N TYPE SIGNED WORD", emporium::SCHEMA);
    folder.feed("ddl shop.koda -", with_orders).ok();
    folder.koda("protect shop.koda safe --once").ok();
    emporium::sql(&folder, "shop.koda", "INSERT INTO lines VALUES (1, 'plum')");
    let before = jiff::Timestamp::now();
    mistake(&folder);
    folder.koda("protect shop.koda safe --once").ok();
    let blocks = blocks("Someone made a mistake");
    let mut operator = Operator { shell: Shell::new(folder), blocks };
    if is_drop {
        operator.find_the_drop();
    } else {
        operator.blocks.remove(0);
        operator.shell.variables.push(("MISTAKE", before.to_string()));
    }
    operator.run_rest();
    operator.shell.folder
}

#[test]
fn a_dropped_sql_table() {
    let folder = undo(true, |folder| {
        let mistake = "DROP TABLE orders CASCADE; INSERT INTO customers (name) VALUES ('Cy')";
        assert_eq!(emporium::sql(folder, "shop.koda", mistake), "");
    });
    emporium::check_orders(&folder, "shop.koda");
    assert_eq!(emporium::sql(&folder, "shop.koda", "SELECT count(*) FROM customers"), "3");
    // The foreign key that went with the table is back too.
    assert_eq!(emporium::sql(&folder, "shop.koda", "INSERT INTO lines VALUES (9, '')"), "23503");
}

#[test]
fn deleted_sql_rows() {
    let folder = undo(false, |folder| {
        let mistake = "DELETE FROM orders WHERE id > 1; UPDATE orders SET total = 11";
        assert_eq!(emporium::sql(folder, "shop.koda", mistake), "");
    });
    emporium::check_orders(&folder, "shop.koda");
    assert_eq!(emporium::sql(&folder, "shop.koda", "SELECT id FROM orders WHERE total = 11"), "1");
}

#[test]
fn erased_codasyl_records() {
    let folder = undo(false, |folder| {
        let mistake = "READY UPDATE; FIND FIRST WITHIN SELLERS; ERASE ALL; COMMIT";
        folder.feed("dbq shop.koda", mistake).ok();
        emporium::sell(folder, "shop.koda", 4, "y");
    });
    emporium::sell(&folder, "shop.koda", 5, "x");
    assert_eq!(emporium::sales(&folder, "shop.koda"), ["1 3 5", "1 2 3 4 5"]);
    emporium::verifies(&folder, "shop.koda");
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
    let orders = db.open_table("orders").unwrap();
    let file = operator.shell.folder.path("shop.koda/main.area");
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
    wait_until(|| operator.shell.folder.koda("lag standby.koda").status == Some(0));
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
    let service = operator.shell.services.remove(0);
    while !service.next_line().starts_with("checked") {}
    let rows = shop::grow(&db, 10);
    let end = shop::mark(&db);
    while service.next_line().rsplit(' ').next().unwrap().parse::<u64>().unwrap() < end {}
    drop((service, db));
    let key = fs::read(operator.shell.folder.path("shop.key")).unwrap();
    operator.shell.folder = Folder::new();
    fs::write(operator.shell.folder.path("shop.key"), key).unwrap();
    operator.run_rest();
    operator.check("new.koda", rows);
}
