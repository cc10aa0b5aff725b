//! The shell: line editing, history and Ctrl-C.

use std::thread;

use koda_sql::{Script, Session, TransactionStatus};
use rustyline::error::ReadlineError;
use signal_hook::consts::SIGINT;
use signal_hook::iterator::Signals;

use super::databases::Lookahead;
use super::runner::Runner;
use crate::console;
use crate::editor::Editor;
use crate::failure::{Failure, Result};
use crate::text::printable;

pub fn converse(runner: &mut Runner<'_>) -> Result {
    let mut signals = Signals::new([SIGINT])?;
    let canceller = runner.session.canceller();
    let listener = signals.handle();
    thread::scope(|scope| {
        thread::Builder::new()
            .spawn_scoped(scope, || signals.forever().for_each(|_| canceller.cancel()))?;
        let outcome = read_and_run(runner);
        listener.close();
        outcome
    })?;
    if runner.session.status() != TransactionStatus::Idle {
        console::warn("the open transaction is rolled back");
    }
    Ok(())
}

fn read_and_run(runner: &mut Runner<'_>) -> Result {
    let mut editor = Editor::new(".koda_history")?;
    console::say(r"End a statement with a semicolon. \? gives help, and \q quits.");
    while !runner.has_quit
        && let Some(text) = read_entry(&mut editor, &runner.session)?
    {
        editor.remember(&text)?;
        match runner.run(Box::new(text.as_bytes()), Lookahead::Known(None)) {
            Err(Failure::ClosedPipe) => break,
            Err(failure) => drop(failure.report()),
            Ok(()) => {}
        }
    }
    Ok(())
}

/// Lines up to the end of a statement, or nothing at the end of the input.
fn read_entry(editor: &mut Editor, session: &Session) -> Result<Option<String>> {
    let database = printable(session.database());
    let state = match session.status() {
        TransactionStatus::Idle => "",
        TransactionStatus::Open => "*",
        _ => "!",
    };
    let mut text = String::new();
    loop {
        let prompt = format!("{database}{}{state}> ", if text.is_empty() { '=' } else { '-' });
        match editor.readline(&prompt) {
            Ok(line) if line.trim() == r"\q" => return Ok(None),
            Ok(line) => {
                text += &(line + "\n");
                if Script::is_complete(&text) {
                    return Ok(Some(text));
                }
            }
            Err(ReadlineError::Interrupted) => text.clear(),
            Err(ReadlineError::Eof) => return Ok(None),
            Err(cause) => return Err(cause.into()),
        }
    }
}
