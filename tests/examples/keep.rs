//! Writes a closed and a crashed database into a new folder, to be kept for a new format version.

use std::error::Error;
use std::fs;
use std::path::PathBuf;

fn main() -> Result<(), Box<dyn Error>> {
    let folder = PathBuf::from(std::env::args_os().nth(1).ok_or("name a folder to make")?);
    fs::create_dir(&folder)?;
    for (name, disk) in ["crashed", "closed"].into_iter().zip(koda_tests::kept::make()?) {
        fs::create_dir_all(folder.join(name).join("journal"))?;
        for (path, bytes) in disk.files() {
            if path.extension().is_none_or(|extension| extension != "blank") {
                fs::write(folder.join(name).join(path.strip_prefix(koda_tests::PATH)?), bytes)?;
            }
        }
    }
    Ok(())
}
