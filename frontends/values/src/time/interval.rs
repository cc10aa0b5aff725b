//! Lengths of time.

use std::cmp::Ordering;
use std::fmt::{self, Display};
use std::hash::{Hash, Hasher};
use std::str::FromStr;

use super::clock::{write_clock, write_fraction};
use super::{DAY, HOUR, MINUTE, SECOND, read_interval};
use crate::{Error, ErrorKind, IntervalStyle, Result};

/// A length of time: months, days and microseconds, each with a sign of its own. They are kept
/// apart, since months and days differ in length. Only to compare two intervals, a month is 30 days
/// and a day is 24 hours.
///
/// It is read as `1 year 2 months 3 days 4:05:06`, `1-2 3 4:05:06` or `P1Y2M3DT4H5M6S`. Other text
/// fails with [`InvalidTime`](ErrorKind::InvalidTime), and a field that is too large with
/// [`IntervalOutOfRange`](ErrorKind::IntervalOutOfRange).
#[derive(Clone, Copy, Debug, Default)]
pub struct Interval {
    months: i32,
    days: i32,
    micros: i64,
}

/// A field of an interval, as in `INTERVAL '1:30' HOUR TO MINUTE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    /// Years.
    Year,
    /// Months.
    Month,
    /// Days.
    Day,
    /// Hours.
    Hour,
    /// Minutes.
    Minute,
    /// Seconds, and their fraction.
    Second,
}

impl Interval {
    /// How many days a month is taken to have, where a length is needed.
    pub(crate) const MONTH_DAYS: i64 = 30;

    /// The interval with these parts.
    pub const fn new(months: i32, days: i32, micros: i64) -> Self {
        Self { months, days, micros }
    }

    /// Its months, with twelve for each year.
    pub fn months(self) -> i32 {
        self.months
    }

    /// Its days.
    pub fn days(self) -> i32 {
        self.days
    }

    /// Its hours, minutes and seconds, in microseconds.
    pub fn micros(self) -> i64 {
        self.micros
    }

    /// Reads the text of `INTERVAL 'text' first TO last`. With one field, give it as both.
    pub fn parse_fields(text: &str, first: Field, last: Field) -> Result<Self> {
        Ok(read_interval::read(text, first, last)?.limited_to(last))
    }

    /// The same without the fields that come after `last`.
    #[must_use]
    pub fn limited_to(self, last: Field) -> Self {
        let Self { months, days, micros } = self;
        match last {
            Field::Year => Self::new(months - months % 12, 0, 0),
            Field::Month => Self::new(months, 0, 0),
            Field::Day => Self::new(months, days, 0),
            Field::Hour => Self::new(months, days, micros - micros % HOUR),
            Field::Minute => Self::new(months, days, micros - micros % MINUTE),
            Field::Second => self,
        }
    }

    /// Its months, days and microseconds, with room to compute in.
    pub(crate) fn parts(self) -> (i64, i64, i128) {
        (self.months.into(), self.days.into(), self.micros.into())
    }

    pub(crate) fn from_parts(months: i64, days: i64, micros: i128) -> Result<Self> {
        match (months.try_into(), days.try_into(), micros.try_into()) {
            (Ok(months), Ok(days), Ok(micros)) => Ok(Self { months, days, micros }),
            _ => Err(Self::overflow()),
        }
    }

    pub(crate) fn overflow() -> Error {
        Error::new(ErrorKind::TimeOutOfRange, "interval out of range")
    }

    /// What it is compared by: whole days, and the microseconds that are left.
    pub(crate) fn length(self) -> (i64, i64) {
        let (months, days, _) = self.parts();
        (
            months * Self::MONTH_DAYS + days + self.micros.div_euclid(DAY),
            self.micros.rem_euclid(DAY),
        )
    }

    /// The offset that it is as a zone.
    pub(crate) fn seconds_east(self) -> Result<i64> {
        if self.months != 0 || self.days != 0 {
            let message = format!("interval time zone \"{self}\" must not include months or days");
            return Err(Error::new(ErrorKind::InvalidParameter, message));
        }
        Ok(self.micros / SECOND)
    }

    pub(crate) fn write_in(self, f: &mut fmt::Formatter<'_>, style: IntervalStyle) -> fmt::Result {
        match style {
            IntervalStyle::Postgres => self.fmt(f),
            IntervalStyle::Iso8601 => self.write_iso(f),
        }
    }

    fn write_iso(self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { months, days, micros } = self;
        if (months, days, micros) == (0, 0, 0) {
            return f.write_str("PT0S");
        }
        f.write_str("P")?;
        for (count, unit) in [(months / 12, 'Y'), (months % 12, 'M'), (days, 'D')] {
            if count != 0 {
                write!(f, "{count}{unit}")?;
            }
        }
        f.write_str(if micros == 0 { "" } else { "T" })?;
        for (count, unit) in [(micros / HOUR, 'H'), (micros % HOUR / MINUTE, 'M')] {
            if count != 0 {
                write!(f, "{count}{unit}")?;
            }
        }
        if micros % MINUTE != 0 {
            let sign = if micros < 0 { "-" } else { "" };
            write!(f, "{sign}{}", (micros % MINUTE / SECOND).abs())?;
            write_fraction(f, micros.unsigned_abs())?;
            f.write_str("S")?;
        }
        Ok(())
    }
}

impl Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { months, days, micros } = *self;
        // A positive field shows its sign after a negative one.
        let (mut blank, mut plus) = ("", "");
        for (count, unit) in [(months / 12, "year"), (months % 12, "mon"), (days, "day")] {
            if count != 0 {
                let sign = if count > 0 { plus } else { "" };
                write!(f, "{blank}{sign}{count} {unit}{}", if count == 1 { "" } else { "s" })?;
                (blank, plus) = (" ", if count < 0 { "+" } else { "" });
            }
        }
        if micros != 0 || blank.is_empty() {
            write!(f, "{blank}{}", if micros < 0 { "-" } else { plus })?;
            write_clock(f, micros.unsigned_abs())?;
        }
        Ok(())
    }
}

impl FromStr for Interval {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse_fields(text, Field::Year, Field::Second)
    }
}

impl Ord for Interval {
    fn cmp(&self, other: &Self) -> Ordering {
        self.length().cmp(&other.length())
    }
}

impl PartialOrd for Interval {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Interval {
    fn eq(&self, other: &Self) -> bool {
        self.length() == other.length()
    }
}

impl Eq for Interval {}

impl Hash for Interval {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.length().hash(state);
    }
}
