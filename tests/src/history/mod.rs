//! Random, interleaved transactions and snapshots, run on a database and a model side by side.

mod reading;
mod two_phase;
mod writing;

use std::collections::VecDeque;

use fastrand::Rng;
use koda_kernel::{
    Database, Error, ErrorKind, Isolation, LockWait, Receipt, Result, Savepoint, Snapshot,
    Transaction,
};

use crate::model::{Draft, Model};
use crate::{Contents, Shapes, contents, contents_of};

const CLIENTS: usize = 3;
const SNAPSHOTS: usize = 3;
/// An area beside the main one, and outside the database's folder.
pub(crate) const AREA: &str = "side";

/// One thread runs all the transactions, so none waits for a lock: a conflict fails at once,
/// and the step is skipped. The same seed makes the same history.
#[derive(Debug)]
pub struct History {
    rng: Rng,
    shapes: Shapes,
    /// The state after every commit that has been made.
    model: Model,
    /// The state after the last commit that is known to be durable.
    durable: Model,
    /// The states since then. One with no receipt has an unknown outcome.
    in_doubt: VecDeque<(Model, Option<Receipt>)>,
    /// Whether tables are filling or emptying. It changes now and then, so trees grow and shrink.
    growing: bool,
    /// The last number from the sequence in this open.
    number: u64,
    /// Commits made.
    pub commits: u64,
    /// It waits for each receipt, since the database has threads that make commits durable unasked.
    pub waits: bool,
    /// New tables ask for the change stream.
    pub(crate) streams: bool,
    /// Some transactions are prepared, and are left in doubt for a while, even across crashes.
    pub(crate) prepares: bool,
    /// A step may find its table offline or damaged, and is then skipped.
    pub(crate) expects_damage: bool,
    /// Every state that the database has been in, oldest first, if that has been asked for.
    pub(crate) past: Option<Vec<Model>>,
}

/// The transactions and snapshots that are open.
#[derive(Default)]
pub(crate) struct Crowd {
    clients: [Option<Client>; CLIENTS],
    snapshots: [Option<(Snapshot, Model)>; SNAPSHOTS],
}

/// Why a database failed its check.
#[derive(Debug)]
pub enum Flaw {
    /// It answered, but not with what was committed.
    WrongContents,
    /// It gave an error.
    Refused(Error),
}

impl From<Error> for Flaw {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

struct Client {
    txn: Transaction,
    isolation: Isolation,
    draft: Draft,
    savepoints: Vec<(Savepoint, Draft)>,
    made_sequence: bool,
}

impl History {
    /// The history of an empty database.
    pub fn new(seed: u64, shapes: Shapes) -> Self {
        let rng = Rng::with_seed(seed);
        Self {
            rng,
            shapes,
            model: Default::default(),
            durable: Default::default(),
            in_doubt: Default::default(),
            growing: true,
            number: 0,
            commits: 0,
            waits: false,
            streams: false,
            prepares: false,
            expects_damage: false,
            past: None,
        }
    }

    /// One that goes on by itself, on a copy of the database. It must [resume](Self::resume) first.
    pub(crate) fn fork(&mut self) -> Self {
        Self {
            rng: self.rng.fork(),
            model: self.model.clone(),
            durable: self.durable.clone(),
            in_doubt: self.in_doubt.iter().map(|(model, _)| (model.clone(), None)).collect(),
            past: None,
            ..*self
        }
    }

    /// The place in [`past`](Self::past) of the latest state that is sure to be durable.
    pub(crate) fn durable_place(&self) -> usize {
        self.past.as_ref().map_or(0, Vec::len).saturating_sub(self.in_doubt.len() + 1)
    }

    /// Whether `db` is in some state from `place` on in the [`past`](Self::past), with a sound structure.
    pub(crate) fn check_since(&self, db: &Database, place: usize) -> Result<(), Flaw> {
        matching_state(db, self.past.iter().flatten().skip(place))?;
        Ok(audit_unless_in_doubt(db)?)
    }

    /// Takes `steps` steps, then rolls back what is open. It panics on any wrong answer, and
    /// returns the first error that is not the expected answer to a step.
    pub fn run(&mut self, db: &Database, steps: u32) -> Result<()> {
        let mut crowd = self.gather(db)?;
        self.take_steps(db, &mut crowd, steps)?;
        self.disperse(db, crowd)
    }

