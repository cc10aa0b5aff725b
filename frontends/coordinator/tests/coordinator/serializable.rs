//! Transactions across a kernel database and a real PostgreSQL have a serial order.

use std::sync::{Arc, OnceLock};
use std::thread;

use koda_coordinator::{Coordinator, GlobalTransaction, Member, Participant, Postgres};
use koda_kernel::{Database, ErrorKind, Result};
use postgres::error::SqlState;
use postgres::{Client, GenericClient, NoTls};

use crate::postgresql::{CREDIT, Server};
use crate::tripwire::Wired;
use crate::{add, balance};

/// A program with a coordinator of its own.
struct Program {
    coordinator: Coordinator,
    koda: Member<Database>,
    pg: Member<Postgres<Client>>,
}

impl Program {
    fn new(db: &Database, pg: Postgres<Client>) -> Self {
        let coordinator = Coordinator::open(&Database::in_memory().unwrap()).unwrap();
        let koda = coordinator.enlist("koda", db.clone()).unwrap();
        let pg = coordinator.enlist("pg", pg).unwrap();
        Self { coordinator, koda, pg }
    }

    /// Its waits in PostgreSQL soon time out.
    fn impatient(db: &Database, server: &Server) -> Self {
        let config = server.config().options("-c lock_timeout=100ms").clone();
        Self::new(db, Postgres::new(move || config.connect(NoTls)))
    }

    fn read_koda(&self, txn: &mut GlobalTransaction) -> Result<i64> {
        let branch = txn.on(&self.koda)?;
        let table = branch.create_table("accounts")?;
        Ok(branch.get(&table, "a")?.map_or(0, |old| koda_kernel::key::to_i64(&old).unwrap()))
    }

    /// Credits the account in PostgreSQL, if both are empty.
    fn claim_in_pg(&self) -> Result<()> {
        let mut txn = self.coordinator.begin();
        let in_pg = read_pg(&mut **txn.on(&self.pg)?);
        if in_pg + self.read_koda(&mut txn)? == 0 {
            txn.on(&self.pg)?.batch_execute(CREDIT).unwrap();
        }
        txn.commit()
    }
}

fn read_pg(client: &mut impl GenericClient) -> i64 {
    client.query_one("SELECT balance FROM account", &[]).unwrap().get(0)
}

fn await_a_waiter(server: &Server) {
    let mut client = server.client();
    while client.query("SELECT FROM pg_locks WHERE NOT granted", &[]).unwrap().is_empty() {
        thread::yield_now();
    }
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn write_skew_across_the_two_is_refused_under_one_coordinator_or_two() {
    let server = Server::new();
    let db = Database::in_memory().unwrap();
    let [one, other] = [(); 2].map(|()| Program::impatient(&db, &server));
    assert_eq!(balance(&db), 0);
    for second in [&one, &other] {
        let mut first = one.coordinator.begin();
        assert_eq!(read_pg(&mut **first.on(&one.pg).unwrap()), 0);
        let refusal = second.claim_in_pg().unwrap_err();
        assert!(refusal.kind() == ErrorKind::LockTimeout && refusal.is_retryable(), "{refusal}");
        add(first.on(&one.koda).unwrap(), 1).unwrap();
        first.commit().unwrap();
        second.claim_in_pg().unwrap();
        assert_eq!((balance(&db), read_pg(&mut server.client())), (1, 0));
        db.transact(|txn| add(txn, -1)).unwrap();
    }
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn a_branch_that_has_waited_its_turn_sees_the_one_before_and_a_reader_writes_nothing() {
    let server = Server::new();
    let db = Database::in_memory().unwrap();
    let program = Program::new(&db, server.participant());
    let mut writer = program.coordinator.begin();
    writer.on(&program.pg).unwrap().batch_execute(CREDIT).unwrap();
    add(writer.on(&program.koda).unwrap(), -1).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut reader = program.coordinator.begin();
            let branch = reader.on(&program.pg).unwrap();
            assert_eq!(read_pg(&mut **branch), 1);
            assert!(!program.pg.has_written(branch).unwrap());
            assert_eq!(program.read_koda(&mut reader).unwrap(), -1);
            reader.commit().unwrap();
        });
        await_a_waiter(&server);
        writer.commit().unwrap();
    });
    let held = server.client().query("SELECT FROM pg_locks WHERE locktype = 'advisory'", &[]);
    assert_eq!(held.unwrap().len(), 0);
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn a_deadlock_across_the_two_ends_in_a_time_out_and_a_branch_in_doubt_keeps_its_turn() {
    let server = Server::new();
    let db = Database::in_memory().unwrap();
    let program = Program::impatient(&db, &server);
    let [mut first, mut second] = [(); 2].map(|()| program.coordinator.begin());
    first.on(&program.pg).unwrap();
    add(second.on(&program.koda).unwrap(), 10).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| add(first.on(&program.koda).unwrap(), 1).unwrap());
        assert_eq!(second.on(&program.pg).unwrap_err().kind(), ErrorKind::LockTimeout);
        drop(second);
    });
    first.commit().unwrap();
    assert_eq!(balance(&db), 1);

    // Another coordinator loses touch with PostgreSQL after the prepare.
    let log = Database::in_memory().unwrap();
    let earlier = Coordinator::open(&log).unwrap();
    let koda = earlier.enlist("koda", db.clone()).unwrap();
    let die = |step: &str, _| match step {
        "decide" => Err(koda_kernel::Error::new(ErrorKind::Io, "it is out of reach")),
        _ => Ok(()),
    };
    let cut_off = Wired(server.participant(), Arc::new(die));
    let pg = earlier.enlist("pg", cut_off).unwrap();
    let mut txn = earlier.begin();
    txn.on(&pg).unwrap().batch_execute(CREDIT).unwrap();
    add(txn.on(&koda).unwrap(), -1).unwrap();
    txn.commit().unwrap();
    assert!(server.crash());
    server.start();
    assert_eq!(program.claim_in_pg().unwrap_err().kind(), ErrorKind::LockTimeout);
    Coordinator::open(&log).unwrap().enlist("pg", server.participant()).unwrap();
    program.claim_in_pg().unwrap();
    assert_eq!((balance(&db), read_pg(&mut server.client())), (0, 1));
}

