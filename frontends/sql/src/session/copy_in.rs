//! `COPY ... FROM STDIN`.
//!
//! Y1. Only one row is in memory at a time, and each error names the line on which its row starts.
//! Y2. After an error in a script the rest of the rows are passed over, so none is taken for a statement.
//! Y3. A client's rows are read to their very end before the commit, as it may still call them off.
//! Y4. In a script the rows must end with the end mark, or they may have been cut short.

use std::borrow::Cow;
use std::io::{self, BufRead};

use koda_values::Value;

use crate::copy::{CopyFormat, END_MARK, Quoting, csv, stray_return, text};
use crate::exec::Context;
use crate::limits::{STATEMENT_BYTES, with_stack};
use crate::syntax::{Copy, Name};
use crate::{Error, Position, Result, Script, Type};

/// The rows of a `COPY ... FROM STDIN`, from someone who sends them only when asked.
pub trait CopyInput: BufRead {
    /// Asks for rows of so many columns. Nothing is read before this.
    fn begin(&mut self, columns: usize, is_binary: bool) -> io::Result<()>;

    /// The next row in the binary format, unless they have ended.
    fn binary_row(&mut self, types: &[Type]) -> io::Result<Option<Vec<Value>>>;
}

pub trait Source {
    fn begin(&mut self, _columns: usize, is_binary: bool) -> Result<()> {
        if is_binary { Err(crate::copy::needs_server()) } else { Ok(()) }
    }

    fn binary_row(&mut self, _types: &[Type]) -> Result<Option<Vec<Value>>> {
        Err(crate::copy::needs_server())
    }

    fn line(&mut self) -> Result<Option<String>>;

    fn lines_read(&self) -> u64;
}

impl<R: BufRead> Source for Script<R> {
    fn line(&mut self) -> Result<Option<String>> {
        self.next_line()
    }

    fn lines_read(&self) -> u64 {
        self.lines
    }
}

pub struct Remote<'a>(pub Script<&'a mut dyn CopyInput>);

impl Source for Remote<'_> {
    fn begin(&mut self, columns: usize, is_binary: bool) -> Result<()> {
        Ok(self.0.input.begin(columns, is_binary)?)
    }

    fn binary_row(&mut self, types: &[Type]) -> Result<Option<Vec<Value>>> {
        Ok(self.0.input.binary_row(types)?)
    }

    fn line(&mut self) -> Result<Option<String>> {
        self.0.next_line()
    }

    fn lines_read(&self) -> u64 {
        self.0.lines
    }
}

/// The lines that follow a `COPY`, up to `\.` or, outside a script, the end of the input.
pub struct Lines<'a> {
    source: &'a mut dyn Source,
    place: Place,
    is_done: bool,
}

/// Where the rows are, and so how an error tells its line.
enum Place {
    /// After the statement, which starts here.
    Script(Position),
    Apart,
    /// A position would be taken for one in the statement.
    Remote,
}

type Field<'a> = Result<Option<Cow<'a, str>>>;

fn without_end(line: &str) -> &str {
    line.trim_end_matches('\n').trim_end_matches('\r')
}

fn check_bytes(line: &str) -> Result<()> {
    if line.contains('\0') {
        bail!(INVALID_ENCODING, "the text has a zero byte, as UTF-16 does: save it as UTF-8");
    }
    Ok(())
}

impl<'a> Lines<'a> {
    pub fn of(script: &'a mut Script<impl BufRead>, origin: Position) -> Self {
        Self { source: script, place: Place::Script(origin), is_done: false }
    }

    pub fn apart(script: &'a mut Script<impl BufRead>) -> Self {
        Self { source: script, place: Place::Apart, is_done: false }
    }

    pub fn remote(remote: &'a mut Remote<'_>) -> Self {
        Self { source: remote, place: Place::Remote, is_done: false }
    }

    /// With its end.
    fn next(&mut self) -> Result<Option<String>> {
        if self.is_done {
            return Ok(None);
        }
        let mut line = self.source.line()?;
        let is_whole = |line: &String| line.ends_with('\n') || without_end(line) == END_MARK;
        if matches!(self.place, Place::Script(_)) && !line.as_ref().is_some_and(is_whole) {
            bail!(BAD_COPY_FORMAT, "the rows have been cut short: no line {END_MARK} ends them");
        }
        if let Some(first) = line.as_mut().filter(|_| self.source.lines_read() == 1) {
            *first = first.trim_start_matches('\u{feff}').into();
        }
        let line = line.filter(|line| !line.is_empty() && without_end(line) != END_MARK);
        self.is_done = line.is_none();
        Ok(line)
    }

    /// Only a script goes on after the end mark. Elsewhere more rows would be lost (Y3).
    fn end(&mut self) -> Result<()> {
        while !matches!(self.place, Place::Script(_))
            && let Some(line) = self.source.line()?
        {
            if !line.trim().is_empty() && without_end(&line) != END_MARK {
                let error =
                    error!(BAD_COPY_FORMAT, "data follows the end-of-copy marker {END_MARK}");
                return Err(self.placed(error, self.source.lines_read()));
            }
        }
        Ok(())
    }

