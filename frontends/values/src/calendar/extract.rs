//! The parts of times and intervals.

use super::{mismatch, unknown_unit, unsupported_unit};
use crate::time::words::{self, Unit, Word};
use crate::time::{DAY, HOUR, MINUTE, SECOND, civil};
use crate::{Interval, Numeric, Result, Timestamp, Type, Value, Zone};

/// A part, before it is made a numeric or a double. PostgreSQL computes the two apart, so the one
/// is not always the nearest to the other.
enum Part {
    Whole(i64),
    /// Digits, their scale, and the double.
    Fraction(i128, u16, f64),
    /// A day's number, and microseconds after its midnight.
    Julian(i64, i64),
    Infinite {
        is_negative: bool,
    },
    /// That of an infinity, in a unit that goes round.
    Null,
}

/// A part as a numeric. It takes the unit's name and then the value.
pub fn extract(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let [Value::Text(word), value] = arguments else { return Err(mismatch("extract", arguments)) };
    Ok(Value::Numeric(match part(word, value, zone)? {
        Part::Whole(number) => number.into(),
        Part::Fraction(digits, scale, _) => Numeric::new(digits, scale)?,
        Part::Julian(day, micros) => Numeric::from(micros)
            .checked_div(Numeric::from(DAY))?
            .checked_add(Numeric::from(day))?,
        Part::Infinite { is_negative: true } => Numeric::NEG_INFINITY,
        Part::Infinite { is_negative: false } => Numeric::INFINITY,
        Part::Null => return Ok(Value::Null),
    }))
}

/// The same as a double. Here a date is its midnight.
pub fn date_part(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let part = match arguments {
        [Value::Text(word), Value::Date(date)] => part(word, &Timestamp::from(*date).into(), zone)?,
        [Value::Text(word), value] => part(word, value, zone)?,
        _ => return Err(mismatch("date_part", arguments)),
    };
    Ok(Value::Double(match part {
        Part::Whole(number) => number as f64,
        Part::Fraction(.., double) => double,
        Part::Julian(day, micros) => day as f64 + seconds(micros) / (DAY / SECOND) as f64,
        Part::Infinite { is_negative: true } => f64::NEG_INFINITY,
        Part::Infinite { is_negative: false } => f64::INFINITY,
        Part::Null => return Ok(Value::Null),
    }))
}

fn seconds(micros: i64) -> f64 {
    (micros / SECOND) as f64 + (micros % SECOND) as f64 / 1e6
}

fn epoch(micros: i64) -> Part {
    Part::Fraction(micros.into(), 6, micros as f64 / 1e6)
}

fn part(word: &str, value: &Value, zone: &Zone) -> Result<Part> {
    let word = &word.to_ascii_lowercase();
    let ty = value.ty();
    let unit = match (words::unit(word), words::word(word)) {
        (Some(unit), _) | (_, Some(Word::Label(unit))) => unit,
        _ if word == "epoch" => Unit::Epoch,
        (_, Some(Word::Special)) if !matches!(ty, Type::Time | Type::Interval) => {
            return Err(unsupported_unit(word, ty));
        }
        _ => return Err(unknown_unit(word, ty)),
    };
    let is_of_offset = matches!(unit, Unit::Offset | Unit::OffsetHour | Unit::OffsetMinute);
    let part = match *value {
        Value::Date(_) if unit <= Unit::Hour || is_of_offset => None,
        Value::Date(date) if !date.is_finite() => Some(of_infinity(unit, date.days())),
        Value::Date(date) if unit == Unit::Epoch => Some(Part::Whole(date.days() * (DAY / SECOND))),
        Value::Date(date) => of_day(unit, date.days()),
        Value::Timestamp(time) => of_timestamp(unit, time, None),
        Value::TimestampTz(instant) => of_timestamp(unit, instant.utc(), Some(zone)),
        Value::Time(time) if unit == Unit::Epoch => Some(epoch(time.micros())),
        Value::Time(time) => of_clock(unit, time.micros()),
        Value::Interval(interval) => of_interval(unit, interval),
        _ => return Err(mismatch("extract", std::slice::from_ref(value))),
    };
    part.ok_or_else(|| unsupported_unit(word, ty))
}

