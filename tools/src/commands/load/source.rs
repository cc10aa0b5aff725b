//! The dump that is being read, with failures that name it.

use std::io::{BufReader, Read};

use crate::failure::{Failure, Result};
use crate::format::{LineError, LineNumber, Reader, Row, Section};
use crate::input::Input;

pub struct Source {
    pub name: Name,
    pub reader: Reader<BufReader<Box<dyn Read>>>,
}

/// What the dump is called in messages.
pub struct Name(pub String);

impl Source {
    pub fn new(input: Input) -> Self {
        let reader = Reader::new(BufReader::with_capacity(64 << 10, input.bytes));
        Self { name: Name(input.name), reader }
    }

    /// Gives `visit` the rest of a section's rows, in the dump's order.
    pub fn each_row(
        &mut self,
        section: &mut Section,
        mut visit: impl FnMut(Row<'_>) -> Result,
    ) -> Result {
        while let Some(row) = self.reader.row(section).map_err(|error| self.name.bad_line(error))? {
            visit(row).map_err(|failure| self.name.locate(row.line, failure))?;
        }
        Ok(())
    }
}

impl Name {
    pub fn describe(&self, error: LineError) -> String {
        format!("{}, {error}", self.0)
    }

    pub fn bad_line(&self, error: LineError) -> Failure {
        Failure::Failed(self.describe(error))
    }

    pub fn locate(&self, line: LineNumber, failure: impl Into<Failure>) -> Failure {
        failure.into().at(format_args!("{}, {line}", self.0))
    }
}
