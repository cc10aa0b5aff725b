//! Cutting a script into statements, as psql does.

mod dumps;

use std::io::{BufRead, Read};

use crate::limits::STATEMENT_BYTES;
use crate::syntax::splitter::{Class, Splitter};
use crate::{Position, Result, syntax};
pub use dumps::OWN_BOUNDS;
use dumps::OpenDumps;

/// SQL text that is read a statement at a time, so it may be of any length. Give each piece to
/// [`Session::run`](crate::Session::run).
#[derive(Debug)]
pub struct Script<R: ?Sized> {
    /// The line that is being cut, and how much of it has been.
    line: String,
    taken: usize,
    /// Where the rest of that line starts.
    at: Position,
    dumps: OpenDumps,
    pub(crate) lines: u64,
    pub(crate) input: R,
}

/// A statement without its semicolon, or a line with one of psql's commands, such as `\c shop`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece {
    text: String,
    position: Position,
}

impl Piece {
    /// As it was written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Where it starts in the script.
    pub fn position(&self) -> Position {
        self.position
    }

    /// Whether it is one of psql's commands.
    pub fn is_command(&self) -> bool {
        self.text.starts_with('\\')
    }
}

impl Script<&[u8]> {
    /// Whether `text` leaves no statement, string or comment unfinished, so that a shell can run
    /// it.
    pub fn is_complete(text: &str) -> bool {
        let mut script = Script::new(text.as_bytes());
        loop {
            match script.cut() {
                Ok((Some(_), true)) => {}
                Ok((piece, is_closed)) => return piece.is_none() && is_closed,
                Err(_) => return true,
            }
        }
    }
}

impl<R: BufRead> Script<R> {
    /// The input must be UTF-8.
    pub fn new(input: R) -> Self {
        let dumps = OpenDumps::default();
        Self { line: String::new(), taken: 0, at: Position::START, dumps, lines: 0, input }
    }

    /// The next piece. The last statement needs no semicolon.
    ///
    /// It fails with `22021` if the input is not UTF-8, `54000` if a statement is over 256 MiB,
    /// `42601` if a comment is never closed or a dump has been cut short, and `58030` if reading
    /// fails.
    pub fn next_piece(&mut self) -> Result<Option<Piece>> {
        match (self.cut()?, self.dumps.awaited()) {
            ((None, _) | (_, false), Some(last)) => Err(error!(
                SYNTAX_ERROR,
                "the dump has been cut short: it lacks the closing line \"{last}\""
            )
            .at(self.at)),
            ((None, false), None) => {
                Err(error!(SYNTAX_ERROR, "the script ends within a comment").at(self.at))
            }
            ((piece, _), _) => Ok(piece),
        }
    }

    /// Whether what has been read has the opening line of a dump, such as `pg_dump` writes, and not
    /// yet its closing line.
    pub fn is_in_dump(&self) -> bool {
        self.dumps.awaited().is_some()
    }

    /// Also returns whether it came to a proper end.
    fn cut(&mut self) -> Result<(Option<Piece>, bool)> {
        let mut splitter = Splitter::default();
        let mut piece = None::<Piece>;
        loop {
            if self.taken == self.line.len() {
                let Some(line) = self.next_line()? else {
                    let is_closed = piece.is_none() && splitter == Splitter::Code;
                    return Ok((piece, is_closed));
                };
                let taken = if self.lines == 1 && line.starts_with('\u{feff}') {
                    '\u{feff}'.len_utf8()
                } else {
                    0
                };
                self.line = line;
                self.taken = taken;
                self.at = Position { line: self.lines, column: 1 };
                continue;
            }
            let rest = &self.line[self.taken..];
            let position = self.at;
            let is_command =
                piece.is_none() && splitter == Splitter::Code && rest.starts_with('\\');
            if position.column == 1
                && (is_command || splitter == Splitter::Code && rest.starts_with("--"))
            {
                self.dumps.see(rest);
            }
            let (class, length) =
                if is_command { (Class::Code, rest.len()) } else { splitter.step(rest.as_bytes()) };
            let text = &rest[..rest.ceil_char_boundary(length)];
            self.taken += text.len();
            self.at.column += text.chars().count() as u64;
            match (&mut piece, class) {
                _ if is_command => {
                    return Ok((Some(Piece { text: text.trim_end().into(), position }), true));
                }
                (Some(_), Class::Code) if text == ";" => return Ok((piece, true)),
                (Some(piece), _) if piece.text.len() > STATEMENT_BYTES => {
                    return Err(syntax::too_long().at(piece.position));
                }
                (Some(piece), _) => piece.text.push_str(text),
                (None, Class::Code | Class::Quoted) if text != ";" => {
                    piece = Some(Piece { text: text.into(), position })
                }
                (None, _) => {}
            }
        }
    }
}

/// For looking ahead, as `koda sql` does.
#[doc(hidden)]
impl<R: BufRead> Script<R> {
    /// Whether it is in a dump that koda wrote.
    pub fn is_in_own_dump(&self) -> bool {
        self.dumps.has_own()
    }

    /// What follows the last line that has been read.
    pub fn input(&mut self) -> &mut R {
        &mut self.input
    }

    /// A second script at the same place, which has `input` for what follows that line.
    pub fn continued<S>(&self, input: S) -> Script<S> {
        let Self { taken, at, lines, .. } = *self;
        Script { line: self.line.clone(), taken, at, dumps: self.dumps.clone(), lines, input }
    }

    /// Passes over the rows that follow a `COPY ... FROM STDIN`.
    pub fn skip_rows(&mut self) -> Result<()> {
        while self.next_line()?.is_some_and(|line| line.trim_end() != crate::copy::END_MARK) {}
        Ok(())
    }
}

impl<R: BufRead + ?Sized> Script<R> {
    /// The next whole line of the input, with its end.
    pub(crate) fn next_line(&mut self) -> Result<Option<String>> {
        let mut line = Vec::new();
        let at = Position { line: self.lines + 1, column: 1 };
        let read = (&mut self.input).take(STATEMENT_BYTES as u64 + 1).read_until(b'\n', &mut line);
        match read.map_err(|cause| crate::Error::from(cause).at(at))? {
            0 => return Ok(None),
            1..=STATEMENT_BYTES => self.lines += 1,
            _ => return Err(syntax::too_long().at(at)),
        }
        String::from_utf8(line).map(Some).map_err(|cause| {
            let good =
                String::from_utf8_lossy(&cause.as_bytes()[..cause.utf8_error().valid_up_to()])
                    .chars()
                    .count();
            error!(INVALID_ENCODING, "the text is not UTF-8")
                .at(Position { column: good as u64 + 1, ..at })
        })
    }
}

/// The statements of a text that is all at hand, each after its offset in bytes. Unlike a
/// [`Script`], it knows nothing of psql's commands or of `COPY`'s rows.
pub fn statements(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let mut splitter = Splitter::default();
        let mut start = None;
        while at < text.len() {
            let here = at;
            let (class, length) = splitter.step(&text.as_bytes()[at..]);
            at += length;
            match (class, text.as_bytes()[here], start) {
                (Class::Code, b';', Some(start)) => return Some((start, &text[start..here])),
                (Class::Code, b';', None) | (Class::Blank | Class::Comment, ..) => {}
                (Class::Code | Class::Quoted, ..) => start = start.or(Some(here)),
            }
        }
        // A comment that is not closed is left for the parser to refuse.
        let start =
            start.or(matches!(splitter, Splitter::Comment(_)).then(|| text.rfind("/*")).flatten());
        start.map(|start| (start, &text[start..]))
    })
}
