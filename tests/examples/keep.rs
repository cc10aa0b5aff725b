//! Writes a closed and a crashed database, two backups and an archive, to be kept for a format version:
//!
//! ```text
//! cargo run --example keep -- tests/data/format-2
//! ```
//!
//! `--overwrite` replaces a folder, which is right only for a format that has not been released.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Parser;
use koda_disk::SimDisk;
use koda_tests::{PATH, kept};

#[derive(Parser)]
struct Cli {
    /// The folder to make
    folder: PathBuf,
    /// Replace the databases and vaults that are there
    #[arg(long)]
    overwrite: bool,
}

fn main() -> kept::Result {
    let Cli { folder, overwrite } = Cli::parse();
    let crashed = kept::make_crashed()?;
    let closed = kept::make_closed()?;
    if overwrite {
        for name in ["crashed", "closed", "full", "incremental", "archive"] {
            fs::remove_dir_all(folder.join(name))?;
        }
    } else {
        fs::create_dir(&folder)?;
    }
    export(&crashed, PATH, &folder.join("crashed"))?;
    export(&closed, PATH, &folder.join("closed"))?;
    Ok(export(&closed, kept::VAULTS, &folder)?)
}

fn export(disk: &SimDisk, from: &str, to: &Path) -> std::io::Result<()> {
    for (path, bytes) in disk.files() {
        let is_blank = path.extension().is_some_and(|extension| extension == "blank");
        if let (Ok(inside), false) = (path.strip_prefix(from), is_blank) {
            let path = to.join(inside);
            fs::create_dir_all(path.parent().unwrap_or(to))?;
            fs::write(path, bytes)?;
        }
    }
    Ok(())
}
