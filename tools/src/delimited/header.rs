//! Telling titles, the header and data apart, from the first records.

use super::records::{Field, Record, bad_line};
use crate::failure::Result;
use crate::text::quoted;

/// How many records come before the table: those with only a first field, above a row of names.
pub fn count_titles(records: &[Record]) -> usize {
    let is_title = |record: &&Record| record.fields[1..].iter().all(Field::is_blank);
    let titles = records.iter().take_while(is_title).count();
    let Some((last, next)) = records[..titles].last().zip(records.get(titles)) else { return 0 };
    let is_names = next.fields.iter().all(|field| !field.is_blank() && !has_figure(field));
    // Otherwise it may be the header of one column, whose values hold the separator.
    let stands_apart = next.line > last.line + 1 || next.fields.len() > 2;
    if is_names && stands_apart { titles } else { 0 }
}

/// Whether `first` holds names. It does unless it has figures, and has one above each column of
/// them.
pub fn is_header(first: &Record, rest: &[Record]) -> Result<bool> {
    let heads_figures = |(place, head): (usize, &Field)| {
        let below = rest.iter().filter_map(|record| record.fields.get(place));
        let mut below = below.filter(|field| !field.is_blank()).peekable();
        !head.is_blank() && !has_figure(head) && below.peek().is_some() && below.all(has_figure)
    };
    let figures: Vec<_> = first.fields.iter().filter(|field| has_figure(field)).collect();
    if figures.is_empty() || first.fields.iter().enumerate().any(heads_figures) {
        return Ok(true);
    }
    // Years, dates and the like often name the columns after a first one of labels.
    let names_periods = figures.iter().all(|field| field.text.trim().len() >= 4);
    if names_periods && !has_figure(&first.fields[0]) {
        let figure = quoted(figures[0].text.as_bytes());
        let why = format_args!("{figure} could be a name or a value: give --header or --no-header");
        return Err(bad_line(first.line, why));
    }
    Ok(false)
}

/// Refuses a row below the header that goes on naming the columns, or gives their units.
pub fn check_single(header: &Record, rest: &[Record]) -> Result {
    let [second, data @ ..] = rest else { return Ok(()) };
    let heads_figures = |(place, field): (usize, &Field)| {
        !field.is_blank() && data.iter().all(|row| row.fields.get(place).is_some_and(has_figure))
    };
    let has_gap = second.fields[0].is_blank()
        || header.fields.iter().zip(&second.fields).any(|(a, b)| a.is_blank() && !b.is_blank());
    let has_digit = second.fields.iter().any(|field| field.text.contains(char::is_numeric));
    if has_gap
        && !has_digit
        && data.len() > 1
        && second.fields.iter().enumerate().any(heads_figures)
    {
        let why = format_args!(
            "the row looks like more of the header; if it has the names, give --skip {}, if it is \
             data, give --header, or else remove it",
            second.line - 1
        );
        return Err(bad_line(second.line, why));
    }
    Ok(())
}

/// Whether it looks like a number, a date or a time.
pub fn is_figure(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
        && text.chars().all(|c| c.is_ascii_digit() || c.is_whitespace() || "+-.,/:'’".contains(c))
}

fn has_figure(field: &Field) -> bool {
    is_figure(&field.text)
}
