//! Functions of dates, times and intervals.

use koda_values::{Value, Zone, calendar};

use super::{Arguments, Function, Run, function};
use crate::Result;
use crate::Type::{
    self, Boolean, Date, Double, Integer, Interval, Numeric, Text, Time, Timestamp, TimestampTz,
};
use crate::state::Env;

const fn dated(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    run: fn(&[Value], &Zone) -> koda_values::Result<Value>,
) -> Function {
    function(name, parameters, returns, Run::Calendar(run))
}

const INTERVAL_PARTS: &[Type] = &[Integer, Integer, Integer, Integer, Integer, Integer, Double];
const TIMESTAMP_PARTS: &[Type] = &[Integer, Integer, Integer, Integer, Integer, Double];
const ZONED_PARTS: &[Type] = &[Integer, Integer, Integer, Integer, Integer, Double, Text];

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    dated("+", &[Date, Integer], Date, calendar::add),
    dated("+", &[Integer, Date], Date, calendar::add),
    dated("+", &[Timestamp, Interval], Timestamp, calendar::add),
    dated("+", &[Interval, Timestamp], Timestamp, calendar::add),
    dated("+", &[Date, Interval], Timestamp, calendar::add),
    dated("+", &[Interval, Date], Timestamp, calendar::add),
    dated("+", &[Date, Time], Timestamp, calendar::add),
    dated("+", &[Time, Date], Timestamp, calendar::add),
    dated("+", &[Time, Interval], Time, calendar::add),
    dated("+", &[Interval, Time], Time, calendar::add),
    dated("+", &[TimestampTz, Interval], TimestampTz, calendar::add),
    dated("+", &[Interval, TimestampTz], TimestampTz, calendar::add),
    dated("+", &[Interval, Interval], Interval, calendar::add),
    dated("-", &[Date, Date], Integer, calendar::subtract),
    dated("-", &[Date, Integer], Date, calendar::subtract),
    dated("-", &[Timestamp, Interval], Timestamp, calendar::subtract),
    dated("-", &[Date, Interval], Timestamp, calendar::subtract),
    dated("-", &[Time, Time], Interval, calendar::subtract),
    dated("-", &[Time, Interval], Time, calendar::subtract),
    dated("-", &[Timestamp, Timestamp], Interval, calendar::subtract),
    dated("-", &[TimestampTz, TimestampTz], Interval, calendar::subtract),
    dated("-", &[TimestampTz, Interval], TimestampTz, calendar::subtract),
    dated("-", &[Interval, Interval], Interval, calendar::subtract),
    dated("-", &[Interval], Interval, calendar::negate),
    dated("*", &[Interval, Double], Interval, calendar::multiply),
    dated("*", &[Double, Interval], Interval, calendar::multiply),
    dated("/", &[Interval, Double], Interval, calendar::divide),
    dated("extract", &[Text, Date], Numeric, calendar::extract),
    dated("extract", &[Text, Time], Numeric, calendar::extract),
    dated("extract", &[Text, Timestamp], Numeric, calendar::extract),
    dated("extract", &[Text, TimestampTz], Numeric, calendar::extract),
    dated("extract", &[Text, Interval], Numeric, calendar::extract),
    dated("date_part", &[Text, Date], Double, calendar::date_part),
    dated("date_part", &[Text, Time], Double, calendar::date_part),
    dated("date_part", &[Text, Timestamp], Double, calendar::date_part),
    dated("date_part", &[Text, TimestampTz], Double, calendar::date_part),
    dated("date_part", &[Text, Interval], Double, calendar::date_part),
    dated("date_trunc", &[Text, Timestamp], Timestamp, calendar::date_trunc),
    dated("date_trunc", &[Text, TimestampTz, Text], TimestampTz, calendar::date_trunc).optional(1),
    dated("date_trunc", &[Text, Interval], Interval, calendar::date_trunc),
    dated("timezone", &[Text, Timestamp], TimestampTz, calendar::timezone),
    dated("timezone", &[Text, TimestampTz], Timestamp, calendar::timezone),
    dated("timezone", &[Interval, Timestamp], TimestampTz, calendar::timezone),
    dated("timezone", &[Interval, TimestampTz], Timestamp, calendar::timezone),
    dated("age", &[Timestamp, Timestamp], Interval, calendar::age),
    dated("age", &[TimestampTz, TimestampTz], Interval, calendar::age),
    function("age", &[Timestamp], Interval, Run::Stable(age_today)),
    function("age", &[TimestampTz], Interval, Run::Stable(age_today)),
    dated("justify_days", &[Interval], Interval, calendar::justify_days),
    dated("justify_hours", &[Interval], Interval, calendar::justify_hours),
    dated("justify_interval", &[Interval], Interval, calendar::justify_interval),
    dated("isfinite", &[Date], Boolean, calendar::isfinite),
    dated("isfinite", &[Timestamp], Boolean, calendar::isfinite),
    dated("isfinite", &[TimestampTz], Boolean, calendar::isfinite),
    dated("isfinite", &[Interval], Boolean, calendar::isfinite),
    dated("make_date", &[Integer; 3], Date, calendar::make_date),
    dated("make_time", &[Integer, Integer, Double], Time, calendar::make_time),
    dated("make_timestamp", TIMESTAMP_PARTS, Timestamp, calendar::make_timestamp),
    dated("make_timestamptz", ZONED_PARTS, TimestampTz, calendar::make_timestamptz).optional(1),
    dated("make_interval", INTERVAL_PARTS, Interval, calendar::make_interval).optional(7),
    dated("to_timestamp", &[Double], TimestampTz, calendar::to_timestamp),
    dated("to_char", &[Timestamp, Text], Text, calendar::to_char),
    dated("to_char", &[TimestampTz, Text], Text, calendar::to_char),
    dated("to_char", &[Interval, Text], Text, calendar::to_char),
    function("now", &[], TimestampTz, Run::Stable(|a, env| now_as(TimestampTz, a, env))),
    function("localtimestamp", &[], Timestamp, Run::Stable(|a, env| now_as(Timestamp, a, env))),
    function("localtime", &[], Time, Run::Stable(|a, env| now_as(Time, a, env))),
    function("current_date", &[], Date, Run::Stable(|a, env| now_as(Date, a, env))),
    function("statement_timestamp", &[], TimestampTz, Run::Stable(|_, env| {
        Ok(env.transaction.statement_began.into())
    })),
    function("clock_timestamp", &[], TimestampTz, Run::Volatile(|_, _| {
        Ok(koda_values::TimestampTz::now().into())
    })),
];

