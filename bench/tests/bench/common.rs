//! Runs the real command in a folder of its own.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

pub fn command(folder: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_koda-bench"));
    command.current_dir(folder).args(args.split_whitespace());
    command
}

/// Returns standard output and standard error.
#[track_caller]
pub fn exits(status: i32, folder: &Path, args: &str) -> (String, String) {
    let output = command(folder, args).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert_eq!(output.status.code(), Some(status), "koda-bench {args}\n{out}{err}");
    (out, err)
}

#[track_caller]
pub fn json(folder: &Path, args: &str) -> Value {
    serde_json::from_str(&exits(0, folder, &format!("{args} --json")).0).unwrap()
}

#[track_caller]
pub fn refuses(status: i32, folder: &Path, args: &str, cause: &str) {
    let (out, err) = exits(status, folder, args);
    assert!(out.is_empty() && err.contains(cause), "koda-bench {args}\n{out}{err}");
}

pub fn is_empty(folder: &Path) -> bool {
    folder.read_dir().unwrap().next().is_none()
}
