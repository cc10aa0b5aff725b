//! Sums and differences of times, and arithmetic on intervals.

use std::ops::Range;

use super::mismatch;
use crate::time::{DAY, SECOND, civil, out_of_range};
use crate::{Date, Error, ErrorKind, Interval, Result, Time, Timestamp, TimestampTz, Value, Zone};

const MONTH_DAYS: i64 = Interval::MONTH_DAYS;
/// The days that each step of a sum must keep to, from 4714 BC to the year 294,000.
const STEP_DAYS: Range<i64> = -2_440_588..106_650_000;

/// `+`.
pub fn add(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let sum = match arguments {
        [a, b] => plus(a, b, 1, zone).or_else(|| plus(b, a, 1, zone)),
        _ => None,
    };
    sum.unwrap_or_else(|| Err(mismatch("+", arguments)))
}

/// `-`.
pub fn subtract(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let infinite = |what| {
        Error::new(ErrorKind::TimeOutOfRange, format_args!("cannot subtract infinite {what}"))
    };
    let between = |a: Timestamp, b: Timestamp| {
        if !a.is_finite() || !b.is_finite() {
            return Err(infinite("timestamps"));
        }
        let micros = a.micros() - b.micros();
        Ok(Interval::from_parts(0, micros / DAY, (micros % DAY).into())?.into())
    };
    let difference = match arguments {
        [Value::Date(a), Value::Date(b)] if a.is_finite() && b.is_finite() => {
            Some(Ok((a.days() - b.days()).into()))
        }
        [Value::Date(_), Value::Date(_)] => Some(Err(infinite("dates"))),
        [Value::Time(a), Value::Time(b)] => {
            Some(Ok(Interval::new(0, 0, a.micros() - b.micros()).into()))
        }
        [Value::Timestamp(a), Value::Timestamp(b)] => Some(between(*a, *b)),
        [Value::TimestampTz(a), Value::TimestampTz(b)] => Some(between(a.utc(), b.utc())),
        [a, b] => plus(a, b, -1, zone),
        _ => None,
    };
    difference.unwrap_or_else(|| Err(mismatch("-", arguments)))
}

/// `start` and `sign` times `amount`, if those can be added.
fn plus(start: &Value, amount: &Value, sign: i64, zone: &Zone) -> Option<Result<Value>> {
    let later = |time, by, zone| moved(time, by, sign, zone);
    let utc = Zone::UTC;
    Some(match (start, amount) {
        (Value::Date(date), Value::Integer(_)) if !date.is_finite() => Ok(start.clone()),
        (Value::Date(date), Value::Integer(days)) => {
            Date::from_days(date.days().saturating_add(days.saturating_mul(sign))).map(Value::Date)
        }
        (Value::Date(date), Value::Time(time)) => {
            Timestamp::from(*date).map(|micros| micros + sign * time.micros()).map(Value::from)
        }
        (Value::Date(date), Value::Interval(by)) => {
            later((*date).into(), *by, &utc).map(Value::from)
        }
        (Value::Timestamp(time), Value::Interval(by)) => later(*time, *by, &utc).map(Value::from),
        (Value::TimestampTz(instant), Value::Interval(by)) => {
            later(instant.utc(), *by, zone).map(|time| TimestampTz::from_utc(time).into())
        }
        (Value::Time(time), Value::Interval(by)) => {
            let sum = by.micros().checked_mul(sign).and_then(|by| by.checked_add(time.micros()));
            sum.map(|sum| Time::wrapping(sum).into()).ok_or_else(Interval::overflow)
        }
        (Value::Interval(a), Value::Interval(b)) => {
            let (a, b) = (a.parts(), b.parts());
            interval(a.0 + sign * b.0, a.1 + sign * b.1, a.2 + i128::from(sign) * b.2)
        }
        _ => return None,
    })
}

/// Months and then days are counted on the zone's calendar, and the rest as time that passes.
fn moved(utc: Timestamp, by: Interval, sign: i64, zone: &Zone) -> Result<Timestamp> {
    if !utc.is_finite() {
        return Ok(utc);
    }
    let (months, days, _) = by.parts();
    let mut instant = utc.micros();
    let steps = [(months, civil::add_months as fn(i64, i64) -> i64), (days, i64::saturating_add)];
    for (count, step) in steps.into_iter().filter(|(count, _)| *count != 0) {
        let local = zone.local(instant);
        let day = step(local.div_euclid(DAY), sign * count);
        if !STEP_DAYS.contains(&day) {
            return Err(out_of_range("the year must be from 1 to 9999"));
        }
        instant = zone.instant(day * DAY + local.rem_euclid(DAY));
    }
    Timestamp::from_micros(instant.saturating_add(by.micros().saturating_mul(sign)))
}

fn interval(months: i64, days: i64, micros: i128) -> Result<Value> {
    Interval::from_parts(months, days, micros).map(Value::Interval)
}

