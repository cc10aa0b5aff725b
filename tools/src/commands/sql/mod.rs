//! `koda sql`.

mod client_encoding;
mod databases;
mod describe;
mod print;
mod runner;
mod shell;

use std::io::{self, BufRead, IsTerminal};
use std::path::PathBuf;

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::input::{self, Input};
use crate::sql_database::SqlDatabase;
use crate::target::{Target, has_no_tables};
use databases::{Lookahead, Text};
use runner::Runner;

#[derive(clap::Args)]
#[command(
    after_help = r#"It makes a missing database. While a server has the database open, use psql.

Examples:
  koda sql shop.koda
  koda sql shop.koda -f schema.sql
  koda sql shop.koda --format csv -c "SELECT * FROM customer""#
)]
pub struct Sql {
    #[command(flatten)]
    target: Target,
    /// The statements to run
    #[arg(short, long, value_name = "SQL", allow_hyphen_values = true)]
    #[arg(conflicts_with_all = ["file", "encoding"])]
    command: Option<String>,
    /// The script to run. Without this or -c: standard input, or on a terminal a shell
    #[arg(short, long, value_name = "FILE")]
    file: Option<PathBuf>,
    #[command(flatten)]
    database: SqlDatabase,
    #[command(flatten)]
    choice: input::Choice,
    #[command(flatten)]
    style: print::Style,
}

impl Sql {
    pub fn run(self, out: &mut Output) -> Result {
        self.style.check()?;
        if let Some(text) = &self.command {
            let open = || Ok(Box::new(text.as_bytes()) as Text<'_>);
            return self
                .with_runner(out, |runner| runner.run_script(open()?, Lookahead::Reopen(&open)));
        }
        if self.file.is_none() && io::stdin().is_terminal() {
            return self.with_runner(out, shell::converse);
        }
        let Input { name, bytes } = Input::open(self.file.as_deref())?;
        let (mut script, decoding) =
            input::script(bytes, self.choice).map_err(|failure| failure.at(&name))?;
        // Any other fault is named with its place when the script is run.
        if script.fill_buf().is_ok_and(<[u8]>::is_empty) {
            return Err(Failure::Failed(format!("{name}: it is empty, as a dump that failed is")));
        }
        let reopen = || {
            let (script, _) = input::script(Input::open(self.file.as_deref())?.bytes, self.choice)?;
            Ok(Box::new(script) as Text<'_>)
        };
        let is_file = self.file.as_deref().is_some_and(input::is_rereadable);
        let lookahead = if is_file { Lookahead::Reopen(&reopen) } else { Lookahead::Spool };
        self.with_runner(out, |runner| {
            runner.decoding = Some(decoding);
            runner.run_script(Box::new(script), lookahead).map_err(|failure| failure.at(&name))
        })
    }

    fn with_runner(
        &self,
        out: &mut Output,
        body: impl FnOnce(&mut Runner<'_>) -> Result,
    ) -> Result {
        self.target.giving_way().open_creating(
            |db| body(&mut Runner::new(db, &self.database, self.style, out)?),
            // Only what has written makes a database. If it cannot tell, it keeps it.
            |db, _| !has_no_tables(db) || db.areas().len() > 1,
        )
    }
}
