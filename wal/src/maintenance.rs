//! The background threads. The maintenance thread prepares segments, and writes a witness when the
//! journal has gone quiet (J5). The flusher, which is part of group commit, only starts here.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, JoinHandle};
use std::time::Instant;

use crate::files::{Files, MaintenanceRequests};
use crate::fill::Traffic;
use crate::group::{Goal, GroupCommit};
use crate::limits::QUIET;
use crate::{Error, ErrorKind, Result};

/// The maintenance thread and the flusher.
#[derive(Debug, Default)]
pub(crate) struct Threads(Vec<JoinHandle<()>>);

impl Threads {
    pub fn start(&mut self, group: &Arc<GroupCommit>, files: &Arc<Files>) -> Result<()> {
        let shared = (group.clone(), files.clone());
        self.spawn("koda-journal", move || run(&shared.0, &shared.1))?;
        self.start_flusher(group)
    }

    pub fn start_flusher(&mut self, group: &Arc<GroupCommit>) -> Result<()> {
        let group = group.clone();
        self.spawn("koda-flusher", move || group.run_flusher())
    }

    fn spawn(&mut self, name: &str, job: impl FnOnce() + Send + 'static) -> Result<()> {
        let thread = thread::Builder::new().name(name.into()).spawn(job);
        self.0.push(thread.map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot start the journal's threads: {cause}"))
        })?);
        Ok(())
    }

    /// The journal must have been closed, which is what ends the flusher.
    pub fn stop(self, requests: &MaintenanceRequests) {
        requests.stop.store(true, SeqCst);
        requests.gate.wake_one();
        self.0.into_iter().for_each(|thread| drop(thread.join()));
    }
}

/// The maintenance thread. Errors need no handling here: the next commit that they affect reports
/// them.
fn run(group: &GroupCommit, files: &Files) {
    let requests = &files.maintenance;
    loop {
        let turn = requests.gate.turn();
        if requests.stop.load(SeqCst) {
            return;
        }
        if requests.segment_wanted.swap(false, SeqCst)
            && let Err(error) = prepare_segment(group, files)
        {
            tracing::warn!(%error, "cannot prepare the next journal segment");
            // Tried again whenever the maintenance thread wakes, which is every `QUIET` while
            // commits go on.
            requests.segment_wanted.fetch_or(error.is_shortage(), SeqCst);
        }
        requests.idle.store(true, SeqCst);
        match group.unwitnessed_for() {
            None => requests.gate.sleep(turn, None),
            Some(quiet) if quiet >= QUIET => drop(group.wait(Goal::Witnessed(group.durable()))),
            Some(quiet) => {
                requests.idle.store(false, SeqCst);
                requests.gate.sleep(turn, Some(QUIET - quiet));
            }
        }
    }
}

/// Fills the next segment at the journal's pace. The pace must be found without locks, since a
/// leader that waits for this segment may be holding any of them.
fn prepare_segment(group: &GroupCommit, files: &Files) -> Result<()> {
    let began = Instant::now();
    let writes_before = group.writes();
    let bytes_before = group.written_bytes();
    let last_change = Cell::new((0, began));
    files.pool.prepare(group.durable(), &|| {
        let writes = group.writes() - writes_before;
        last_change.update(|last| if last.0 == writes { last } else { (writes, Instant::now()) });
        let traffic = Traffic {
            elapsed: began.elapsed(),
            writes,
            written_bytes: group.written_bytes() - bytes_before,
            quiet: last_change.get().1.elapsed(),
            is_waiting: files.pool.is_awaited(),
        };
        traffic.pace().filter(|_| !files.maintenance.stop.load(SeqCst))
    })
}
