//! Making times and intervals from numbers. Seconds are doubles, and the rest are integers.

use super::mismatch;
use crate::error::Excerpt;
use crate::time::clock::time_of;
use crate::time::tokens::{self, Flaw};
use crate::time::{DAY, HOUR, MINUTE, SECOND, YEAR_2000, civil, out_of_range};
use crate::{
    Date, Error, ErrorKind, FromValue, Interval, Result, Time, Timestamp, TimestampTz, Value, Zone,
};

fn integer(value: &Value) -> Result<i64> {
    i32::from_value(value).map(i64::from)
}

fn micros(seconds: f64) -> f64 {
    (seconds * SECOND as f64).round_ties_even()
}

/// A negative year is BC.
fn days(year: &Value, month: &Value, day: &Value) -> Result<i64> {
    let (year, month, day) = (integer(year)?, integer(month)?, integer(day)?);
    let days = civil::checked_days_of(year + i64::from(year < 0), month, day).filter(|_| year != 0);
    days.ok_or_else(|| out_of_range(format_args!("{year}-{month:02}-{day:02}")))
}

fn time(hour: &Value, minute: &Value, second: &Value) -> Result<Time> {
    let (hour, minute, second) = (integer(hour)?, integer(minute)?, f64::from_value(second)?);
    let fits = (0.0..=MINUTE as f64).contains(&micros(second));
    let time = time_of(hour, minute, micros(second) as i64).filter(|_| fits);
    time.ok_or_else(|| out_of_range(format_args!("{hour}:{minute:02}:{second:02}")))
}

fn local([year, month, day, hour, minute, second]: &[Value; 6]) -> Result<i64> {
    let midnight = days(year, month, day)?.saturating_mul(DAY);
    Ok(midnight.saturating_add(time(hour, minute, second)?.micros()))
}

/// It takes a year, a month and a day.
pub fn make_date(arguments: &[Value], _: &Zone) -> Result<Value> {
    let [year, month, day] = arguments else { return Err(mismatch("make_date", arguments)) };
    Date::from_days(days(year, month, day)?).map(Value::Date)
}

/// It takes an hour, a minute and a second.
pub fn make_time(arguments: &[Value], _: &Zone) -> Result<Value> {
    let [hour, minute, second] = arguments else { return Err(mismatch("make_time", arguments)) };
    time(hour, minute, second).map(Value::Time)
}

/// It takes the fields of a date and then those of a time.
pub fn make_timestamp(arguments: &[Value], _: &Zone) -> Result<Value> {
    let fields = arguments.try_into().map_err(|_| mismatch("make_timestamp", arguments))?;
    Timestamp::from_micros(local(fields)?).map(Value::Timestamp)
}

/// It takes the same, and perhaps a zone. Here `+03` is three hours east.
pub fn make_timestamptz(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let instant = match arguments.split_first_chunk() {
        Some((fields, [])) => zone.instant(local(fields)?),
        Some((fields, [Value::Text(name)])) => instant_in(local(fields)?, name)?,
        _ => return Err(mismatch("make_timestamptz", arguments)),
    };
    TimestampTz::from_micros(instant).map(Value::TimestampTz)
}

fn instant_in(local: i64, zone: &str) -> Result<i64> {
    let sign = if zone.starts_with('-') { -1 } else { 1 };
    let why = match zone.strip_prefix(['+', '-']).map(|rest| tokens::offset(sign, rest)) {
        Some(Ok(seconds)) => return Ok(local.saturating_sub(seconds * SECOND)),
        Some(Err(Flaw::Offset)) => "is out of range",
        None if zone.starts_with(|c: char| c.is_ascii_digit()) => "must start with a sign",
        _ => return Ok(Zone::named(zone)?.instant(local)),
    };
    let message = format!("numeric time zone \"{}\" {why}", Excerpt(zone));
    Err(Error::new(ErrorKind::InvalidParameter, message))
}

/// It takes years, months, weeks, days, hours, minutes and seconds, or the first few of those.
pub fn make_interval(arguments: &[Value], _: &Zone) -> Result<Value> {
    let count = |place: usize| arguments.get(place).map_or(Ok(0), integer);
    let seconds = match arguments.get(6..) {
        None | Some([]) => 0.0,
        Some([Value::Double(seconds)]) => *seconds,
        Some(_) => return Err(mismatch("make_interval", arguments)),
    };
    if !seconds.is_finite() {
        return Err(Interval::overflow());
    }
    let whole = i128::from(count(4)?) * i128::from(HOUR) + i128::from(count(5)? * MINUTE);
    let micros = whole.saturating_add(micros(seconds) as i128);
    Ok(Interval::from_parts(count(0)? * 12 + count(1)?, count(2)? * 7 + count(3)?, micros)?.into())
}

/// The instant that is so many seconds after the start of 1970.
pub fn to_timestamp(arguments: &[Value], _: &Zone) -> Result<Value> {
    Ok(Value::TimestampTz(match *arguments {
        [Value::Double(f64::INFINITY)] => TimestampTz::INFINITY,
        [Value::Double(f64::NEG_INFINITY)] => TimestampTz::NEG_INFINITY,
        [Value::Double(seconds)] if seconds.is_nan() => {
            return Err(Error::new(ErrorKind::TimeOutOfRange, "timestamp cannot be NaN"));
        }
        [Value::Double(seconds)] => {
            let since_2000 = micros(seconds - (YEAR_2000 / SECOND) as f64) as i64;
            TimestampTz::from_micros(since_2000.saturating_add(YEAR_2000))?
        }
        _ => return Err(mismatch("to_timestamp", arguments)),
    }))
}
