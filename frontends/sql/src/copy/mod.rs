//! `COPY ... FROM STDIN`, in PostgreSQL's text format.

use std::io::BufRead;

use koda_values::Value;

use crate::bind::Binder;
use crate::context::Context;
use crate::limits::with_stack;
use crate::syntax::Copy;
use crate::{Error, Position, Result, Script};

/// The lines that follow a `COPY`, up to `\.` or the end of the input.
pub struct Lines<'a> {
    script: &'a mut Script<dyn BufRead + 'a>,
    /// Where the statement starts, if it is in the same script.
    origin: Option<Position>,
    is_done: bool,
}

impl<'a> Lines<'a> {
    pub fn of(script: &'a mut Script<impl BufRead + 'a>, origin: Position) -> Self {
        Self { script, origin: Some(origin), is_done: false }
    }

    pub fn apart(script: &'a mut Script<impl BufRead + 'a>) -> Self {
        Self { script, origin: None, is_done: false }
    }

    fn next(&mut self) -> Result<Option<String>> {
        let mut line = if self.is_done { None } else { self.script.next_line()? };
        line.iter_mut().for_each(|line| {
            line.truncate(line.trim_end_matches('\n').trim_end_matches('\r').len())
        });
        let line = line.filter(|line| line != "\\.");
        self.is_done = line.is_none();
        Ok(line)
    }

    /// After an error, so that the rows are not taken for statements.
    pub fn skip_rest(&mut self) {
        while let Ok(Some(_)) = self.next() {}
    }

    /// The position is counted from the statement, as that of any other error is.
    fn placed(&self, error: Error, line: u64) -> Error {
        let (at, error) = (Position { line, column: 1 }, error.without_position());
        error.at(self.origin.map_or(at, |origin| at.since(origin)))
    }

    pub fn copy(&mut self, copy: &Copy, cx: &mut Context<'_>) -> Result<u64> {
        let mut binder = Binder::new(cx, "", Vec::new());
        let ((change, columns), layout) =
            (binder.load(&copy.table, &copy.columns, None)?, binder.layout());
        cx.access.transaction()?;
        layout.reset(cx);
        let mut changing = change.start(cx);
        let mut insert = |line: &str, cx: &mut Context<'_>| {
            let mut fields = fields(line, copy.delimiter).filter(|_| !columns.is_empty());
            for (slot, column) in &columns {
                let name = &column.name;
                let field = fields
                    .next()
                    .ok_or_else(|| error!(BAD_COPY_FORMAT, "missing data for column \"{name}\""))?;
                let value = match field {
                    _ if field == copy.null => Ok(Value::Null),
                    _ => unescape(field).and_then(|text| Ok(column.ty.parse(&text)?)),
                };
                cx.set(
                    *slot,
                    value
                        .map_err(|error| error.with_detail(format_args!("in column \"{name}\"")))?,
                );
            }
            fields.next().map_or_else(
                || changing.step(cx),
                |_| bail!(BAD_COPY_FORMAT, "extra data after last expected column"),
            )
        };
        with_stack(layout.stack_bytes, || {
            loop {
                let number = self.script.lines_read() + 1;
                let Some(line) = self.next().map_err(|error| self.placed(error, number))? else {
                    return Ok::<_, Error>(());
                };
                insert(&line, cx).map_err(|error| self.placed(error, number))?;
            }
        })?;
        changing.finish(cx).map(|(count, _)| count)
    }
}

/// A delimiter after a backslash is part of its field.
fn fields(line: &str, delimiter: u8) -> impl Iterator<Item = &str> {
    let mut is_escaped = false;
    line.split(move |character| {
        let is_end = character == char::from(delimiter) && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_end
    })
}

fn unescape(field: &str) -> Result<std::borrow::Cow<'_, str>> {
    if !field.contains('\\') {
        return Ok(field.into());
    }
    let (mut bytes, mut rest) = (Vec::new(), field.as_bytes());
    while let Some((byte, length)) = first_byte(rest) {
        bytes.push(byte);
        rest = &rest[length..];
    }
    if !rest.is_empty() {
        bail!(BAD_COPY_FORMAT, "a line ends in a backslash");
    }
    Ok(String::from_utf8(bytes)
        .map_err(|_| error!(INVALID_ENCODING, "the text is not UTF-8"))?
        .into())
}

/// The byte that `text` starts with or spells, and the length of that.
fn first_byte(text: &[u8]) -> Option<(u8, usize)> {
    let number = |start: usize, radix, most| {
        let digits =
            text[start..].iter().take(most).map_while(|byte| char::from(*byte).to_digit(radix));
        let (value, count) =
            digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1));
        (value as u8, start + count)
    };
    Some(match *text {
        [] | [b'\\'] => return None,
        [b'\\', b'0'..=b'7', ..] => number(1, 8, 3),
        [b'\\', b'x', digit, ..] if digit.is_ascii_hexdigit() => number(2, 16, 2),
        [b'\\', letter, ..] => (
            b"btnvfr"
                .iter()
                .position(|known| *known == letter)
                .map_or(letter, |place| 8 + place as u8),
            2,
        ),
        [byte, ..] => (byte, 1),
    })
}
