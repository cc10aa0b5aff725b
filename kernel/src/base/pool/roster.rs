//! Which workers run, as a pure state machine over jobs and a clock.
//!
//! A worker is *running*, *stalled* or *idle*. Only running ones take jobs, and as few run as keep
//! up, since one thread on a hot row is faster than two.
//!
//! ```text
//! A runs job after job          B and C are idle
//! A waits for a lock            a review finds A stalled, and B is called
//! A gets the lock, and ends     B is running, so A goes idle
//! ```
//!
//! Two things add workers. If every running one has been at its job for a tick, they are stalled,
//! and others take their place: one at first, and more as the stalls go on. And if many jobs are
//! slow with no lock to blame, as when they read pages, more run side by side.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

const TICK: Duration = Duration::from_millis(1);
/// The tick while a job has lasted [`LONG`]. More such jobs are likely, and each costs a tick.
const QUICK_TICK: Duration = Duration::from_micros(250);
/// A worker is stalled after this long, even if others are getting on.
const LONG: Duration = Duration::from_millis(50);
/// One more worker runs for each this many that have stalled in a streak.
const STALLS_PER_WORKER: usize = 8;
/// A streak of stalls ends after this many ticks with none.
const STREAK_TICKS: u32 = 4;

/// A job that takes this long would gain more from another thread than it loses.
const SLOW: Duration = Duration::from_micros(50);
/// The width doubles once this many jobs are slow, and halves if a whole sample has fewer.
const SLOW_JOBS: u32 = 8;
const SAMPLE_JOBS: u32 = 64;
const MAX_WIDTH: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct WorkerId(u64);

#[derive(Debug)]
pub(super) struct Roster {
    /// Each with when its job began, or `None` if it has been called and has yet to come.
    running: Vec<(WorkerId, Option<Instant>)>,
    /// Each with when its job began, in the order that they stalled.
    stalled: VecDeque<(WorkerId, Instant)>,
    /// The last is called first, so that the spare ones stay idle and retire.
    idle: Vec<WorkerId>,
    hired: u64,
    limit: usize,
    /// How many are to run while none stalls.
    width: usize,
    sampled_jobs: u32,
    slow_jobs: u32,
    /// How many have stalled in this streak, and when the last did.
    streak: Option<(usize, Instant)>,
}

impl Roster {
    pub fn new(limit: usize) -> Self {
        Self {
            running: Vec::new(),
            stalled: VecDeque::new(),
            idle: Vec::new(),
            hired: 0,
            limit,
            width: 1,
            sampled_jobs: 0,
            slow_jobs: 0,
            streak: None,
        }
    }

    pub fn workers(&self) -> usize {
        self.running.len() + self.stalled.len() + self.idle.len()
    }

    /// How many have been called, and have yet to come. Each will take a job if there is one.
    pub fn coming(&self) -> usize {
        self.running.iter().filter(|(_, began)| began.is_none()).count()
    }

    pub fn is_running(&self, worker: WorkerId) -> bool {
        self.running.iter().any(|&(id, _)| id == worker)
    }

    fn has_room(&self) -> bool {
        let stalls = self.streak.map_or(0, |(stalls, _)| stalls);
        self.running.len() < self.width.max(1 + stalls / STALLS_PER_WORKER)
    }

    /// Picks an idle worker to wake, if another is to run.
    pub fn call(&mut self) -> Option<WorkerId> {
        let worker = self.has_room().then(|| self.idle.pop())??;
        self.running.push((worker, None));
        Some(worker)
    }

    /// Names a worker to start, if another is to run.
    pub fn hire(&mut self) -> Option<WorkerId> {
        (self.has_room() && self.workers() < self.limit).then(|| {
            self.hired += 1;
            self.running.push((WorkerId(self.hired), None));
            WorkerId(self.hired)
        })
    }

    /// Forgets a worker that is idle, or that could not be started.
    pub fn retire(&mut self, worker: WorkerId) {
        self.idle.retain(|&id| id != worker);
        self.running.retain(|&(id, _)| id != worker);
    }

    /// `worker` has come, or has ended a job, which `met_lock` or not. Returns whether it is to
    /// take the next. If not, it is idle.
    pub fn report(
        &mut self,
        worker: WorkerId,
        now: Instant,
        met_lock: bool,
        has_job: bool,
    ) -> bool {
        let began = match self.running.iter().position(|&(id, _)| id == worker) {
            Some(place) => self.running.swap_remove(place).1,
            None => {
                // A lock that changes hands is busy, and more waiters would gain nothing.
                self.streak.take_if(|_| met_lock);
                let place = self.stalled.iter().position(|&(id, _)| id == worker);
                place.and_then(|place| self.stalled.remove(place)).map(|(_, began)| began)
            }
        };
        if let Some(began) = began {
            self.sample(!met_lock && now.saturating_duration_since(began) >= SLOW);
        }
        let goes_on = has_job && (began.is_none() || self.has_room());
        match goes_on {
            true => self.running.push((worker, Some(now))),
            false => self.idle.push(worker),
        }
        goes_on
    }

    fn sample(&mut self, is_slow: bool) {
        self.sampled_jobs += 1;
        self.slow_jobs += u32::from(is_slow);
        self.width = match (self.slow_jobs, self.sampled_jobs) {
            (SLOW_JOBS, _) => (self.width * 2).min(MAX_WIDTH),
            (_, SAMPLE_JOBS) => self.width.div_ceil(2),
            _ => return,
        };
        (self.slow_jobs, self.sampled_jobs) = (0, 0);
    }

