//! The owners and modes of the files and directories that koda makes.
//!
//! Each is made private, and only then opened up. The other way round, a stranger could open it in
//! between, and read from that descriptor ever after.

use std::fs::{self, DirBuilder, File, Metadata, OpenOptions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::Path;

use rustix::fs::{Mode, OFlags};

use crate::Permissions;

const OWNER: u32 = 0o700;
const GROUP: u32 = 0o070;
const OTHERS: u32 = 0o007;
const STICKY: u32 = 0o1000;
/// New files in such a directory take its group.
const SET_GROUP: u32 = 0o2000;
const READ_WRITE: u32 = 0o666;
const SEARCH: u32 = 0o111;

/// Opens a file for reading and writing. One that is there already keeps its owner and mode.
pub(super) fn create_file(path: &Path, permissions: Permissions<'_>) -> io::Result<File> {
    let mut options = File::options();
    options.read(true).write(true);
    match options.clone().create_new(true).mode(OWNER & READ_WRITE).open(path) {
        Ok(file) => grant(&file, permissions, READ_WRITE).map(|()| file),
        Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
            let link_free = options.clone().custom_flags(OFlags::NOFOLLOW.bits() as i32).open(path);
            link_free.or_else(|_| open_as_owner(&options, path, path.parent().unwrap_or(path)))
        }
        Err(cause) => Err(cause),
    }
}

/// Opens `path`, but for root only if the owner of `dir` owns it. That user may have made it a link
/// to any file, for root to change.
fn open_as_owner(options: &OpenOptions, path: &Path, dir: &Path) -> io::Result<File> {
    let file = options.clone().custom_flags(OFlags::NONBLOCK.bits() as i32).open(path)?;
    let owner = fs::metadata(dir)?.uid();
    if rustix::process::geteuid().is_root() && owner != 0 && file.metadata()?.uid() != owner {
        let message = "it is a link to a file of another user than the folder's owner";
        return Err(io::Error::new(io::ErrorKind::PermissionDenied, message));
    }
    Ok(file)
}

/// Makes a directory. One that is there already keeps its owner and mode.
pub(super) fn create_dir(path: &Path, permissions: Permissions<'_>) -> io::Result<()> {
    if let Err(cause) = DirBuilder::new().mode(OWNER).create(path) {
        return if path.is_dir() { Ok(()) } else { Err(cause) };
    }
    // Whoever can write to the parent could have put a link in its place by now.
    let flags = OFlags::RDONLY | OFlags::DIRECTORY | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let opened = rustix::fs::open(path, flags, Mode::empty()).map_err(io::Error::from);
    let granted = opened.and_then(|dir| grant(&dir.into(), permissions, READ_WRITE | SEARCH));
    // Remove it on failure, or the next try would keep its mode as if the user had chosen that.
    granted.inspect_err(|_| drop(fs::remove_dir(path)))
}

pub(super) fn make_private(path: &Path, dir: &Path) -> io::Result<()> {
    let restrict = || {
        let file = open_as_owner(File::options().read(true), path, dir)?;
        let mode = file.metadata()?.mode();
        if mode & STICKY != 0 || mode & (GROUP | OTHERS) == 0 {
            return Ok(());
        }
        file.set_permissions(fs::Permissions::from_mode(mode & !(GROUP | OTHERS)))?;
        file.sync_all()
    };
    match restrict() {
        Err(cause) if cause.kind() == io::ErrorKind::NotFound || is_refusal(&cause) => Ok(()),
        outcome => outcome,
    }
}

/// Gives something that has just been made its owner, and those of the `possible` bits that it is
/// due.
fn grant(new: &File, permissions: Permissions<'_>, possible: u32) -> io::Result<()> {
    let shared = match permissions {
        Permissions::Private => 0,
        Permissions::Like(dir) => follow(new, &fs::metadata(dir)?)?,
    };
    let had = new.metadata()?.mode() & 0o7777;
    let mode = (OWNER | shared) & possible | had & SET_GROUP;
    if mode == had {
        return Ok(());
    }
    match new.set_permissions(fs::Permissions::from_mode(mode)) {
        Err(cause) if is_refusal(&cause) => Ok(()),
        outcome => outcome,
    }
}

/// Gives `new` the owner and group of `dir` where that is allowed, and returns the bits of the mode
/// of `dir` that then mean the same for both.
fn follow(new: &File, dir: &Metadata) -> io::Result<u32> {
    // Anyone may write to such a directory, so its mode says nothing of what they write there.
    if dir.mode() & STICKY != 0 {
        return Ok(0);
    }
    let own = new.metadata()?;
    // Only root may give a file away, and others only to a group of their own.
    let has_owner = own.uid() == dir.uid() || fchown(new, Some(dir.uid()), None).is_ok();
    let has_group = own.gid() == dir.gid() || fchown(new, None, Some(dir.gid())).is_ok();
    Ok(dir.mode() & (if has_group { GROUP } else { 0 } | if has_owner { OTHERS } else { 0 }))
}

/// The mode is not ours to change, or the file system has no modes, as FAT has none.
fn is_refusal(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::Unsupported)
}
