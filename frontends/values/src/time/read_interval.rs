//! Reading intervals.
//!
//! A fraction spills into the smaller fields: `1.5 months` is a month and 15 days. It is computed
//! as a binary fraction, and rounded where PostgreSQL rounds it.

use super::tokens::{self, Clock, Flaw, Reading, Token, is_digit};
use super::words::{self, Unit};
use super::{DAY, Field, HOUR, Interval, MINUTE, SECOND};
use crate::error::Excerpt;
use crate::{Error, ErrorKind, Result};

/// How long the tokens may be.
const MAX_BYTES: usize = 256;

pub fn read(text: &str, first: Field, last: Field) -> Result<Interval> {
    let sum = match in_words(&text.to_ascii_lowercase(), first, last) {
        Err(Flaw::Syntax) => in_iso_8601(text),
        other => other,
    };
    match sum {
        Ok(Sum { years, months, days, micros }) => {
            let months = i64::from(years) * 12 + i64::from(months);
            Interval::from_parts(months, days.into(), micros.into())
        }
        Err(Flaw::Range) => {
            let message = format!("interval field value out of range: \"{}\"", Excerpt(text));
            Err(Error::new(ErrorKind::IntervalOutOfRange, message))
        }
        Err(flaw) => Err(flaw.explain("interval", text)),
    }
}

#[derive(Default)]
struct Sum {
    years: i32,
    months: i32,
    days: i32,
    micros: i64,
}

/// A whole number, and a fraction with the same sign.
type Count = (i64, f64);

fn grow<N: Copy + Into<i64> + TryFrom<i64>>(total: &mut N, count: i64, size: i64) -> Reading<()> {
    let more = count.checked_mul(size).filter(|more| N::try_from(*more).is_ok());
    let sum = more.and_then(|more| N::try_from(more.checked_add((*total).into())?).ok());
    sum.map(|sum| *total = sum).ok_or(Flaw::Range)
}

impl Sum {
    fn add(&mut self, (whole, fraction): Count, unit: Unit) -> Reading<()> {
        match unit {
            Unit::Microsecond => self.add_micros((whole, fraction), 1),
            Unit::Millisecond => self.add_micros((whole, fraction), 1000),
            Unit::Second => self.add_micros((whole, fraction), SECOND),
            Unit::Minute => self.add_micros((whole, fraction), MINUTE),
            Unit::Hour => self.add_micros((whole, fraction), HOUR),
            Unit::Day => grow(&mut self.days, whole, 1).and(self.add_micros((0, fraction), DAY)),
            Unit::Week => grow(&mut self.days, whole, 7).and(self.add_days(fraction * 7.0)),
            Unit::Month => grow(&mut self.months, whole, 1).and(self.add_days(fraction * 30.0)),
            Unit::Year => self.add_years((whole, fraction), 1),
            Unit::Decade => self.add_years((whole, fraction), 10),
            Unit::Century => self.add_years((whole, fraction), 100),
            Unit::Millennium => self.add_years((whole, fraction), 1000),
            _ => Err(Flaw::Syntax),
        }
    }

    /// Half a microsecond is dropped.
    fn add_micros(&mut self, (whole, fraction): Count, size: i64) -> Reading<()> {
        let micros = fraction * size as f64;
        let rounded = if micros.fract().abs() > 0.5 { micros.round() } else { micros.trunc() };
        grow(&mut self.micros, whole, size).and(grow(&mut self.micros, rounded as i64, 1))
    }

    fn add_days(&mut self, days: f64) -> Reading<()> {
        self.add((days as i64, days.fract()), Unit::Day)
    }

    /// A fraction of a year spills only as far as the months.
    fn add_years(&mut self, (whole, fraction): Count, size: i64) -> Reading<()> {
        let months = (fraction * size as f64 * 12.0).round_ties_even();
        grow(&mut self.years, whole, size).and(grow(&mut self.months, months as i64, 1))
    }

    fn negated(&self) -> Option<Self> {
        Some(Self {
            years: self.years.checked_neg()?,
            months: self.months.checked_neg()?,
            days: self.days.checked_neg()?,
            micros: self.micros.checked_neg()?,
        })
    }
}

/// Reads PostgreSQL's form and SQL's. A unit follows its number, so this goes from right to left.
fn in_words(text: &str, first: Field, last: Field) -> Reading<Sum> {
    let bit = |unit: Unit| 1u32 << unit as u32;
    // The bits of a unit and of all that are smaller.
    let down_from = |unit: Unit| 2 * bit(unit) - 1;
    let clock = |text| clock_micros(text, (first, last) == (Field::Minute, Field::Second));
    let mut sum = Sum::default();
    let mut given = 0;
    let mut is_ago = false;
    let mut next_unit = Some(match last {
        Field::Year => Unit::Year,
        Field::Month => Unit::Month,
        Field::Day => Unit::Day,
        Field::Hour => Unit::Hour,
        Field::Minute => Unit::Minute,
        Field::Second => Unit::Second,
    });
    for token in tokens::cut(text, MAX_BYTES)?.into_iter().rev() {
        let (sign, text) = match token {
            Token::Word("ago") => {
                (is_ago, next_unit) = (true, None);
                continue;
            }
            Token::Word(word) => {
                next_unit = Some(words::unit(word).ok_or(Flaw::Syntax)?);
                continue;
            }
            Token::SignedWord(..) => return Err(Flaw::Syntax),
            Token::Signed(sign, text) => (sign, text),
            Token::Number(text) | Token::Joined(text) | Token::Clock(text) => (1, text),
        };
        let time = match token {
            Token::Clock(_) => Some(clock(text)?),
            Token::Signed(..) => clock(text).ok(),
            _ => None,
        };
        let fields = if let Some(micros) = time {
            // As in PostgreSQL, it takes the place of what has spilled from fields to its right.
            sum.micros = sign * micros;
            next_unit = Some(Unit::Day);
            down_from(Unit::Hour)
        } else {
            let (count, is_months) = count(sign, text)?;
            let unit = if is_months { Unit::Month } else { next_unit.ok_or(Flaw::Syntax)? };
            sum.add(count, unit)?;
            next_unit = Some(if unit == Unit::Hour { Unit::Day } else { unit });
            if unit == Unit::Second && count.1 != 0.0 { down_from(unit) } else { bit(unit) }
        };
        if given & fields != 0 {
            return Err(Flaw::Syntax);
        }
        given |= fields;
    }
    match given {
        0 => Err(Flaw::Syntax),
        _ if is_ago => sum.negated().ok_or(Flaw::Range),
        _ => Ok(sum),
    }
}