fn parts(name: &str, arguments: &[Value]) -> Result<(i64, i64, i128)> {
    match arguments {
        [Value::Interval(interval)] => Ok(interval.parts()),
        _ => Err(mismatch(name, arguments)),
    }
}

/// `-` before an interval.
pub fn negate(arguments: &[Value], _: &Zone) -> Result<Value> {
    let (months, days, micros) = parts("-", arguments)?;
    interval(-months, -days, -micros)
}

/// `*` of an interval and a double.
pub fn multiply(arguments: &[Value], _: &Zone) -> Result<Value> {
    match arguments {
        [Value::Interval(length), Value::Double(by)]
        | [Value::Double(by), Value::Interval(length)] => scaled(*length, |part| part * by),
        _ => Err(mismatch("*", arguments)),
    }
}

/// `/` of an interval by a double.
pub fn divide(arguments: &[Value], _: &Zone) -> Result<Value> {
    match arguments {
        [Value::Interval(_), Value::Double(0.0)] => Err(Error::division_by_zero()),
        [Value::Interval(length), Value::Double(by)] => scaled(*length, |part| part / by),
        _ => Err(mismatch("/", arguments)),
    }
}

/// Fractions of months spill into the days, and those of days into the time. Each is rounded to
/// six places, so that a third of three months does not fall just short of one.
fn scaled(length: Interval, scale: impl Fn(f64) -> f64) -> Result<Value> {
    const DAY_SECONDS: f64 = (DAY / SECOND) as f64;
    let tidy = |number: f64| (number * 1e6).round_ties_even() / 1e6;
    let (months, days) = (scale(length.months().into()), scale(length.days().into()));
    let spilled = tidy(months.fract() * MONTH_DAYS as f64);
    let seconds = tidy((days.fract() + spilled - spilled.trunc()) * DAY_SECONDS);
    let whole_days = (seconds / DAY_SECONDS).trunc();
    let micros = scale(length.micros() as f64) + (seconds - whole_days * DAY_SECONDS) * 1e6;
    let fits = |part: f64| (f64::from(i32::MIN)..-f64::from(i32::MIN)).contains(&part);
    if !fits(months) || !fits(days) || micros.is_nan() {
        return Err(Interval::overflow());
    }
    let days = days as i64 + whole_days as i64 + spilled as i64;
    interval(months as i64, days, micros.round_ties_even() as i128)
}

/// Moves whole units from `small` to `large`, and leaves the two with one sign.
fn carry(large: i64, small: i128, size: i64) -> (i64, i128) {
    let total = i128::from(large) * i128::from(size) + small;
    ((total / i128::from(size)) as i64, total % i128::from(size))
}

/// Makes each 30 days of an interval a month.
pub fn justify_days(arguments: &[Value], _: &Zone) -> Result<Value> {
    let (months, days, micros) = parts("justify_days", arguments)?;
    let (months, days) = carry(months, days.into(), MONTH_DAYS);
    interval(months, days as i64, micros)
}

/// Makes each 24 hours of an interval a day.
pub fn justify_hours(arguments: &[Value], _: &Zone) -> Result<Value> {
    let (months, days, micros) = parts("justify_hours", arguments)?;
    let (days, micros) = carry(days, micros, DAY);
    interval(months, days, micros)
}

/// Does both, and leaves all the parts with one sign.
pub fn justify_interval(arguments: &[Value], _: &Zone) -> Result<Value> {
    let (months, days, micros) = parts("justify_interval", arguments)?;
    let (days, micros) = carry(months * MONTH_DAYS + days, micros, DAY);
    interval(days / MONTH_DAYS, days % MONTH_DAYS, micros)
}

/// The difference of two timestamps or two instants, field by field.
pub fn age(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let (a, b, zone) = match arguments {
        [Value::Timestamp(a), Value::Timestamp(b)] => (*a, *b, &Zone::UTC),
        [Value::TimestampTz(a), Value::TimestampTz(b)] => (a.utc(), b.utc(), zone),
        _ => return Err(mismatch("age", arguments)),
    };
    if !a.is_finite() || !b.is_finite() {
        return Err(Error::unsupported("age of an infinity"));
    }
    let [later, earlier] = [a.max(b), a.min(b)].map(|time| zone.local(time.micros()));
    let [to, from] = [later, earlier].map(|local| civil::date_of(local.div_euclid(DAY)));
    let micros = later.rem_euclid(DAY) - earlier.rem_euclid(DAY);
    let days = to.2 - from.2 + micros.div_euclid(DAY);
    // A month that is borrowed is as long as that of the earlier time.
    let borrowed = civil::month_length(from.0, from.1);
    let months = (to.0 - from.0) * 12 + to.1 - from.1 + days.min(0).div_euclid(borrowed);
    let days = if days < 0 { days.rem_euclid(borrowed) } else { days };
    let sign = if a < b { -1 } else { 1 };
    interval(sign * months, sign * days, (sign * micros.rem_euclid(DAY)).into())
}
