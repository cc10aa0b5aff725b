//! Cutting text into records and fields.
//!
//! The parser makes something of any input, and does not tell `""` from nothing. So each field is
//! compared with the text that it came from.

use std::fmt::Display;
use std::io::BufRead;

use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::failure::{Failure, Result};

const RECORD_BYTES: usize = 64 << 20;
const FIELDS: usize = 16_384;

#[derive(Clone, Copy)]
pub struct Dialect {
    pub separator: u8,
    pub has_quotes: bool,
    /// Blanks follow each separator, and are not part of a field.
    pub is_padded: bool,
}

#[derive(Default)]
pub struct Record {
    /// Where it starts, from 1.
    pub line: u64,
    pub fields: Vec<Field>,
}

pub struct Field {
    pub text: String,
    pub is_quoted: bool,
}

impl Field {
    pub fn is_blank(&self) -> bool {
        self.text.trim().is_empty()
    }
}

pub struct Records<R> {
    input: R,
    dialect: Dialect,
    parser: csv_core::Reader,
    line: u64,
    is_after_return: bool,
    /// The text that the latest field came from, and room for the parser's output.
    raw: Vec<u8>,
    chunk: Box<[u8; 4096]>,
}

pub fn bad_line(line: u64, why: impl Display) -> Failure {
    Failure::Failed(format!("line {line}: {why}"))
}

impl<R: BufRead> Records<R> {
    /// The input must be UTF-8.
    pub fn new(input: R, dialect: Dialect) -> Self {
        let parser =
            ReaderBuilder::new().delimiter(dialect.separator).quoting(dialect.has_quotes).build();
        let chunk = Box::new([0; _]);
        Self { input, dialect, parser, line: 1, is_after_return: false, raw: Vec::new(), chunk }
    }

    /// Passes over whatever comes before `line`.
    pub fn start_at(mut self, line: u64) -> Result<Self> {
        self.skip(|at, _| at < line)?;
        Ok(self)
    }

    /// The line after the last record that was read.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The next record with anything in it. Spreadsheets save empty rows as separators alone.
    pub fn next(&mut self) -> Result<Option<Record>> {
        loop {
            self.skip(|_, byte| matches!(byte, b'\r' | b'\n'))?;
            let mut record = Record { line: self.line, fields: Vec::new() };
            let mut room = RECORD_BYTES;
            loop {
                let Some((field, is_last)) = self.field(&mut room)? else { return Ok(None) };
                record.fields.push(field);
                if is_last {
                    break;
                } else if record.fields.len() == FIELDS {
                    return Err(bad_line(
                        record.line,
                        format_args!("the row has over {FIELDS} fields"),
                    ));
                } else if self.dialect.is_padded {
                    self.skip(|_, byte| byte == b' ')?;
                }
            }
            // DOS ends a file with this character.
            let is_end_mark = matches!(&record.fields[..], [only] if only.text == "\x1a");
            let is_empty_string = matches!(&record.fields[..], [only] if only.is_quoted);
            if !is_end_mark && (is_empty_string || !record.fields.iter().all(Field::is_blank)) {
                return Ok(Some(record));
            }
        }
    }

    /// Also returns whether it ends its record.
    fn field(&mut self, room: &mut usize) -> Result<Option<(Field, bool)>> {
        let mut text = Vec::new();
        let line = self.line;
        self.raw.clear();
        let is_last = loop {
            let input = self.input.fill_buf().map_err(|cause| bad_line(self.line, cause))?;
            let (result, read, written) = self.parser.read_field(input, &mut *self.chunk);
            self.raw.extend_from_slice(&input[..read]);
            text.extend_from_slice(&self.chunk[..written]);
            self.input.consume(read);
            (self.raw.len() - read..self.raw.len()).for_each(|at| self.count(self.raw[at]));
            *room = room.checked_sub(read).ok_or_else(|| {
                let most = RECORD_BYTES >> 20;
                bad_line(line, format_args!("the row is over {most} MiB, or a quote is not closed"))
            })?;
            match result {
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::End => return Ok(None),
                ReadFieldResult::Field { record_end } => {
                    // What ended it, unless that was the end of the input.
                    self.raw.truncate(self.raw.len() - read.min(1));
                    break record_end;
                }
            }
        };
        let is_quoted = self.dialect.has_quotes && self.raw.starts_with(b"\"");
        let quotes = || text.iter().filter(|byte| **byte == b'"').count();
        if is_quoted && !(self.raw.ends_with(b"\"") && self.raw.len() == text.len() + quotes() + 2)
        {
            let why = "a field starts with a quote, but does not end at the matching one; if quotes \
                       are plain text in this file, give --no-quotes";
            return Err(bad_line(line, why));
        }
        let text = String::from_utf8(text).map_err(|cause| bad_line(line, cause))?;
        Ok(Some((Field { text, is_quoted }, is_last)))
    }

    /// Passes over bytes while `wanted` says so, given the line and the byte.
    fn skip(&mut self, wanted: impl Fn(u64, u8) -> bool) -> Result {
        loop {
            match self.input.fill_buf().map_err(|cause| bad_line(self.line, cause))? {
                &[byte, ..] if wanted(self.line, byte) => self.count(byte),
                _ => return Ok(()),
            }
            self.input.consume(1);
        }
    }

    fn count(&mut self, byte: u8) {
        self.line += u64::from(byte == b'\r' || byte == b'\n' && !self.is_after_return);
        self.is_after_return = byte == b'\r';
    }
}
