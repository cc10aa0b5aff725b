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

/// Whether `first` holds names. It does unless it has figures, and has one above each column of them.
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

/// Whether it looks like a number, a date or a time.
pub fn is_figure(text: &str) -> bool {
    text.bytes().any(|byte| byte.is_ascii_digit())
        && text.bytes().all(|byte| byte.is_ascii_digit() || b" +-.,/:".contains(&byte))
}

fn has_figure(field: &Field) -> bool {
    is_figure(&field.text)
}
