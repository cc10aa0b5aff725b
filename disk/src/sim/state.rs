//! The simulated disk's directories, and its count of I/Os.

use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fastrand::Rng;
use parking_lot::Mutex;

use super::contents::{Contents, Luck};
use super::{Fault, Hook, Lie};
use crate::{BLOCK_BYTES, LockKind};

pub(super) type Descriptor = Arc<()>;
pub(super) type SharedContents = Arc<Mutex<Contents>>;

#[derive(Clone, Debug)]
pub(super) enum Entry {
    Dir,
    File(SharedContents),
}

type Names = BTreeMap<PathBuf, Entry>;

/// A change to one directory, which lands whole or not at all. A rename has both halves.
#[derive(Clone, Debug)]
pub(super) struct DirChange {
    pub remove: Option<PathBuf>,
    pub add: Option<(PathBuf, Entry)>,
}

impl DirChange {
    pub fn add(path: &Path, entry: Entry) -> Self {
        Self { remove: None, add: Some((path.to_owned(), entry)) }
    }

    fn dir(&self) -> Option<&Path> {
        self.add.as_ref().map(|(path, _)| path).or(self.remove.as_ref())?.parent()
    }

    fn apply(&self, names: &mut Names) {
        if let Some(path) = &self.remove {
            names.remove(path);
        }
        names.extend(self.add.clone());
    }
}

#[derive(Debug)]
pub(super) struct PlannedLie {
    pub lie: Lie,
    /// The writes to such files that are still to be done honestly.
    pub after: u64,
    pub is_target: fn(&Path) -> bool,
}

#[derive(Debug)]
pub(super) struct State {
    visible: Names,
    durable: Names,
    unsynced: Vec<DirChange>,
    pub locks: BTreeMap<PathBuf, Vec<LockKind>>,
    pub rng: Rng,
    pub time: Option<std::time::SystemTime>,
    pub io_count: u64,
    pub resize_count: u64,
    pub read_bytes: u64,
    pub fault: Option<(u64, Fault)>,
    pub lie: Option<PlannedLie>,
    /// Each open file and directory has a clone.
    pub descriptors: Descriptor,
    pub max_descriptors: Option<usize>,
    pub capacity_bytes: Option<u64>,
    pub unsynced_dir: Option<PathBuf>,
    pub hook: Option<Hook>,
}

impl State {
    pub fn new(seed: u64) -> Self {
        let names = Names::from([(PathBuf::from("/"), Entry::Dir)]);
        Self {
            visible: names.clone(),
            durable: names,
            unsynced: Vec::new(),
            locks: BTreeMap::new(),
            rng: Rng::with_seed(seed),
            time: None,
            io_count: 0,
            resize_count: 0,
            read_bytes: 0,
            fault: None,
            lie: None,
            descriptors: Descriptor::default(),
            max_descriptors: None,
            capacity_bytes: None,
            unsynced_dir: None,
            hook: None,
        }
    }

    pub fn check_power(&self) -> io::Result<()> {
        match self.fault {
            Some((at, Fault::PowerCut)) if self.io_count > at => Err(io::Error::other("no power")),
            _ => Ok(()),
        }
    }

    /// Counts one I/O, and fails if it is the chosen one.
    pub fn count_io(&mut self) -> io::Result<()> {
        self.io_count += 1;
        let fails = self.fault.is_some_and(|(at, fault)| match fault {
            Fault::PowerCut | Fault::FailOnce => at + 1 == self.io_count,
            Fault::FailForGood => at < self.io_count,
        });
        if fails { Err(io::Error::other("simulated fault")) } else { Ok(()) }
    }

    pub fn take_descriptor(&self) -> io::Result<Descriptor> {
        match self.max_descriptors.is_some_and(|max| Arc::strong_count(&self.descriptors) >= max) {
            true => Err(rustix::io::Errno::MFILE.into()),
            false => Ok(self.descriptors.clone()),
        }
    }

