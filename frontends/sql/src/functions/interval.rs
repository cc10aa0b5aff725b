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
    /// That of `INTERVAL '2' DAY`, which loses any fraction but of a second.
    pub fn in_whole(count: &str, unit: &str) -> Result<Self> {
        match count.parse::<Numeric>() {
            Ok(number) if !unit.starts_with("SECOND") => {
                format!("{} {unit}", number.round(0, Rounding::Truncate)?).parse()
            }
            _ => format!("{count} {unit}").parse(),
        }
    }

    fn unit(word: &str) -> Option<Self> {
        let singular = word.strip_suffix('s').filter(|stem| stem.len() > 1).unwrap_or(word);
        let (months, micros) = match singular {
            "year" | "yr" | "y" => (12, 0),
            "month" | "mon" => (1, 0),
            "week" | "w" => (0, 7 * DAY),
            "day" | "d" => (0, DAY),
            "hour" | "hr" | "h" => (0, HOUR),
            "minute" | "min" | "m" => (0, MINUTE),
            "second" | "sec" | "s" => (0, SECOND),
            "millisecond" | "ms" => (0, 1000),
            "microsecond" | "us" => (0, 1),
            _ => return None,
        };
        Some(Self { months, micros })
    }

    /// Adds a number of units, which must come to whole months.
    fn add(&mut self, count: &str, unit: &str) -> Option<()> {
        let count: Numeric = count.parse().ok()?;
        let unit = Self::unit(unit)?;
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
        let mut interval = Self::default();
        let mut words = text.split_whitespace().peekable();
        words.peek()?;
        while let Some(count) = words.next() {
            if !count.contains(':') {
                let (count, unit) =
                    count.split_at(count.find(char::is_alphabetic).unwrap_or(count.len()));
                let unit = if unit.is_empty() { words.next().unwrap_or("seconds") } else { unit };
                interval.add(count, unit)?;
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
