//! Opening a journal: locking its folder, reading it, and starting an epoch.

use koda_disk::{Lock, LockGuard, LockKind, Permissions};

use crate::epoch;
use crate::folder::{Folder, LOCK, Role};
use crate::group::GroupCommit;
use crate::scan::scan;
use crate::segment_pool::SegmentPool;
use crate::{Error, ErrorKind, Journal, Options, Record, Result, mirror};

pub(crate) fn recover(
    options: &Options,
    mut folder: Folder,
    visit: &mut dyn FnMut(Record<'_>),
) -> Result<Journal> {
    folder.disk.claim_dir(&folder.path).map_err(Error::disk)?;
    folder.choose_model()?;
    let mut locks = vec![claim(&folder)?];
    folder.choose_model()?;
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
        mirror::unpair(&folder)?;
    }
    let folder = folder.held_open()?;
    let pool = SegmentPool::new(folder.clone(), options.segment_bytes, options.spare_bytes);
    let tail = epoch::start(&folder, &pool, &mut found, options.segment_bytes)?;
    let segment = tail.segment().clone();
    let group = GroupCommit::new(found.end, options.policy, tail, found.index, pool);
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
    // A copy may have left the file out. Then there is nobody to keep out, and no way to.
    let lockable = folder.names()?.iter().any(|name| name == LOCK);
    let lock = lockable.then(|| take_lock(&folder, LockKind::Shared)).transpose()?;
    let found = scan(&folder, visit)?;
    let Some(newest) = found.newest.filter(|_| found.witnessed >= found.end) else {
        return Ok(None);
    };
    let segment = folder.open_segment(newest.number, koda_disk::Access::Read)?;
    let pool = SegmentPool::new(folder.clone(), options.segment_bytes, 0);
    let tail = crate::tail::Tail::new(segment.clone(), segment.len_bytes);
    let group = GroupCommit::new(found.end, options.policy, tail, found.index, pool);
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

pub(crate) fn join_mirror(folder: Folder, mut mirror: Folder) -> Result<(Folder, LockGuard)> {
    mirror::check_apart(&folder, &mirror)?;
    mirror.model.clone_from(&folder.model);
    let permissions = folder.model.as_deref().map_or(Permissions::Private, Permissions::Like);
    mirror.disk.create_dir_durably(&mirror.path, permissions).map_err(Error::disk)?;
    let lock = claim(&mirror)?;
    Ok((mirror::join(folder, mirror)?, lock))
}

/// Locks the folder, and clears away the files that mean nothing.
fn claim(folder: &Folder) -> Result<LockGuard> {
    folder.create_at(&folder.path.join(LOCK))?;
    let lock = take_lock(folder, LockKind::Signed)?;
    // A process that died may have left names that are visible, yet not durable.
    folder.sync()?;
    folder.remove_all(Role::Draft).map(|()| lock)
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
