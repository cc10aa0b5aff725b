//! Writes a closed and a crashed database, two backups and an archive into a new folder, to be kept
//! for a new format version.

use std::error::Error;
use std::fs;
use std::path::{Path, PathBuf};

use koda_disk::SimDisk;
use koda_tests::{PATH, kept};

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("name a folder to make")?);
    fs::create_dir(&folder)?;
    for (name, disk) in ["crashed", "closed"].into_iter().zip(kept::make()?) {
        export(&disk, PATH, &folder.join(name))?;
    }
    Ok(export(&kept::make_vaults()?, kept::VAULTS, &folder)?)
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