/// For searching an index of local times by an instant. Near a change of the clocks the two do not
/// sort alike. So this gives a local time that is no earlier than any at or before the instant, if
/// its second argument is true, and else one no later than any at or after it.
pub static LOCAL_BOUND: Function =
    dated("local_bound", &[TimestampTz, Boolean], Timestamp, local_bound);

fn local_bound(arguments: &[Value], zone: &Zone) -> koda_values::Result<Value> {
    use koda_values::{FromValue, Timestamp, TimestampTz};
    const TWO_DAYS: i64 = 2 * 86_400_000_000;
    let instant = TimestampTz::from_value(&arguments[0])?;
    let is_upper = bool::from_value(&arguments[1])?;
    let local = |shift: i64| {
        let near = TimestampTz::from_micros(instant.micros().checked_add(shift)?).ok()?;
        Timestamp::from_micros(near.local(zone).ok()?.micros().checked_sub(shift)?).ok()
    };
    let bound = match [-TWO_DAYS, 0, TWO_DAYS].map(local) {
        [Some(a), Some(b), Some(c)] if is_upper => a.max(b).max(c),
        [Some(a), Some(b), Some(c)] => a.min(b).min(c),
        _ if is_upper => Timestamp::INFINITY,
        _ => Timestamp::NEG_INFINITY,
    };
    Ok(bound.into())
}

fn now_as(ty: Type, a: Arguments<'_>, env: &Env<'_, '_>) -> Result<Value> {
    ty.assign_in(env.transaction.began.into(), a.locale)
}

fn age_today(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let then = a.values[0].clone();
    let midnight = then.ty().assign_in(now_as(Date, a, env)?, a.locale)?;
    Ok(calendar::age(&[midnight, then], &a.locale.zone)?)
}
