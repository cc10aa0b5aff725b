//! Text as people save it, turned into UTF-8.

mod checked;
mod encoding;
mod line_ends;

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

pub use checked::ZERO_BYTE;
pub use encoding::{Choice, Decoding, START_BYTES, decoded, encoding_named};
use line_ends::LineFeeds;

use crate::failure::{Failure, Result};
use crate::private;

/// A file or standard input.
pub struct Input {
    /// What it is called in messages.
    pub name: String,
    pub bytes: Box<dyn Read>,
}

impl Input {
    /// No path, or `-`, is standard input.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        Ok(match path.filter(|path| !is_standard_input(path)) {
            Some(path) => Self { name: path.display().to_string(), bytes: Box::new(open(path)?) },
            None => Self { name: "standard input".into(), bytes: Box::new(io::stdin().lock()) },
        })
    }
}

/// Statements to run, as UTF-8 with line feeds, and what they were decoded from.
pub fn script(mut bytes: impl Read, choice: Choice) -> Result<(impl BufRead, Decoding)> {
    let mut start = Vec::new();
    bytes.by_ref().take(START_BYTES).read_to_end(&mut start)?;
    let decoding = choice.decoding_of(&start)?;
    let text = decoded(io::Cursor::new(start).chain(bytes), decoding.encoding);
    Ok((BufReader::new(LineFeeds::new(text)), decoding))
}

pub fn is_standard_input(path: &Path) -> bool {
    path.as_os_str() == "-"
}

pub fn is_rereadable(path: &Path) -> bool {
    !is_standard_input(path) && path.is_file()
}

/// A file that can be read many times, and its name. A pipe is copied to a temporary one.
pub fn rereadable(path: &Path) -> Result<(String, File)> {
    if is_rereadable(path) {
        return Ok((path.display().to_string(), open(path)?));
    }
    let Input { name, mut bytes } = Input::open(Some(path))?;
    let copy = private::temporary_in(&tempfile::env::temp_dir())
        .and_then(|mut copy| io::copy(&mut bytes, &mut copy).and(Ok(copy)));
    let copy = copy.map_err(|cause| Failure::from(cause).at(format_args!("cannot copy {name}")))?;
    Ok((name, copy))
}

fn open(path: &Path) -> Result<File> {
    let file =
        if path.is_dir() { Err(io::ErrorKind::IsADirectory.into()) } else { File::open(path) };
    file.map_err(|cause| Failure::from(cause).at(format_args!("cannot open {}", path.display())))
}
