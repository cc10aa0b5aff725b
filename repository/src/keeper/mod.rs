//! The service that keeps a repository current.
//!
//! Each pass [archives](archiving), which lists only the newest objects. Now and then one also
//! surveys the whole place, and does the [chores] that are due.

mod archiving;
mod chores;

use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};
use std::{fmt, thread};

use koda_kernel::{Error, ErrorDetail, ErrorKind, Result, Task};

use crate::lease::{self, Lease};
use crate::listing::Backup;
use crate::records::{Reach, Time};
use crate::repository::Repository;
use crate::schedule::Schedule;
use crate::source::Source;
use crate::stamp::JournalStamp;
use crate::store::Store;

/// After chores have failed, they wait this long, and twice as long each further time.
const FIRST_BACKOFF: Duration = Duration::from_secs(15);
const MAX_BACKOFF: Duration = Duration::from_secs(3600);

/// What a [`Keeper`] has done or met.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// It has added journal to the archive, which now ends at this LSN.
    Archived(u64),
    /// It has finished a backup.
    BackedUp(Backup),
    /// It has removed so many backups that were too old.
    Retired(usize),
    /// It has read the whole repository back, and found it sound.
    Checked,
    /// It has found these faults. It takes a full backup next, unless it has done so for them.
    Damage(Vec<String>),
    /// The database does not go on from the archive, for this reason. A new
    /// [series](crate::Span::series) begins, and the times up to its first backup are lost.
    Gap(String),
    /// [`Keeper::run`] has met a new kind of failure, and will try again.
    Setback(Error),
    /// It has got over that.
    Resumed,
}

/// Keeps a [`Repository`] current: it archives, takes backups, removes old ones and checks the
/// rest. It makes the repository if the place is empty.
///
/// It may be stopped or killed at any point. Only one works on a place at a time: it holds a lease,
/// until it is dropped or for a minute after it was last heard from.
pub struct Keeper<'a> {
    repository: Repository,
    schedule: Schedule,
    lease: Lease,
    watcher: Box<dyn Fn(Event) + Send + Sync + 'a>,
    memory: Mutex<Memory>,
}

/// What one pass tells the next. The repository has all that matters after a restart.
#[derive(Default)]
struct Memory {
    last: Option<Visit>,
    /// When chores were last looked at, and how long they are then to wait.
    chores: Option<(Time, Duration)>,
    /// Why they last failed, and how often they have in a row.
    failure: Option<(Error, u32)>,
    /// The faults that have been reported.
    faults: Vec<String>,
}

/// Where the database was archived to, and how far.
struct Visit {
    database: u64,
    series: u32,
    reach: Reach,
    /// How it was left, if it was closed.
    stamp: Option<JournalStamp>,
}

impl<'a> Keeper<'a> {
    /// One that has done nothing yet.
    pub fn new(repository: &Repository, schedule: Schedule) -> Self {
        Self {
            repository: repository.clone(),
            schedule,
            lease: Lease::new(repository.place.clone(), Arc::new(SystemTime::now)),
            watcher: Box::new(drop),
            memory: Mutex::default(),
        }
    }

    /// Has `watcher` told of each event. See that [`Damage`](Event::Damage), [`Gap`](Event::Gap)
    /// and [`Setback`](Event::Setback) reach a person.
    #[must_use]
    pub fn on_event(mut self, watcher: impl Fn(Event) + Send + Sync + 'a) -> Self {
        self.watcher = Box::new(watcher);
        self
    }

    /// Takes the time from `clock`, for a simulation. It must be the database's clock too.
    #[must_use]
    pub fn clock(mut self, clock: impl Fn() -> SystemTime + Send + Sync + 'static) -> Self {
        self.lease.clock = Arc::new(clock);
        self
    }

    /// Archives every commit so far, and does whatever else is due.
    ///
    /// It fails with [`InUse`](ErrorKind::InUse) while another keeper has the place, with
    /// [`OtherDatabase`](ErrorKind::OtherDatabase) if the repository is another's, and with
    /// [`TargetExists`](ErrorKind::TargetExists) if the place holds something else. Otherwise it
    /// fails as a [`Repository`] and a [`Control`](koda_kernel::Control) do. After a failed backup
    /// or check, further calls only archive for a while, and give that error again.
    pub fn tend(&self, source: &Source, task: &Task) -> Result<()> {
        beside(lease::RENEWAL, || self.lease.renew(), || self.pass(source, task))
    }

