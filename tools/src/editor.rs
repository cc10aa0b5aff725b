//! Line editing and history, for the shells.

use std::fs;
use std::path::{Path, PathBuf};

use rustyline::error::ReadlineError;
use rustyline::{Config, DefaultEditor};

use crate::console;
use crate::failure::{Failure, Result};

const HISTORY_ENTRIES: usize = 1000;

pub struct Editor {
    lines: DefaultEditor,
    history: Option<PathBuf>,
}

impl Editor {
    /// The history is kept in this file of the home folder.
    pub fn new(history_file: &str) -> Result<Self> {
        console::stop_deferring();
        Self::with_history(std::env::home_dir().map(|home| home.join(history_file)))
    }

    fn with_history(history: Option<PathBuf>) -> Result<Self> {
        let config = Config::builder().max_history_size(HISTORY_ENTRIES)?.build();
        let mut lines = DefaultEditor::with_config(config)?;
        // There is none at first.
        history.iter().for_each(|path| drop(lines.load_history(path)));
        Ok(Self { lines, history })
    }

    pub fn readline(&mut self, prompt: &str) -> rustyline::Result<String> {
        self.lines.readline(prompt)
    }

    pub fn remember(&mut self, entry: &str) -> Result {
        self.lines.add_history_entry(entry.trim())?;
        if let Some(path) = &self.history
            && let Err(cause) = append_history(&mut self.lines, path)
        {
            console::warn(format_args!("cannot keep the history in {}: {cause}", path.display()));
            self.history = None;
        }
        Ok(())
    }
}

/// The library makes the file private at each write. A mode that the user has set is put back.
fn append_history(lines: &mut DefaultEditor, path: &Path) -> rustyline::Result<()> {
    let old = fs::metadata(path).ok().filter(fs::Metadata::is_file);
    lines.append_history(path)?;
    Ok(old.map_or(Ok(()), |old| fs::set_permissions(path, old.permissions()))?)
}

impl From<ReadlineError> for Failure {
    fn from(cause: ReadlineError) -> Self {
        Self::Failed(format!("cannot read from the terminal: {cause}"))
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn a_new_history_is_private_and_an_old_one_keeps_its_mode() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("history");
        let mode = || path.metadata().unwrap().permissions().mode() & 0o777;
        let mut editor = Editor::with_history(Some(path.clone())).unwrap();
        editor.remember("SELECT 1;").unwrap();
        assert_eq!(mode(), 0o600);
        fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
        editor.remember("SELECT 2;").unwrap();
        assert_eq!(mode(), 0o640);
    }
}
