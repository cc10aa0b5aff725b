//! A pool of threads that run queued jobs, so that whoever queues one never waits.
//!
//! The [`roster`] says which workers run. A *supervisor* thread reviews it while jobs wait, and
//! starts the workers. No thread exists before the first job.
//!
//! - A1. Each job is run or refused, exactly once.
//! - A2. While more jobs wait than workers are coming, the supervisor is awake. So no job is left
//!   behind one that blocks.
//! - A3. No job is run or dropped under the pool's lock, and nobody joins a worker. So a job may
//!   queue another, or close the database.

mod roster;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use koda_locking::spin_lock;
use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::base::{Error, Result, worker};
use roster::{Roster, WorkerId};

/// A worker that has been idle for this long ends.
const RETIRE_AFTER: Duration = Duration::from_secs(5);
/// So many jobs keep a worker busy while a group is held back and then written.
const BACKLOG_JOBS: usize = 128;

/// Neither method may panic.
pub(crate) trait Job: Send + Sync {
    /// Returns whether it had to wait for a lock.
    fn run(&self) -> bool;

    fn refuse(&self, error: Error);
}

pub(crate) struct Pool {
    name: &'static str,
    retire_after: Duration,
    state: Mutex<State>,
    supervisor_signal: Condvar,
    has_backlog: AtomicBool,
}

struct State {
    jobs: VecDeque<Arc<dyn Job>>,
    roster: Roster,
    /// What each worker sleeps on.
    signals: BTreeMap<WorkerId, Arc<Condvar>>,
    supervisor: Supervisor,
    /// A job has had to wait since the last review. That keeps the supervisor awake, which costs
    /// less than waking it again and again.
    was_busy: bool,
    stopped: Option<Error>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Supervisor {
    Absent,
    Asleep,
    Awake,
}

impl State {
    fn jobs_wait(&self) -> bool {
        self.jobs.len() > self.roster.coming()
    }
}

impl Pool {
    /// Its workers have this `name`, and are at most `limit`.
    pub fn new(name: &'static str, limit: usize) -> Self {
        let state = State {
            jobs: VecDeque::new(),
            roster: Roster::new(limit),
            signals: BTreeMap::new(),
            supervisor: Supervisor::Absent,
            was_busy: false,
            stopped: None,
        };
        Self {
            name,
            retire_after: RETIRE_AFTER,
            state: Mutex::new(state),
            supervisor_signal: Condvar::new(),
            has_backlog: AtomicBool::new(false),
        }
    }

    pub fn workers(&self) -> usize {
        self.state.lock().roster.workers()
    }

    /// Whether many jobs were waiting when the last one started.
    pub fn has_backlog(&self) -> bool {
        self.has_backlog.load(Relaxed)
    }

    pub fn submit(self: &Arc<Self>, job: Arc<dyn Job>) {
        let mut state = spin_lock(&self.state);
        if let Err(error) = self.admit(&mut state) {
            drop(state);
            return job.refuse(error);
        }
        state.jobs.push_back(job);
        if !state.jobs_wait() {
            return;
        }
        if let Some(worker) = state.roster.call() {
            let signal = state.signals[&worker].clone();
            drop(state);
            signal.notify_one();
            return;
        }
        state.was_busy = true;
        if std::mem::replace(&mut state.supervisor, Supervisor::Awake) == Supervisor::Asleep {
            drop(state);
            self.supervisor_signal.notify_one();
        }
    }

    fn admit(self: &Arc<Self>, state: &mut State) -> Result<()> {
        if let Some(reason) = &state.stopped {
            return Err(reason.clone());
        }
        if state.supervisor == Supervisor::Absent {
            let pool = self.clone();
            worker::spawn("koda-supervisor", move || pool.supervise())?;
            state.supervisor = Supervisor::Awake;
        }
        Ok(())
    }

    /// Refuses the jobs that wait, and all later ones. Each thread ends once its job has.
    pub fn stop(&self, reason: &Error) {
        let mut state = self.state.lock();
        state.stopped = Some(reason.clone());
        for signal in state.signals.values().map(|signal| &**signal) {
            signal.notify_one();
        }
        self.supervisor_signal.notify_one();
        refuse_all(&mut state, reason);
    }

    fn supervise(self: &Arc<Self>) {
        let mut state = self.state.lock();
        while state.stopped.is_none() {
            let jobs_wait = state.jobs_wait();
            let tick = state.roster.review(Instant::now(), jobs_wait);
            self.add_workers(&mut state);
            if std::mem::take(&mut state.was_busy) || jobs_wait || state.jobs_wait() {
                self.supervisor_signal.wait_for(&mut state, tick);
            } else {
                state.supervisor = Supervisor::Asleep;
                self.supervisor_signal.wait_while(&mut state, |state| {
                    state.supervisor == Supervisor::Asleep && state.stopped.is_none()
                });
            }
        }
    }

