//! `READY`, `COMMIT` and `ROLLBACK`.

use foldhash::HashSet;

use koda_kernel::{ErrorKind, LockMode, LockWait, Reader, Snapshot, Table, Transaction};

use super::currency::{At, Place};
use super::memo::Memo;
use super::readiness::{Mode, Readiness};
use super::{Access, Allow, RunUnit};
use crate::catalog::{self, Gate};
use crate::schema::{AreaNo, SetNo, SetType};
use crate::store::{Base, Gap, Node};
use crate::{DbKey, Error, Result, Status};

pub struct Work {
    /// Beside a snapshot, it only holds the locks on areas.
    pub txn: Transaction,
    pub snapshot: Option<Snapshot>,
    /// Empty unless it has a snapshot.
    pub memo: Memo,
    pub readiness: Readiness,
    pub has_changes: bool,
}

impl Work {
    fn new(txn: Transaction) -> Self {
        let (memo, readiness) = Default::default();
        Self { txn, snapshot: None, memo, readiness, has_changes: false }
    }

    #[inline]
    pub fn reader(&self) -> &Reader {
        self.snapshot.as_deref().unwrap_or(&self.txn)
    }
}

/// What a set with an indicator had before `COMMIT RETAINING`, under the schema of that time.
struct Before {
    set: SetNo,
    table: Table,
    /// The gap that its current member would leave, unless it is a chain.
    gap: Option<Gap>,
}

/// Transactions.
impl RunUnit {
    /// `READY`: starts a transaction, or adds realms to it. With no realm named, it readies all
    /// that are not ready yet. It waits for run units in modes that conflict, up to the lock
    /// time-out.
    ///
    /// # Errors
    /// `AREABUSY` if the wait runs out. `READY` or `ALLREADY` if there is nothing to add, and
    /// `MIXEDMODES` for `BATCH` beside another mode.
    pub fn ready(&mut self, realms: &[&str], allow: Allow, access: Access) -> Result<()> {
        self.ready_in(realms, Mode { allow, access }, true)
    }

    /// `READY NOWAIT`: like [`ready`](Self::ready), but a conflict gives `AREABUSY` at once.
    pub fn try_ready(&mut self, realms: &[&str], allow: Allow, access: Access) -> Result<()> {
        self.ready_in(realms, Mode { allow, access }, false)
    }

    /// `COMMIT`. The work is durable on return. Whatever the outcome, the transaction has ended.
    ///
    /// # Errors
    /// `KERNEL`, if the disk fails. Its [`kernel_kind`](Error::kernel_kind) tells whether the outcome
    /// is unknown.
    pub fn commit(&mut self) -> Result<()> {
        Ok(self.end().map_or(Ok(()), Transaction::commit)?)
    }

    /// `ROLLBACK`.
    pub fn rollback(&mut self) -> Result<()> {
        Ok(self.end().map_or(Ok(()), Transaction::rollback)?)
    }

    /// `COMMIT RETAINING`: commits, but keeps the realms, indicators and keeplists.
    ///
    /// The locks are freed and taken again at once. A run unit that was waiting may get in between,
    /// and what it erases is then gone from the indicators and keeplists. If the locks cannot be
    /// had again, or the place in a `SYSTEM` set is lost, the status is `NOT_READY`: the work is
    /// committed, and the transaction has ended.
    pub fn commit_retaining(&mut self) -> Result<()> {
        let Some(Work { txn, snapshot, readiness, .. }) = self.work.take() else { return Ok(()) };
        // The locks go as soon as the commit has its place, so take them back before it is written.
        let outcome = txn.commit_pipelined().map_err(Error::from).and_then(|receipt| {
            let resumed = self.resume(readiness, snapshot);
            receipt.wait()?;
            resumed.map_err(|cause| {
                error!(NotReady, "it is committed, but nothing is retained: {}", cause.message())
            })
        });
        outcome.inspect_err(|_| drop(self.end()))
    }

    /// Whether a realm is ready, so that a transaction is open.
    pub fn is_ready(&self) -> bool {
        self.work.is_some()
    }

    /// Whether a rollback would undo anything that the verbs have done.
    pub fn has_changes(&self) -> bool {
        self.work.as_ref().is_some_and(|work| work.has_changes)
    }

