//! Transactions that take some steps whenever an operation reports progress or uses its vault.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use koda_kernel::{Bytes, Database, Error, Result, Task, Vault};

use crate::history::Crowd;
use crate::{Contents, History};

#[derive(Clone)]
pub(super) struct Traffic(Arc<Mutex<State>>);

struct State {
    history: History,
    open: Option<(Database, Crowd)>,
    /// What had been committed when the journal ended at each LSN.
    moments: Vec<(u64, Contents)>,
    /// After this, the model may not be the database's.
    failure: Option<Error>,
}

impl Traffic {
    pub fn new(history: History) -> Self {
        Self(Arc::new(Mutex::new(State {
            history,
            open: None,
            moments: Vec::new(),
            failure: None,
        })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    pub fn with<T>(&self, body: impl FnOnce(&mut History) -> T) -> T {
        body(&mut self.state().history)
    }

    pub fn start(&self, db: &Database) -> Result<()> {
        let crowd = self.with(|history| history.gather(db))?;
        self.state().open = Some((db.clone(), crowd));
        self.run(40)
    }

    pub fn run(&self, steps: u32) -> Result<()> {
        let State { history, open, moments, failure } = &mut *self.state();
        if let (Some((db, crowd)), None) = (open, &failure) {
            *failure = history.take_steps(db, crowd, steps).err();
            moments.extend(
                failure.is_none().then(|| (db.stats().journal_end_lsn, history.contents())),
            );
        }
        failure.clone().map_or(Ok(()), Err)
    }

    pub fn stop(&self) -> Result<()> {
        let State { history, open, .. } = &mut *self.state();
        open.take().map_or(Ok(()), |(db, crowd)| history.disperse(&db, crowd))
    }

    /// The journal after `safe_lsn` may be lost, and its LSNs be used again.
    pub fn crash(&self, safe_lsn: u64) {
        let mut state = self.state();
        state.open = None;
        state.failure = None;
        state.moments.retain(|(lsn, _)| *lsn <= safe_lsn);
    }

    /// The last moment by `lsn`.
    pub fn moment(&self, lsn: u64) -> (u64, Contents) {
        self.state().moments.iter().rfind(|(at, _)| *at <= lsn).expect("a moment").clone()
    }

    pub fn task(&self) -> Task {
        let traffic = self.clone();
        Task::new().give_way(false).on_progress(move |_| drop(traffic.run(12)))
    }

    pub fn around<V: Vault>(&self, vault: V) -> impl Vault + use<V> {
        Busy(vault, self.clone())
    }
}

struct Busy<V>(V, Traffic);

impl<V: Vault> Vault for Busy<V> {
    fn place(&self) -> String {
        self.0.place()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        let _ = self.1.run(12);
        self.0.put(name, bytes)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.0.get(name)
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.0.list()
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.remove(name)
    }
}