fn of_infinity(unit: Unit, sign: i64) -> Part {
    match unit {
        Unit::Year | Unit::Decade | Unit::Century | Unit::Millennium => {}
        Unit::IsoYear | Unit::Julian | Unit::Epoch => {}
        _ => return Part::Null,
    }
    Part::Infinite { is_negative: sign < 0 }
}

fn of_timestamp(unit: Unit, time: Timestamp, zone: Option<&Zone>) -> Option<Part> {
    if !time.is_finite() {
        return Some(of_infinity(unit, time.micros()));
    }
    let offset = zone.map(|zone| zone.offset_at(time.micros()));
    let local = time.micros() + offset.unwrap_or(0) * SECOND;
    let (days, micros) = (local.div_euclid(DAY), local.rem_euclid(DAY));
    Some(match unit {
        Unit::Epoch => epoch(time.micros()),
        Unit::Julian => Part::Julian(civil::julian(days), micros),
        Unit::Offset => Part::Whole(offset?),
        Unit::OffsetHour => Part::Whole(offset? / 3600),
        Unit::OffsetMinute => Part::Whole(offset? / 60 % 60),
        _ => of_clock(unit, micros).or_else(|| of_day(unit, days))?,
    })
}

fn of_clock(unit: Unit, micros: i64) -> Option<Part> {
    let of_minute = micros % MINUTE;
    Some(match unit {
        Unit::Hour => Part::Whole(micros / HOUR),
        Unit::Minute => Part::Whole(micros % HOUR / MINUTE),
        Unit::Second => Part::Fraction(of_minute.into(), 6, seconds(of_minute)),
        Unit::Millisecond => {
            let double = (of_minute / SECOND * 1000) as f64 + (micros % SECOND) as f64 / 1e3;
            Part::Fraction(of_minute.into(), 3, double)
        }
        Unit::Microsecond => Part::Whole(of_minute),
        _ => return None,
    })
}

fn of_day(unit: Unit, days: i64) -> Option<Part> {
    let (year, month, day) = civil::date_of(days);
    // There is no year, century or millennium 0.
    let counted =
        |year: i64, size: i64| if year > 0 { (year - 1) / size + 1 } else { year / size - 1 };
    Some(Part::Whole(match unit {
        Unit::Day => day,
        Unit::Month => month,
        Unit::Quarter => (month + 2) / 3,
        Unit::Year => counted(year, 1),
        Unit::Decade => year / 10,
        Unit::Century => counted(year, 100),
        Unit::Millennium => counted(year, 1000),
        Unit::IsoYear => counted(civil::week_of(days).0, 1),
        Unit::Week => civil::week_of(days).1,
        Unit::IsoWeekday => civil::week_of(days).2,
        Unit::Weekday => civil::week_of(days).2 % 7,
        Unit::DayOfYear => civil::day_of_year(days),
        Unit::Julian => civil::julian(days),
        _ => return None,
    }))
}

fn of_interval(unit: Unit, interval: Interval) -> Option<Part> {
    let (months, days, micros) = interval.parts();
    let (years, months) = (months / 12, months % 12);
    Some(Part::Whole(match unit {
        Unit::Day => days,
        Unit::Month => months,
        Unit::Quarter => months / 3 + 1,
        Unit::Year => years,
        Unit::Decade => years / 10,
        Unit::Century => years / 100,
        Unit::Millennium => years / 1000,
        Unit::Epoch => {
            // Here a year has 365¼ days.
            let seconds = [years * 31_557_600, months * 30 * 86_400, days * 86_400];
            let double = seconds.iter().fold(micros as f64 / 1e6, |sum, part| sum + *part as f64);
            let digits = i128::from(seconds.iter().sum::<i64>()) * i128::from(SECOND) + micros;
            return Some(Part::Fraction(digits, 6, double));
        }
        _ => return of_clock(unit, interval.micros()),
    }))
}