    /// What has been committed, durable or not.
    pub(crate) fn contents(&self) -> Contents {
        self.model.contents()
    }

    pub(crate) fn gather(&mut self, db: &Database) -> Result<Crowd> {
        self.number = self.model.number;
        if db.areas().len() == 1 {
            db.create_area(AREA, format!("../elsewhere/{}.area", self.rng.u32(..)))?;
        }
        Ok(Crowd::default())
    }

    pub(crate) fn take_steps(
        &mut self,
        db: &Database,
        crowd: &mut Crowd,
        steps: u32,
    ) -> Result<()> {
        self.acknowledge();
        for _ in 0..steps {
            match self.rng.u8(..200) {
                0 => db.checkpoint()?,
                1..30 => self
                    .snapshot_turn(db, &mut crowd.snapshots)
                    .or_else(|error| self.excuse(error))?,
                30..35 if self.prepares => self.decide(db)?,
                _ => self.client_turn(db, &mut crowd.clients)?,
            }
            self.acknowledge();
        }
        Ok(())
    }

    fn excuse(&self, error: Error) -> Result<()> {
        match error.kind() {
            ErrorKind::LockTimeout => Ok(()),
            ErrorKind::AreaOffline | ErrorKind::Damaged if self.expects_damage => Ok(()),
            _ => Err(error),
        }
    }

    pub(crate) fn disperse(
        &mut self,
        db: &Database,
        Crowd { clients, snapshots }: Crowd,
    ) -> Result<()> {
        clients.into_iter().flatten().try_for_each(|client| client.txn.rollback())?;
        for (snapshot, model) in snapshots.into_iter().flatten() {
            assert!(contents_of(&snapshot)? == model.contents(), "{snapshot:?} has changed");
        }
        if !self.model.prepared.is_empty() {
            return Ok(());
        }
        let is_empty = db.transact(|txn| txn.tables())?.iter().all(|table| table.area() != AREA);
        self.acknowledge();
        if is_empty { db.drop_area(AREA) } else { Ok(()) }
    }

    /// Whether `db` holds every acknowledged commit, then perhaps some more in order, all of them
    /// whole, and nothing else, in a sound structure.
    pub fn check(&self, db: &Database) -> Result<(), Flaw> {
        self.matching_state(db)?;
        Ok(audit_unless_in_doubt(db)?)
    }

    /// Checks `db`, and settles the commits in doubt by it, so that the history can go on.
    pub fn resume(&mut self, db: &Database) {
        self.model = self.matching_state(db).unwrap().clone();
        audit_unless_in_doubt(db).unwrap();
        self.durable = self.model.clone();
        self.in_doubt.clear();
        self.past.iter_mut().for_each(|past| past.push(self.model.clone()));
    }

    /// The earliest state that `db` may be in, and is.
    pub(crate) fn matching_state(&self, db: &Database) -> Result<&Model, Flaw> {
        let in_doubt = self.in_doubt.iter().map(|(model, _)| model);
        matching_state(db, std::iter::once(&self.durable).chain(in_doubt))
    }

    fn acknowledge(&mut self) {
        let is_durable =
            |(_, receipt): &mut (Model, Option<Receipt>)| match receipt.take_if(|_| self.waits) {
                Some(receipt) => receipt.wait().is_ok(),
                None => receipt.as_ref().is_some_and(Receipt::is_durable),
            };
        while let Some((model, _)) = self.in_doubt.pop_front_if(is_durable) {
            self.durable = model;
        }
    }

    fn snapshot_turn(
        &mut self,
        db: &Database,
        snapshots: &mut [Option<(Snapshot, Model)>],
    ) -> Result<()> {
        // The first lives longest.
        let turn = self.rng.usize(..snapshots.len());
        match &snapshots[turn] {
            None => snapshots[turn] = Some((db.snapshot()?, self.durable.clone())),
            Some(_) if self.rng.usize(..20) <= 3 * turn => snapshots[turn] = None,
            Some((snapshot, model)) => self.read_snapshot(snapshot, model)?,
        }
        Ok(())
    }

