//! A file system in an image file, which can be filled, or have its power cut.
//!
//! `mount -o loop` takes a free loop device, and the system frees it again at the unmount. So
//! nothing here names a device, or can touch one that is another's.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::output;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FileSystem {
    Xfs,
    Ext4,
}

impl FileSystem {
    fn name(self) -> &'static str {
        match self {
            Self::Xfs => "xfs",
            Self::Ext4 => "ext4",
        }
    }

    fn mkfs(self) -> Command {
        let mut command = Command::new(format!("mkfs.{}", self.name()));
        command.arg("-q");
        if self == Self::Ext4 {
            // A small one would get smaller blocks, and would be zeroed while it is in use.
            command.args(["-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"]);
        }
        command
    }

    fn needs(self) -> String {
        let tools = match self {
            Self::Xfs => "xfsprogs",
            Self::Ext4 => "e2fsprogs",
        };
        format!("this needs root, {tools}, and a system that allows loop mounts")
    }
}

/// Dropping it unmounts it.
pub struct Volume {
    kind: FileSystem,
    image: PathBuf,
    root: PathBuf,
    /// The device that `root` is on while nothing is mounted there.
    outer_device: u64,
}

impl Volume {
    /// `folder` must be the caller's own. The image is sparse.
    pub fn create(folder: &Path, kind: FileSystem, bytes: u64) -> Result<Self> {
        let folder = path::absolute(folder)?;
        let image = folder.join(format!("{}.image", kind.name()));
        let root = folder.join(kind.name());
        fs::create_dir(&root)?;
        let volume = Self { outer_device: fs::metadata(&root)?.dev(), kind, image, root };
        File::create_new(&volume.image)
            .and_then(|image| image.set_len(bytes))
            .with_context(|| format!("cannot make {}", volume.image.display()))?;
        run(kind.mkfs().arg(&volume.image)).with_context(|| kind.needs())?;
        volume.mount().with_context(|| kind.needs())?;
        Ok(volume)
    }

    pub fn root(&self) -> &Path {
        &self.root
    }

    /// Drops all that the file system has not written, its own log included. Every call on it
    /// fails until it is remounted.
    pub fn cut_power(&self) -> Result<()> {
        assert!(self.kind == FileSystem::Xfs, "only XFS is shut down");
        // Or this would shut down the file system that holds the folder.
        ensure!(self.is_mounted()?, "{} is no longer mounted", self.root.display());
        run(Command::new("xfs_io").args(["-x", "-c", "shutdown"]).arg(&self.root))
    }

    pub fn remount(&self) -> Result<()> {
        self.unmount()?;
        self.mount()
    }

    fn mount(&self) -> Result<()> {
        run(Command::new("mount")
            .args(["-t", self.kind.name(), "-o", "loop"])
            .args([&self.image, &self.root]))
    }

    fn unmount(&self) -> Result<()> {
        run(Command::new("umount").arg(&self.root))
    }

    fn is_mounted(&self) -> Result<bool> {
        Ok(fs::metadata(&self.root)?.dev() != self.outer_device)
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        // After a cut it is still mounted, but cannot be asked.
        if self.is_mounted().unwrap_or(true)
            && let Err(error) = self.unmount()
        {
            output::complain(format_args!("{} is left mounted: {error:#}", self.root.display()));
        }
    }
}

fn run(command: &mut Command) -> Result<()> {
    let name = command.get_program().display().to_string();
    // In a group of its own, so that Ctrl-C does not stop it half way.
    let done = command.process_group(0).output().with_context(|| format!("cannot run {name}"))?;
    let complaint = String::from_utf8_lossy(&done.stderr);
    ensure!(done.status.success(), "{name} failed ({}): {}", done.status, complaint.trim());
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    #[ignore = "needs root, xfsprogs and loop devices"]
    fn a_cut_loses_just_what_was_not_synced() {
        let folder = tempfile::tempdir().unwrap();
        let volume = Volume::create(folder.path(), FileSystem::Xfs, 1 << 30).unwrap();
        let path = volume.root().join("file");
        let mut file = File::create_new(&path).unwrap();
        file.write_all(b"synced").and_then(|()| file.sync_all()).unwrap();
        File::open(volume.root()).and_then(|root| root.sync_all()).unwrap();
        file.write_all(b", and not").unwrap();
        volume.cut_power().unwrap();
        drop(file);
        volume.remount().unwrap();
        assert_eq!(fs::read(path).unwrap(), b"synced");
    }
}
