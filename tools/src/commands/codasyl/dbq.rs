//! `koda dbq`.

use std::io::{self, BufRead, IsTerminal, Read};
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use koda_codasyl::{MAX_TEXT_BYTES, Status, Terminal};
use rustyline::error::ReadlineError;

use crate::console::{self, Output};
use crate::editor::Editor;
use crate::failure::{Failure, Result};
use crate::input::{self, Input};
use crate::target::Target;
use crate::text::{counted, printable};

#[derive(clap::Args)]
#[command(after_help = "HELP in the shell lists the verbs.

Examples:
  koda dbq bikes.koda
  koda dbq bikes.koda -f report.dbq")]
pub struct Dbq {
    #[command(flatten)]
    target: Target,
    /// The script to run. Without this: standard input, or on a terminal a shell
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// Go on after a command fails. The exit status is still 1
    #[arg(long)]
    keep_going: bool,
    #[command(flatten)]
    choice: input::Choice,
}

struct Screen<'a> {
    out: &'a mut Output,
    /// Only a shell has one, so a script is never asked for values.
    editor: Option<Editor>,
    is_interrupted: Arc<AtomicBool>,
    /// Why it could not print.
    failure: Option<Failure>,
}

impl Dbq {
    pub fn run(self, out: &mut Output) -> Result {
        let is_shell = self.file.is_none() && io::stdin().is_terminal();
        let input = (!is_shell).then(|| Input::open(self.file.as_deref())).transpose()?;
        self.target.giving_way().open(|db| {
            let mut dbq = koda_codasyl::Dbq::new(db)?;
            let mut screen =
                Screen { out, editor: None, is_interrupted: Arc::default(), failure: None };
            let outcome = match input {
                Some(Input { name, bytes }) => input::script(bytes, self.choice)
                    .and_then(|(script, _)| self.run_script(&mut dbq, &mut screen, script, &name))
                    .map_err(|failure| failure.at(&name)),
                None => converse(&mut dbq, &mut screen),
            };
            if dbq.run_unit().is_ok_and(|unit| unit.has_changes()) {
                let loss = "a transaction has no COMMIT, so its changes are rolled back";
                // The script may have been cut short.
                if outcome.is_ok() && !is_shell {
                    return Err(Failure::Failed(loss.into()));
                }
                console::warn(loss);
            }
            outcome
        })
    }

    fn run_script(
        &self,
        dbq: &mut koda_codasyl::Dbq,
        screen: &mut Screen<'_>,
        mut script: impl BufRead,
        name: &str,
    ) -> Result {
        let mut line = 1;
        let mut failures = 0;
        while !dbq.has_exited()
            && let Some(command) = next_command(&mut script)
                .map_err(|failure| failure.at(format_args!("line {line}")))?
        {
            let outcome = dbq.run(&command, line, screen);
            match screen.finish() {
                // To end quietly here would pass half a script off as the whole.
                Err(Failure::ClosedPipe) if outcome.is_err() || !script.fill_buf()?.is_empty() => {
                    let why = "the script stops here, since the output is closed";
                    return Err(Failure::Failed(format!("line {line}: {why}")));
                }
                finished => finished?,
            }
            match outcome.map_err(|error| (error.status(), Failure::from(error))) {
                Ok(()) => {}
                Err((Status::End, end)) => drop(end.at(name).report()),
                Err((_, failure @ Failure::Failed(_))) if self.keep_going => {
                    failure.at(name).report();
                    failures += 1;
                }
                Err((_, failure)) => return Err(failure),
            }
            line += command.matches('\n').count() as u64;
        }
        match failures {
            0 => Ok(()),
            _ => Err(Failure::Failed(format!("{} failed", counted(failures, "command")))),
        }
    }
}

/// A line, with those that continue it.
fn next_command(script: &mut impl BufRead) -> Result<Option<String>> {
    let mut command = String::new();
    let mut line = Vec::new();
    loop {
        line.clear();
        script.by_ref().take(MAX_TEXT_BYTES as u64 + 1).read_until(b'\n', &mut line)?;
        let line = String::from_utf8_lossy(&line);
        command += &line;
        if command.len() > MAX_TEXT_BYTES {
            let limit = MAX_TEXT_BYTES >> 20;
            return Err(Failure::Failed(format!("a command can have at most {limit} MiB")));
        } else if !koda_codasyl::Dbq::is_continued(&line) {
            return Ok(Some(command).filter(|command| !command.is_empty()));
        }
    }
}

fn converse(dbq: &mut koda_codasyl::Dbq, screen: &mut Screen<'_>) -> Result {
    signal_hook::flag::register(signal_hook::consts::SIGINT, screen.is_interrupted.clone())?;
    screen.editor = Some(Editor::new(".koda_dbq_history")?);
    console::say("HELP lists the verbs, and EXIT quits.");
    while !dbq.has_exited()
        && let Some(editor) = &mut screen.editor
        && let Some(command) = read_entry(editor)?
    {
        editor.remember(&command)?;
        screen.is_interrupted.store(false, Relaxed);
        let outcome = dbq.run(&command, 1, screen);
        screen.finish()?;
        if let Err(error) = outcome {
            format!("{error:#}").lines().map(printable).for_each(console::say);
        }
    }
    Ok(())
}

fn read_entry(editor: &mut Editor) -> Result<Option<String>> {
    let mut command = String::new();
    loop {
        match editor.readline(if command.is_empty() { "dbq> " } else { "cont> " }) {
            Ok(line) if koda_codasyl::Dbq::is_continued(&line) => command += &(line + "\n"),
            Ok(line) => return Ok(Some(command + &line)),
            Err(ReadlineError::Interrupted) => command.clear(),
            Err(ReadlineError::Eof) => return Ok(None),
            Err(cause) => return Err(cause.into()),
        }
    }
}

impl Screen<'_> {
    /// Ends a command's output.
    fn finish(&mut self) -> Result {
        self.failure.take().map_or_else(|| self.out.flush(), Err)
    }
}

impl Terminal for Screen<'_> {
    fn print(&mut self, line: &str) -> ControlFlow<()> {
        self.failure = writeln!(self.out, "{}", printable(line)).err();
        if self.failure.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    fn ask(&mut self, prompt: &str) -> ControlFlow<(), Option<String>> {
        let Some(editor) = &mut self.editor else { return ControlFlow::Continue(None) };
        self.failure = self.out.flush().err();
        match editor.readline(&printable(prompt)) {
            Ok(answer) => ControlFlow::Continue(Some(answer).filter(|answer| !answer.is_empty())),
            Err(_) => ControlFlow::Break(()),
        }
    }

    fn is_interrupted(&mut self) -> bool {
        self.is_interrupted.load(Relaxed)
    }
}
