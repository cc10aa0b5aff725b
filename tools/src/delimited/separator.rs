//! Finding the separator, from the first records as each candidate would cut them.

use std::cmp::Reverse;

use super::records::Record;
use crate::failure::{Failure, Result};

const CANDIDATES: [u8; 4] = *b"\t,;|";

pub fn parse_separator(text: &str) -> std::result::Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("give one ASCII character, or \"tab\""),
    }
}

/// The one that gives the most rows of one width. A file of one column gets the comma.
pub fn find_separator(sample: impl Fn(u8) -> Result<Vec<Record>>) -> Result<u8> {
    let mut scores = Vec::new();
    for separator in CANDIDATES {
        scores.extend(score(&sample(separator)?).map(|score| (score, separator)));
    }
    scores.sort_by_key(|(score, _)| Reverse(*score));
    match scores[..] {
        [] => Ok(b','),
        // Tabs are rarely data.
        [(best, a), (next, b), ..] if best == next && a != b'\t' => Err(Failure::Failed(format!(
            "the separator could be {:?} or {:?}: give --separator",
            char::from(a),
            char::from(b)
        ))),
        [(_, separator), ..] => Ok(separator),
    }
}

/// How many records are as wide as the first that is cut at all. If that is not the very first, it
/// may be a value that happens to hold the character, so half must agree.
fn score(records: &[Record]) -> Option<usize> {
    let widths = records.iter().map(|record| record.fields.len());
    let (first, width) = widths.clone().enumerate().find(|(_, width)| *width > 1)?;
    let agreeing = widths.filter(|other| *other == width).count();
    (first == 0 || agreeing * 2 >= records.len()).then_some(agreeing)
}