    /// After an error, so that the rows are not taken for statements.
    pub fn skip_rest(&mut self) {
        while !matches!(self.place, Place::Remote) && matches!(self.next(), Ok(Some(_))) {}
    }

    /// In a script the position is counted from the statement, as that of any other error is.
    fn placed(&self, error: Error, line: u64) -> Error {
        let at = Position { line, column: 1 };
        let error = error.without_position();
        match self.place {
            Place::Script(origin) => error.at(at.since(origin)),
            Place::Apart => error.at(at),
            Place::Remote => {
                let detail = error.detail().map(|own| format!(": {own}")).unwrap_or_default();
                error.with_detail(format_args!("line {line} of the rows{detail}"))
            }
        }
    }

    fn record(
        &mut self,
        mut line: String,
        by: Quoting,
        format: &CopyFormat,
    ) -> Result<csv::Record> {
        let mut record = csv::Record::default();
        let mut bytes = 0;
        loop {
            let (body, end) = line.split_at(without_end(&line).len());
            if record.add(body, end, by, format)? {
                return Ok(record);
            }
            bytes += line.len();
            let more = self.source.line()?.filter(|_| bytes <= STATEMENT_BYTES);
            line = more.ok_or_else(|| error!(BAD_COPY_FORMAT, "unterminated CSV quoted field"))?;
            check_bytes(&line)?;
        }
    }

    /// Lends the fields of the next row to `take`. Returns whether there was one.
    fn row(
        &mut self,
        format: &CopyFormat,
        take: impl FnOnce(&mut dyn Iterator<Item = Field<'_>>) -> Result<()>,
    ) -> Result<bool> {
        let Some(line) = self.next()? else { return Ok(false) };
        check_bytes(&line)?;
        match format.quoting {
            Some(quoting) => {
                let fields = self.record(line, quoting, format)?.fields;
                take(&mut fields.into_iter().map(|field| Ok(field.map(Cow::Owned))))?
            }
            None if without_end(&line).contains('\r') => return Err(stray_return()),
            // If a mistyped end marker were read as a row, the statements after it would be too.
            None if line.starts_with(END_MARK) => {
                bail!(BAD_COPY_FORMAT, "the end-of-copy marker {END_MARK} is not alone on its line")
            }
            None => {
                take(&mut text::fields(without_end(&line), format.delimiter).map(|field| {
                    (field != format.null).then(|| text::unescape(field)).transpose()
                }))?
            }
        }
        Ok(true)
    }

    pub fn copy(&mut self, copy: &Copy, cx: &mut Context<'_>) -> Result<u64> {
        cx.access.begin_writing()?;
        cx.state.session.locks.show(cx.access.transaction()?)?;
        let table = cx.catalog().resolve(&copy.table.text).map_err(|e| e.at(copy.table.at))?;
        let table = Name { text: table.name.clone(), at: copy.table.at };
        let mut binder = cx.binder(Vec::new());
        let (change, columns) = binder.load(&table, &copy.columns, None)?;
        let (change, layout) = crate::plan::change(binder.frame(), change);
        cx.reset(&layout);
        cx.access.take_snapshot()?;
        self.source.begin(columns.len(), copy.format.is_binary)?;
        let mut changing = change.start(cx);
        if copy.format.is_binary {
            let types = Vec::from_iter(columns.iter().map(|(_, column)| column.ty));
            let mut number = 0;
            while let Some(row) = self.source.binary_row(&types)? {
                let insert = || {
                    for ((slot, column), value) in columns.iter().zip(&row) {
                        cx.set(*slot, crate::program::parameter(value, column.ty, cx.locale())?);
                    }
                    changing.step(cx)
                };
                number += 1;
                with_stack(layout.stack_bytes, insert)
                    .map_err(|error| self.placed(error, number))?;
            }
            return changing.finish(cx).map(|(count, _)| count);
        }
        let mut is_header = copy.format.has_header;
        let mut insert = |fields: &mut dyn Iterator<Item = Field<'_>>| {
            if std::mem::take(&mut is_header) {
                return Ok(());
            }
            for (slot, column) in &columns {
                let name = &column.name;
                let field = fields
                    .next()
                    .ok_or_else(|| error!(BAD_COPY_FORMAT, "missing data for column \"{name}\""))?;
                let value = field.and_then(|field| {
                    field.map_or(Ok(Value::Null), |text| {
                        column.ty.assign_in((&*text).into(), cx.locale())
                    })
                });
                cx.set(
                    *slot,
                    value
                        .map_err(|error| error.with_detail(format_args!("in column \"{name}\"")))?,
                );
            }
            if fields.next().is_some() && !columns.is_empty() {
                bail!(BAD_COPY_FORMAT, "extra data after last expected column");
            }
            changing.step(cx)
        };
        with_stack(layout.stack_bytes, || {
            loop {
                let number = self.source.lines_read() + 1;
                if !self
                    .row(&copy.format, &mut insert)
                    .map_err(|error| self.placed(error, number))?
                {
                    return self.end();
                }
            }
        })?;
        changing.finish(cx).map(|(count, _)| count)
    }
}
