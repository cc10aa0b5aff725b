//! The member's kernel, through all of its opens.
//!
//! The async thread only changes the [`State`], and never waits for the kernel. The kernel's lane
//! then does whatever that calls for, in [`Keeper::tend`].
//!
//! Committed groups stay in a queue until they are stored. A follower applies them from there. So
//! does a deposed leader once it has been opened again, since its halt has lost what it had not
//! stored (N4).
//!
//! **N13** A kernel whose damage no single page can mend is *condemned*. It stays closed until a copy
//! from the leader has taken its place, and the member votes meanwhile.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use futures_util::future::BoxFuture;
use koda_kernel::{Database, Error, ErrorDetail, ErrorKind, Replica, Result, Role};
use koda_wal::Lsn;
use parking_lot::{Condvar, Mutex};

use super::relay::Relay;
use super::staging;
use super::tenure::Tenure;
use crate::base::host::{Host, Lane};
use crate::base::identity::Home;
use crate::base::types::{Group, Position};
use crate::raft::machine::Kernel;

/// A follower applies at once when this much is waiting. Less waits for the next tick, since a
/// thread's wake for each small group would cost more than the redo.
const EAGER_BYTES: u64 = 256 << 10;
const RETRY_INTERVAL: Duration = Duration::from_millis(20);

pub(crate) struct Keeper {
    host: Arc<dyn Host>,
    home: Home,
    relay: Arc<Relay>,
    state: Mutex<State>,
    /// Rung when the kernel is opened or promoted, and when the member stops.
    changed: Condvar,
}

#[derive(Default)]
struct State {
    /// `None` between a close and the next open.
    replica: Option<Replica>,
    /// One that has been deposed, and is yet to be closed.
    retired: Option<Replica>,
    /// Set from the start of a promotion until the deposition.
    tenure: Option<Arc<Tenure>>,
    queue: VecDeque<Group>,
    /// Where the open kernel's journal ends, as of the last look.
    applied_to: u64,
    /// The Raft log may have let go of all before this, so a journal must reach it.
    stored_to: u64,
    /// Why the kernel is condemned, until a copy has been staged.
    damage: Option<Error>,
    /// What the next copy must have. It is reset once one has opened.
    remedy: Remedy,
    leader: Option<String>,
    is_scheduled: bool,
    /// Why the member has stopped, or must.
    stopped: Option<Error>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Remedy {
    #[default]
    None,
    /// It would not open. The journal is tried first, since that is far less to fetch.
    Journal,
    Everything,
}

impl State {
    fn unapplied_bytes(&self) -> u64 {
        let end = self.queue.back().map_or(0, |last| last.end().lsn);
        let start = self.queue.front().map_or(0, |first| first.start.lsn);
        end.saturating_sub(self.applied_to.max(start))
    }

    /// Sets the kernel aside to be closed, and returns it to be halted.
    fn retire(&mut self) -> Option<Replica> {
        self.tenure = None;
        self.retired = Some(self.replica.take()?);
        self.retired.clone()
    }

    fn has_work(&self) -> bool {
        match &self.replica {
            None => self.damage.is_none() || self.retired.is_some(),
            Some(replica) => self.unapplied_bytes() > 0 || replica.needs_tending(),
        }
    }

    fn follower(&self) -> Option<Replica> {
        self.replica.clone().filter(|_| self.tenure.is_none() && self.stopped.is_none())
    }
}

impl Keeper {
    /// Opens the kernel, as a follower. Damage fails this only if it `is_alone`. Otherwise the open is
    /// tried again once the others can be asked.
    pub fn open(
        host: Arc<dyn Host>,
        home: Home,
        relay: Arc<Relay>,
        stored_to: Position,
        is_alone: impl FnOnce() -> Result<bool>,
    ) -> Result<Arc<Self>> {
        staging::tidy(&home)?;
        let state = Mutex::new(State { stored_to: stored_to.lsn, ..State::default() });
        let keeper = Self { host, home, relay, state, changed: Condvar::new() };
        match keeper.catch_up() {
            Err(error) if !is_damage(&error) && error.kind() != ErrorKind::NotLeader => Err(error),
            Err(_) if is_alone()? => {
                *keeper.relay.others.lock() = Some(Vec::new());
                keeper.catch_up().map(|()| Arc::new(keeper))
            }
            _ => Ok(Arc::new(keeper)),
        }
    }

