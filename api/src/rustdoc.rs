//! Getting rustdoc's JSON from a stable toolchain, without compiling anything a second time.
//!
//! That output needs `RUSTC_BOOTSTRAP`. Given to cargo, the variable would make build scripts run
//! again, and all that depends on them be compiled. So cargo runs this program in place of rustdoc,
//! and it sets the variable there. It also takes away each crate's feature `internal`, which the
//! workspace turns on and users do not.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Result;

/// It is set when cargo runs this program in place of rustdoc.
const STANDS_IN: &str = "KODA_API_STANDS_IN";

/// Returns the folder that has a JSON file for each library.
pub fn describe(workspace: &Path, features: &str) -> Result<PathBuf> {
    let program = env::current_exe()?;
    let target = program.ancestors().nth(2).ok_or("this program is not in a target folder")?;
    succeed(
        Command::new(env!("CARGO"))
            .args(["doc", "--quiet", "--workspace", "--lib", "--no-deps", "--locked"])
            .args(["--features", features, "--target-dir"])
            .arg(target)
            .current_dir(workspace)
            // rustup would go by the toolchain that a dependency's own folder names.
            .envs(option_env!("RUSTUP_TOOLCHAIN").map(|name| ("RUSTUP_TOOLCHAIN", name)))
            .env("RUSTDOC", &program)
            .env("RUSTDOCFLAGS", "-Z unstable-options --output-format json --cap-lints allow")
            .env(STANDS_IN, "1"),
    )?;
    Ok(target.join("doc"))
}

/// Runs rustdoc, if cargo has taken this program for it.
pub fn stand_in() -> Option<Result<()>> {
    env::var_os(STANDS_IN)?;
    let mut arguments = Vec::<OsString>::from_iter(env::args_os().skip(1));
    if let Some(at) =
        arguments.windows(2).position(|pair| pair == ["--cfg", "feature=\"internal\""])
    {
        arguments.drain(at..at + 2);
    }
    Some(succeed(Command::new("rustdoc").args(arguments).env("RUSTC_BOOTSTRAP", "1")))
}

fn succeed(command: &mut Command) -> Result<()> {
    let program = command.get_program().display().to_string();
    match command.status().map_err(|cause| format!("cannot run {program}: {cause}"))? {
        status if status.success() => Ok(()),
        status => Err(format!("{program} has failed, with {status}").into()),
    }
}