    /// The kernel's transaction, for other work that is to commit with this run unit's, such as
    /// SQL.
    ///
    /// The verbs count on its locks and their own writes. So leave it serializable, and do not roll
    /// it back past a verb.
    pub fn transaction(&mut self) -> Result<&mut Transaction> {
        Ok(&mut self.work.as_mut().ok_or(Status::NotReady)?.txn)
    }

    #[inline]
    pub(super) fn work(&self) -> Result<&Work> {
        Ok(self.work.as_ref().ok_or(Status::NotReady)?)
    }

    fn end(&mut self) -> Option<Transaction> {
        self.currency.clear();
        self.keeplists.clear();
        self.work.take().map(|work| work.txn)
    }

    fn ready_in(&mut self, realms: &[&str], mode: Mode, waits: bool) -> Result<()> {
        let was_ready = self.is_ready();
        let mut work = self.work.take().map_or_else(|| self.db.begin().map(Work::new), Ok)?;
        let patience = work.txn.lock_wait();
        work.txn.set_lock_wait(if waits { patience } else { LockWait::Never });
        let outcome = self.add_realms(&mut work, realms, mode);
        work.txn.set_lock_wait(patience);
        self.work = (was_ready || outcome.is_ok()).then_some(work);
        outcome.map_err(|error| match error.kernel_kind() {
            Some(ErrorKind::LockTimeout) => error.with_status(Status::AreaBusy),
            _ => error,
        })
    }

    fn add_realms(&mut self, work: &mut Work, realms: &[&str], mode: Mode) -> Result<()> {
        if work.readiness.areas().any(|(_, other)| !mode.can_join(other)) {
            self.areas_to_ready(&work.readiness, realms)?;
            bail!(MixedModes);
        }
        let needs_snapshot = mode == Mode::SNAPSHOT && work.snapshot.is_none();
        if needs_snapshot {
            self.catch_up(&*self.db.snapshot()?)?;
        } else if mode != Mode::SNAPSHOT {
            self.pass_gates(&mut work.txn, mode.access == Access::Update)?;
        }
        loop {
            let areas = self.areas_to_ready(&work.readiness, realms)?;
            areas.iter().try_for_each(|area| self.lock_area(&mut work.txn, *area, mode))?;
            // It is taken after the wait for the locks, in which the schema may have changed.
            if let Some(snapshot) = needs_snapshot.then(|| self.db.snapshot()).transpose()? {
                if self.catch_up(&snapshot)? {
                    continue;
                }
                work.snapshot = Some(snapshot);
            }
            areas.iter().for_each(|area| work.readiness.add(*area, mode));
            return Ok(());
        }
    }

    /// In the order of their numbers, so that two who ready the same ones do not deadlock.
    fn areas_to_ready(&self, readiness: &Readiness, realms: &[&str]) -> Result<Vec<AreaNo>> {
        let is_new = |area: &AreaNo| readiness.mode(*area).is_none();
        let mut areas = Vec::new();
        for realm in realms {
            let realm = &self.view.realms[self.view.find_realm(realm)?];
            if !realm.areas.iter().any(is_new) {
                bail!(Ready, "realm {} is ready already", realm.name);
            }
            areas.extend(&realm.areas);
        }
        if realms.is_empty() {
            areas.extend(self.view.realms.iter().flat_map(|realm| &realm.areas));
        }
        areas.retain(is_new);
        areas.sort();
        if areas.is_empty() { bail!(AllReady) } else { Ok(areas) }
    }

    fn lock_area(&self, txn: &mut Transaction, area: AreaNo, mode: Mode) -> Result<()> {
        let Some(area) = self.base.model.areas.get(area) else { return Ok(()) };
        Ok(txn.lock_area(&area.storage, mode.lock())?)
    }

    fn pass_gates(&mut self, txn: &mut Transaction, writes: bool) -> Result<()> {
        Gate::Readers.pass(txn, &self.base.catalog)?;
        if writes {
            Gate::Writers.pass(txn, &self.base.catalog)?;
        }
        let version = catalog::briefly(txn, |reader| catalog::version(reader, &self.base.catalog))?;
        if version != Some(self.base.version) {
            // The transaction itself would keep the tables' names locked, and a change waiting.
            self.catch_up(&*txn.snapshot()?)?;
        }
        Ok(())
    }

