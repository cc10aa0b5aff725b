//! What a maintenance command did, for people or as JSON.

use serde::Serialize;

use crate::console::Output;
use crate::failure::Result;

/// A label, and what follows it on its line.
pub type Line = (&'static str, String);

#[derive(clap::Args, Clone, Copy)]
pub struct Form {
    /// Print the report as one line of JSON
    #[arg(long)]
    json: bool,
}

impl Form {
    pub fn print(
        self,
        out: &mut Output,
        json: &impl Serialize,
        lines: impl IntoIterator<Item = Line>,
    ) -> Result {
        if self.json {
            out.write_json(json)?;
            return writeln!(out);
        }
        lines.into_iter().try_for_each(|(label, text)| writeln!(out, "{label:<11} {text}"))
    }
}
