//! Line editing and history, for the shells.

use std::path::PathBuf;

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
        let config = Config::builder().max_history_size(HISTORY_ENTRIES)?.build();
        let mut lines = DefaultEditor::with_config(config)?;
        let history = std::env::home_dir().map(|home| home.join(history_file));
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
            && let Err(cause) = self.lines.append_history(path)
        {
            console::warn(format_args!("cannot keep the history in {}: {cause}", path.display()));
            self.history = None;
        }
        Ok(())
    }
}

impl From<ReadlineError> for Failure {
    fn from(cause: ReadlineError) -> Self {
        Self::Failed(format!("cannot read from the terminal: {cause}"))
    }
}
