//! Telling a field of several lines from rows that lie between two stray quotes.

use super::header::is_figure;
use super::records::{Dialect, Record};

/// Whether a quoted field of `record` would be whole rows if its quotes were plain text.
/// `starts_row` says whether a row could have this first field.
pub fn holds_rows(record: &Record, dialect: Dialect, starts_row: impl Fn(&str) -> bool) -> bool {
    let separator = char::from(dialect.separator);
    let last_place = record.fields.len() - 1;
    let separators = |line: &str| line.matches(separator).count();
    record.fields.iter().enumerate().any(|(place, field)| {
        let Some((first, rest)) = field.text.split_once(['\r', '\n']) else { return false };
        let (middle, last) = rest.rsplit_once(['\r', '\n']).unwrap_or(("", rest));
        if separators(first) != last_place - place || separators(last) != place {
            return false;
        }
        // A row that lacks a field must not hide the others.
        let middle = middle.split(['\r', '\n']).filter(|line| !line.trim().is_empty());
        let rows = middle.clone().filter(|line| separators(line) == last_place).count();
        let start = last.split(separator).next().unwrap_or_default();
        let is_numbered = is_figure(start) && is_figure(&record.fields[0].text);
        rows * 2 >= middle.count()
            && starts_row(start)
            && (is_numbered || !is_prose(&field.text, dialect))
    })
}

/// Whether its separators are all punctuation, as in an address: a blank follows each, unlike the
/// file's own.
fn is_prose(text: &str, dialect: Dialect) -> bool {
    let mut parts = text.split(char::from(dialect.separator)).skip(1).peekable();
    b",;".contains(&dialect.separator)
        && !dialect.is_padded
        && parts.peek().is_some()
        && parts.all(|part| part.starts_with(' '))
}
