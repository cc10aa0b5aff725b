//! One open of a database: starting it, its background threads, and closing it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use koda_disk::Disk;

use crate::base::layout::Layout;
use crate::base::worker::{self, Bell};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::db::clients::Servers;
use crate::db::prepared::Register;
use crate::db::{Stats, area};
use crate::recovery::{self, Recovery};
use crate::txn::engine::Engine;
use crate::txn::{Remains, bug_check};

pub(crate) struct Instance {
    pub engine: Engine,
    pub prepared: Register,
    pub servers: Servers,
    pub recovery: Recovery,
    pub opened: Instant,
}

impl Instance {
    /// Recovers the database. A broken invariant on the way is a bug check.
    pub fn open(options: &Options, files: &Layout) -> Result<Self> {
        let _span = tracing::info_span!("open", path = %files.dir.display()).entered();
        let disk = options.disk_or_default();
        let opened = catch_unwind(AssertUnwindSafe(|| Self::recover(options, &disk, files)));
        opened.unwrap_or_else(|panic| {
            let state = (!options.read_only).then(|| format!("{options:#?}"));
            let cause = bug_check::report(&disk, files, &*panic, state);
            Err(Error::new(ErrorKind::Halted, format!("the database cannot be opened: {cause}")))
        })
    }

    fn recover(options: &Options, disk: &Arc<dyn Disk>, files: &Layout) -> Result<Self> {
        let (store, recovery, trails) = recovery::open(options, disk, files)?;
        if recovery != Recovery::default() {
            tracing::info!(?recovery, "recovered");
        }
        let in_doubt = trails.into_iter().map(|trail| Remains::read(&store, trail));
        let mut in_doubt = in_doubt.collect::<Result<Vec<_>>>()?;
        let report = recovery.clone();
        let describe = Box::new(move |engine: &Engine| {
            format!("{report:#?}\n{:#?}\n{:#?}", Stats::of(engine), area::list(engine))
        });
        let engine = Engine::new(store, &mut in_doubt, files.clone(), options, describe)?;
        let prepared = Register::default();
        prepared.fill(&engine, in_doubt)?;
        Ok(Self { engine, prepared, servers: Servers::default(), recovery, opened: Instant::now() })
    }

    /// Starts the threads, adding each to `threads` so that a failure can still stop them.
    pub fn start(self: &Arc<Self>, threads: &mut Vec<JoinHandle<()>>) -> Result<()> {
        type Job = (&'static str, fn(&Engine) -> Option<&Bell>, fn(&Engine, &Bell) -> Result<()>);
        let jobs: [Job; 2] = [
            (
                "koda-checkpoint",
                |engine| engine.store.checkpoints.bell.as_ref(),
                |engine, bell| engine.store.checkpoints.take_if_due(&engine.store, bell),
            ),
            (
                "koda-janitor",
                |engine| engine.store.versions.backlog.bell.as_ref(),
                |engine, _| engine.janitor.catch_up(engine),
            ),
        ];
        for (name, bell_of, job) in jobs {
            let Some(bell) = bell_of(&self.engine) else { continue };
            bell.ring(); // Recovery may have left work.
            let instance = self.clone();
            threads.push(worker::spawn(name, move || {
                let engine = &instance.engine;
                while let Some(bell) = bell_of(engine).filter(|bell| bell.wait()) {
                    if let Err(error) = engine.guard(|| job(engine, bell)) {
                        tracing::warn!(name, %error, "background work failed");
                    }
                }
            })?);
        }
        Ok(())
    }

    /// Stops `threads`, leaves the files with nothing to redo, and lets go of them. Whatever
    /// fails on the way, it lets go.
    pub fn close(&self, threads: Vec<JoinHandle<()>>) -> Result<()> {
        let engine = &self.engine;
        let (store, dir) = (&engine.store, engine.files.dir.display());
        let _span = tracing::info_span!("close", path = %dir).entered();
        let running = engine.stop();
        store.checkpoints.bell.iter().chain(&store.versions.backlog.bell).for_each(Bell::stop);
        // Or the janitor might be waiting for the commit policy.
        let flushed = engine.guard(|| Ok(store.journal.flush(store.journal.end())?));
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let saved = running.and(flushed).and_then(|()| engine.guard(|| self.save()));
        let _no_area_is_being_made = store.checkpoints.exclude();
        store.held.close();
        let cache = store.cache.close().map_err(Error::buffer);
        store.spaces.iter().for_each(|space| space.area.close());
        let journal = engine.guard(|| Ok(store.journal.close()?));
        saved.and(cache).and(journal).map_err(Error::outside_commit)
    }

    fn save(&self) -> Result<()> {
        let engine = &self.engine;
        let store = &engine.store;
        if store.read_only {
            return Ok(());
        }
        let is_quiet = store.versions.census().transactions == 0;
        let mut tidied = engine.janitor.sweep(engine);
        for table in engine.catalog.tables().iter().filter(|_| is_quiet) {
            if let Some(tree) = table.tree().ok().filter(|tree| store.space(tree.root.area).is_ok())
            {
                tidied = tidied.and(table.counter.settle(store, tree));
            }
        }
        if is_quiet {
            store.journal.leave_segment();
        }
        // A compaction or a committer's chores may still be freeing pages, on the caller's threads.
        let extent = store.spaces.extent.try_write().filter(|_| is_quiet);
        let spaces = store.spaces.online().filter(|_| extent.is_some());
        let cuts: Vec<_> = spaces.map(|space| (space, space.plan_cut(store))).collect();
        store.checkpoints.take(store)?;
        for (space, last) in cuts.into_iter().filter(|(space, _)| space.check_online().is_ok()) {
            tidied = tidied.and(last.and_then(|last| space.area.trim(last).map_err(Error::buffer)));
        }
        // What there was no room for can wait until the next open.
        tidied
            .or_else(|error| if error.kind() == ErrorKind::DiskFull { Ok(()) } else { Err(error) })
    }
}
