//! Running statements and backslash commands, for scripts and the shell alike.

use std::io::BufRead;
use std::time::Instant;

use koda_kernel::Database;
use koda_sql::serving::Severity;
use koda_sql::{Kind, Piece, Script, Session, TransactionStatus};

use super::databases::{Lookahead, Mention, Text, Verb};
use super::print::Style;
use super::{client_encoding, describe};
use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::input::Decoding;
use crate::sql_database::SqlDatabase;
use crate::text::{brief, printable};

const HELP: &str = r"\d                  list tables, views and sequences
\dt \dv \di \ds     list tables, views, indexes or sequences
\d NAME             describe one
\l                  list databases
\c NAME             connect to one
\timing [on|off]    show how long each statement takes
\q                  quit";

pub struct Runner<'a> {
    pub session: Session,
    pub has_quit: bool,
    /// How the script is read, if it is from a file.
    pub decoding: Option<Decoding>,
    /// The open transaction is the one that was begun for a dump.
    is_loading_dump: bool,
    /// The last line at which a dump had to commit before its end.
    committed_at: Option<u64>,
    /// The database that the user chose, and whether a `\c` may have left it.
    home: &'a SqlDatabase,
    is_away: bool,
    style: Style,
    is_timing: bool,
    out: &'a mut Output,
}

impl<'a> Runner<'a> {
    pub fn new(
        db: &Database,
        home: &'a SqlDatabase,
        style: Style,
        out: &'a mut Output,
    ) -> Result<Self> {
        Ok(Self {
            session: home.session(db)?,
            has_quit: false,
            decoding: None,
            is_loading_dump: false,
            committed_at: None,
            home,
            is_away: false,
            style,
            is_timing: false,
            out,
        })
    }

