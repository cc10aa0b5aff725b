//! Making files and folders that only their owner can use, whatever the umask.

use std::fs::{DirBuilder, File, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

const FILE_MODE: u32 = 0o600;
const DIR_MODE: u32 = 0o700;

/// Folders that exist keep their modes.
pub fn create_dir_all(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).mode(DIR_MODE).create(path)
}

pub fn create_new(path: &Path) -> io::Result<File> {
    File::options().write(true).create_new(true).mode(FILE_MODE).open(path)
}

/// A file with no name, in `folder`.
pub fn temporary_in(folder: &Path) -> io::Result<File> {
    let file = tempfile::tempfile_in(folder)?;
    // Some file systems have no modes. With no name, the file is out of others' reach even so.
    let _ = file.set_permissions(Permissions::from_mode(FILE_MODE));
    Ok(file)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_temporary_file_is_private() {
        let file = temporary_in(&tempfile::env::temp_dir()).unwrap();
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, FILE_MODE);
    }
}
