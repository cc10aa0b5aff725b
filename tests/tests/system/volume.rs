//! A small ext4 file system in an image file. `mount -o loop` finds a free device, and the unmount frees it.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

pub struct Volume(TempDir);

impl Volume {
    pub fn new(mebibytes: u64) -> Self {
        let volume = Self(tempfile::tempdir().unwrap());
        let image = volume.0.path().join("image");
        File::create(&image).and_then(|file| file.set_len(mebibytes << 20)).unwrap();
        fs::create_dir(volume.path("")).unwrap();
        succeed(Command::new("mkfs.ext4").args(["-q", "-b", "4096", "-m", "0"]).arg(&image));
        succeed(Command::new("mount").args(["-o", "loop"]).args([image, volume.path("")]));
        volume
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join("mounted").join(name)
    }

    pub fn free_bytes(&self) -> u64 {
        let facts = rustix::fs::statvfs(self.path("")).unwrap();
        facts.f_bavail * facts.f_frsize
    }

    /// Has the file `filler` take all that is free, but for `left_bytes`.
    pub fn fill_up(&self, left_bytes: u64) {
        let mut filler =
            File::options().create(true).append(true).open(self.path("filler")).unwrap();
        // Space that has just been freed may be held back until the file system has been synced.
        rustix::fs::syncfs(&filler).unwrap();
        for piece in [vec![0; 1 << 20], vec![0; 4096]] {
            while self.free_bytes() >= left_bytes + piece.len() as u64
                && filler.write_all(&piece).is_ok()
            {}
        }
        filler.sync_all().unwrap();
    }

    pub fn make_read_only(&self) {
        succeed(Command::new("mount").args(["-o", "remount,ro"]).arg(self.path("")));
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.path("")).status();
    }
}

fn succeed(command: &mut Command) {
    assert!(command.status().is_ok_and(|status| status.success()), "{command:?} failed");
}
