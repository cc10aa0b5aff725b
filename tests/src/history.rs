//! Random, interleaved transactions, run on a database and a model side by side.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::time::Duration;

use fastrand::Rng;
use koda_kernel::{Bytes, Database, ErrorKind, Result, Table, Transaction};

use crate::model::{Draft, Model, Serial};
use crate::{Shapes, contents};

const NAMES: [&str; 3] = ["a", "b", "c"];
const CLIENTS: usize = 3;

/// One thread runs all the transactions, so none waits for a lock: a conflict fails at once,
/// and the step is skipped. The same seed makes the same history.
#[derive(Debug)]
pub struct History {
    rng: Rng,
    shapes: Shapes,
    model: Model,
    /// The model if the commit whose outcome is unknown went through.
    in_doubt: Option<Model>,
    /// Whether tables are filling or emptying. It changes now and then, so trees grow and shrink.
    growing: bool,
    /// Commits acknowledged.
    pub commits: u64,
}

struct Client {
    txn: Transaction,
    draft: Draft,
}

impl History {
    /// The history of an empty database.
    pub fn new(seed: u64, shapes: Shapes) -> Self {
        let (rng, model) = (Rng::with_seed(seed), Model::default());
        Self { rng, shapes, model, in_doubt: None, growing: true, commits: 0 }
    }

    /// Takes `steps` steps, then rolls back what is open. It panics on any wrong answer, and
    /// returns the first error that is not the expected answer to a step.
    pub fn run(&mut self, db: &Database, steps: u32) -> Result<()> {
        let mut clients: [Option<Client>; CLIENTS] = Default::default();
        for _ in 0..steps {
            // The first client runs most, so that conflicts leave enough to do.
            let turn = self.rng.usize(..3 * CLIENTS).saturating_sub(2 * CLIENTS);
            let mut client = match clients[turn].take() {
                Some(client) => client,
                None => Client { txn: db.begin()?, draft: Draft::default() },
            };
            client.txn.set_lock_timeout(Duration::ZERO);
            self.growing ^= self.rng.u32(..self.shapes.keys) == 0;
            match self.rng.u8(..100) {
                0..14 => self.commit(client)?,
                14..18 => client.txn.rollback()?,
                _ => {
                    match self.step(&mut client) {
                        Err(error) if error.kind() == ErrorKind::LockTimeout => {}
                        other => other?,
                    }
                    for other in clients.iter().flatten() {
                        let (a, b) = (&client.draft, &other.draft);
                        assert!(!a.disturbs(b) && !b.disturbs(a), "a lock is missing");
                    }
                    clients[turn] = Some(client);
                }
            }
            if self.rng.u8(..200) == 0 {
                db.checkpoint()?;
            }
        }
        clients.into_iter().flatten().try_for_each(|client| client.txn.rollback())
    }

    /// Whether `db` holds every acknowledged commit, whole, and nothing else but perhaps the one
    /// in doubt, in a sound structure.
    pub fn check(&self, db: &Database) -> std::result::Result<(), String> {
        let found = contents(db).map_err(|error| error.to_string())?;
        if !std::iter::once(&self.model)
            .chain(&self.in_doubt)
            .any(|model| model.contents() == found)
        {
            return Err("the database does not hold what was committed".into());
        }
        db.audit().map(drop).map_err(|error| error.to_string())
    }

    /// Checks `db`, and settles the commit in doubt by it, so that the history can go on.
    pub fn resume(&mut self, db: &Database) {
        self.check(db).unwrap();
        let found = contents(db).unwrap();
        if let Some(model) = self.in_doubt.take().filter(|model| model.contents() == found) {
            self.model = model;
        }
    }

    fn commit(&mut self, client: Client) -> Result<()> {
        let outcome = client.txn.commit();
        match &outcome {
            Ok(()) => {
                self.model.commit(&client.draft);
                self.commits += 1;
            }
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {
                self.in_doubt.insert(self.model.clone()).commit(&client.draft);
            }
            Err(_) => {}
        }
        outcome
    }