    /// Tends the repository until `task` is cancelled or waiting will not help, and returns that
    /// error. It waits for another keeper, and once it has worked it outlasts any failure but a
    /// store that refuses its credentials, or another database in the place of its own.
    pub fn run(&self, source: &Source, task: &Task) -> Error {
        let work = || {
            let mut trouble = None;
            loop {
                let began = Instant::now();
                let passed = self.pass(source, task);
                // The place is for the keeper beside the member that leads.
                if passed.as_ref().is_err_and(is_not_leading) {
                    self.lease.release();
                }
                match passed {
                    Ok(()) if trouble.take().is_some() => (self.watcher)(Event::Resumed),
                    Ok(()) => {}
                    Err(_) if task.is_cancelled() => {}
                    Err(error) if self.is_final(&error) => return error,
                    Err(error) if trouble.replace(error.kind()) != Some(error.kind()) => {
                        (self.watcher)(Event::Setback(error));
                    }
                    Err(_) => {}
                }
                if let Err(error) = task.rest(self.schedule.pause().saturating_sub(began.elapsed()))
                {
                    return error;
                }
            }
        };
        beside(lease::RENEWAL, || self.lease.renew(), work)
    }

    /// A place or a database that has never worked is more likely misnamed than down.
    fn is_final(&self, error: &Error) -> bool {
        use ErrorKind::{Closed, Halted, InUse, OtherDatabase};
        let has_worked = self.memory.lock().unwrap_or_else(PoisonError::into_inner).last.is_some();
        error.detail() == Some(ErrorDetail::Denied)
            || error.kind() == OtherDatabase
            || !(has_worked
                || is_not_leading(error)
                || matches!(error.kind(), Closed | Halted | InUse))
    }

    fn pass(&self, source: &Source, task: &Task) -> Result<()> {
        let memory = &mut *self.memory.lock().unwrap_or_else(PoisonError::into_inner);
        let Repository { place, key } = &self.repository;
        let store = Store::open(place, key.as_ref())?;
        // It may be on a disk that is not mounted. A new one would take over its hold on the journal.
        if store.is_none() && memory.last.is_some() {
            return Err(Error::new(ErrorKind::Io, format!("the repository {place} has vanished")));
        } else if store.is_none() {
            Store::check_empty(place)?;
        }
        self.lease.hold()?;
        let (store, series) = self.archive(memory, store, source, task)?;

        let now = self.lease.now();
        if memory.chores.is_some_and(|(last, wait)| last.distance(now) < wait) {
            return memory.failure.clone().map_or(Ok(()), |(error, _)| Err(error));
        }
        let keep_up = || self.archive_if_live(&store, series, source, task);
        let outcome = beside(self.schedule.pause(), keep_up, || {
            self.chores(memory, &store, series, source, task)
        });
        let failures = memory.failure.take().map_or(0, |(_, failures)| failures);
        memory.chores = match &outcome {
            Ok(()) => Some((now, self.schedule.slack())),
            // The application has stopped or started, which is no reason to wait.
            Err(error) if matches!(error.kind(), ErrorKind::Closed | ErrorKind::InUse) => None,
            Err(error) if is_not_leading(error) => None,
            Err(error) => {
                memory.failure = Some((error.clone(), failures + 1));
                Some((self.lease.now(), MAX_BACKOFF.min(FIRST_BACKOFF * (1 << failures.min(10)))))
            }
        };
        outcome
    }
}

/// Whether the database is a member of a cluster that follows, or is not running.
fn is_not_leading(error: &Error) -> bool {
    error.kind() == ErrorKind::NotLeader || error.detail() == Some(ErrorDetail::Member)
}

/// Runs `work`, while another thread calls `tick` after each `interval`.
fn beside<T>(interval: Duration, tick: impl Fn() + Send, work: impl FnOnce() -> T) -> T {
    thread::scope(|scope| {
        let (_working, done) = mpsc::channel::<()>();
        scope.spawn(move || {
            while done.recv_timeout(interval) == Err(RecvTimeoutError::Timeout) {
                tick();
            }
        });
        work()
    })
}

impl fmt::Debug for Keeper<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Keeper");
        fields.field("repository", &self.repository).field("schedule", &self.schedule);
        fields.finish_non_exhaustive()
    }
}