    /// Like [`Self::run`], for text that nothing follows.
    pub fn run_script<'t>(&mut self, text: Text<'t>, lookahead: Lookahead<'t>) -> Result {
        match (self.run(text, lookahead), self.session.status()) {
            (Ok(()) | Err(Failure::ClosedPipe), TransactionStatus::Open) => {
                Err(Failure::Failed("a transaction has no COMMIT, so it is rolled back".into()))
            }
            (outcome, _) => outcome,
        }
    }

    /// Stops at the first error.
    pub fn run<'t>(&mut self, text: Text<'t>, lookahead: Lookahead<'t>) -> Result {
        let outcome = self.run_pieces(Script::new(text), lookahead);
        let extent = self.committed_at.take().map(|line| format!(" to line {line}"));
        if !std::mem::take(&mut self.is_loading_dump) {
            return outcome;
        }
        self.session.execute("ROLLBACK", &[])?;
        let why = match outcome {
            Err(Failure::Failed(why)) => why,
            Ok(()) | Err(Failure::ClosedPipe) => "it stops before the end of the dump".into(),
            Err(other) => return Err(other),
        };
        Err(Failure::Failed(format!(
            "{why}; the dump is rolled back{}",
            extent.unwrap_or_default()
        )))
    }

    /// A dump is one transaction, since only its last line shows that it is whole.
    fn next_piece(&mut self, script: &mut Script<impl BufRead>) -> Result<Option<Piece>> {
        let piece = script.next_piece()?;
        if self.session.status() == TransactionStatus::Idle {
            self.is_loading_dump = script.is_in_dump();
            if self.is_loading_dump {
                self.session.execute("BEGIN", &[])?;
            }
        } else if self.is_loading_dump && !script.is_in_dump() {
            self.is_loading_dump = false;
            self.session.execute("COMMIT", &[])?;
        }
        Ok(piece)
    }

    fn run_pieces<'t>(
        &mut self,
        mut script: Script<Text<'t>>,
        mut lookahead: Lookahead<'t>,
    ) -> Result {
        while !self.has_quit
            && let Some(piece) = self.next_piece(&mut script)?
        {
            let outcome = match Mention::in_piece(&piece) {
                Some(mention) => {
                    let sole = lookahead.sole_database(&mention, &mut script)?;
                    // Our own dump has the default database besides any that it makes.
                    let sole = sole.filter(|_| !script.is_in_own_dump());
                    self.database_piece(&mention, sole.as_deref(), &piece, &mut script)
                }
                None => self.piece(&piece, &mut script),
            };
            let outcome = outcome.and(self.out.flush());
            // To end quietly here would pass half a script off as the whole.
            if matches!(outcome, Err(Failure::ClosedPipe))
                && let Some(next) = script.next_piece()?
            {
                let line = next.position().line;
                return Err(Failure::Failed(format!(
                    "line {line}: not run, since the output is closed"
                )));
            }
            outcome?;
        }
        Ok(())
    }

    /// `sole` is the database whose place is taken by the one that the user chose.
    fn database_piece(
        &mut self,
        Mention { verb, name }: &Mention,
        sole: Option<&str>,
        piece: &Piece,
        script: &mut Script<impl BufRead>,
    ) -> Result {
        let line = piece.position().line;
        let why = if sole == Some(name) {
            if *verb == Verb::Connect && std::mem::take(&mut self.is_away) {
                self.commit_dump(line)?;
                self.home.enter(&mut self.session)?;
            }
            "the script's one database is loaded into the one that is open"
        } else if name == "template1" && script.is_in_dump() {
            "there are no templates"
        } else {
            self.is_away |= *verb == Verb::Connect;
            self.commit_dump(line)?;
            return self.piece(piece, script);
        };
        let name = printable(name);
        console::complain(format_args!("notice: line {line}: \"{name}\" is passed over: {why}"));
        Ok(())
    }

    /// No transaction can make, drop or leave a database. By now the dump is known to be whole.
    fn commit_dump(&mut self, line: u64) -> Result {
        if std::mem::take(&mut self.is_loading_dump) {
            self.session.execute("COMMIT", &[])?;
            self.committed_at = Some(line);
        }
        Ok(())
    }

    fn piece(&mut self, piece: &Piece, script: &mut Script<impl BufRead>) -> Result {
        let line = piece.position().line;
        if piece.is_command()
            && let Some(outcome) = self.command(piece.text())
        {
            return outcome.map_err(|failure| failure.at(format_args!("line {line}")));
        }
        let began = Instant::now();
        let started = match self.decoding.zip(client_encoding::declared(piece.text())) {
            Some((decoding, name)) => {
                client_encoding::check(name, decoding)
                    .map_err(|failure| failure.at(format_args!("line {line}")))?;
                // That is what the session is given, whatever the file has.
                self.session.query("SET client_encoding = 'UTF8'", &[])
            }
            None => self.session.run(piece, script),
        };
        let outcome =
            started.map_err(Failure::from).and_then(|rows| self.style.print_result(self.out, rows));
        for (severity, notice) in self.session.notices_told() {
            let severity = if severity == Severity::Notice { "notice" } else { "warning" };
            console::complain(format_args!("{severity}: line {line}: {}", printable(notice)));
        }
        if self.is_timing {
            self.out.flush()?;
            console::say(format_args!("Time: {}", brief(began.elapsed())));
        }
        outcome
    }

    /// Gives nothing for a command that is left to the session.
    fn command(&mut self, text: &str) -> Option<Result> {
        let text = text.trim_end_matches(';');
        let (word, argument) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let mut list = |kinds| describe::list(&mut self.session, kinds, self.style, self.out);
        Some(match (word, argument.trim()) {
            (r"\d", "") => list(&[Kind::Table, Kind::View, Kind::Sequence]),
            (r"\dt", "") => list(&[Kind::Table]),
            (r"\dv", "") => list(&[Kind::View]),
            (r"\di", "") => list(&[Kind::Index]),
            (r"\ds", "") => list(&[Kind::Sequence]),
            (r"\d", name) => describe::one(&mut self.session, name, self.style, self.out),
            (r"\l", "") => describe::databases(&mut self.session, self.style, self.out),
            (r"\timing", setting @ ("" | "on" | "off")) => {
                self.is_timing = if setting.is_empty() { !self.is_timing } else { setting == "on" };
                console::say(if self.is_timing { "Timing is on." } else { "Timing is off." });
                Ok(())
            }
            (r"\q", "") => {
                self.has_quit = true;
                Ok(())
            }
            (r"\?", "") => writeln!(self.out, "{HELP}"),
            (r"\dt" | r"\dv" | r"\di" | r"\ds" | r"\l" | r"\timing" | r"\q" | r"\?", _) => {
                Err(Failure::Failed(format!(r"{word} does not take that argument: see \?")))
            }
            _ => return None,
        })
    }
}