    /// Where a write to `offset` in a file of `len` bytes lands, if anywhere.
    pub fn landing_place(&mut self, path: &Path, offset: u64, len: usize) -> Option<u64> {
        let Some(planned) = self.lie.as_mut().filter(|planned| (planned.is_target)(path)) else {
            return Some(offset);
        };
        if planned.after > 0 {
            planned.after -= 1;
            return Some(offset);
        }
        match self.lie.take()?.lie {
            Lie::Drop => None,
            Lie::Misplace => Some((self.rng.usize(..=len / BLOCK_BYTES) * BLOCK_BYTES) as u64),
        }
    }

    pub fn used_bytes(&self) -> u64 {
        let len = |entry: &Entry| match entry {
            Entry::Dir => 0,
            Entry::File(contents) => contents.lock().len() as u64,
        };
        self.visible.values().map(len).sum()
    }

    pub fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        let read = |(path, entry): (&PathBuf, &Entry)| {
            let Entry::File(contents) = entry else { return None };
            let mut bytes = vec![0; contents.lock().len()];
            contents.lock().read(0, &mut bytes);
            Some((path.clone(), bytes))
        };
        self.visible.iter().filter_map(read).collect()
    }

    pub fn is_dir(&self, path: &Path) -> bool {
        matches!(self.visible.get(path), Some(Entry::Dir))
    }

    pub fn file(&self, path: &Path) -> io::Result<SharedContents> {
        match self.visible.get(path) {
            Some(Entry::File(contents)) => Ok(contents.clone()),
            Some(Entry::Dir) => Err(io::ErrorKind::IsADirectory.into()),
            None => Err(io::ErrorKind::NotFound.into()),
        }
    }

    pub fn list(&self, dir: &Path) -> Option<Vec<String>> {
        let children = self.visible.keys().filter(|path| path.parent() == Some(dir));
        let names = children.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned()));
        self.is_dir(dir).then(|| names.collect())
    }

    pub fn change_dir(&mut self, change: DirChange) -> io::Result<()> {
        if !change.dir().is_some_and(|dir| self.is_dir(dir)) {
            return Err(io::ErrorKind::NotFound.into());
        }
        self.count_io()?;
        change.apply(&mut self.visible);
        self.unsynced.push(change);
        Ok(())
    }

    pub fn sync_dir(&mut self, dir: &Path) -> io::Result<()> {
        self.count_io()?;
        for change in self.unsynced.extract_if(.., |change| change.dir() == Some(dir)) {
            change.apply(&mut self.durable);
        }
        Ok(())
    }

    pub fn after_power_cut(&self, seed: u64) -> Self {
        let mut luck = Luck::new(seed);
        let mut found = self.durable.clone();
        for change in &self.unsynced {
            if luck.survives() {
                change.apply(&mut found);
            }
        }
        let mut next = Self::new(seed ^ self.rng.get_seed());
        // Parents sort before their children, so an orphan's parent is already known to be lost.
        for (path, entry) in found {
            if path.parent().is_some_and(|dir| next.is_dir(dir)) {
                let entry = match entry {
                    Entry::Dir => Entry::Dir,
                    Entry::File(old) => {
                        Entry::File(Arc::new(Mutex::new(old.lock().after_power_cut(&mut luck))))
                    }
                };
                next.visible.insert(path, entry);
            }
        }
        next.durable = next.visible.clone();
        next
    }

    pub fn after_kill(&self) -> Self {
        // A file may go by several names, visible and not, and must stay one file.
        let mut copies = BTreeMap::new();
        let mut copy = |(path, entry): (&PathBuf, &Entry)| match entry {
            Entry::Dir => (path.clone(), Entry::Dir),
            Entry::File(old) => {
                let new = || Arc::new(Mutex::new(old.lock().clone()));
                let shared: &mut SharedContents =
                    copies.entry(Arc::as_ptr(old)).or_insert_with(new);
                (path.clone(), Entry::File(shared.clone()))
            }
        };
        let visible = self.visible.iter().map(&mut copy).collect();
        let durable = self.durable.iter().map(&mut copy).collect();
        let unsynced = self.unsynced.iter().map(|change| DirChange {
            remove: change.remove.clone(),
            add: change.add.as_ref().map(|(path, entry)| copy((path, entry))),
        });
        Self { visible, durable, unsynced: unsynced.collect(), ..Self::new(self.rng.get_seed()) }
    }
}
