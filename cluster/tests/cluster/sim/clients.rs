//! Clients, which use whichever member takes itself for the leader, and check all at the end.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::pin::Pin;
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use koda_disk::SimDisk;
use koda_kernel::{
    Bytes, Database, Error, ErrorKind, FolderVault, Isolation, Reader, Receipt, Restore, Result,
    Sources, Table, TableOptions, Task, Transaction,
};

use super::history::{Fate, History, Lists, Number};
use super::{Actor, Crash, Machine, World};

const LISTS: &str = "lists";
/// Rows that only take room, so that pages split, merge and leave the cache.
const BALLAST: &str = "ballast";
/// What a consumer of the lists' changes has seen, by key and number.
const SEEN: &str = "seen";
const KEYS: u8 = 24;

pub type Contents = BTreeMap<String, Vec<(Bytes, Bytes)>>;

pub fn contents(db: &Database) -> Contents {
    all_rows(&db.snapshot().unwrap()).unwrap()
}

pub(super) fn all_rows(reader: &Reader) -> Result<Contents> {
    let rows = |table: &Table| reader.range(table, ..).collect::<Result<_>>();
    reader.tables()?.iter().map(|table| Ok((table.name().to_string(), rows(table)?))).collect()
}

fn list_of(record: &[u8]) -> Vec<Number> {
    record.as_chunks().0.iter().copied().map(Number::from_le_bytes).collect()
}

fn table(reader: &Reader, name: &str) -> Result<Table> {
    Ok(reader.table(name)?.expect("it was made at the start"))
}

pub struct Clients {
    pub(super) history: RefCell<History>,
    /// Transactions that stay open for a while, with their machines.
    open: RefCell<Vec<(usize, Number, Transaction)>>,
    receipts: RefCell<Vec<(Number, Receipt)>>,
    /// Where the backup and the archive go. It never fails.
    offsite: SimDisk,
    /// Whether to keep a backup, an archive and a consumer. They hold journal, so that no member
    /// ever needs a whole copy.
    holds_journal: bool,
    pub is_active: Cell<bool>,
}

impl Clients {
    pub fn new(world: &World, holds_journal: bool) -> Rc<Self> {
        let clients = Self {
            history: RefCell::default(),
            open: RefCell::default(),
            receipts: RefCell::default(),
            offsite: SimDisk::new(0),
            holds_journal,
            is_active: Cell::new(true),
        };
        let (machine, db) = world.await_leader();
        machine.call(|| {
            for name in [LISTS, BALLAST, SEEN] {
                db.open_table(name).unwrap();
            }
            if holds_journal {
                db.control().stream_changes(LISTS, true).unwrap();
                db.consumer(SEEN).unwrap();
                db.control().backup(&clients.vault("backup"), None, &Task::new()).unwrap();
                db.control().archive(&clients.vault("archive"), &Task::new()).unwrap();
            }
        });
        Rc::new(clients)
    }

    fn vault(&self, name: &str) -> FolderVault {
        FolderVault::on(Arc::new(self.offsite.clone()), format!("/{name}"))
    }

    pub fn acknowledged(&self) -> usize {
        self.history.borrow().acknowledged()
    }

    pub(super) fn end(&self, world: &World, call: Number, outcome: Result<()>) {
        world.note(format_args!("call {call}: {:?}", outcome.as_ref().map_err(Error::kind)));
        Self::expect_no_worse(world, outcome.clone());
        let mut history = self.history.borrow_mut();
        match outcome {
            Ok(()) => history.acknowledge(call),
            Err(error) if error.kind() == ErrorKind::OutcomeUnknown => {
                history.set_fate(call, Fate::Unknown)
            }
            Err(_) => history.set_fate(call, Fate::Failed),
        }
    }

    pub(super) fn read_some(&self, world: &World, call: Number, reader: &Reader) -> Result<()> {
        let lists = table(reader, LISTS)?;
        for _ in 0..3 {
            let key = world.rng.borrow_mut().u8(..KEYS);
            let list = list_of(&reader.get(&lists, [key])?.unwrap_or_default());
            self.history.borrow_mut().read(call, key, &list);
        }
        Ok(())
    }

    fn write_some(&self, world: &World, call: Number, txn: &mut Transaction) -> Result<()> {
        let mut rng = world.rng.borrow_mut().fork();
        let lists = table(txn, LISTS)?;
        let key = rng.u8(..KEYS);
        let record = txn.get_for_update(&lists, [key])?.unwrap_or_default();
        if list_of(&record).last() != Some(&call) {
            self.history.borrow_mut().read(call, key, &list_of(&record));
            txn.put(&lists, [key], [&record[..], &call.to_le_bytes()].concat())?;
            self.history.borrow_mut().append(call, key);
        }
        let ballast = table(txn, BALLAST)?;
        for _ in 0..if rng.u8(..40) == 0 { 60 } else { 1 } {
            let key = rng.u16(..1500).to_be_bytes();
            match rng.u8(..3) {
                0 => drop(txn.delete(&ballast, key)?),
                _ => txn.put(&ballast, key, vec![call as u8; rng.usize(..3000)])?,
            }
        }
        Ok(())
    }

