//! DBQ: the verbs as text, for a shell or a script.

mod parse;
mod run;
mod show;
mod statement;

use std::ops::ControlFlow;

use koda_kernel::Database;

use crate::syntax::{Kind, Parser, tokens};
use crate::{Result, RunUnit, Status};

/// Where [`Dbq`] prints, and whom it asks. To break off fails the command with `STOPPED`.
pub trait Terminal {
    /// Shows a line, which may hold any characters of the database's text.
    fn print(&mut self, line: &str) -> ControlFlow<()>;

    /// Asks for an item's value. With no answer, the one in the work area stays, as it does by
    /// default.
    fn ask(&mut self, _prompt: &str) -> ControlFlow<(), Option<String>> {
        ControlFlow::Continue(None)
    }

    /// Whether a `LOOP` is to stop. It is asked before each round.
    fn is_interrupted(&mut self) -> bool {
        false
    }
}

/// Gathers the lines.
impl Terminal for Vec<String> {
    fn print(&mut self, line: &str) -> ControlFlow<()> {
        self.push(line.into());
        ControlFlow::Continue(())
    }
}

/// Runs the commands of the query language DBQ. Dropping it rolls back.
#[derive(Debug)]
pub struct Dbq {
    db: Database,
    unit: Option<RunUnit>,
    prompts: bool,
    has_exited: bool,
}

impl Dbq {
    /// Starts out bound to the default subschema.
    pub fn new(db: &Database) -> Result<Self> {
        Ok(Self {
            db: db.clone(),
            unit: Some(RunUnit::bind(db)?),
            prompts: true,
            has_exited: false,
        })
    }

    /// Whether a line ends with the hyphen that continues its command on the next.
    pub fn is_continued(line: &str) -> bool {
        tokens(line).is_ok_and(|tokens| tokens.iter().rev().nth(1).is_some_and(|last| last.is("-")))
    }

    /// Runs one command: statements with semicolons between, up to the first that fails. Nothing
    /// runs if any is mistyped. Errors count lines from `first_line`.
    ///
    /// # Errors
    /// Those of the [verbs](RunUnit), and `STOPPED` if the terminal breaks off.
    pub fn run(
        &mut self,
        command: &str,
        first_line: u64,
        terminal: &mut dyn Terminal,
    ) -> Result<()> {
        let outcome = joined(command).and_then(|text| {
            let statements = Parser::new(&text)?.statements()?;
            self.run_all(&statements, terminal)
        });
        outcome.map_err(|error| error.locate(command, first_line))
    }

    /// The run unit, or `NOT_BOUND` after `UNBIND`.
    pub fn run_unit(&mut self) -> Result<&mut RunUnit> {
        Ok(self.unit.as_mut().ok_or(Status::NotBound)?)
    }

    /// Whether `EXIT` has been given.
    pub fn has_exited(&self) -> bool {
        self.has_exited
    }
}

/// With a blank for each hyphen that ends a line, so that offsets stay as they are.
fn joined(command: &str) -> Result<String> {
    let mut text = command.to_owned();
    for pair in tokens(command)?.windows(2).filter(|pair| pair[0].is("-")) {
        if pair[1].kind == Kind::End || command[pair[0].at..pair[1].at].contains(['\n', '\r']) {
            text.replace_range(pair[0].at..=pair[0].at, " ");
        }
    }
    Ok(text)
}

fn go_on<T>(flow: ControlFlow<(), T>) -> Result<T> {
    Ok(flow.continue_value().ok_or(Status::Stopped)?)
}
