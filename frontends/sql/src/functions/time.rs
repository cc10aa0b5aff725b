//! Functions of dates and timestamps.

use std::fmt::Write;

use koda_values::Type::{self, BigInt, Double, Integer, Text};
use koda_values::{Date, Numeric, Timestamp, Value};

use super::{Arguments, Function, Run, pure};
use crate::context::Context;
use crate::{Error, Result};

pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

const DATE: Type = Type::Date;
const TIMESTAMP: Type = Type::Timestamp;

pub static FUNCTIONS: &[Function] = &[
    pure("+", &[DATE, Integer], DATE, |a| add_days(a.get(0)?, a.get(1)?)),
    pure("+", &[Integer, DATE], DATE, |a| add_days(a.get(1)?, a.get(0)?)),
    pure("-", &[DATE, DATE], Integer, |a| {
        Ok((a.get::<Date>(0)?.days() - a.get::<Date>(1)?.days()).into())
    }),
    pure("-", &[DATE, Integer], DATE, |a| add_days(a.get(0)?, -a.get::<i64>(1)?)),
    // The months and microseconds of an interval, and how many times to add it.
    pure("+ interval", &[TIMESTAMP, BigInt, BigInt, BigInt], TIMESTAMP, |a| {
        let time: Timestamp = a.get(0)?;
        let amount = |place| Ok::<_, Error>(a.get::<i64>(place)?.saturating_mul(a.get(3)?));
        let day = Timestamp::from(time.date().add_months(amount(1)?)?);
        Ok(Timestamp::from_micros(
            (day.micros() + time.micros_of_day()).saturating_add(amount(2)?),
        )?
        .into())
    }),
    pure("extract", &[Text, DATE], Type::Numeric, |a| {
        let part = extract(a.text(0)?, a.get::<Date>(1)?.into())?;
        Ok(part.round(0, koda_values::Rounding::Truncate)?.into())
    }),
    pure("extract", &[Text, TIMESTAMP], Type::Numeric, |a| {
        Ok(extract(a.text(0)?, a.get(1)?)?.into())
    }),
    pure("date_part", &[Text, TIMESTAMP], Double, |a| {
        Ok(Double.assign(extract(a.text(0)?, a.get(1)?)?.into())?)
    }),
    pure("date_trunc", &[Text, TIMESTAMP], TIMESTAMP, truncate),
    pure("date", &[TIMESTAMP], DATE, |a| Ok(a.get::<Timestamp>(0)?.date().into())),
    pure("make_date", &[Integer; 3], DATE, |a| {
        Ok(Date::new(a.get(0)?, a.get(1)?, a.get(2)?)?.into())
    }),
    pure("to_char", &[TIMESTAMP, Text], Text, to_char),
    Function {
        name: "now",
        parameters: &[],
        returns: TIMESTAMP,
        run: Run::Stable(|_, cx| Ok(now(cx).into())),
    },
    Function {
        name: "current_date",
        parameters: &[],
        returns: DATE,
        run: Run::Stable(|_, cx| Ok(now(cx).date().into())),
    },
    Function {
        name: "clock_timestamp",
        parameters: &[],
        returns: TIMESTAMP,
        run: Run::Volatile(|_, _| Ok(Timestamp::now().into())),
    },
];

fn now(cx: &mut Context<'_>) -> Timestamp {
    *cx.state.now.get_or_insert_with(Timestamp::now)
}

fn add_days(date: Date, days: i64) -> Result<Value> {
    Ok(Date::from_days(date.days() + days)?.into())
}

fn unknown_unit(unit: &str) -> Error {
    error!(INVALID_PARAMETER_VALUE, "unit \"{unit}\" not recognized")
}

fn extract(unit: &str, time: Timestamp) -> Result<Numeric> {
    let date = time.date();
    let micros = time.micros_of_day();
    let (year, month, day) = date.parts();
    let (number, scale) = match &*unit.to_ascii_lowercase() {
        "year" => (year.into(), 0),
        "quarter" => (i64::from(month + 2) / 3, 0),
        "month" => (month.into(), 0),
        "day" => (day.into(), 0),
        "isoyear" => (date.week_parts().0.into(), 0),
        "week" => (date.week_parts().1.into(), 0),
        "isodow" => (date.week_parts().2.into(), 0),
        "dow" => (i64::from(date.week_parts().2) % 7, 0),
        "doy" => (date.days() - Date::new(year, 1, 1)?.days() + 1, 0),
        "hour" => (micros / HOUR, 0),
        "minute" => (micros % HOUR / MINUTE, 0),
        "second" => (micros % MINUTE, 6),
        "milliseconds" => (micros % MINUTE, 3),
        "microseconds" => (micros % MINUTE, 0),
        "epoch" => (time.micros(), 6),
        _ => return Err(unknown_unit(unit)),
    };
    Ok(Numeric::new(number.into(), scale)?)
}