/// The client reads what the first branch overwrites, and writes what the second has read the old
/// value of.
#[test]
#[ignore = "needs KODA_POSTGRES"]
fn a_serializable_client_of_postgresql_cannot_put_two_branches_in_the_other_order() {
    let server = Server::new();
    let db = Database::in_memory().unwrap();
    let program = Program::new(&db, server.participant());
    let mut client = server.client();
    client.batch_execute("CREATE TABLE note AS SELECT 0 AS n").unwrap();
    client.batch_execute("BEGIN ISOLATION LEVEL SERIALIZABLE").unwrap();
    assert_eq!(read_pg(&mut client), 0);
    program.claim_in_pg().unwrap();
    let mut second = program.coordinator.begin();
    second.on(&program.pg).unwrap().batch_execute("SELECT n FROM note").unwrap();
    add(second.on(&program.koda).unwrap(), 1).unwrap();
    second.commit().unwrap();
    let refusal = client.batch_execute("UPDATE note SET n = 1; COMMIT").unwrap_err();
    assert_eq!(refusal.code(), Some(&SqlState::T_R_SERIALIZATION_FAILURE));
}

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn a_branch_that_was_prepared_after_enlisting_is_settled_once_another_has_timed_out_on_it() {
    let server = Server::new();
    let db = Database::in_memory().unwrap();
    let program = Program::impatient(&db, &server);
    // The id of a transaction from an earlier opening of the log, which has no decision.
    let id = Arc::new(OnceLock::new());
    let seen = id.clone();
    let pg = server.participant();
    let watch = move |step: &str, _| {
        if let Some(id) = pg.in_doubt()?.pop().filter(|_| step == "decide") {
            seen.get_or_init(|| id);
        }
        Ok(())
    };
    let watched = Wired(server.participant(), Arc::new(watch));
    let watched = program.coordinator.enlist("watched", watched).unwrap();
    let mut txn = program.coordinator.begin();
    txn.on(&watched).unwrap().batch_execute("UPDATE account SET balance = 0").unwrap();
    add(txn.on(&program.koda).unwrap(), 0).unwrap();
    txn.commit().unwrap();
    let late = format!("{}:0.1", id.get().unwrap().rsplit_once(':').unwrap().0);

    let mut branch = Participant::begin(&*program.pg).unwrap();
    branch.batch_execute("UPDATE account SET balance = 7").unwrap();
    program.pg.prepare(branch, &late).unwrap();
    assert_eq!(program.claim_in_pg().unwrap_err().kind(), ErrorKind::LockTimeout);
    program.claim_in_pg().unwrap();
    assert_eq!(read_pg(&mut server.client()), 1);
}
