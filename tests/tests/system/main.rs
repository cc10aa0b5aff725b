//! Real files, file systems and processes. The ignored tests need root, `mkfs.ext4` and loop devices.
#![cfg(target_os = "linux")]

mod bank;
mod consumers;
mod copies;
mod descriptors;
mod full_disk;
mod permissions;
mod platform;
mod sharing;
mod volume;

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

/// Tells a test that it is its own child, and which folder to work in.
const CHILD_FOLDER: &str = "KODA_CHILD_FOLDER";

/// Runs the calling test again, in a process of its own, where [`child_folder`] gives `folder`.
fn child(folder: &Path) -> Command {
    let mut command = Command::new(env::current_exe().unwrap());
    let test = std::thread::current().name().unwrap().to_owned();
    command.args([&test, "--exact", "--include-ignored", "--nocapture"]);
    command.env(CHILD_FOLDER, folder).stdin(Stdio::null()).stdout(Stdio::piped());
    command
}

fn child_folder() -> Option<PathBuf> {
    env::var_os(CHILD_FOLDER).map(PathBuf::from)
}

/// Runs `command`, which must succeed.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success(), "{command:?} failed: {stdout}{stderr}");
    stdout.into_owned()
}

/// All that is under `dir`, with each folder before what it holds.
fn tree(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    let below = |path: PathBuf| {
        let below = if path.is_dir() { tree(&path) } else { Vec::new() };
        std::iter::once(path).chain(below)
    };
    paths.flat_map(below).collect()
}
