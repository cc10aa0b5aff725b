//! The disk under a benchmark: slowing it down, and measuring it with no engine on top.

use std::os::fd::BorrowedFd;
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use koda_disk::{
    Access, AlignedBuf, BLOCK_BYTES, Directory, Disk, File, IoPath, Lock, LockKind, OsDisk,
    Permissions,
};
use parking_lot::Mutex;

const RING_BLOCKS: usize = 1024;
const PROBE_TIME: Duration = Duration::from_millis(500);

/// The real disk, except that writes of journal frames go one at a time, and each takes at least
/// a set time. They are still done, so everything is still durable.
#[derive(Debug)]
struct SlowDisk {
    real: OsDisk,
    write_time: Duration,
    arm: Arc<Mutex<()>>,
}

/// The real disk, or with `iops` one that does only that many journal writes a second.
pub fn disk(iops: Option<u32>) -> Arc<dyn Disk> {
    match iops {
        None => Arc::new(OsDisk::new()),
        Some(iops) => Arc::new(SlowDisk {
            real: OsDisk::new(),
            write_time: Duration::from_secs(1) / iops,
            arm: Arc::default(),
        }),
    }
}

/// A file that has been written once, and is written round and round as a journal is.
#[derive(Clone)]
pub struct Ring {
    file: Arc<dyn File>,
    blocks: Arc<AlignedBuf>,
    next: usize,
}

impl Ring {
    /// It has no name, so it goes when it is dropped.
    pub fn create(disk: &dyn Disk, folder: &Path) -> Result<Self> {
        let path = folder.join("ring.segment");
        let file = disk.open(&path, Access::Create)?;
        let mut blocks = AlignedBuf::zeroed(RING_BLOCKS * BLOCK_BYTES);
        fastrand::fill(&mut blocks);
        file.write_at(0, &blocks)?;
        disk.remove(&path)?;
        file.sync()?;
        Ok(Self { file, blocks: blocks.into(), next: 0 })
    }

    pub fn write_durably(&mut self, blocks: usize) -> Result<()> {
        let first = if self.next + blocks > RING_BLOCKS { 0 } else { self.next };
        self.next = first + blocks;
        let offset = (first * BLOCK_BYTES) as u64;
        Ok(self.file.write_durably_at(offset, &self.blocks[..blocks * BLOCK_BYTES])?)
    }
}

/// How many durable writes of one block `disk` does in a second, one after another. No engine can
/// acknowledge a lone client more often.
pub fn writes_a_second(disk: &dyn Disk, folder: &Path) -> Result<f64> {
    let mut ring = Ring::create(disk, folder)?;
    let began = Instant::now();
    let mut writes = 0;
    while began.elapsed() < PROBE_TIME {
        ring.write_durably(1)?;
        writes += 1;
    }
    Ok(f64::from(writes) / began.elapsed().as_secs_f64())
}

impl Disk for SlowDisk {
    fn open(&self, path: &Path, access: Access) -> koda_disk::Result<Arc<dyn File>> {
        let real = self.real.open(path, access)?;
        Ok(match path.extension().is_some_and(|extension| extension == "segment") {
            true => Arc::new(SlowFile { real, write_time: self.write_time, arm: self.arm.clone() }),
            false => real,
        })
    }

    fn create(
        &self,
        path: &Path,
        permissions: Permissions<'_>,
    ) -> koda_disk::Result<Arc<dyn File>> {
        self.real.create(path, permissions)
    }

    fn create_dir(&self, path: &Path, permissions: Permissions<'_>) -> koda_disk::Result<()> {
        self.real.create_dir(path, permissions)
    }

    fn list(&self, dir: &Path) -> koda_disk::Result<Option<Vec<String>>> {
        self.real.list(dir)
    }

    fn rename(&self, from: &Path, to: &Path) -> koda_disk::Result<()> {
        self.real.rename(from, to)
    }

    fn remove(&self, path: &Path) -> koda_disk::Result<()> {
        self.real.remove(path)
    }

    fn open_dir(&self, dir: &Path) -> koda_disk::Result<Arc<dyn Directory>> {
        self.real.open_dir(dir)
    }

    fn lock(&self, path: &Path, kind: LockKind) -> koda_disk::Result<Lock> {
        self.real.lock(path, kind)
    }

    fn scratch(&self, dir: &Path) -> koda_disk::Result<Arc<dyn File>> {
        self.real.scratch(dir)
    }

    fn identity(&self, path: &Path) -> koda_disk::Result<u64> {
        self.real.identity(path)
    }

    fn random(&self) -> koda_disk::Result<u64> {
        self.real.random()
    }
}

#[derive(Debug)]
struct SlowFile {
    real: Arc<dyn File>,
    write_time: Duration,
    arm: Arc<Mutex<()>>,
}

impl File for SlowFile {
    fn write_durably_at(&self, offset: u64, buf: &[u8]) -> koda_disk::Result<()> {
        let _arm = self.arm.lock();
        let began = Instant::now();
        self.real.write_durably_at(offset, buf)?;
        thread::sleep(self.write_time.saturating_sub(began.elapsed()));
        Ok(())
    }

    /// A write through io_uring would get round the delay.
    fn ring_fd(&self) -> Option<BorrowedFd<'_>> {
        None
    }

    fn io_path(&self) -> IoPath {
        IoPath { ring: false, ..self.real.io_path() }
    }

    fn path(&self) -> &Path {
        self.real.path()
    }

    fn len_bytes(&self) -> koda_disk::Result<u64> {
        self.real.len_bytes()
    }

    fn set_len(&self, bytes: u64) -> koda_disk::Result<()> {
        self.real.set_len(bytes)
    }

    fn reserve(&self, bytes: u64) -> koda_disk::Result<()> {
        self.real.reserve(bytes)
    }

    fn read_at(&self, offset: u64, buf: &mut [u8]) -> koda_disk::Result<()> {
        self.real.read_at(offset, buf)
    }

    fn write_at(&self, offset: u64, buf: &[u8]) -> koda_disk::Result<()> {
        self.real.write_at(offset, buf)
    }

    fn sync(&self) -> koda_disk::Result<()> {
        self.real.sync()
    }
}