    /// Returns whether the schema has changed.
    fn catch_up(&mut self, reader: &Reader) -> Result<bool> {
        if catalog::version(reader, &self.base.catalog)? == Some(self.base.version) {
            return Ok(false);
        }
        let old = self.base.version;
        self.adopt(Base::open(reader)?.ok_or_else(catalog::no_schema)?)?;
        Ok(self.base.version != old)
    }

    /// Starts the transaction that follows `COMMIT RETAINING`, and makes U2 true again.
    fn resume(&mut self, readiness: Readiness, snapshot: Option<Snapshot>) -> Result<()> {
        let mut txn = self.db.begin()?;
        let mut before = Vec::new();
        for set in self.base.model.sets.iter() {
            let gap = match self.currency.sets.get(set.no).map(|place| &place.at) {
                None => continue,
                Some(At::Member(member)) if !set.is_chain() => {
                    Some(Gap::Before(self.base.entry_key_of(set, member)?))
                }
                Some(_) => None,
            };
            before.push(Before { set: set.no, table: self.base.entries(set.no).clone(), gap });
        }
        if snapshot.is_none() {
            self.pass_gates(&mut txn, readiness.updates())?;
        }
        readiness.areas().try_for_each(|(area, mode)| self.lock_area(&mut txn, area, mode))?;
        if snapshot.is_none() {
            self.regain_currency(&mut txn, before)?;
        }
        self.work = Some(Work { snapshot, readiness, ..Work::new(txn) });
        Ok(())
    }

    fn regain_currency(&mut self, txn: &mut Transaction, before: Vec<Before>) -> Result<()> {
        let currency = &self.currency;
        let places = self.base.model.sets.iter().filter_map(|set| currency.sets.get(set.no));
        let named = (currency.realms.iter().chain([&currency.run_unit]))
            .filter_map(|position| position.key())
            .chain(currency.records.iter().flatten().copied())
            .chain(places.map(|place| place.owner).filter(|owner| *owner != DbKey::SYSTEM))
            .chain(self.keeplists.keys());
        let mut gone = HashSet::default();
        for key in named {
            gone.extend(self.base.read(txn, key)?.is_none().then_some(key));
        }
        self.forget(&gone);
        if let Some(current) = &mut self.currency.current {
            *current = self.base.follow(txn, current.key)?;
        }
        for before in before {
            let no = before.set;
            let Some((set, place)) = self.base.model.sets.get(no).zip(self.currency.sets.get(no))
            else {
                self.currency.sets.put(no, None);
                continue;
            };
            let place = self.find_again(txn, set, before, place.clone())?;
            // With a null indicator, a walk of this set would silently start again.
            if place.is_none() && set.owner.is_none() {
                bail!(NotReady, "the place in {} is lost", set.name);
            }
            self.currency.sets.put(no, place);
        }
        Ok(())
    }

    /// A member that another has taken away leaves a gap, if its old key still marks one (S3).
    fn find_again(
        &self,
        txn: &mut Transaction,
        set: &SetType,
        Before { table, gap, .. }: Before,
        Place { owner, at }: Place,
    ) -> Result<Option<Place>> {
        // Only a gap asks, since the table may be in an area that another keeps to itself.
        let is_rebuilt =
            |txn: &mut Transaction| match txn.lock_table(&table, LockMode::IntentShared) {
                Err(error) if error.kind() == ErrorKind::TableGone => Ok(true),
                outcome => outcome.map(|()| false),
            };
        let at = match at {
            At::Owner => (set.owner == Some(owner.record())).then_some(At::Owner),
            At::Member(member) => match self.base.read(txn, member.key)? {
                Some(now) if now.link(set.no)?.is_some_and(|link| link.owner == owner) => {
                    Some(At::Member(now))
                }
                _ if gap.is_none() || is_rebuilt(txn)? => None,
                _ => gap.map(At::Gap),
            },
            At::Gap(_) if is_rebuilt(txn)? => None,
            At::Gap(Gap::After(prior)) if prior != DbKey::SYSTEM => {
                txn.get(self.base.entries(set.no), Node::key(owner, prior))?.map(|_| at)
            }
            At::Gap(_) => Some(at),
        };
        Ok(at.map(|at| Place { owner, at }))
    }
}