    fn client_turn(&mut self, db: &Database, clients: &mut [Option<Client>]) -> Result<()> {
        // The first client runs most, so that conflicts leave enough to do.
        let turn = self.rng.usize(..3 * CLIENTS).saturating_sub(2 * CLIENTS);
        let mut client = match clients[turn].take() {
            Some(client) => client,
            None => self.begin(db)?,
        };
        self.growing ^= self.rng.u32(..self.shapes.keys) == 0;
        match self.rng.u8(..100) {
            0..3 if self.prepares && client.txn.has_written() => return self.prepare(client),
            0..14 => return self.commit(client),
            14..17 => return client.txn.rollback(),
            17..23 => self.savepoint_step(&mut client)?,
            _ => self.step(&mut client).or_else(|error| self.excuse(error))?,
        }
        let others = clients.iter().flatten().map(|other| &other.draft);
        for other in others.chain(self.model.prepared.values().map(|draft| &**draft)) {
            let a = &client.draft;
            let b = other;
            assert!(!a.disturbs(b) && !b.disturbs(a), "a lock is missing");
        }
        clients[turn] = Some(client);
        Ok(())
    }

    fn begin(&mut self, db: &Database) -> Result<Client> {
        let mut txn = db.begin()?;
        let isolation = match self.rng.u8(..6) {
            0 => Isolation::ReadCommitted,
            1 => Isolation::RepeatableRead,
            _ => Isolation::Serializable,
        };
        txn.set_lock_wait(LockWait::Never);
        txn.set_isolation(isolation);
        Ok(Client {
            txn,
            isolation,
            draft: Draft::default(),
            savepoints: Vec::new(),
            made_sequence: false,
        })
    }

    fn savepoint_step(&mut self, client: &mut Client) -> Result<()> {
        let at = self.rng.usize(..=client.savepoints.len());
        if at == client.savepoints.len() {
            client.savepoints.push((client.txn.savepoint()?, client.draft.clone()));
            return Ok(());
        }
        client.savepoints.truncate(at + 1);
        if self.rng.u8(..4) == 0 {
            return client.txn.release(client.savepoints.remove(at).0);
        }
        let (savepoint, then) = &client.savepoints[at];
        client.txn.rollback_to(savepoint)?;
        client.draft.names = then.names.clone();
        client.draft.rows = then.rows.clone();
        Ok(())
    }

    fn commit(&mut self, client: Client) -> Result<()> {
        let mut after = self.model.clone();
        after.commit(&client.draft);
        let outcome = match self.rng.u8(..3) {
            0 => client.txn.commit_pipelined().map(Some),
            _ => client.txn.commit().map(|()| None),
        };
        self.advance(after, outcome).map(|()| self.commits += 1)
    }

    /// Goes on to the state `after`, as far as the `outcome` of the call that leads there says.
    fn advance(&mut self, after: Model, outcome: Result<Option<Receipt>>) -> Result<()> {
        self.past.iter_mut().for_each(|past| past.push(after.clone()));
        match outcome {
            Ok(Some(receipt)) => self.in_doubt.push_back((after.clone(), Some(receipt))),
            Ok(None) => (self.durable, self.in_doubt) = (after.clone(), VecDeque::new()),
            Err(error) => {
                if error.kind() == ErrorKind::OutcomeUnknown {
                    self.in_doubt.push_back((after, None));
                }
                return Err(error);
            }
        }
        self.model = after;
        Ok(())
    }
}

/// The first of `states` that `db` is in.
fn matching_state<'a>(
    db: &Database,
    mut states: impl Iterator<Item = &'a Model>,
) -> Result<&'a Model, Flaw> {
    let prepared = Vec::from_iter(db.prepared()?.into_iter().map(|prepared| prepared.id));
    let found = if prepared.is_empty() { contents(db)? } else { contents_of(&*db.snapshot()?)? };
    let state =
        states.find(|model| model.prepared.keys().eq(&prepared) && model.contents() == found);
    state.ok_or(Flaw::WrongContents)
}

/// A prepared transaction's ghosts and chores would pass for forgotten ones.
fn audit_unless_in_doubt(db: &Database) -> Result<()> {
    if db.prepared()?.is_empty() { db.audit().map(drop) } else { Ok(()) }
}
