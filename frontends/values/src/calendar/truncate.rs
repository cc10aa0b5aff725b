//! Dropping the smaller parts of times and intervals.

use super::{mismatch, unknown_unit, unsupported_unit};
use crate::time::words::{self, Unit};
use crate::time::{DAY, HOUR, MINUTE, SECOND, civil};
use crate::{Interval, Result, Timestamp, TimestampTz, Value, Zone};

/// It takes a unit's name, and a timestamp, an instant or an interval. A zone's name may follow an
/// instant.
pub fn date_trunc(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let [Value::Text(word), value, rest @ ..] = arguments else {
        return Err(mismatch("date_trunc", arguments));
    };
    let word = &word.to_ascii_lowercase();
    let unit = || words::unit(word).ok_or_else(|| unknown_unit(word, value.ty()));
    let unsupported = || unsupported_unit(word, value.ty());
    let start = |time: Timestamp, zone: &Zone| {
        Timestamp::from_micros(start_of(unit()?, time.micros(), zone).ok_or_else(unsupported)?)
    };
    Ok(match (value, rest) {
        (Value::Timestamp(time), []) if !time.is_finite() => value.clone(),
        (Value::TimestampTz(instant), _) if !instant.is_finite() => value.clone(),
        (Value::Timestamp(time), []) => start(*time, &Zone::UTC)?.into(),
        (Value::TimestampTz(time), []) => TimestampTz::from_utc(start(time.utc(), zone)?).into(),
        (Value::TimestampTz(time), [Value::Text(name)]) => {
            TimestampTz::from_utc(start(time.utc(), &Zone::named(name)?)?).into()
        }
        (Value::Interval(length), []) => whole(unit()?, *length).ok_or_else(unsupported)?.into(),
        _ => return Err(mismatch("date_trunc", arguments)),
    })
}

fn micros_in(unit: Unit) -> Option<i64> {
    Some(match unit {
        Unit::Microsecond => 1,
        Unit::Millisecond => 1000,
        Unit::Second => SECOND,
        Unit::Minute => MINUTE,
        Unit::Hour => HOUR,
        _ => return None,
    })
}

fn months_in(unit: Unit) -> Option<i32> {
    Some(match unit {
        Unit::Month => 1,
        Unit::Quarter => 3,
        Unit::Year => 12,
        Unit::Decade => 120,
        Unit::Century => 1200,
        Unit::Millennium => 12_000,
        _ => return None,
    })
}

/// Less than a day is cut off at the instant's own offset. The start of a day has its own.
fn start_of(unit: Unit, instant: i64, zone: &Zone) -> Option<i64> {
    let local = zone.local(instant);
    if let Some(size) = micros_in(unit) {
        return Some(instant - local.rem_euclid(size));
    }
    let days = local.div_euclid(DAY);
    let first = match unit {
        Unit::Day => days,
        Unit::Week => days + 1 - civil::week_of(days).2,
        _ => {
            // Decades start at a year that ends in 0, but centuries and millennia at one in 1.
            let origin = i64::from(unit > Unit::Decade);
            let (year, month, _) = civil::date_of(days);
            let months = (year - origin) * 12 + month - 1;
            let months = months - months.rem_euclid(months_in(unit)?.into());
            civil::days_of(origin + months.div_euclid(12), months.rem_euclid(12) + 1, 1)
        }
    };
    Some(zone.instant(first * DAY))
}

fn whole(unit: Unit, length: Interval) -> Option<Interval> {
    let (months, days, micros) = (length.months(), length.days(), length.micros());
    Some(match micros_in(unit) {
        Some(size) => Interval::new(months, days, micros - micros % size),
        None if unit == Unit::Day => Interval::new(months, days, 0),
        None => Interval::new(months - months % months_in(unit)?, 0, 0),
    })
}
