//! The argument of `--area-path`.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use koda_kernel::MAIN_AREA;

#[derive(Clone)]
pub struct AreaPath {
    pub name: String,
    pub path: PathBuf,
}

pub fn parse_area(text: OsString) -> Result<AreaPath, String> {
    const USAGE: &str = "give a name, \"=\" and a path, such as cold=disk2/cold.area";
    let mut parts = text.as_bytes().splitn(2, |&byte| byte == b'=');
    let (Some(Ok(name)), Some(path)) = (parts.next().map(str::from_utf8), parts.next()) else {
        return Err(USAGE.into());
    };
    if name.is_empty() || path.is_empty() {
        return Err(USAGE.into());
    }
    if name == MAIN_AREA {
        return Err("the main area stays in the database's folder".into());
    }
    // The kernel would start from the database's folder, but a shell completes from this one.
    let path = std::path::absolute(OsStr::from_bytes(path)).map_err(|cause| cause.to_string())?;
    Ok(AreaPath { name: name.to_owned(), path })
}
