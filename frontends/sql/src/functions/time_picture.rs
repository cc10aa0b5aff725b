//! `to_date` and `to_timestamp` of a string.
//!
//! PostgreSQL makes what it can of a string that does not match its picture. That is refused here, so
//! whatever is read is read as it is there.

use koda_values::{Value, Zone, calendar};

use super::{Arguments, Function, Run, function, pure};
use crate::Type::{Date, Text, TimestampTz};
use crate::{Error, Result};

pub static FUNCTIONS: &[Function] = &[
    pure("to_date", &[Text, Text], Date, |a| {
        let fields = read(a)?;
        calendar::make_timestamp(&fields, &Zone::UTC)?;
        Ok(calendar::make_date(&fields[..3], &Zone::UTC)?)
    }),
    function(
        "to_timestamp",
        &[Text, Text],
        TimestampTz,
        Run::Showing(|a| Ok(calendar::make_timestamptz(&read(a)?, &a.locale.zone)?)),
    ),
];

#[rustfmt::skip]
const MONTHS: [&str; 12] = [
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
    "november", "december",
];

const MONTH: usize = 1;
const HOUR: usize = 3;
const MICROSECOND: usize = 6;

/// Each pattern of digits, the place of its field, and how many digits it may have.
#[rustfmt::skip]
const NUMBERS: [(&str, usize, usize); 10] = [
    ("YYYY", 0, 4), ("MM", MONTH, 2), ("DD", 2, 2), ("HH24", HOUR, 2), ("HH12", HOUR, 2), ("HH", HOUR, 2),
    ("MI", 4, 2), ("SS", 5, 2), ("MS", MICROSECOND, 3), ("US", MICROSECOND, 6),
];

/// Passes over a word, in any case, if the text starts with it.
fn eat(text: &mut &str, word: &str) -> bool {
    let is_there = text.get(..word.len()).is_some_and(|own| own.eq_ignore_ascii_case(word));
    *text = &text[if is_there { word.len() } else { 0 }..];
    is_there
}

/// The same for a pattern, which PostgreSQL knows only in upper case, in lower case, and for some, capitalized.
fn eat_pattern(picture: &mut &str, word: &str) -> bool {
    let written = picture.get(..word.len()).unwrap_or_default();
    (written == word || written == word.to_ascii_lowercase() || ["Mon", "Month"].contains(&written))
        && eat(picture, word)
}

/// The year, month, day, hour, minute, second and microsecond that a text has, if it fits its picture exactly.
fn fields(mut text: &str, mut picture: &str) -> Option<[i64; 7]> {
    let mut found = [None; 7];
    let (mut is_afternoon, mut has_twelve_hours) = (None, false);
    while let Some(next) = picture.chars().next() {
        let (place, value) = if eat(&mut picture, "SSSS") {
            return None;
        } else if let Some((name, place, most)) =
            NUMBERS.into_iter().find(|own| eat_pattern(&mut picture, own.0))
        {
            let digits = text.bytes().take_while(u8::is_ascii_digit).count();
            // Unless another field follows at once, all the digits that there are would be read.
            let is_packed = picture.starts_with(|own: char| own.is_ascii_alphanumeric());
            let count = if is_packed {
                Some(most).filter(|_| digits >= most)
            } else {
                Some(digits).filter(|_| digits <= most)
            }?;
            let value: i64 = text[..count].parse().ok()?;
            text = &text[count..];
            has_twelve_hours |= matches!(name, "HH" | "HH12");
            (place, if place == MICROSECOND { value * 10_i64.pow(6 - count as u32) } else { value })
        } else if let Some(length) =
            [("MONTH", 9), ("MON", 3)].into_iter().find(|own| eat_pattern(&mut picture, own.0))
        {
            (
                MONTH,
                MONTHS.iter().position(|name| eat(&mut text, &name[..length.1.min(name.len())]))?
                    as i64
                    + 1,
            )
        } else if eat_pattern(&mut picture, "AM") || eat_pattern(&mut picture, "PM") {
            let is_late = ["am", "pm"].iter().position(|word| eat(&mut text, word))? == 1;
            is_afternoon.replace(is_late).is_none().then_some(())?;
            continue;
        } else {
            let quoted = picture.strip_prefix('"').and_then(|rest| rest.split_once('"'));
            let is_plain = |word: &str| word.bytes().all(|own| own.is_ascii_alphabetic());
            let (literal, rest) = match quoted {
                Some((word, rest)) if is_plain(word) => (word, rest),
                _ if " -/.,:".contains(next) => picture.split_at(1),
                _ => return None,
            };
            (text, picture) = (text.strip_prefix(literal)?, rest);
            continue;
        };
        found[place].replace(value).is_none().then_some(())?;
    }
    if has_twelve_hours || is_afternoon.is_some() {
        let hour = found[HOUR].filter(|own| (1..=12).contains(own))?;
        found[HOUR] = Some(hour % 12 + if is_afternoon == Some(true) { 12 } else { 0 });
    }
    let [year, month, day, rest @ ..] = found;
    let [hour, minute, second, micros] = rest.map(Option::unwrap_or_default);
    let all = [year?, month.unwrap_or(1), day.unwrap_or(1), hour, minute, second, micros];
    (text.is_empty() && !all[..3].contains(&0) && hour < 24 && second < 60).then_some(all)
}

/// As `make_timestamp` takes them.
fn read(a: Arguments<'_>) -> Result<Vec<Value>> {
    let refusal = || {
        Error::unsupported(
            "reading a date by this picture, or from a string that does not fit it exactly,",
        )
    };
    let [whole @ .., second, micros] = fields(a.text(0)?, a.text(1)?).ok_or_else(refusal)?;
    Ok(whole
        .map(Value::from)
        .into_iter()
        .chain([(second as f64 + micros as f64 / 1e6).into()])
        .collect())
}
