//! Days, timestamps and instants, from the year 1 to 9999.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use super::clock::write_clock;
use super::zone::Offset;
use super::{DAY, SECOND, Zone, civil, out_of_range, read};
use crate::{Error, Result};

const DAYS: std::ops::RangeInclusive<i64> = -719_162..=2_932_896;

/// A day, or an infinity. It is read year first, as `2025-12-22`, `2025/12/22` or `20251222`, or
/// with the month's name, as `22 Dec 2025`.
///
/// Other text fails with [`InvalidTime`](crate::ErrorKind::InvalidTime). A day that does not exist,
/// or is outside the years 1 to 9999, fails with
/// [`TimeOutOfRange`](crate::ErrorKind::TimeOutOfRange), however it is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

/// A day and a time to the microsecond with no zone, or an infinity. It is read as a [`Date`] and
/// then, after a blank or a `T`, a [`Time`](crate::Time). A zone after that is passed over. Its
/// errors are those of a `Date`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

/// An instant, or an infinity. It is read as a [`Timestamp`] and a zone, which is UTC if none is
/// given. It does not remember that zone, and displays in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TimestampTz(Timestamp);

impl Date {
    /// What is after every day.
    pub const INFINITY: Self = Self(i32::MAX);
    /// What is before every day.
    pub const NEG_INFINITY: Self = Self(i32::MIN);

    /// The day with this year, month and day of the month.
    pub fn new(year: i32, month: i32, day: i32) -> Result<Self> {
        let days = civil::checked_days_of(year.into(), month.into(), day.into());
        Self::from_days(
            days.ok_or_else(|| out_of_range(format_args!("{year}-{month:02}-{day:02}")))?,
        )
    }

    /// The day that is so many after 1 January 1970. It is never an infinity.
    #[inline]
    pub fn from_days(days: i64) -> Result<Self> {
        match DAYS.contains(&days) {
            true => Ok(Self(days as i32)),
            false => Err(out_of_range("the year must be from 1 to 9999")),
        }
    }

    /// Whatever has these [`days`](Self::days).
    pub(crate) fn from_stored(days: i64) -> Option<Self> {
        let infinity = [Self::NEG_INFINITY, Self::INFINITY].into_iter().find(|d| d.days() == days);
        infinity.or_else(|| Self::from_days(days).ok())
    }

    /// Whether it is not an infinity.
    #[inline]
    pub fn is_finite(self) -> bool {
        DAYS.contains(&self.days())
    }

    /// How many days it is after 1 January 1970. An infinity gives the least or greatest `i32`.
    #[inline]
    pub fn days(self) -> i64 {
        self.0.into()
    }

    /// Its year, month and day of the month. An infinity has a year of some millions.
    pub fn parts(self) -> (i32, i32, i32) {
        let (year, month, day) = civil::date_of(self.days());
        (year as i32, month as i32, day as i32)
    }

    /// Its year, week and day of the week in ISO 8601, where Monday is 1.
    pub fn week_parts(self) -> (i32, i32, i32) {
        let (year, week, day) = civil::week_of(self.days());
        (year as i32, week as i32, day as i32)
    }

    /// The same day so many months later, or that month's last day if it is shorter.
    pub fn add_months(self, months: i64) -> Result<Self> {
        let months = months.clamp(i32::MIN.into(), i32::MAX.into());
        match self.is_finite() {
            true => Self::from_days(civil::add_months(self.days(), months)),
            false => Ok(self),
        }
    }
}

impl Timestamp {
    /// What is after every time.
    pub const INFINITY: Self = Self(i64::MAX);
    /// What is before every time.
    pub const NEG_INFINITY: Self = Self(i64::MIN);

    /// The time that is so many microseconds after the start of 1970. It is never an infinity.
    #[inline]
    pub fn from_micros(micros: i64) -> Result<Self> {
        Date::from_days(micros.div_euclid(DAY)).map(|_| Self(micros))
    }

    /// Whatever has these [`micros`](Self::micros).
    #[inline]
    pub(crate) fn from_stored(micros: i64) -> Option<Self> {
        if Self(micros).is_finite() { Self::from_micros(micros).ok() } else { Some(Self(micros)) }
    }