    fn begin_writer(&self, world: &World, machine: &Machine, db: &Database) -> Result<()> {
        let call = self.history.borrow_mut().begin();
        let mut txn = db.begin()?;
        self.write_some(world, call, &mut txn)?;
        match world.one_in(4) {
            true => self.open.borrow_mut().push((machine.number, call, txn)),
            false => self.finish_writer(world, call, txn)?,
        }
        Ok(())
    }

    fn finish_writer(&self, world: &World, call: Number, mut txn: Transaction) -> Result<()> {
        if world.one_in(2) {
            self.write_some(world, call, &mut txn)?;
        }
        let choice = world.rng.borrow_mut().u8(..20);
        match choice {
            0 => txn.rollback()?,
            1 => self.end(world, call, txn.commit()),
            2 => {
                let vote = txn.prepare(&call.to_string());
                let fate = match vote.as_ref().map_err(Error::kind) {
                    _ if !Self::is_to_commit(call) => Fate::Failed,
                    Ok(_) => Fate::Promised,
                    Err(ErrorKind::OutcomeUnknown) => Fate::Unknown,
                    Err(_) => Fate::Failed,
                };
                self.history.borrow_mut().set_fate(call, fate);
            }
            _ => {
                let receipt = txn.commit_pipelined()?;
                self.receipts.borrow_mut().push((call, receipt));
            }
        }
        Ok(())
    }

    fn is_to_commit(call: Number) -> bool {
        !call.is_multiple_of(3)
    }

    fn decide_prepared(&self, db: &Database) -> Result<()> {
        for prepared in db.prepared()? {
            let call = prepared.id.parse().unwrap();
            if Self::is_to_commit(call) {
                db.commit_prepared(&prepared.id)?;
                self.history.borrow_mut().acknowledge(call);
            } else {
                db.rollback_prepared(&prepared.id)?;
            }
        }
        Ok(())
    }

    fn read(&self, world: &World, db: &Database) -> Result<()> {
        let call = self.history.borrow_mut().begin();
        let choice = world.rng.borrow_mut().u8(..6);
        if choice == 0 {
            self.end(world, call, self.read_some(world, call, &*db.snapshot()?));
            return Ok(());
        }
        let mut txn = db.begin()?;
        txn.set_isolation(if world.one_in(2) {
            Isolation::Snapshot
        } else {
            Isolation::Serializable
        });
        self.read_some(world, call, &txn)?;
        match choice {
            1 => self.end(world, call, txn.rollback()),
            _ => {
                let receipt = txn.commit_pipelined()?;
                self.receipts.borrow_mut().push((call, receipt));
            }
        }
        Ok(())
    }

    /// Takes a batch of changes, exactly once. Returns whether there was one.
    fn consume(db: &Database) -> Result<bool> {
        let Some(batch) = db.consumer(SEEN)?.poll()? else { return Ok(false) };
        let mut txn = db.begin()?;
        let seen = table(&txn, SEEN)?;
        for change in batch.changes() {
            let number = change.new.as_ref().and_then(|list| list.last_chunk::<4>()).unwrap();
            let inserted = txn.insert(&seen, [&change.key[..], number].concat(), []);
            assert!(
                inserted.as_ref().err().is_none_or(|error| error.kind() != ErrorKind::KeyExists)
            );
            inserted?;
        }
        txn.acknowledge(&batch)?;
        txn.commit().map(|()| true)
    }

    /// Makes a storage area with a table in it, or drops them.
    fn toggle_area(world: &World, db: &Database) -> Result<()> {
        let name = format!("area{}", world.rng.borrow_mut().u8(..2));
        if db.areas().iter().all(|area| area.name != name) {
            let folder = if world.one_in(2) { "/outside/" } else { "" };
            db.create_area(&name, format!("{folder}{name}-{}", world.now().as_millis()))?;
            let mut txn = db.begin()?;
            let table = txn.create_table_with(&name, &TableOptions::new().area(&name))?;
            (0..20u8).try_for_each(|key| txn.put(&table, [key], [key; 1500]))?;
            return txn.commit();
        }
        let mut txn = db.begin()?;
        txn.table(&name)?.map_or(Ok(()), |table| txn.drop_table(&table))?;
        txn.commit()?;
        db.drop_area(&name)
    }

    /// Moves or frees pages from under the followers' snapshots.
    fn reshape(world: &World, db: &Database) -> Result<()> {
        if world.one_in(2) {
            return db.control().compact(&Task::new().give_way(false)).map(drop);
        }
        let mut txn = db.begin()?;
        let ballast = table(&txn, BALLAST)?;
        txn.truncate_table(&ballast)?;
        if world.one_in(2) { txn.commit() } else { txn.rollback() }
    }

