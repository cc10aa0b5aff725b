//! Looking ahead in a script, for whether it makes one database and connects to it.
//!
//! Sample scripts and `pg_dump --create` begin so. Whoever gives one to `koda sql` has already said
//! where it is to go, so those lines are passed over. Nothing is read ahead until the first line
//! that names a database, and so any other script runs as it arrives.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};

use koda_sql::{Piece, Script};

use crate::failure::{Failure, Result};
use crate::private;

pub type Text<'a> = Box<dyn BufRead + 'a>;

/// A statement or a command that names a database.
pub struct Mention {
    pub verb: Verb,
    pub name: String,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Verb {
    Create,
    AlterOrDrop,
    Connect,
}

pub enum Lookahead<'a> {
    /// The script can be read again from its start.
    Reopen(&'a dyn Fn() -> Result<Text<'a>>),
    /// It cannot, so what is read ahead must be kept.
    Spool,
    Known(Option<String>),
}

impl<'a> Lookahead<'a> {
    /// The one database that the script makes and connects to, if there is such a one. `script` has
    /// just given `mention`.
    pub fn sole_database(
        &mut self,
        mention: &Mention,
        script: &mut Script<Text<'a>>,
    ) -> Result<Option<String>> {
        let mut survey = Survey::default();
        match self {
            Self::Known(name) => return Ok(name.clone()),
            Self::Reopen(open) => survey.read(&mut Script::new(open()?))?,
            Self::Spool => {
                let mut copy = private::temporary_in(&tempfile::env::temp_dir())
                    .map_err(|cause| Failure::from(cause).at("cannot copy the script"))?;
                let input = std::mem::replace(script.input(), Box::new(io::empty()));
                survey.note(mention);
                survey.read(&mut script.continued(BufReader::new(Tee { input, copy: &copy })))?;
                copy.rewind()?;
                *script.input() = Box::new(BufReader::new(copy));
            }
        }
        let is_sole = survey.made.len() == 1 && survey.is_entered;
        let name = survey.made.into_iter().next().filter(|_| is_sole);
        *self = Self::Known(name.clone());
        Ok(name)
    }
}

struct Tee<'a> {
    input: Text<'a>,
    copy: &'a File,
}

impl Read for Tee<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer)?;
        let failed = |cause| io::Error::other(format!("cannot copy the script: {cause}"));
        self.copy.write_all(&buffer[..read]).map_err(failed).map(|()| read)
    }
}

#[derive(Default)]
struct Survey {
    made: HashSet<String>,
    /// Whether it connects to one that it has made.
    is_entered: bool,
}

impl Survey {
    fn read(&mut self, script: &mut Script<impl BufRead>) -> Result {
        while let Some(piece) = script.next_piece()?
            && piece.text().trim_end_matches(';') != r"\q"
        {
            if let Some(mention) = Mention::in_piece(&piece) {
                self.note(&mention);
            } else if has_rows(&piece) {
                script.skip_rows()?;
            }
        }
        Ok(())
    }

    fn note(&mut self, Mention { verb, name }: &Mention) {
        match verb {
            Verb::Create => drop(self.made.insert(name.clone())),
            Verb::Connect => self.is_entered |= self.made.contains(name),
            Verb::AlterOrDrop => {}
        }
    }
}

impl Mention {
    /// It reads no further than the name, as what is passed over may have options that koda lacks.
    pub fn in_piece(piece: &Piece) -> Option<Self> {
        if piece.is_command() {
            return connects_to(piece.text()).map(|name| Self { verb: Verb::Connect, name });
        }
        let mut words = words(piece.text());
        let verb = match &*words.next()? {
            "create" => Verb::Create,
            "alter" | "drop" => Verb::AlterOrDrop,
            _ => return None,
        };
        words.next().filter(|word| word == "database")?;
        let name = words.find(|word| !["if", "not", "exists"].contains(&&**word))?;
        Some(Self { verb, name: unquoted(&name, '"').unwrap_or(name) })
    }
}

fn connects_to(command: &str) -> Option<String> {
    let (word, rest) = command.trim_end_matches(';').split_once(char::is_whitespace)?;
    let rest = rest.trim().trim_start_matches("-reuse-previous=on ");
    let quoted = unquoted(rest, '"').or_else(|| unquoted(rest, '\''));
    let name = quoted.or_else(|| rest.split_whitespace().next().map(Into::into))?;
    // `pg_dump` writes an unusual name as a connection string.
    let escaped = name.strip_prefix("dbname='").and_then(|rest| rest.strip_suffix('\''));
    let plain = escaped.map(|text| text.replace(r"\'", "'").replace(r"\\", r"\"));
    [r"\c", r"\connect"].contains(&word).then(|| plain.unwrap_or(name))
}

/// Whether it is a `COPY ... FROM STDIN`.
fn has_rows(piece: &Piece) -> bool {
    let mut words = words(piece.text());
    words.next().is_some_and(|word| word == "copy")
        && words.next().is_some_and(|table| table != "(")
        && words.skip_while(|word| word != "from").nth(1).is_some_and(|word| word == "stdin")
}

fn unquoted(text: &str, quote: char) -> Option<String> {
    let inner = text.strip_prefix(quote)?.strip_suffix(quote)?;
    Some(inner.replace(&format!("{quote}{quote}"), &quote.to_string()))
}

/// The start of a statement, which has no strings: words in lower case, names in their quotes, and
/// marks.
fn words(mut text: &str) -> impl Iterator<Item = String> {
    let is_letter = |c: char| c.is_ascii_alphanumeric() || "_$".contains(c) || !c.is_ascii();
    std::iter::from_fn(move || {
        loop {
            text = text.trim_ascii_start();
            match text.as_bytes() {
                [b'-', b'-', ..] => text = text.split_once('\n')?.1,
                [b'/', b'*', ..] => text = text[2..].split_once("*/")?.1,
                _ => break,
            }
        }
        let mut length = 0;
        while text[length..].starts_with('"') {
            length += text[length + 1..].find('"')? + 2;
        }
        let is_quoted = length > 0;
        if !is_quoted {
            length = text.find(|c| !is_letter(c)).unwrap_or(text.len()).max(1);
        }
        let (word, rest) = text.split_at_checked(length)?;
        text = rest;
        Some(if is_quoted { word.into() } else { word.to_ascii_lowercase() })
    })
}
