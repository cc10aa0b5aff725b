//! Times of day.

use std::fmt::{self, Display};
use std::str::FromStr;

use super::{DAY, HOUR, MINUTE, SECOND, out_of_range, read};
use crate::{Error, Result};

/// A time of day to the microsecond, from `00:00:00` to `24:00:00`, with no zone. It is read as
/// `13:05`, `13:05:09.25` or `1:05 PM`. Its errors are those of a [`Date`](crate::Date).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    /// The time that is so many microseconds after midnight.
    #[inline]
    pub fn from_micros(micros: i64) -> Result<Self> {
        match micros {
            0..=DAY => Ok(Self(micros)),
            _ => Err(out_of_range("a time must be from 00:00 to 24:00")),
        }
    }

    /// What a clock shows so long after some midnight.
    pub(crate) fn wrapping(micros: i64) -> Self {
        Self(micros.rem_euclid(DAY))
    }

    /// How many microseconds it is after midnight.
    #[inline]
    pub fn micros(self) -> i64 {
        self.0
    }
}

/// The time with these fields, if there is one. It may have a leap second.
pub(crate) fn time_of(hour: i64, minute: i64, micros: i64) -> Option<Time> {
    let fits = (0..=24).contains(&hour) && (0..60).contains(&minute) && (0..=DAY).contains(&micros);
    fits.then(|| hour * HOUR + minute * MINUTE + micros).filter(|time| *time <= DAY).map(Time)
}

/// Writes microseconds as hours, minutes and seconds.
pub(super) fn write_clock(f: &mut fmt::Formatter<'_>, micros: u64) -> fmt::Result {
    let seconds = micros / SECOND as u64;
    write!(f, "{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60)?;
    write_fraction(f, micros)
}

/// Writes what is left after the whole seconds, if anything.
pub(super) fn write_fraction(f: &mut fmt::Formatter<'_>, micros: u64) -> fmt::Result {
    match micros % SECOND as u64 {
        0 => Ok(()),
        fraction => f.write_str(format!(".{fraction:06}").trim_end_matches('0')),
    }
}

impl FromStr for Time {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        read::time(text, None)
    }
}

impl Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_clock(f, self.0.unsigned_abs())
    }
}
