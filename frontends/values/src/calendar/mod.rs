//! SQL's operators and functions on dates, times and intervals, as PostgreSQL computes them. They
//! are for `koda-sql` alone, and may change in any release.
//!
//! Each takes its arguments, none of which is null, and the session's zone. It fails with
//! [`WrongType`](ErrorKind::WrongType) if PostgreSQL has no function for just those kinds.

mod arithmetic;
mod extract;
mod format;
mod make;
mod truncate;

pub use arithmetic::{
    add, age, divide, justify_days, justify_hours, justify_interval, multiply, negate, subtract,
};
pub use extract::{date_part, extract};
pub use format::to_char;
pub use make::{
    make_date, make_interval, make_time, make_timestamp, make_timestamptz, to_timestamp,
};
pub use truncate::date_trunc;

use crate::error::Excerpt;
use crate::time::SECOND;
use crate::{Error, ErrorKind, Result, TimestampTz, Type, Value, Zone};

/// Whether a date, a timestamp or an interval is not an infinity.
pub fn isfinite(arguments: &[Value], _: &Zone) -> Result<Value> {
    Ok(Value::Boolean(match arguments {
        [Value::Date(date)] => date.is_finite(),
        [Value::Timestamp(time)] => time.is_finite(),
        [Value::TimestampTz(instant)] => instant.is_finite(),
        [Value::Interval(_)] => true,
        _ => return Err(mismatch("isfinite", arguments)),
    }))
}

/// `AT TIME ZONE`. It takes a zone's name or offset, and then a timestamp or an instant.
pub fn timezone(arguments: &[Value], _: &Zone) -> Result<Value> {
    Ok(match arguments {
        [_, Value::Timestamp(time)] if !time.is_finite() => TimestampTz::from_utc(*time).into(),
        [_, Value::TimestampTz(instant)] if !instant.is_finite() => instant.utc().into(),
        [Value::Text(name), Value::Timestamp(time)] => time.in_zone(&Zone::named(name)?)?.into(),
        [Value::Text(name), Value::TimestampTz(time)] => time.local(&Zone::named(name)?)?.into(),
        [Value::Interval(east), Value::Timestamp(time)] => {
            let east = east.seconds_east()? * SECOND;
            TimestampTz::from_utc(time.map(|micros| micros.saturating_sub(east))?).into()
        }
        [Value::Interval(east), Value::TimestampTz(instant)] => {
            let east = east.seconds_east()? * SECOND;
            instant.utc().map(|micros| micros.saturating_add(east))?.into()
        }
        _ => return Err(mismatch("timezone", arguments)),
    })
}

fn mismatch(name: &str, arguments: &[Value]) -> Error {
    let types = Vec::from_iter(arguments.iter().map(|value| value.ty().to_string()));
    Error::new(ErrorKind::WrongType, format_args!("{name} does not take ({})", types.join(", ")))
}

fn unknown_unit(word: &str, ty: Type) -> Error {
    let message = format!("unit \"{}\" not recognized for type {ty}", Excerpt(word));
    Error::new(ErrorKind::InvalidParameter, message)
}

fn unsupported_unit(word: &str, ty: Type) -> Error {
    let message = format!("unit \"{}\" not supported for type {ty}", Excerpt(word));
    Error::new(ErrorKind::Unsupported, message)
}