    fn step(&mut self, client: &mut Client) -> Result<()> {
        let name = NAMES[self.rng.usize(..2 * NAMES.len()).saturating_sub(NAMES.len())];
        let (table, serial) = match (client.txn.table(name)?, self.model.table(&client.draft, name))
        {
            (Some(table), Some(serial)) => (table, serial),
            (None, None) => {
                client.txn.create_table(name)?;
                client.draft.names.insert(name.into(), Some(self.rng.u64(..)));
                return Ok(());
            }
            mismatch => panic!("table {name}: {mismatch:?}"),
        };
        let first = self.rng.u32(..self.shapes.keys);
        match self.rng.u8(..100) {
            0..3 if name != NAMES[0] || self.rng.u8(..8) == 0 => {
                self.drop_or_rename(client, &table, serial)
            }
            0..20 => self.scan(client, &table, serial),
            20..35 => {
                let key = self.shapes.key(first);
                let found = match self.rng.bool() {
                    true => client.txn.get(&table, &key)?,
                    false => client.txn.get_for_update(&table, &key)?,
                };
                assert!(found == self.model.get(&client.draft, serial, &key), "get {key:?}");
                client.draft.reads.push((serial, (Included(key.clone()), Included(key))));
                Ok(())
            }
            35..85 => self.write(client, &table, serial, self.shapes.key(first)),
            _ => {
                let (falling, run) = (self.rng.bool(), self.rng.u32(2..30));
                (0..run).try_for_each(|at| {
                    let key = self.shapes.key(first + if falling { run - at } else { at });
                    self.write(client, &table, serial, key)
                })
            }
        }
    }

    fn write(
        &mut self,
        client: &mut Client,
        table: &Table,
        serial: Serial,
        key: Bytes,
    ) -> Result<()> {
        let old = self.model.get(&client.draft, serial, &key);
        let record = self.shapes.record(&mut self.rng, old.as_ref());
        let written = if self.rng.u8(..100) < if self.growing { 10 } else { 90 } {
            assert_eq!(client.txn.delete(table, &key)?, old.is_some());
            old.map(|_| None)
        } else if self.rng.u8(..4) > 0 {
            client.txn.put(table, &key, &record)?;
            Some(Some(record))
        } else {
            let inserted = match client.txn.insert(table, &key, &record) {
                Err(error) if error.kind() == ErrorKind::KeyExists => false,
                other => other.map(|()| true)?,
            };
            assert_eq!(inserted, old.is_none());
            inserted.then_some(Some(record))
        };
        client.draft.reads.push((serial, (Included(key.clone()), Included(key.clone()))));
        client.draft.rows.extend(written.map(|record| ((serial, key), record)));
        Ok(())
    }

    fn bound(&mut self) -> Bound<Bytes> {
        let key = self.shapes.key(self.rng.u32(..self.shapes.keys));
        [Included(key.clone()), Excluded(key), Unbounded][self.rng.usize(..3)].clone()
    }

    /// Walks a cursor, sometimes turning round, and sometimes writing under it.
    fn scan(&mut self, client: &mut Client, table: &Table, serial: Serial) -> Result<()> {
        let mut rest = (self.bound(), self.bound());
        let (mut cursor, mut back) = (table.cursor(rest.clone()), self.rng.bool());
        for _ in 0..self.rng.u32(1..40) {
            back ^= self.rng.u8(..20) == 0;
            let found =
                if back { cursor.next_back(&client.txn)? } else { cursor.next(&client.txn)? };
            assert!(
                found == self.model.end(&client.draft, serial, &rest, back),
                "scan of {rest:?}"
            );
            let Some((key, _)) = found else {
                client.draft.reads.push((serial, rest));
                return Ok(());
            };
            let (past, here) = (Excluded(key.clone()), Included(key.clone()));
            let read = match back {
                true => (here, std::mem::replace(&mut rest.1, past)),
                false => (std::mem::replace(&mut rest.0, past), here),
            };
            client.draft.reads.push((serial, read));
            let other = self.shapes.key(self.rng.u32(..self.shapes.keys));
            match self.rng.u8(..12) {
                0 => self.write(client, table, serial, key)?,
                1 => self.write(client, table, serial, other)?,
                _ => {}
            }
        }
        Ok(())
    }

    fn drop_or_rename(&mut self, client: &mut Client, table: &Table, serial: Serial) -> Result<()> {
        let (from, to) = (table.name(), NAMES[self.rng.usize(..NAMES.len())]);
        if from == to {
            client.txn.drop_table(table)?;
            assert_eq!(client.txn.get(table, "").unwrap_err().kind(), ErrorKind::TableGone);
        } else {
            let renamed = match client.txn.rename_table(table, to) {
                Err(error) if error.kind() == ErrorKind::TableExists => false,
                other => other.map(|()| true)?,
            };
            assert_eq!(renamed, self.model.table(&client.draft, to).is_none());
            if !renamed {
                return Ok(());
            }
            client.draft.names.insert(to.into(), Some(serial));
        }
        client.draft.names.insert(from, None);
        Ok(())
    }
}
