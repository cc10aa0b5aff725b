//! A store in memory, and connections to it that fail where a test chooses.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard};

use koda_kernel::{Bytes, Vault};

/// Objects by name. Clones share them.
#[derive(Clone, Default)]
pub struct Bucket(Arc<Mutex<BTreeMap<String, Bytes>>>);

/// What happens at one call.
pub enum Trouble {
    /// The call fails, before or after it takes effect. With `is_final`, all later ones fail too.
    Failure {
        /// The call does its work first.
        takes_effect: bool,
        /// The caller has died, or the store has gone down.
        is_final: bool,
    },
    /// This runs first.
    Meanwhile(Box<dyn FnOnce() + Send>),
}

/// One process's way to a [`Bucket`]. Clones share its troubles.
#[derive(Clone)]
pub struct Connection {
    bucket: Bucket,
    planned: Arc<Mutex<Option<(u64, Trouble)>>>,
    is_cut: Arc<AtomicBool>,
}

impl Bucket {
    /// One that has no trouble yet.
    pub fn connect(&self) -> Connection {
        Connection { bucket: self.clone(), planned: Arc::default(), is_cut: Arc::default() }
    }

    /// Its objects, to look at or to harm.
    pub fn objects(&self) -> MutexGuard<'_, BTreeMap<String, Bytes>> {
        self.0.lock().unwrap()
    }

    /// Another with the same objects.
    pub fn copy(&self) -> Self {
        Self(Arc::new(Mutex::new(self.objects().clone())))
    }

    /// Flips a bit in the middle of an object.
    pub fn spoil(&self, name: &str) {
        let mut objects = self.objects();
        let mut bytes = objects[name].to_vec();
        let middle = bytes.len() / 2;
        bytes[middle] ^= 1;
        objects.insert(name.into(), bytes.into());
    }

    /// The names that start and end so.
    pub fn names(&self, start: &str, end: &str) -> Vec<String> {
        let objects = self.objects();
        objects
            .keys()
            .filter(|name| name.starts_with(start) && name.ends_with(end))
            .cloned()
            .collect()
    }
}

impl Connection {
    /// Arranges `trouble` for the call that comes after `calls` more.
    pub fn plan(&self, calls: u64, trouble: Trouble) {
        *self.planned.lock().unwrap() = Some((calls, trouble));
    }

    /// Drops any trouble that has yet to come, and returns whether there was one.
    pub fn call_off(&self) -> bool {
        self.planned.lock().unwrap().take().is_some()
    }

    /// Makes every call fail, or work again.
    pub fn cut(&self, is_cut: bool) {
        self.is_cut.store(is_cut, SeqCst);
    }

    fn call<T>(&self, work: impl FnOnce(&mut BTreeMap<String, Bytes>) -> T) -> io::Result<T> {
        let failure = || Err(io::Error::other("the store does not answer"));
        if self.is_cut.load(SeqCst) {
            return failure();
        }
        let mut planned = self.planned.lock().unwrap();
        let due = planned.take_if(|(calls, _)| *calls == 0);
        planned.iter_mut().for_each(|(calls, _)| *calls -= 1);
        drop(planned);
        match due {
            Some((_, Trouble::Failure { takes_effect, is_final })) => {
                takes_effect.then(|| work(&mut self.bucket.objects()));
                self.cut(is_final);
                return failure();
            }
            Some((_, Trouble::Meanwhile(event))) => event(),
            None => {}
        }
        Ok(work(&mut self.bucket.objects()))
    }
}

impl Vault for Connection {
    fn place(&self) -> String {
        "bucket".into()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        assert!(name.chars().all(|c| c.is_ascii_alphanumeric() || "-.".contains(c)), "{name}");
        self.call(|objects| drop(objects.insert(name.into(), bytes)))
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.call(|objects| objects.get(name).cloned())
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.call(|objects| objects.keys().cloned().collect())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.call(|objects| drop(objects.remove(name)))
    }
}