    fn add_workers(self: &Arc<Self>, state: &mut MutexGuard<'_, State>) {
        while state.jobs_wait() {
            if let Some(worker) = state.roster.call() {
                let signal = state.signals[&worker].clone();
                MutexGuard::unlocked(state, || signal.notify_one());
                continue;
            }
            let Some(worker) = state.roster.hire() else { return };
            let pool = self.clone();
            let start = || worker::spawn(self.name, move || pool.work(worker));
            if let Err(error) = MutexGuard::unlocked(state, start) {
                state.roster.retire(worker);
                // If there is any worker, the jobs can wait for that one.
                if state.roster.workers() == 0 {
                    refuse_all(state, &error);
                }
                return;
            }
        }
    }

    fn work(&self, me: WorkerId) {
        let signal = Arc::new(Condvar::new());
        let mut state = self.state.lock();
        state.signals.insert(me, signal.clone());
        let mut met_lock = false;
        let mut now = Instant::now();
        loop {
            let has_job = !state.jobs.is_empty();
            if state.roster.report(me, now, met_lock, has_job) {
                let job = state.jobs.pop_front().expect("A1: it goes on only if there is a job");
                self.has_backlog.store(state.jobs.len() >= BACKLOG_JOBS, Relaxed);
                drop(state);
                met_lock = job.run();
                drop(job);
                now = Instant::now();
                state = spin_lock(&self.state);
                continue;
            }
            let is_idle =
                |state: &mut State| !state.roster.is_running(me) && state.stopped.is_none();
            signal.wait_while_until(&mut state, is_idle, now + self.retire_after);
            if !state.roster.is_running(me) {
                state.roster.retire(me);
                state.signals.remove(&me);
                return;
            }
            now = Instant::now();
        }
    }
}

fn refuse_all(state: &mut MutexGuard<'_, State>, reason: &Error) {
    let jobs = std::mem::take(&mut state.jobs);
    MutexGuard::unlocked(state, || jobs.into_iter().for_each(|job| job.refuse(reason.clone())));
}

#[cfg(test)]
mod tests {
    use std::sync::{Barrier, mpsc};
    use std::thread;

    use super::*;
    use crate::base::ErrorKind;

    /// Meets others at a barrier, and then tells whether it was run or refused.
    struct Meeting(Arc<Barrier>, mpsc::Sender<bool>);

    impl Job for Meeting {
        fn run(&self) -> bool {
            self.0.wait();
            self.1.send(true).is_err()
        }

        fn refuse(&self, _: Error) {
            let _ = self.1.send(false);
        }
    }

    fn pool(retire_after: Duration) -> Arc<Pool> {
        Arc::new(Pool { retire_after, ..Pool::new("test", 64) })
    }

    /// Queues jobs that can end only if all of them run at once.
    fn meet(pool: &Arc<Pool>, count: usize) -> Vec<bool> {
        let barrier = Arc::new(Barrier::new(count));
        let (sender, outcomes) = mpsc::channel();
        (0..count).for_each(|_| pool.submit(Arc::new(Meeting(barrier.clone(), sender.clone()))));
        outcomes.iter().take(count).collect()
    }

    fn stop_and_see_every_thread_end(pool: &Arc<Pool>) {
        pool.stop(&Error::new(ErrorKind::Closed, "closed"));
        while Arc::strong_count(pool) > 1 {
            thread::yield_now();
        }
    }

    #[test]
    fn a2_no_job_is_left_behind_while_workers_stall_sleep_and_retire() {
        for retire_after in [Duration::ZERO, Duration::from_micros(100), Duration::from_secs(3600)]
        {
            let pool = pool(retire_after);
            thread::scope(|scope| {
                for seed in 0..3 {
                    let (pool, mut rng) = (&pool, fastrand::Rng::with_seed(seed));
                    scope.spawn(move || {
                        for count in (0..40).map(|_| rng.usize(1..4)) {
                            assert_eq!(meet(pool, count), vec![true; count]);
                        }
                    });
                }
            });
            stop_and_see_every_thread_end(&pool);
        }
    }

    #[test]
    fn idle_workers_retire_and_later_jobs_start_others() {
        let pool = pool(Duration::from_millis(1));
        for _ in 0..2 {
            assert_eq!(meet(&pool, 20), [true; 20]);
            while pool.workers() > 0 {
                thread::yield_now();
            }
        }
        stop_and_see_every_thread_end(&pool);
    }

    #[test]
    fn a1_each_job_that_races_with_a_stop_is_run_or_refused_once() {
        for before in 0..50 {
            let pool = pool(RETIRE_AFTER);
            let (sender, outcomes) = mpsc::channel();
            let job = || Arc::new(Meeting(Arc::new(Barrier::new(1)), sender.clone()));
            thread::scope(|scope| {
                scope.spawn(|| (0..100).for_each(|_| pool.submit(job())));
                assert!(outcomes.iter().take(before).all(|has_run| has_run));
                pool.stop(&Error::new(ErrorKind::Closed, "closed"));
            });
            assert_eq!(meet(&pool, 1), [false]);
            stop_and_see_every_thread_end(&pool);
            assert_eq!(outcomes.try_iter().count(), 100 - before);
        }
    }
}
