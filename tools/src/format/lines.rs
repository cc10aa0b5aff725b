//! Numbered lines, read in pieces so that no line can fill memory.

use std::fmt::{self, Display};
use std::io::{BufRead, Read};

/// Longer than any header line, so only records come in more than one piece.
const PIECE_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct LineNumber(u64);

impl LineNumber {
    pub fn new(number: u64) -> Self {
        Self(number)
    }

    pub fn get(self) -> u64 {
        self.0
    }

    pub fn error(self, message: impl Into<String>) -> LineError {
        LineError { line: self, message: message.into() }
    }
}

impl Display for LineNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}", self.0)
    }
}

/// Something wrong, or doubtful, on one line of a dump.
#[derive(Debug)]
pub struct LineError {
    line: LineNumber,
    message: String,
}

impl Display for LineError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.line, self.message)
    }
}

pub struct Lines<R> {
    input: R,
    number: LineNumber,
    piece: Vec<u8>,
    continues: bool,
}

impl<R: BufRead> Lines<R> {
    pub fn new(input: R) -> Self {
        Self { input, number: LineNumber::default(), piece: Vec::new(), continues: false }
    }

    /// Reads the first piece of the next line. At the end of the input it returns `false`, and
    /// the number stays that of the last line.
    pub fn advance(&mut self) -> Result<bool, LineError> {
        self.number.0 += 1;
        let found = self.read_on(self.piece.len())? > 0;
        self.number.0 -= u64::from(!found);
        Ok(found)
    }

    /// Drops the first `used` bytes of the piece, and adds more of the line. Returns how many
    /// bytes it read.
    pub fn read_on(&mut self, used: usize) -> Result<usize, LineError> {
        self.piece.drain(..used);
        let read = (&mut self.input).take(PIECE_BYTES as u64).read_until(b'\n', &mut self.piece);
        let read = read.map_err(|cause| self.number.error(format!("cannot read: {cause}")))?;
        let has_newline = self.piece.pop_if(|last| *last == b'\n').is_some();
        self.continues = !has_newline && read == PIECE_BYTES;
        if !self.continues {
            self.piece.pop_if(|last| *last == b'\r');
        }
        Ok(read)
    }

    /// The part of the line that is at hand, without the line's ending.
    pub fn piece(&self) -> &[u8] {
        &self.piece
    }

    /// Whether the line goes on past this piece.
    pub fn continues(&self) -> bool {
        self.continues
    }

    pub fn number(&self) -> LineNumber {
        self.number
    }
}