    /// The present time in UTC.
    pub fn now() -> Self {
        let micros = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |age| age.as_micros());
        Self(micros.min((DAYS.end() * DAY) as u128) as i64)
    }

    /// Whether it is not an infinity.
    #[inline]
    pub fn is_finite(self) -> bool {
        self != Self::INFINITY && self != Self::NEG_INFINITY
    }

    /// How many microseconds it is after the start of 1970. An infinity gives the least or greatest
    /// `i64`.
    #[inline]
    pub fn micros(self) -> i64 {
        self.0
    }

    /// Its day.
    pub fn date(self) -> Date {
        match self {
            Self::INFINITY => Date::INFINITY,
            Self::NEG_INFINITY => Date::NEG_INFINITY,
            _ => Date(self.0.div_euclid(DAY) as i32),
        }
    }

    /// How many microseconds it is after midnight. An infinity gives 0.
    pub fn micros_of_day(self) -> i64 {
        if self.is_finite() { self.0.rem_euclid(DAY) } else { 0 }
    }

    /// The instant at which the clocks of `zone` show it. If they skip it or show it twice, that
    /// is the later of the two that the offsets before and after would give.
    pub fn in_zone(self, zone: &Zone) -> Result<TimestampTz> {
        self.map(|micros| zone.instant(micros)).map(TimestampTz)
    }

    /// Changes its microseconds. An infinity stays as it is.
    pub(crate) fn map(self, change: impl FnOnce(i64) -> i64) -> Result<Self> {
        if self.is_finite() { Self::from_micros(change(self.0)) } else { Ok(self) }
    }
}

impl TimestampTz {
    /// What is after every instant.
    pub const INFINITY: Self = Self(Timestamp::INFINITY);
    /// What is before every instant.
    pub const NEG_INFINITY: Self = Self(Timestamp::NEG_INFINITY);

    /// The instant at which it is this time in UTC.
    #[inline]
    pub fn from_utc(time: Timestamp) -> Self {
        Self(time)
    }

    /// The instant that is so many microseconds after the start of 1970 in UTC.
    #[inline]
    pub fn from_micros(micros: i64) -> Result<Self> {
        Timestamp::from_micros(micros).map(Self)
    }

    /// The present instant.
    pub fn now() -> Self {
        Self(Timestamp::now())
    }

    /// Whether it is not an infinity.
    pub fn is_finite(self) -> bool {
        self.0.is_finite()
    }

    /// The [`micros`](Timestamp::micros) of its time in UTC.
    #[inline]
    pub fn micros(self) -> i64 {
        self.0.0
    }

    /// Its time in UTC.
    #[inline]
    pub fn utc(self) -> Timestamp {
        self.0
    }

    /// What the clocks of `zone` show at this instant.
    pub fn local(self, zone: &Zone) -> Result<Timestamp> {
        self.0.map(|micros| zone.local(micros))
    }

    pub(crate) fn write_in(self, f: &mut fmt::Formatter<'_>, zone: &Zone) -> fmt::Result {
        if !self.is_finite() {
            return self.0.fmt(f);
        }
        let offset = zone.offset_at(self.micros());
        let local = self.micros() + offset * SECOND;
        let (year, month, day) = civil::date_of(local.div_euclid(DAY));
        // In a zone to the west, the first hours of the year 1 are in the year before.
        let (year, era) = if year < 1 { (1 - year, " BC") } else { (year, "") };
        write!(f, "{year:04}-{month:02}-{day:02} ")?;
        write_clock(f, local.rem_euclid(DAY) as u64)?;
        write!(f, "{}{era}", Offset(offset))
    }
}

/// Its midnight.
impl From<Date> for Timestamp {
    fn from(date: Date) -> Self {
        Self(date.days().saturating_mul(DAY))
    }
}

impl FromStr for Date {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        read::date(text, None)
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        read::timestamp(text, None)
    }
}

impl FromStr for TimestampTz {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        read::instant(text, None)
    }
}

impl Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::INFINITY => f.write_str("infinity"),
            Self::NEG_INFINITY => f.write_str("-infinity"),
            _ => {
                let (year, month, day) = self.parts();
                write!(f, "{year:04}-{month:02}-{day:02}")
            }
        }
    }
}

impl Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.date().fmt(f)?;
        if self.is_finite() {
            f.write_str(" ")?;
            write_clock(f, self.micros_of_day() as u64)?;
        }
        Ok(())
    }
}

impl Display for TimestampTz {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_in(f, &Zone::UTC)
    }
}
