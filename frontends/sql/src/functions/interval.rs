//! The literal of `+ INTERVAL '1 month 2 days'`. An interval is not a value of its own.

use std::str::FromStr;

use koda_values::{Numeric, Rounding};

use super::time::{DAY, HOUR, MINUTE, SECOND};
use crate::{Error, Result};

#[derive(Clone, Copy, Default)]
pub struct Interval {
    pub months: i64,
    pub micros: i64,
}

impl Interval {
    fn unit(word: &str) -> Option<Self> {
        let (months, micros) = match word.trim_end_matches('s') {
            "year" => (12, 0),
            "month" | "mon" => (1, 0),
            "week" => (0, 7 * DAY),
            "day" => (0, DAY),
            "hour" => (0, HOUR),
            "minute" | "min" => (0, MINUTE),
            "second" | "sec" => (0, SECOND),
            "millisecond" => (0, 1000),
            "microsecond" => (0, 1),
            _ => return None,
        };
        Some(Self { months, micros })
    }

    /// Adds a number of units, which must come to whole months.
    fn add(&mut self, count: &str, unit: &str) -> Option<()> {
        let (count, unit): (Numeric, _) = (count.parse().ok()?, Self::unit(unit)?);
        let times = |size: i64| count.checked_mul(size.into()).ok();
        let whole = |number: Numeric| {
            i64::try_from(number.round(0, Rounding::Nearest).ok()?.mantissa()).ok()
        };
        let months = times(unit.months)?;
        self.months = self.months.checked_add(whole(months).filter(|n| months == (*n).into())?)?;
        self.micros = self.micros.checked_add(whole(times(unit.micros)?)?)?;
        Some(())
    }

    fn parse(text: &str) -> Option<Self> {
        let (mut interval, mut words) = (Self::default(), text.split_whitespace().peekable());
        words.peek()?;
        while let Some(count) = words.next() {
            if !count.contains(':') {
                interval.add(count, words.next().unwrap_or("seconds"))?;
                continue;
            }
            let (sign, clock) = count.strip_prefix('-').map_or(("", count), |clock| ("-", clock));
            for (field, unit) in clock.splitn(3, ':').zip(["hours", "minutes", "seconds"]) {
                interval.add(&format!("{sign}{field}"), unit)?;
            }
        }
        (interval.months > i64::MIN && interval.micros > i64::MIN).then_some(interval)
    }
}

impl FromStr for Interval {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(&text.to_ascii_lowercase()).ok_or_else(|| {
            error!(INVALID_DATETIME_FORMAT, "invalid input syntax for type interval: \"{text}\"")
        })
    }
}
