//! Results on standard output; progress and complaints on standard error.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

use anyhow::{Context, Result};
use bytesize::ByteSize;
use comfy_table::{CellAlignment, Table, presets};
use serde::Serialize;

const ERASE_LINE: &str = "\r\x1b[K";

/// A closed pipe is no error, so the exit status still tells how the work went.
pub fn print(text: impl Display) -> Result<()> {
    progress("");
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

pub fn print_json(report: &impl Serialize) -> Result<()> {
    print(serde_json::to_string(report)?)
}

/// Replaces the line of progress, if a person is watching.
pub fn progress(text: impl Display) {
    if io::stderr().is_terminal() {
        let _ = write!(io::stderr(), "{ERASE_LINE}{text}");
    }
}

/// A line that stays on standard error.
pub fn note(text: impl Display) {
    progress("");
    // There is nowhere left to report a failure of this.
    let _ = writeln!(io::stderr(), "{text}");
}

pub fn complain(text: impl Display) {
    note(format_args!("koda-bench: {text}"));
}

/// A table whose first `text_columns` hold words, and whose others hold numbers.
pub fn table(header: &[&str], text_columns: usize) -> Table {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header);
    for column in table.column_iter_mut().skip(text_columns) {
        column.set_cell_alignment(CellAlignment::Right);
    }
    table
}

/// Rounded to a whole number, with commas between the thousands.
pub fn whole(number: f64) -> String {
    let mut digits = format!("{number:.0}");
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    digits
}

pub fn time(micros: f64) -> String {
    match micros {
        ..10.0 => format!("{micros:.1}us"),
        ..1e3 => format!("{micros:.0}us"),
        ..1e6 => format!("{:.1}ms", micros / 1e3),
        _ => format!("{:.2}s", micros / 1e6),
    }
}

pub fn seconds(seconds: f64) -> String {
    time(seconds * 1e6)
}

/// A dash stands for a size that the system does not tell.
pub fn size(bytes: Option<u64>) -> String {
    bytes.map_or("-".into(), |bytes| ByteSize(bytes).to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn thousands_are_set_apart() {
        let shown = [0.0, 999.4, 999.6, 123_456.0, 1_234_567.0].map(whole);
        assert_eq!(shown, ["0", "999", "1,000", "123,456", "1,234,567"]);
    }
}
