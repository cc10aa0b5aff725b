//! `koda user`.

use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use koda_server::Users;
use rustix::termios::{self, LocalModes, OptionalActions};

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::input::{self, Input};
use crate::target::{Access, Target};
use crate::text::printable;

/// Enough for the longest password, in any encoding.
const MAX_FILE_BYTES: u64 = 16 << 10;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("change").args(["add", "password", "remove"]))]
#[command(after_help = "Examples:
  koda user shop.koda
  koda user shop.koda --add teller
  koda user shop.koda --add auditor --read-only
  koda user shop.koda --set-password teller --password-file secret.txt")]
pub struct User {
    #[command(flatten)]
    target: Target,
    /// Add a user, making the database if it is missing
    #[arg(long, value_name = "NAME")]
    add: Option<String>,
    /// With --add, the user can read every SQL table and change nothing. Alone, list such users
    #[arg(long, conflicts_with_all = ["password", "remove"])]
    read_only: bool,
    /// Give a user a new password
    #[arg(long = "set-password", value_name = "NAME")]
    password: Option<String>,
    /// Remove a user
    #[arg(long, value_name = "NAME")]
    remove: Option<String>,
    /// The file that holds the password. Without this: standard input, or on a terminal a prompt
    #[arg(long, value_name = "FILE", requires = "change", conflicts_with = "remove")]
    password_file: Option<PathBuf>,
    /// List the users as JSON
    #[arg(long, conflicts_with = "change")]
    json: bool,
}

impl User {
    pub fn run(self, out: &mut Output) -> Result {
        match (&self.add, &self.password, &self.remove) {
            (Some(name), ..) => self.add(name, &self.read_password()?),
            (_, Some(name), _) => {
                let password = self.read_password()?;
                self.target
                    .maintain(|control| Ok(Users::of(control).set_password(name, &password)?))
            }
            (.., Some(name)) => {
                self.target.maintain(|control| Ok(Users::of(control).remove(name)?))
            }
            _ => self.list(out),
        }
    }

    fn list(&self, out: &mut Output) -> Result {
        let names = self.target.reach(Access::Read)?.run(|control| {
            let mut users = Users::of(control);
            Ok(if self.read_only { users.readers()? } else { users.names()? })
        })?;
        if self.json {
            return out.write_json(&names).and_then(|()| writeln!(out));
        }
        names.iter().try_for_each(|name| writeln!(out, "{}", printable(name)))
    }

    fn add(&self, name: &str, password: &str) -> Result {
        let add = |mut users: Users<'_>| match self.read_only {
            true => users.add_reader(name, password),
            false => users.add(name, password),
        };
        self.target.open_creating(
            |db| Ok(Users::install(db).and_then(|()| add(Users::of(&mut db.control())))?),
            |_, outcome| outcome.is_ok(),
        )
    }

    fn read_password(&self) -> Result<String> {
        if self.password_file.is_some() || !io::stdin().is_terminal() {
            return only_line(self.password_file.as_deref());
        }
        let password = prompt("Password: ")?;
        match prompt("Again: ")? == password {
            true => Ok(password),
            false => Err(Failure::Failed("the two passwords differ".into())),
        }
    }
}

fn only_line(path: Option<&Path>) -> Result<String> {
    let Input { name, bytes } = Input::open(path)?;
    let read = || -> Result<String> {
        let text = input::script(bytes.take(MAX_FILE_BYTES), input::Choice::default())
            .and_then(|(text, _)| Ok(io::read_to_string(text)?))
            .map_err(|_| Failure::Failed("it cannot be read as text: save it as UTF-8".into()))?;
        let lines = text.trim_start_matches('\u{feff}').split(['\r', '\n']);
        let fault = match Vec::from_iter(lines.filter(|line| !line.trim().is_empty()))[..] {
            [] => "there is no password in it",
            [line] if line == line.trim() => return Ok(line.into()),
            [_] => "the password begins or ends with a blank, which may not be meant",
            _ => "expected a password on one line",
        };
        Err(Failure::Failed(fault.into()))
    };
    read().map_err(|failure| failure.at(name))
}

/// What is typed is not shown.
fn prompt(question: &str) -> io::Result<String> {
    let usual = termios::tcgetattr(io::stdin())?;
    let mut line = String::new();
    let mut silent = usual.clone();
    silent.local_modes.remove(LocalModes::ECHO);
    silent.local_modes.insert(LocalModes::ECHONL);
    termios::tcsetattr(io::stdin(), OptionalActions::Now, &silent)?;
    let read = io::Write::write_all(&mut io::stderr(), question.as_bytes())
        .and_then(|()| io::stdin().read_line(&mut line));
    termios::tcsetattr(io::stdin(), OptionalActions::Now, &usual)?;
    read.map(|_| line.trim_end_matches(['\r', '\n']).into())
}