fn truncate(a: Arguments<'_>) -> Result<Value> {
    let unit: &str = a.text(0)?;
    let time: Timestamp = a.get(1)?;
    let date = time.date();
    let micros = time.micros();
    let (year, month, _) = date.parts();
    let start_of = |month| Date::new(year, month, 1).map(|first| first.days() * DAY);
    let multiple_of = |size| micros - micros.rem_euclid(size);
    let start = match &*unit.to_ascii_lowercase() {
        "year" => start_of(1)?,
        "quarter" => start_of(month - (month - 1) % 3)?,
        "month" => start_of(month)?,
        "week" => (date.days() - i64::from(date.week_parts().2 - 1)) * DAY,
        "day" => multiple_of(DAY),
        "hour" => multiple_of(HOUR),
        "minute" => multiple_of(MINUTE),
        "second" => multiple_of(SECOND),
        _ => return Err(unknown_unit(unit)),
    };
    Ok(Timestamp::from_micros(start)?.into())
}

const MONTHS: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
const DAYS: [&str; 7] =
    ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

/// `word` in the case that `pattern` is written in.
fn cased(word: &str, pattern: &str) -> String {
    match pattern.as_bytes() {
        [b'a'..=b'z', ..] => word.to_ascii_lowercase(),
        [_, b'A'..=b'Z', ..] => word.to_ascii_uppercase(),
        _ => word.into(),
    }
}

/// Any letter that is not of a known field must be in double quotes.
fn to_char(a: Arguments<'_>) -> Result<Value> {
    let time: Timestamp = a.get(0)?;
    let mut rest: &str = a.text(1)?;
    let (year, month, day) = time.date().parts();
    let micros = time.micros_of_day();
    let month_name = MONTHS[month as usize - 1];
    let day_name = DAYS[time.date().week_parts().2 as usize - 1];
    let half = if micros < 12 * HOUR { "AM" } else { "PM" };
    let words = [
        ("MONTH", month_name, 9),
        ("MON", &month_name[..3], 3),
        ("DAY", day_name, 9),
        ("DY", &day_name[..3], 3),
        ("AM", half, 2),
        ("PM", half, 2),
    ];
    // Each comes before any that it starts with.
    let fields: [(&str, i64, usize); 15] = [
        ("YYYY", year.into(), 4),
        ("YY", (year % 100).into(), 2),
        ("MM", month.into(), 2),
        ("DDD", time.date().days() - Date::new(year, 1, 1)?.days() + 1, 3),
        ("DD", day.into(), 2),
        ("HH24", micros / HOUR, 2),
        ("HH12", (micros / HOUR + 11) % 12 + 1, 2),
        ("HH", (micros / HOUR + 11) % 12 + 1, 2),
        ("MI", micros % HOUR / MINUTE, 2),
        ("SSSSS", micros / SECOND, 1),
        ("SSSS", micros / SECOND, 1),
        ("SS", micros % MINUTE / SECOND, 2),
        ("MS", micros % SECOND / 1000, 3),
        ("US", micros % SECOND, 6),
        ("Q", i64::from(month + 2) / 3, 1),
    ];
    let mut text = String::new();
    while let Some(first) = rest.chars().next() {
        let starts =
            |name: &str| rest.get(..name.len()).is_some_and(|s| s.eq_ignore_ascii_case(name));
        if let Some((name, number, width)) = fields.iter().find(|(name, ..)| starts(name)) {
            write!(text, "{number:0width$}").expect("a string takes any text");
            rest = &rest[name.len()..];
        } else if let Some((name, word, width)) = words.iter().find(|(name, ..)| starts(name)) {
            text += &format!("{:width$}", cased(word, rest));
            rest = &rest[name.len()..];
        } else if let Some(quoted) = rest.strip_prefix('"') {
            let (literal, after) = quoted.split_once('"').unwrap_or((quoted, ""));
            text.push_str(literal);
            rest = after;
        } else if first.is_ascii_alphabetic() {
            return Err(Error::unsupported(format_args!("the pattern at \"{rest}\" in to_char")));
        } else {
            text.push(first);
            rest = &rest[first.len_utf8()..];
        }
    }
    Ok(text.into())
}
