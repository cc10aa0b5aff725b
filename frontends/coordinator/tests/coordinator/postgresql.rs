//! Transfers between a kernel database and a real PostgreSQL, which each test starts for itself.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Arc;

use koda_coordinator::{Coordinator, Member, Participant, Postgres, PostgresBranch};
use koda_kernel::{Database, ErrorKind, Result};
use postgres::{Client, Config, NoTls};
use tempfile::TempDir;

use crate::tripwire::{Wired, death_at};
use crate::{add, balance};

const NOBODY: u32 = 65_534;

/// It listens only on a socket in its own folder.
pub struct Server {
    folder: TempDir,
    /// PostgreSQL refuses to run as root.
    is_root: bool,
}

impl Server {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let is_root = folder.path().metadata().unwrap().uid() == 0;
        if is_root {
            std::os::unix::fs::chown(folder.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let server = Self { folder, is_root };
        assert!(
            server.run("initdb", &["--username=koda", "--auth=trust", "--no-sync", "--no-locale"])
        );
        server.start();
        server
            .client()
            .batch_execute("CREATE TABLE account AS SELECT 0::bigint AS balance")
            .unwrap();
        server
    }

    fn run(&self, program: &str, args: &[&str]) -> bool {
        let programs = std::env::var_os("KODA_POSTGRES")
            .expect("KODA_POSTGRES must name PostgreSQL's programs");
        let mut command = Command::new(PathBuf::from(programs).join(program));
        if self.is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        let output =
            command.args(args).current_dir(&self.folder).env("PGDATA", "data").output().unwrap();
        print!("{}", String::from_utf8_lossy(&output.stderr));
        output.status.success()
    }

    pub fn start(&self) {
        let settings = format!(
            "-k {} -c listen_addresses= -c max_prepared_transactions=4",
            self.folder.path().display()
        );
        assert!(self.run("pg_ctl", &["start", "--log=log", "-o", &settings]));
    }

    /// With no checkpoint, so that it must recover.
    pub fn crash(&self) -> bool {
        self.run("pg_ctl", &["stop", "--mode=immediate"])
    }

    pub fn config(&self) -> Config {
        Config::new().host_path(&self.folder).user("koda").dbname("postgres").clone()
    }

    pub fn client(&self) -> Client {
        self.config().connect(NoTls).unwrap()
    }

    pub fn participant(&self) -> Postgres<Client> {
        let config = self.config();
        Postgres::new(move || config.connect(NoTls))
    }

    #[track_caller]
    fn assert_whole(&self, db: &Database, transfers: i64) {
        let row = self
            .client()
            .query_one("SELECT balance, (SELECT count(*) FROM pg_prepared_xacts) FROM account", &[])
            .unwrap();
        assert_eq!((row.get(0), row.get(1), db.prepared().unwrap()), (transfers, 0i64, Vec::new()));
        assert_eq!(balance(db), -transfers);
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.crash();
    }
}

fn transfer(
    coordinator: &Coordinator,
    from: &Member<impl Participant<Branch = koda_kernel::Transaction>>,
    to: &Member<impl Participant<Branch = PostgresBranch<Client>>>,
    sql: &str,
) -> Result<()> {
    let mut txn = coordinator.begin();
    add(txn.on(from)?, -1)?;
    // A program that ignores this error must still not get half a commit.
    let _ = txn.on(to)?.batch_execute(sql);
    txn.commit()
}

pub const CREDIT: &str = "UPDATE account SET balance = balance + 1";

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn the_coordinator_may_die_at_any_step() {
    let server = Server::new();
    let db = Database::in_memory().unwrap();
    let mut transfers = 0;
    for point in 0..=12 {
        let coordinator = Coordinator::open(&db).unwrap();
        let (hook, has_died) = death_at(point);
        let from = coordinator.enlist("koda", Wired(db.clone(), hook.clone())).unwrap();
        let to = coordinator.enlist("it's \\", Wired(server.participant(), hook)).unwrap();
        transfers += i64::from(transfer(&coordinator, &from, &to, CREDIT).is_ok());
        assert_eq!(has_died(), point < 12);

        let coordinator = Coordinator::open(&db).unwrap();
        coordinator.enlist("koda", db.clone()).unwrap();
        coordinator.enlist("it's \\", server.participant()).unwrap();
        server.assert_whole(&db, transfers);
    }
    assert_eq!(transfers, 5);
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn either_participant_may_crash_at_any_step_and_a_failed_statement_rolls_both_back() {
    let server = Arc::new(Server::new());
    let mut disk = koda_disk::SimDisk::new(0);
    let mut transfers = 0;
    let coordinator = Coordinator::open(&Database::in_memory().unwrap()).unwrap();
    let mut db = crate::open(&disk);
    for point in
        ["ask", "prepare", "decide"].into_iter().flat_map(|step| [(step, false), (step, true)])
    {
        let victim = server.clone();
        let crash = move |step: &str, is_done| {
            assert!((step, is_done) != point || victim.crash());
            Ok(())
        };
        let from = coordinator.enlist("koda", db.clone()).unwrap();
        let to = coordinator.enlist("pg", Wired(server.participant(), Arc::new(crash))).unwrap();
        transfers += i64::from(transfer(&coordinator, &from, &to, CREDIT).is_ok());
        assert_eq!(coordinator.settle().failures.len(), 1);
        server.start();
        let to = coordinator.enlist("pg", server.participant()).unwrap();
        server.assert_whole(&db, transfers);

        let victim = disk.clone();
        let crash = move |step: &str, is_done| {
            ((step, is_done) == point).then(|| victim.fail_after(0, koda_disk::Fault::PowerCut));
            Ok(())
        };
        let from = coordinator.enlist("koda", Wired(db, Arc::new(crash))).unwrap();
        transfers += i64::from(transfer(&coordinator, &from, &to, CREDIT).is_ok());
        disk = disk.after_power_cut(0);
        db = crate::open(&disk);
        let from = coordinator.enlist("koda", db.clone()).unwrap();
        assert_eq!(
            transfer(&coordinator, &from, &to, "SELECT 1 / 0").unwrap_err().kind(),
            ErrorKind::Aborted
        );
        server.assert_whole(&db, transfers);
    }
    assert_eq!(transfers, 6);
}