    fn use_leader(&self, world: &World, machine: &Machine, db: &Database) -> Result<()> {
        let choice = world.rng.borrow_mut().u8(..100);
        match choice {
            0..55 => self.begin_writer(world, machine, db),
            55..90 => self.read(world, db),
            90..94 => self.decide_prepared(db),
            94..96 if self.holds_journal => Self::consume(db).map(drop),
            96 if self.holds_journal => {
                db.control().archive(&self.vault("archive"), &Task::new()).map(drop)
            }
            97 => Self::toggle_area(world, db),
            98 => db.checkpoint(),
            99 if world.one_in(3) => Self::reshape(world, db),
            _ => Ok(()),
        }
    }

    fn poll_receipts(&self, world: &World) {
        self.receipts.borrow_mut().retain_mut(|(call, receipt)| {
            match Pin::new(receipt).poll(&mut Context::from_waker(Waker::noop())) {
                Poll::Ready(outcome) => self.end(world, *call, outcome),
                Poll::Pending => return true,
            }
            false
        });
    }

    pub(super) fn expect_no_worse(world: &World, outcome: Result<()>) {
        use ErrorKind::{Damaged, Forked, JournalGap, KeyExists};
        if let Err(error) = outcome {
            world.note(format_args!("a client gets {:?}", error.kind()));
            assert!(![Forked, JournalGap, KeyExists].contains(&error.kind()), "N12: {error}");
            assert_ne!(error.kind(), Damaged, "N22: {error}");
        }
    }

    /// Ends all calls, and checks the history and each member's files. The world must be at peace.
    pub fn finish(&self, world: &World) {
        self.is_active.set(false);
        world.run_until("every call has ended", || {
            self.open.borrow().is_empty() && self.receipts.borrow().is_empty()
        });
        let (leader, db) = world.await_leader();
        let start = leader.node().unwrap().replica().unwrap().committed_to();
        let expected = leader.call(|| {
            self.decide_prepared(&db).unwrap();
            while self.holds_journal && Self::consume(&db).unwrap() {}
            if self.holds_journal {
                db.control().archive(&self.vault("archive"), &Task::new()).unwrap();
            }
            contents(&db)
        });
        let lists =
            Lists::from_iter(expected[LISTS].iter().map(|(key, list)| (key[0], list_of(list))));
        self.history.borrow().check(&lists).unwrap();
        if self.holds_journal {
            let appends: usize = lists.values().map(Vec::len).sum();
            assert_eq!(expected[SEEN].len(), appends, "N12: the consumer has missed changes");
            self.check_restore(world, &expected);
        }

        world.run_until("all have caught up", || {
            world.machines().iter().all(|m| m.end() == leader.end())
        });
        let journal = |machine: &Machine| {
            let replica = machine.node()?.replica()?;
            let (mut whole, mut from) = (Vec::new(), start);
            while from != replica.committed_to() {
                let (stretch, end) = replica.read(from).ok()?;
                whole.extend(stretch);
                from = end;
            }
            Some(whole)
        };
        let members = world.machines();
        let journals = Vec::from_iter(members.iter().filter_map(|machine| journal(machine)));
        assert!(journals.windows(2).all(|pair| pair[0] == pair[1]), "N11: the journals differ");
        // A member may apply an entry a moment before it has written it.
        world.run_for(std::time::Duration::from_millis(100));
        members.iter().for_each(|machine| machine.crash(world, Crash::PowerCut));
        for machine in members {
            let lone = machine.detach(world).unwrap();
            assert_eq!(lone.control().verify(&Task::new()).unwrap().faults, []);
            lone.audit().unwrap();
            let found = contents(&lone);
            assert!(found == expected, "machine {} ends with other data", machine.number);
        }
    }

    fn check_restore(&self, world: &World, expected: &Contents) {
        let options = world.options.borrow().clone().disk(Arc::new(self.offsite.clone()));
        let (backup, archive) = (self.vault("backup"), self.vault("archive"));
        let plan = Restore::new(Sources::new().backup(&backup).archive(&archive));
        options.restore("/restored", &plan, &Task::new()).unwrap();
        assert!(
            contents(&options.open("/restored").unwrap()) == *expected,
            "N12: the archive differs"
        );
    }
}

impl Actor for Clients {
    fn act(&self, world: &World) {
        self.poll_receipts(world);
        let is_free = |machine: &Machine| !machine.is_busy() && !machine.is_paused(world);
        let place =
            self.open.borrow().iter().position(|(number, ..)| is_free(&world.machine(*number)));
        if let Some(place) = place.filter(|_| world.one_in(30)) {
            let (number, call, txn) = self.open.borrow_mut().remove(place);
            Self::expect_no_worse(
                world,
                world.machine(number).call(|| self.finish_writer(world, call, txn)),
            );
        }
        if self.is_active.get()
            && world.one_in(4)
            && let Some((machine, db)) =
                world.pick(world.leaders()).filter(|(machine, _)| is_free(machine))
        {
            Self::expect_no_worse(world, machine.call(|| self.use_leader(world, &machine, &db)));
        }
    }
}
