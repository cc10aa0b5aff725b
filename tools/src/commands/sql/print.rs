//! Results as tables, CSV or JSON. None holds more than a page of rows.

use std::collections::HashSet;

use koda_sql::{Locale, Rows, Type, Value};

use crate::console::Output;
use crate::delimited::{csv_field, escape_formula};
use crate::failure::{Failure, Result};
use crate::grid::grid;
use crate::text::{counted, printable};

/// A table's columns are aligned within each page.
const PAGE_ROWS: usize = 1000;
const PAGE_BYTES: usize = 16 << 20;
/// A longer value is printed in full, but the others are not padded to match it.
const ALIGNED_CHARS: usize = 200;

#[derive(clap::Args, Clone, Copy)]
pub struct Style {
    /// How to print rows
    #[arg(long, default_value = "table", default_value_if("json", "true", "json"))]
    format: Format,
    /// Short for --format json
    #[arg(long, conflicts_with = "format")]
    json: bool,
    /// In CSV, write text as it is, even if a spreadsheet would run it as a formula
    #[arg(long)]
    raw: bool,
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum Format {
    /// Aligned columns, and what each other statement did
    Table,
    /// For spreadsheets: a formula gains an apostrophe, unless --raw is given
    Csv,
    /// One object on each line
    Json,
}

type Heading = (String, Type);

impl Style {
    pub fn check(self) -> Result {
        if self.raw && self.format != Format::Csv {
            return Err(Failure::Usage("--raw needs --format csv".into()));
        }
        Ok(())
    }

    /// If not, nothing but rows may be printed.
    pub fn is_for_people(self) -> bool {
        self.format == Format::Table
    }

    pub fn print_result(self, out: &mut Output, rows: Rows<'_>) -> Result {
        let Some(columns) = rows.columns() else {
            let outcome = rows.finish()?;
            let is_shown = self.is_for_people() && !outcome.command().is_empty();
            return if is_shown { writeln!(out, "{outcome}") } else { Ok(()) };
        };
        if let Some(format) = rows.copy_format().cloned() {
            out.write(format.header(columns).unwrap_or_default().as_bytes())?;
            return { rows }.try_for_each(|row| out.write(format.line(row?.values()).as_bytes()));
        }
        let headings =
            Vec::from_iter(columns.iter().map(|column| (column.name().into(), column.ty())));
        let locale = rows.locale().clone();
        self.print_rows(out, &headings, &locale, rows.map(|row| Ok(row?.into_values())))
    }

    pub fn print_rows(
        self,
        out: &mut Output,
        headings: &[Heading],
        locale: &Locale,
        mut rows: impl Iterator<Item = Result<Vec<Value>>>,
    ) -> Result {
        // A query that fails at once prints no header.
        let mut rows = rows.next().transpose()?.map(Ok).into_iter().chain(rows.fuse());
        match self.format {
            Format::Table => print_table(out, headings, locale, rows),
            Format::Csv => {
                let names = Vec::from_iter(headings.iter().map(|(name, _)| name.as_str().into()));
                self.print_csv(out, &names, locale)?;
                rows.try_for_each(|row| self.print_csv(out, &row?, locale))
            }
            Format::Json => {
                let keys = distinct_names(headings);
                rows.try_for_each(|row| print_json(out, &keys, &row?, locale))
            }
        }
    }

    fn print_csv(self, out: &mut Output, values: &[Value], locale: &Locale) -> Result {
        for (place, value) in values.iter().enumerate() {
            match value {
                // Without the quotes it would be NULL.
                Value::Text(text) if text.is_empty() => out.write(b"\"\"")?,
                Value::Text(text) | Value::Padded(text) if !self.raw => {
                    out.write(csv_field(&escape_formula(text)).as_bytes())?
                }
                _ => out.write(csv_field(&text_of(value, locale)).as_bytes())?,
            }
            out.write(if place + 1 == values.len() { b"\n" } else { b"," })?;
        }
        Ok(())
    }
}

fn text_of(value: &Value, locale: &Locale) -> String {
    if value.is_null() { String::new() } else { value.display_in(locale).to_string() }
}

fn print_table(
    out: &mut Output,
    headings: &[Heading],
    locale: &Locale,
    rows: impl Iterator<Item = Result<Vec<Value>>>,
) -> Result {
    let names = Vec::from_iter(headings.iter().map(|(name, _)| printable(name)));
    let mut rows = rows.peekable();
    let mut count = 0;
    loop {
        let mut page = Vec::new();
        let mut bytes = 0;
        while page.len() < PAGE_ROWS
            && bytes < PAGE_BYTES
            && let Some(row) = rows.next()
        {
            let cells = Vec::from_iter(row?.iter().map(|value| printable(&text_of(value, locale))));
            bytes += cells.iter().map(String::len).sum::<usize>();
            page.push(cells);
        }
        count += page.len() as u64;
        if page.iter().flatten().any(|cell| cell.chars().count() > ALIGNED_CHARS) {
            std::iter::once(&names)
                .chain(&page)
                .try_for_each(|cells| writeln!(out, "{}", cells.join("  ")))?;
        } else {
            writeln!(out, "{}", grid(&names, |place| headings[place].1.is_number(), page))?;
        }
        if rows.peek().is_none() {
            return writeln!(out, "({})", counted(count, "row"));
        }
        writeln!(out)?;
    }
}

/// Most readers of JSON keep only one value for a key, so a name that repeats gains a number.
fn distinct_names(headings: &[Heading]) -> Vec<String> {
    let mut taken = HashSet::<String>::from_iter(headings.iter().map(|(name, _)| name.clone()));
    let mut seen = HashSet::new();
    let key = |(name, _): &Heading| {
        let mut numbered = (2..).map(|number| format!("{name}_{number}"));
        let free =
            (!seen.insert(name.clone())).then(|| numbered.find(|key| taken.insert(key.clone())));
        free.flatten().unwrap_or_else(|| name.clone())
    };
    headings.iter().map(key).collect()
}

fn print_json(out: &mut Output, keys: &[String], values: &[Value], locale: &Locale) -> Result {
    out.write(b"{")?;
    for (place, (key, value)) in keys.iter().zip(values).enumerate() {
        out.write(if place == 0 { b"" } else { b"," })?;
        out.write_json(key)?;
        out.write(b":")?;
        match value {
            Value::Null => out.write(b"null")?,
            Value::Boolean(truth) => out.write_json(truth)?,
            Value::Integer(_) | Value::Jsonb(_) => write!(out, "{value}")?,
            Value::Numeric(number) if number.is_finite() => write!(out, "{value}")?,
            Value::Real(real) if real.is_finite() => write!(out, "{value}")?,
            Value::Double(double) if double.is_finite() => write!(out, "{value}")?,
            _ => out.write_json(&text_of(value, locale))?,
        }
    }
    out.write(b"}\n")
}
