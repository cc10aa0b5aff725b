//! What a command did, for people or as JSON.

use serde::Serialize;

use crate::console::Output;
use crate::failure::Result;

const LABEL_WIDTH: usize = 11;

/// A label, and what follows it on its line.
pub type Line = (&'static str, String);

#[derive(clap::Args, Clone, Copy)]
pub struct Form {
    /// Print the report as one line of JSON
    #[arg(long)]
    pub json: bool,
}

impl Form {
    pub fn print(
        self,
        out: &mut Output,
        json: &impl Serialize,
        lines: impl IntoIterator<Item = Line>,
    ) -> Result {
        if self.json {
            return out.write_json_line(json);
        }
        let lines = Vec::from_iter(lines);
        let width = lines.iter().map(|(label, _)| label.len()).fold(LABEL_WIDTH, usize::max);
        lines.iter().try_for_each(|(label, text)| writeln!(out, "{label:<width$} {text}"))
    }
}