fn clock_micros(text: &str, starts_with_minutes: bool) -> Reading<i64> {
    let Clock { hours, minutes, seconds, micros } = Clock::read(text, starts_with_minutes)?;
    let mut total = minutes * MINUTE + seconds * SECOND + micros;
    grow(&mut total, hours, HOUR).map(|()| total)
}

/// Reads a number, or years and months as in `1-6`, and tells whether it was the latter.
fn count(sign: i64, text: &str) -> Reading<(Count, bool)> {
    let signed = format!("{}0{text}", if sign < 0 { "-" } else { "" });
    let (whole, rest) = tokens::integer::<i64>(&signed)?;
    let Some(months) = rest.strip_prefix('-') else {
        return Ok(((whole, sign as f64 * tokens::fraction(rest)?), false));
    };
    match tokens::integer::<i32>(months)? {
        (months @ 0..12, "") => {
            let mut total = sign * months;
            grow(&mut total, whole, 12).map(|()| ((total, 0.0), true))
        }
        (0..12, _) => Err(Flaw::Syntax),
        _ => Err(Flaw::Range),
    }
}

/// Reads `P1Y2M3DT4H5M6S`, `P0001-02-03T04:05:06` or `P00010203T040506`.
fn in_iso_8601(text: &str) -> Reading<Sum> {
    let text = text.strip_prefix('P').filter(|rest| !rest.is_empty()).ok_or(Flaw::Syntax)?;
    let mut sum = Sum::default();
    let last = text.matches('T').count();
    for (place, part) in text.split('T').enumerate() {
        iso_part(&mut sum, part, place > 0)?;
        // A time without letters must come last.
        if (1..last).contains(&place) && part.ends_with(|c: char| !c.is_ascii_alphabetic()) {
            return Err(Flaw::Syntax);
        }
    }
    Ok(sum)
}

/// Adds what is before or after the `T`.
fn iso_part(sum: &mut Sum, text: &str, is_time: bool) -> Reading<()> {
    let (units, mark, run_together) = match is_time {
        false => ([Unit::Year, Unit::Month, Unit::Day], '-', 8),
        true => ([Unit::Hour, Unit::Minute, Unit::Second], ':', 6),
    };
    if text.is_empty() {
        return Ok(());
    }
    let ((whole, fraction), after) = iso_number(text)?;
    let width = tokens::run(text.trim_start_matches('-'), 0, is_digit, "").len();
    if after.is_empty() && width == run_together {
        let counts = [whole / 10_000, whole / 100 % 100, whole % 100];
        counts.into_iter().zip(units).try_for_each(|(count, unit)| sum.add((count, 0.0), unit))?;
        return sum.add_micros((0, fraction), if is_time { 1 } else { DAY });
    }
    let mut rest = text;
    if after.is_empty() || after.starts_with(mark) {
        for unit in units {
            let (count, after) = iso_number(rest)?;
            sum.add(count, unit)?;
            if after.is_empty() {
                return Ok(());
            }
            rest = after.strip_prefix(mark).ok_or(Flaw::Syntax)?;
        }
        return Err(Flaw::Syntax);
    }
    while !rest.is_empty() {
        let (count, after) = iso_number(rest)?;
        let unit = match (after.bytes().next(), is_time) {
            (Some(b'Y'), false) | (Some(b'H'), true) => units[0],
            (Some(b'M'), _) => units[1],
            (Some(b'D'), false) | (Some(b'S'), true) => units[2],
            (Some(b'W'), false) => Unit::Week,
            _ => return Err(Flaw::Syntax),
        };
        sum.add(count, unit)?;
        rest = &after[1..];
    }
    Ok(())
}

/// The number at the start of `text`, and what follows it.
fn iso_number(text: &str) -> Reading<(Count, &str)> {
    let mut number = tokens::run(text, usize::from(text.starts_with('-')), is_digit, "");
    if text[number.len()..].starts_with('.') {
        number = tokens::run(text, number.len() + 1, is_digit, "");
    }
    let rest = &text[number.len()..];
    match number.parse::<f64>().map_err(|_| Flaw::Syntax)? {
        _ if rest.starts_with(['e', 'E', 'x', 'X']) => {
            Err(Error::unsupported("an exponent or a hexadecimal number in an interval").into())
        }
        number if number.abs() > 1e15 => Err(Flaw::Range),
        number => Ok(((number as i64, number.fract()), rest)),
    }
}
