//! One open of a database: starting it, its background threads, and closing it.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use koda_disk::Disk;
use parking_lot::Mutex;

use crate::base::layout::Layout;
use crate::base::worker::{self, Wakeup};
use crate::base::{Error, ErrorKind, Options, Result};
use crate::db::clients::Servers;
use crate::db::prepared::Register;
use crate::db::workers::Workers;
use crate::db::{Stats, area};
use crate::recovery::{self, Follower, Recovery, Remainder};
use crate::retention::resume_points::ResumePoints;
use crate::store::member::Stage;
use crate::store::scrub::keep_scrubbing;
use crate::store::tending::tend_cache;
use crate::txn::engine::Engine;
use crate::txn::{InDoubtTxn, UndoChain, bug_check};

pub(crate) struct Instance {
    pub engine: Engine,
    pub prepared: Register,
    pub servers: Servers,
    pub workers: Workers,
    pub resume_points: ResumePoints,
    pub recovery: Recovery,
    pub opened: Instant,
    /// The rest of recovery, for as long as another member of a cluster leads.
    pub follower: Mutex<Option<Box<Follower>>>,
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
        let opened = recovery::open(options, disk, files);
        let (store, recovery, remainder) =
            opened.map_err(|error| recovery::explain_full_disk(error, options, disk, files))?;
        if recovery != Recovery::default() {
            tracing::info!(?recovery, "recovered");
        }
        let report = recovery.clone();
        let describe = Box::new(move |engine: &Engine| {
            format!("{report:#?}\n{:#?}\n{:#?}", Stats::of(engine), area::list(engine))
        });
        let mut instance = Self {
            engine: Engine::new(store, files.clone(), options, describe),
            prepared: Register::default(),
            servers: Servers::default(),
            workers: Workers::new(options),
            resume_points: ResumePoints::default(),
            recovery,
            opened: Instant::now(),
            follower: Mutex::default(),
        };
        match remainder {
            Remainder::Prepared(prepared) => {
                instance.take_stock(prepared).and_then(|()| instance.engine.admit())?
            }
            Remainder::Following(follower) => instance.follower = Mutex::new(Some(follower)),
        }
        Ok(instance)
    }

    /// Learns what a recovered store holds, and revives the transactions that are `prepared`.
    pub fn take_stock(&self, prepared: Vec<UndoChain>) -> Result<()> {
        let engine = &self.engine;
        let in_doubt = prepared.into_iter().map(|chain| InDoubtTxn::read(&engine.store, chain));
        let mut in_doubt = in_doubt.collect::<Result<Vec<_>>>()?;
        engine.load(&mut in_doubt)?;
        self.prepared.fill(engine, in_doubt)?;
        assert_eq!(
            engine.store.versions.census().transactions,
            0,
            "S4: recovery has left a transaction that is neither ended nor prepared"
        );
        Ok(())
    }

    fn wakeups(&self) -> impl Iterator<Item = &Wakeup> {
        let store = &self.engine.store;
        let wakeups = store.checkpoints.wakeup.iter().chain(&store.versions.purge_queue.wakeup);
        wakeups.chain(store.cache_wakeup.as_deref()).chain(store.scrub.wakeup())
    }

    /// Has each background thread look for work.
    pub fn wake_threads(&self) {
        self.wakeups().for_each(Wakeup::notify);
    }

    /// Starts the threads, adding each to `threads` so that a failure can still stop them.
    pub fn start(self: &Arc<Self>, threads: &mut Vec<JoinHandle<()>>) -> Result<()> {
        type Job =
            (&'static str, fn(&Engine) -> Option<&Wakeup>, fn(&Engine, &Wakeup) -> Result<()>);
        let jobs: [Job; 4] = [
            (
                "koda-cache",
                |engine| engine.store.cache_wakeup.as_deref(),
                |engine, wakeup| tend_cache(&engine.store, wakeup),
            ),
            (
                "koda-checkpoint",
                |engine| engine.store.checkpoints.wakeup.as_ref(),
                |engine, wakeup| engine.store.checkpoints.take_if_due(&engine.store, Some(wakeup)),
            ),
            (
                "koda-purger",
                |engine| engine.store.versions.purge_queue.wakeup.as_ref(),
                |engine, wakeup| engine.purger.work(engine, wakeup),
            ),
            (
                "koda-scrub",
                |engine| engine.store.scrub.wakeup(),
                |engine, wakeup| keep_scrubbing(&engine.store, wakeup),
            ),
        ];
        for (name, wakeup_of, job) in jobs {
            let Some(wakeup) = wakeup_of(&self.engine) else { continue };
            wakeup.notify(); // Recovery may have left work.
            let instance = self.clone();
            threads.push(worker::spawn(name, move || {
                let engine = &instance.engine;
                while let Some(wakeup) = wakeup_of(engine).filter(|wakeup| wakeup.wait()) {
                    // A leader that hands over leaves its work to the next.
                    let has_resigned =
                        || engine.stopped().is_some_and(|why| why.kind() == ErrorKind::NotLeader);
                    if let Err(error) = engine.guard(|| job(engine, wakeup))
                        && !has_resigned()
                    {
                        tracing::warn!(name, %error, "background work failed");
                    }
                }
            })?);
        }
        Ok(())
    }

    /// Stops `threads`, leaves the files with nothing to redo, and lets go of them. Whatever
    /// fails on the way, it lets go. A long purge is left for the next open.
    pub fn close(&self, threads: Vec<JoinHandle<()>>) -> Result<()> {
        let engine = &self.engine;
        let store = &engine.store;
        let dir = engine.files.dir.display();
        let _span = tracing::info_span!("close", path = %dir).entered();
        let running = engine.stop();
        self.wakeups().for_each(Wakeup::stop);
        // Flush before joining the threads, since the purger may be waiting for the commit policy.
        let flushed = engine.guard(|| Ok(store.journal.flush(store.journal.end())?));
        threads.into_iter().for_each(|thread| drop(thread.join()));
        let _no_record_is_being_applied = self.follower.lock();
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
        match store.stage() {
            Some(Stage::Following) => return store.checkpoints.reach(store, None),
            // A checkpoint would miss the transactions that a failed promotion has left.
            Some(Stage::Promoting) => return Ok(()),
            Some(Stage::Leading) | None => {}
        }
        let is_quiet = store.versions.census().transactions == 0;
        let mut tidied = engine.purger.sweep_briefly(engine);
        for table in engine.catalog.tables().iter().filter(|_| is_quiet) {
            if let Some(tree) = table.tree().ok().filter(|tree| store.space(tree.root.area).is_ok())
            {
                tidied = tidied.and(table.counter.settle(store, tree));
            }
        }
        if is_quiet {
            store.journal.leave_segment();
        }
        // A compaction or a committer's purge items may still be freeing pages, on the caller's
        // threads.
        let extent = store.spaces.extent.try_write().filter(|_| is_quiet);
        let spaces = store.spaces.online().filter(|_| extent.is_some());
        let cuts: Vec<_> = spaces.map(|space| (space, space.plan_cut(store))).collect();
        store.checkpoints.take(store)?;
        for (space, last) in cuts.into_iter().filter(|(space, _)| space.check_online().is_ok()) {
            let trim = |last| store.cache.trim(&space.area, last).map_err(Error::buffer);
            tidied = tidied.and(last.and_then(trim));
        }
        // What there was no room for can wait until the next open.
        tidied
            .or_else(|error| if error.kind() == ErrorKind::DiskFull { Ok(()) } else { Err(error) })
    }
}
