//! The speed and the size of backups of a database that nobody is writing.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Instant;
use std::{fs, io};

use anyhow::{Context, Result, ensure};
use koda_kernel::{FolderVault, Options, Sources, Vault};
use nix::fcntl::{PosixFadviseAdvice, posix_fadvise};
use serde::Serialize;

use super::{Args, bank};
use crate::engine::koda::Koda;
use crate::workload::{Books, Case, ClientId, Script};
use crate::{folder, interrupt, output};

#[derive(Serialize)]
pub struct Quiet {
    #[serde(flatten)]
    pub speed: Speed,
    #[serde(flatten)]
    pub increment: Increment,
}

/// The times are medians. A ratio is the copy's time over the other's, so more is faster.
#[derive(Serialize)]
pub struct Speed {
    pub folder_bytes: u64,
    pub copy_seconds: f64,
    /// With its source in the system's cache, which koda's direct reads never use.
    pub cached_copy_seconds: f64,
    pub backup_seconds: f64,
    pub restore_seconds: f64,
    pub backup_speed_ratio: f64,
    pub restore_speed_ratio: f64,
}

#[derive(Serialize)]
pub struct Increment {
    pub pages: u64,
    /// As counted by the checkpoint that wrote them.
    pub changed_pages: u64,
    pub full_bytes: u64,
    pub incremental_bytes: u64,
    pub incremental_size_ratio: f64,
}

#[derive(Clone, Copy)]
enum Contender {
    Copy,
    CachedCopy,
    Backup,
    Restore,
}

pub fn measure(args: &Args, folder: &Path) -> Result<Quiet> {
    let dir = folder.join("bank");
    let full = folder.join("full");
    bank::make(&dir, args.case(), 0)?;
    back_up(&dir, &full, None)?;
    let increment = increment(args.case(), &dir, &full, folder)?;
    Ok(Quiet { speed: speed(args.rounds, &dir, &full, folder)?, increment })
}

/// As `koda backup` does it on a closed database: the open and the close are part of it.
fn back_up(dir: &Path, to: &Path, since: Option<&dyn Vault>) -> Result<()> {
    let db = Options::new().create(false).open(dir)?;
    db.control().backup(&FolderVault::new(to), since, &bank::task())?;
    Ok(db.close()?)
}

fn increment(case: Case, dir: &Path, full: &Path, folder: &Path) -> Result<Increment> {
    output::progress("changing 1% of the pages");
    let mut koda = Koda::open_existing(&Options::new(), dir)?;
    let pages = bank::verify(&mut koda.db.control(), &bank::task())?;
    koda.db.checkpoint()?;
    // Each payment is to a random account, so nearly each changes a page of its own.
    let payments = pages.div_ceil(100);
    let before = koda.db.stats().pages_written;
    let mut script = Script::new(case, ClientId(0), &Books::default());
    (0..payments).try_for_each(|_| script.next_step().perform(&mut koda))?;
    koda.db.checkpoint()?;
    let changed_pages = koda.db.stats().pages_written - before;
    koda.close()?;

    let incremental = folder.join("incremental");
    let copy = folder::temporary(folder)?;
    let vaults = [full, &incremental].map(FolderVault::new);
    back_up(dir, &incremental, Some(&vaults[0]))?;
    bank::restore(copy.path(), Sources::new().backup(&vaults[0]).backup(&vaults[1]))
        .and_then(|()| bank::check(copy.path(), case, payments))
        .context("the copy from full + incremental")?;
    let full_bytes = bytes_in(full)?;
    let incremental_bytes = bytes_in(&incremental)?;
    let incremental_size_ratio = incremental_bytes as f64 / full_bytes as f64;
    Ok(Increment { pages, changed_pages, full_bytes, incremental_bytes, incremental_size_ratio })
}

fn speed(rounds: u32, dir: &Path, full: &Path, folder: &Path) -> Result<Speed> {
    let mut order = [Contender::Copy, Contender::CachedCopy, Contender::Backup, Contender::Restore];
    let mut times = <[Vec<f64>; 4]>::default();
    for round in 1..=rounds {
        output::progress(format_args!("timing copies, round {round} of {rounds}"));
        for contender in order {
            interrupt::check()?;
            let scratch = folder::temporary(folder)?;
            let to = scratch.path().join("copy");
            // So that none pays for what the one before left unwritten.
            run(&mut Command::new("sync"))?;
            for file in files_in(dir)?.iter().chain(&files_in(full)?) {
                set_cached(file, matches!(contender, Contender::CachedCopy))?;
            }
            let began = Instant::now();
            match contender {
                Contender::Copy | Contender::CachedCopy => {
                    run(Command::new("cp").args(["-r", "--"]).args([dir, &to]))?;
                    run(&mut Command::new("sync"))?;
                }
                Contender::Backup => back_up(dir, &to, None)?,
                Contender::Restore => {
                    bank::restore(&to, Sources::new().backup(&FolderVault::new(full)))?
                }
            }
            times[contender as usize].push(began.elapsed().as_secs_f64());
        }
        order.rotate_left(1);
    }
    let [copy_seconds, cached_copy_seconds, backup_seconds, restore_seconds] = times.map(median);
    Ok(Speed {
        folder_bytes: bytes_in(dir)?,
        copy_seconds,
        cached_copy_seconds,
        backup_seconds,
        restore_seconds,
        backup_speed_ratio: copy_seconds / backup_seconds,
        restore_speed_ratio: copy_seconds / restore_seconds,
    })
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[(times.len() - 1) / 2].midpoint(times[times.len() / 2])
}

fn run(command: &mut Command) -> Result<()> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {}", complaint.trim());
    Ok(())
}

/// Reads a file into the system's cache, or drops it from there.
fn set_cached(path: &Path, cached: bool) -> io::Result<()> {
    let mut file = fs::File::open(path)?;
    match cached {
        true => io::copy(&mut file, &mut io::sink()).map(drop),
        false => Ok(posix_fadvise(&file, 0, 0, PosixFadviseAdvice::POSIX_FADV_DONTNEED)?),
    }
}

fn bytes_in(dir: &Path) -> io::Result<u64> {
    files_in(dir)?.iter().map(|file| Ok(file.metadata()?.len())).sum()
}

fn files_in(dir: &Path) -> io::Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(dir)? {
        match entry?.path() {
            folder if folder.is_dir() => files.extend(files_in(&folder)?),
            file => files.push(file),
        }
    }
    Ok(files)
}