    /// Finds the workers that have stalled, if `jobs_wait`. Returns how soon to look again.
    pub fn review(&mut self, now: Instant, jobs_wait: bool) -> Duration {
        let age = |since: Instant| now.saturating_duration_since(since);
        let has_long_job = self.stalled.front().is_some_and(|&(_, began)| age(began) >= LONG);
        let tick = if has_long_job { QUICK_TICK } else { TICK };
        self.streak.take_if(|(_, last)| !jobs_wait || age(*last) > tick * STREAK_TICKS);
        if !jobs_wait || self.running.is_empty() {
            return tick;
        }
        let has_lasted = |began: Option<Instant>, time| began.is_some_and(|at| age(at) >= time);
        let all_stall = self.running.iter().all(|&(_, began)| has_lasted(began, tick));
        if all_stall {
            let earlier = self.streak.map_or(0, |(stalls, _)| stalls);
            self.streak = Some((earlier + self.running.len(), now));
            self.width = self.width.div_ceil(2);
        }
        let stalled = self.running.extract_if(.., |(_, at)| all_stall || has_lasted(*at, LONG));
        self.stalled.extend(stalled.filter_map(|(worker, began)| Some((worker, began?))));
        tick
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000;

    /// A job, in microseconds.
    #[derive(Clone, Copy)]
    enum Job {
        /// It holds the hot row for this long.
        Hot(u64),
        /// It waits this long for some other lock.
        Waits(u64),
        /// It takes this long, with no lock to blame.
        Takes(u64),
    }

    struct Outcome {
        /// The jobs that have ended, but for those that [`Job::Waits`].
        ended: u64,
        workers: usize,
        running: usize,
    }

    /// Works for a second through an endless queue, whose next job at each time is `next`.
    fn simulate(limit: usize, mut next: impl FnMut(u64) -> Job) -> Outcome {
        let start = Instant::now();
        let mut roster = Roster::new(limit);
        // When each worker next reports, whether it met a lock, and whether its job counts.
        let mut reports = std::collections::BTreeSet::<(u64, WorkerId, bool, bool)>::new();
        let (mut review, mut row_is_free, mut ended) = (0, 0, 0);
        while review < SECOND {
            if reports.first().is_none_or(|&(time, ..)| time > review) {
                let tick = roster.review(start + Duration::from_micros(review), true);
                while let Some(worker) = roster.call().or_else(|| roster.hire()) {
                    reports.insert((review + 30, worker, false, false));
                }
                review += tick.as_micros() as u64 + 50;
                continue;
            }
            let (now, worker, met_lock, counts) = reports.pop_first().unwrap();
            ended += u64::from(counts);
            if roster.report(worker, start + Duration::from_micros(now), met_lock, true) {
                reports.insert(match next(now) {
                    Job::Hot(time) => {
                        let met_lock = row_is_free > now;
                        row_is_free = row_is_free.max(now) + time;
                        (row_is_free, worker, met_lock, true)
                    }
                    Job::Waits(time) => (now + time, worker, true, false),
                    Job::Takes(time) => (now + time, worker, false, true),
                });
            }
        }
        Outcome { ended, workers: roster.workers(), running: roster.running.len() }
    }

    #[test]
    fn quick_jobs_have_one_worker_and_a_slow_hot_row_has_few() {
        assert_eq!(simulate(512, |_| Job::Hot(10)).workers, 1);
        assert!(simulate(512, |_| Job::Hot(300)).workers <= 4);
    }

    #[test]
    fn a_brief_stall_of_a_hot_row_adds_few_workers_and_then_one_runs() {
        let mut jobs = 0;
        let outcome = simulate(512, |_| {
            jobs += 1;
            Job::Hot(if jobs % 7000 == 0 { 10_000 } else { 10 })
        });
        assert!((2..=16).contains(&outcome.workers), "{}", outcome.workers);
        assert_eq!(outcome.running, 1);
    }

    #[test]
    fn others_keep_most_of_their_rate_however_200_long_waits_arrive() {
        // All at once, among the other jobs, and spread over the second.
        for (jobs_between, time_between) in [(1, 0), (6, 0), (1, SECOND / 200)] {
            let (mut jobs, mut waiters) = (0, 0);
            let outcome = simulate(512, |now| {
                jobs += 1;
                let waits = waiters < 200 && jobs % jobs_between == 0;
                if waits && now >= waiters * time_between {
                    waiters += 1;
                    return Job::Waits(SECOND);
                }
                Job::Hot(10)
            });
            assert_eq!(waiters, 200);
            assert!(outcome.ended > SECOND / 10 * 8 / 10, "{}", outcome.ended);
            assert!(outcome.workers < 250, "{}", outcome.workers);
        }
    }

    #[test]
    fn slow_jobs_run_side_by_side_until_they_are_quick_again() {
        assert!(simulate(512, |_| Job::Takes(100)).ended > SECOND / 100 * 15);
        assert!(simulate(512, |_| Job::Takes(20_000)).ended > SECOND / 20_000 * 200);
        let warming = simulate(512, |now| Job::Takes(if now < SECOND / 2 { 100 } else { 10 }));
        assert_eq!((warming.workers, warming.running), (MAX_WIDTH, 1));
    }

    #[test]
    fn there_are_never_more_workers_than_the_limit() {
        assert_eq!(simulate(20, |_| Job::Waits(SECOND)).workers, 20);
    }
}