    fn reopen(&self) -> Result<()> {
        let replica = staging::open(&self.home, Some(self.relay.clone()))?;
        let end = replica.committed_to().lsn.get();
        if end < self.state.lock().stored_to {
            replica.depose("its journal is too short");
            let message =
                format!("{} has lost the end of its journal", self.home.database.display());
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        let mut state = self.state.lock();
        if std::mem::take(&mut state.remedy) != Remedy::None {
            tracing::warn!("this member has been repaired with a copy from the leader");
            self.relay.copies_taken.fetch_add(1, SeqCst);
        }
        replica.set_leader(state.leader.clone());
        state.applied_to = end;
        state.replica = Some(replica);
        self.changed.notify_all();
        Ok(())
    }

    /// Has the kernel closed, until a copy can take its place.
    pub fn condemn(self: &Arc<Self>, cause: Error) {
        self.note_damage(cause, Remedy::Everything);
        self.schedule();
    }

    fn note_damage(&self, cause: Error, least: Remedy) {
        tracing::error!(%cause, "this member's files are damaged, and it needs a copy");
        let mut state = self.state.lock();
        state.remedy = if state.remedy == Remedy::None { least } else { Remedy::Everything };
        state.damage = Some(cause);
        let replica = state.retire();
        drop(state);
        replica.inspect(|replica| replica.depose("its files are being replaced"));
    }

    /// Why the kernel is condemned, if it is, and whether a new journal may be enough.
    pub fn damage(&self) -> Option<(Error, bool)> {
        let state = self.state.lock();
        Some((state.damage.clone()?, state.remedy == Remedy::Journal))
    }

    pub fn has_applied(&self, lsn: u64) -> bool {
        let state = self.state.lock();
        state.replica.is_some() && state.applied_to >= lsn
    }

    pub fn tenure(&self) -> Option<Arc<Tenure>> {
        self.state.lock().tenure.clone()
    }

    /// The kernel, if it is open now.
    pub fn replica(&self) -> Option<Replica> {
        self.state.lock().replica.clone()
    }

    /// Waits until the kernel is open in a role that `suits`.
    pub fn await_database(&self, suits: impl Fn(Role) -> bool) -> Result<Database> {
        let mut state = self.state.lock();
        loop {
            state.stopped.clone().map_or(Ok(()), Err)?;
            let db = state.replica.as_ref().map(Replica::database);
            match db.filter(|db| suits(db.role())) {
                Some(db) => return Ok(db.clone()),
                None => self.changed.wait(&mut state),
            }
        }
    }

    /// Waits until the member has stopped, and gives the reason.
    pub fn await_stop(&self) -> Error {
        let mut state = self.state.lock();
        self.changed.wait_while(&mut state, |state| state.stopped.is_none());
        state.stopped.clone().expect("the wait has ended")
    }

    pub fn stopped(&self) -> Option<Error> {
        self.state.lock().stopped.clone()
    }

    pub fn unapplied_bytes(&self) -> u64 {
        self.state.lock().unapplied_bytes()
    }

    pub fn set_leader(&self, leader: Option<String>) {
        let mut state = self.state.lock();
        state.replica.iter().for_each(|replica| replica.set_leader(leader.clone()));
        state.leader = leader;
    }

    /// Has the lane do any work that is waiting.
    pub fn schedule(self: &Arc<Self>) {
        let mut state = self.state.lock();
        let has_work = state.has_work();
        if has_work && state.stopped.is_none() && !std::mem::replace(&mut state.is_scheduled, true)
        {
            drop(state);
            let keeper = self.clone();
            let job = move || {
                keeper.state.lock().is_scheduled = false;
                keeper.tend();
            };
            self.host.run(Lane::Kernel, Box::new(job));
        }
    }

    /// Runs `job` on the kernel's lane, once that has caught up as far as it can.
    pub fn on_lane<T: Send + 'static, F: FnOnce(&Self) -> Result<T> + Send + 'static>(
        self: &Arc<Self>,
        job: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let keeper = self.clone();
        self.host.on(Lane::Kernel, move || {
            keeper.tend();
            keeper.stopped().map_or_else(|| job(&keeper), Err)
        })
    }

    /// Opens the kernel again if need be, and applies what is waiting. After a shortage it is
    /// tried again at the next tick, and damage condemns the kernel. Any other failure stops the
    /// member (N13).
    fn tend(&self) {
        match self.catch_up() {
            Ok(()) => {}
            Err(error) if is_damage(&error) => {
                let was_open = self.state.lock().replica.is_some();
                self.note_damage(error, if was_open { Remedy::Everything } else { Remedy::Journal })
            }
            Err(error) if may_pass(&error) => tracing::debug!(%error, "the kernel has to wait"),
            Err(error) => self.stop(error),
        }
    }

    fn catch_up(&self) -> Result<()> {
        let mut state = self.state.lock();
        if state.replica.is_none() && state.stopped.is_none() {
            let (retired, is_condemned) = (state.retired.take(), state.damage.is_some());
            drop(state);
            // It has halted, so its close only lets go of the files.
            retired.inspect(|retired| drop(retired.database().clone().close()));
            if is_condemned {
                return Ok(());
            }
            self.reopen()?;
            state = self.state.lock();
        }
        let Some(replica) = state.follower() else { return Ok(()) };
        let first = state.queue.partition_point(|group| group.end().lsn <= state.applied_to);
        let groups = Vec::from_iter(state.queue.range(first..).cloned());
        drop(state);
        groups.iter().try_for_each(|group| self.apply(&replica, group))?;
        replica.tend()
    }

    fn apply(&self, replica: &Replica, group: &Group) -> Result<()> {
        replica.apply(group.start.into(), &group.stream)?;
        let mut state = self.state.lock();
        state.applied_to = state.applied_to.max(group.end().lsn);
        Ok(())
    }

    /// On the lane: applies journal that has been fetched from another member, if there is any.
    /// Returns where the journal then ends.
    pub fn apply_fetched(&self, group: Option<&Group>) -> Result<Position> {
        let replica = self.state.lock().follower().ok_or_else(not_following)?;
        group.map_or(Ok(()), |group| self.apply(&replica, group))?;
        Ok(replica.committed_to().into())
    }

    /// On the lane: has the copy that has been staged take the database's place, unless a sound
    /// journal has reached `wanted` in some other way meanwhile.
    pub fn switch_to_copy(&self, wanted: Position) -> Result<()> {
        let mut state = self.state.lock();
        if state.damage.is_none() {
            state.follower().ok_or_else(not_following)?;
            if state.applied_to >= wanted.lsn {
                drop(state);
                return staging::tidy(&self.home);
            }
        }
        let replica = state.retire();
        drop(state);
        replica
            .inspect(|old| old.depose("it is being replaced by a copy of the leader's database"));
        staging::mark_whole(&self.home)?;
        self.state.lock().damage = None;
        self.tend();
        Ok(())
    }

    /// Starts to promote a follower whose journal ends at `position`. There is nothing if it has
    /// not applied that much.
    pub fn begin_tenure(
        self: &Arc<Self>,
        position: Position,
    ) -> Result<Option<(Arc<Tenure>, impl Future<Output = Result<()>> + use<>)>> {
        let epoch = self.home.random()?;
        let mut state = self.state.lock();
        let Some(replica) = state.follower().filter(|_| state.applied_to >= position.lsn) else {
            return Ok(None);
        };
        let own = Position::from(replica.committed_to());
        assert_eq!(own, position, "N2: the journal has bytes that the cluster never committed");
        let tenure = Arc::new(Tenure::new(self.host.clone(), position, epoch));
        state.tenure = Some(tenure.clone());
        drop(state);
        let quorum = tenure.clone();
        let promoted = self.on_lane(move |keeper| {
            replica.promote(epoch, quorum)?;
            let _all_are_asleep_or_will_look = keeper.state.lock();
            keeper.changed.notify_all();
            Ok(())
        });
        Ok(Some((tenure, promoted)))
    }

    /// The kernel, if it is leading or being promoted by `tenure`.
    pub fn leader_by(&self, tenure: &Arc<Tenure>) -> Option<Replica> {
        let state = self.state.lock();
        state
            .replica
            .clone()
            .filter(|_| state.tenure.as_ref().is_some_and(|t| Arc::ptr_eq(t, tenure)))
    }

    /// Halts the kernel if it leads, and has it opened again as a follower (N4).
    pub fn depose(self: &Arc<Self>, why: &str) {
        if self.state.lock().tenure.is_some() {
            tracing::warn!(why, "this member no longer leads");
            self.retire(why);
        }
    }

    /// The same in any role.
    pub fn retire(self: &Arc<Self>, why: &str) {
        let Some(replica) = self.state.lock().retire() else { return };
        replica.depose(why);
        self.schedule();
    }

    /// Has the member stop, unless it has. A leader halts at once.
    pub fn stop(&self, reason: Error) {
        let mut state = self.state.lock();
        let why = state.stopped.get_or_insert(reason).to_string();
        let leader = state.tenure.take().and(state.replica.clone());
        self.changed.notify_all();
        drop(state);
        leader.inspect(|leader| leader.depose(&why));
    }

    /// Closes the kernel for good, once the member has stopped. It blocks.
    pub fn close(&self) -> Result<()> {
        let mut state = self.state.lock();
        assert!(state.stopped.is_some(), "N4: the kernel would be opened again");
        let replica = state.replica.take().or(state.retired.take());
        drop(state);
        match replica.map_or(Ok(()), |replica| replica.database().clone().close()) {
            Err(error) if error.kind() == ErrorKind::NotLeader => Ok(()),
            closed => closed,
        }
    }
}

/// The application may have closed its handle. And between a close and the next open, a lone open
/// may hold the lock for as long as it takes to be refused. A member that has a damaged page's copy
/// may be out of reach.
fn may_pass(error: &Error) -> bool {
    error.is_shortage()
        || matches!(error.kind(), ErrorKind::Closed | ErrorKind::NotLeader)
        || error.detail() == Some(ErrorDetail::Locked)
}

/// A file is wrong or missing, or an open needs a page that the others have only a later version of.
fn is_damage(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::Damaged | ErrorKind::NotFound | ErrorKind::SnapshotExpired)
}

fn not_following() -> Error {
    Error::new(ErrorKind::InUse, "the kernel is not open as a follower")
}

impl Kernel for Keeper {
    fn committed(self: Arc<Self>, group: Group) {
        let mut state = self.state.lock();
        state.queue.push_back(group.clone());
        match state.tenure.as_ref().map(|tenure| tenure.epoch).zip(state.replica.clone()) {
            Some((epoch, leader)) if epoch == group.epoch => {
                state.applied_to = group.end().lsn;
                drop(state);
                leader.committed(Lsn::new(group.start.lsn), &group.stream);
            }
            // Its cache has other records at those LSNs, whose commits must never be acknowledged.
            Some(_) => {
                drop(state);
                self.depose("another member has committed");
            }
            None if state.unapplied_bytes() >= EAGER_BYTES => {
                drop(state);
                self.schedule();
            }
            None => {}
        }
    }

    fn store(self: Arc<Self>, position: Position) -> BoxFuture<'static, Result<()>> {
        let attempt = move |keeper: &Self| {
            let replica =
                keeper.replica().filter(|own| own.committed_to().lsn.get() >= position.lsn);
            let is_stored = replica.is_some_and(|own| own.store_to(Lsn::new(position.lsn)).is_ok());
            if is_stored {
                let State { queue, stored_to, .. } = &mut *keeper.state.lock();
                *stored_to = position.lsn.max(*stored_to);
                queue.drain(..queue.partition_point(|group| group.end().lsn <= position.lsn));
            }
            Ok(is_stored)
        };
        Box::pin(async move {
            // A deposition or a full disk passes, and a failure stops the member.
            loop {
                // A leader has nothing to apply, and its promotion may keep the kernel's lane long.
                let is_leading = self.state.lock().tenure.is_some();
                let keeper = self.clone();
                let is_stored = match is_leading {
                    true => self.host.on(Lane::Read, move || attempt(&keeper)).await?,
                    false => self.on_lane(attempt).await?,
                };
                if is_stored {
                    return Ok(());
                }
                tokio::time::sleep(RETRY_INTERVAL).await;
            }
        })
    }
}
