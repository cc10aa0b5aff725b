//! Opening a journal: locking its folder, reading it, and starting an epoch.

use koda_disk::{Lock, LockGuard, LockKind};

use crate::group::GroupCommit;
use crate::index::Mark;
use crate::scan::scan;
use crate::segment::{Epoch, FIRST_FRAME, Folder, Header, Role, epoch_before};
use crate::stock::Stock;
use crate::tail::Tail;
use crate::{Error, ErrorKind, Journal, Lsn, Options, Record, Result, mirror};

const LOCK: &str = "lock";

pub(crate) fn recover(
    options: &Options,
    folder: Folder,
    visit: &mut dyn FnMut(Record<'_>),
) -> Result<Journal> {
    let mut locks = vec![claim(&folder)?];
    let folder = match options.mirror_folder() {
        Some(mirror) => {
            let (both, lock) = join_mirror(folder, mirror)?;
            locks.push(lock);
            both
        }
        None if options.ends_mirror => folder,
        None => mirror::check_single(&folder).map(|()| folder)?,
    };
    let mut found = scan(&folder, visit)?;
    if folder.mirror.is_none() {
        mirror::part(&folder)?;
    }

    let random = || folder.disk.random().map(|n| n.max(1)).map_err(Error::disk);
    let (number, parent) = match found.newest {
        None => (1, 0),
        // An epoch that holds nothing is replaced, so that opening over and over takes no space.
        Some(last) if last.opens_epoch() && last.epoch.copied_from == found.end => {
            (last.number, last.epoch.parent)
        }
        Some(last) => (last.number + 1, last.epoch.id),
    };
    let copied: Vec<u8> = found.unwitnessed.into_iter().flat_map(|(_, bytes)| bytes).collect();
    let epoch = Epoch {
        id: random()?,
        parent,
        first_segment: number,
        copied_from: Lsn::new(found.end.get() - copied.len() as u64),
        first_lsn: found.end,
        follows: epoch_before(&found.epochs, found.end),
    };
    let id = found.newest.map_or_else(random, |newest| Ok(newest.journal))?;
    let (stock, segment, offset) = Stock::start_epoch(
        folder.clone(),
        Header { journal: id, number, epoch },
        &copied,
        options.segment_bytes,
        options.spare_bytes,
    )?;
    // These may hold frames of the tail that was dropped, so they must not outlast the segment
    // before them.
    for &unused in &found.unused {
        folder.remove(Role::Segment, unused)?;
    }
    if !found.unused.is_empty() {
        folder.sync()?;
    }
    found.index.note(Mark { lsn: epoch.copied_from, segment: number, offset: FIRST_FRAME });

    let tail = Tail::new(segment.clone(), offset);
    let group = GroupCommit::new(found.end, options.policy, tail, found.index, stock);
    found.epochs.push(epoch);
    Journal::assemble(options, folder, group, &segment, found.epochs, locks)
}

/// Opens a journal as if it had been closed again, so that it can only be read. There is none
/// if its tail lacks a witness, since only writing could make sure of that (J7).
#[cfg(feature = "internal")]
pub(crate) fn read_only(
    options: &Options,
    folder: Folder,
    visit: &mut dyn FnMut(Record<'_>),
) -> Result<Option<Journal>> {
    let names = folder.disk.list(&folder.path).map_err(Error::disk)?.unwrap_or_default();
    // A copy may have left the file out. Then there is nobody to keep out, and no way to.
    let lockable = names.iter().any(|name| name == LOCK);
    let lock = lockable.then(|| take_lock(&folder, LockKind::Shared)).transpose()?;
    let found = scan(&folder, visit)?;
    let Some(newest) = found.newest.filter(|_| found.witnessed >= found.end) else {
        return Ok(None);
    };
    let segment = folder.open_segment(newest.number, koda_disk::Access::Read)?;
    let stock = Stock::new(folder.clone(), newest, options.segment_bytes, 0);
    let tail = Tail::new(segment.clone(), segment.len_bytes);
    let group = GroupCommit::new(found.end, options.policy, tail, found.index, stock);
    group.seal();
    Journal::assemble(
        &options.clone().threads(false),
        folder,
        group,
        &segment,
        found.epochs,
        Vec::from_iter(lock),
    )
    .map(Some)
}

pub(crate) fn join_mirror(folder: Folder, mirror: Folder) -> Result<(Folder, LockGuard)> {
    mirror::check_apart(&folder, &mirror)?;
    let lock = claim(&mirror)?;
    Ok((mirror::join(folder, mirror)?, lock))
}

/// Makes the folder if need be, locks it, and clears away the files that mean nothing.
fn claim(folder: &Folder) -> Result<LockGuard> {
    folder.disk.create_dir_durably(&folder.path).map_err(Error::disk)?;
    let lock = take_lock(folder, LockKind::Signed)?;
    // A process that died may have left names that are visible, yet not durable.
    folder.sync()?;
    folder.remove_all(Role::Spare).and_then(|()| folder.remove_all(Role::Blank)).map(|()| lock)
}

pub(crate) fn take_lock(folder: &Folder, kind: LockKind) -> Result<LockGuard> {
    let holder = match folder.disk.lock(&folder.path.join(LOCK), kind).map_err(Error::disk)? {
        Lock::Taken(guard) => return Ok(guard),
        Lock::Busy { process: Some(id) } if id == std::process::id() => {
            format!("this process ({id})")
        }
        Lock::Busy { process: Some(id) } => format!("process {id}"),
        Lock::Busy { process: None } => "a reader, or another process".to_owned(),
    };
    Err(Error::new(ErrorKind::InUse, format!("{} is in use by {holder}", folder.path.display())))
}
