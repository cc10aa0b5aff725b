//! Days and times, in the Gregorian calendar from the year 1 to 9999.

use std::fmt::{self, Display};
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use jiff::{SignedDuration, civil};

use crate::{Error, ErrorKind, Result};

const EPOCH: civil::Date = civil::date(1970, 1, 1);
const DAYS: std::ops::RangeInclusive<i64> = -719_162..=2_932_896;
const SECOND: i64 = 1_000_000;
const DAY: i64 = 86_400 * SECOND;

/// A day. It is read year first, as `2025-12-22`, `2025/12/22` or `20251222`.
///
/// Other text fails with [`InvalidTime`](ErrorKind::InvalidTime). A day that does not exist, or is
/// outside the years 1 to 9999, fails with [`TimeOutOfRange`](ErrorKind::TimeOutOfRange), however
/// it is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i32);

/// A day and a time to the microsecond, with no zone. It is read as a [`Date`] and then, after a
/// blank or a `T`, `13:05`, `13:05:09` or `13:05:09.25`. A zone after that is passed over. Its
/// errors are those of a `Date`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

fn out_of_range(what: impl Display) -> Error {
    Error::new(
        ErrorKind::TimeOutOfRange,
        format_args!("date/time field value out of range: {what}"),
    )
}

impl Date {
    /// The day with this year, month and day of the month.
    pub fn new(year: i32, month: i32, day: i32) -> Result<Self> {
        let civil = || {
            civil::Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?)
                .ok()
        };
        let civil =
            civil().ok_or_else(|| out_of_range(format_args!("{year}-{month:02}-{day:02}")))?;
        Self::from_days(civil.duration_since(EPOCH).as_hours() / 24)
    }

    /// The day that is so many after 1 January 1970.
    #[inline]
    pub fn from_days(days: i64) -> Result<Self> {
        match DAYS.contains(&days) {
            true => Ok(Self(days as i32)),
            false => Err(out_of_range("the year must be from 1 to 9999")),
        }
    }

    /// How many days it is after 1 January 1970.
    #[inline]
    pub fn days(self) -> i64 {
        self.0.into()
    }

    /// Its year, month and day of the month.
    pub fn parts(self) -> (i32, i32, i32) {
        let civil = self.civil();
        (civil.year().into(), civil.month().into(), civil.day().into())
    }

    /// Its year, week and day of the week in ISO 8601, where Monday is 1.
    pub fn week_parts(self) -> (i32, i32, i32) {
        let week = self.civil().iso_week_date();
        (week.year().into(), week.week().into(), week.weekday().to_monday_one_offset().into())
    }

    /// The same day so many months later, or that month's last day if it is shorter.
    pub fn add_months(self, months: i64) -> Result<Self> {
        let span = jiff::Span::new().try_months(months);
        let later = span.and_then(|span| self.civil().checked_add(span));
        Self::from_days(later.map_or(i64::MAX, |later| later.duration_since(EPOCH).as_hours() / 24))
    }

    fn civil(self) -> civil::Date {
        EPOCH.saturating_add(SignedDuration::from_hours(self.days() * 24))
    }
}

impl Timestamp {
    /// The time that is so many microseconds after the start of 1970.
    #[inline]
    pub fn from_micros(micros: i64) -> Result<Self> {
        Date::from_days(micros.div_euclid(DAY)).map(|_| Self(micros))
    }

    /// The present time in UTC.
    pub fn now() -> Self {
        let micros = SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |age| age.as_micros());
        Self(micros.min((DAYS.end() * DAY) as u128) as i64)
    }

    /// How many microseconds it is after the start of 1970.
    #[inline]
    pub fn micros(self) -> i64 {
        self.0
    }

    /// Its day.
    pub fn date(self) -> Date {
        Date(self.0.div_euclid(DAY) as i32)
    }

    /// How many microseconds it is after midnight.
    pub fn micros_of_day(self) -> i64 {
        self.0.rem_euclid(DAY)
    }
}

/// Its midnight.
impl From<Date> for Timestamp {
    fn from(date: Date) -> Self {
        Self(date.days() * DAY)
    }
}

/// A day, and the microseconds after its midnight.
fn parse(text: &str, ty: &str) -> Result<(Date, i64)> {
    let invalid = || Error::invalid(ErrorKind::InvalidTime, ty, text);
    let trimmed = text.trim_ascii();
    let (day, time) = trimmed.split_once([' ', 'T']).unwrap_or((trimmed, "0:0"));
    let (year, month, day) = day_fields(day).ok_or_else(invalid)?;
    let (hour, minute, micros) = time_fields(time.trim_ascii()).ok_or_else(invalid)?;
    let time = i64::from(hour * 60 + minute) * 60 * SECOND + micros;
    match Date::new(year, month, day) {
        Ok(date) if minute < 60 && micros < 61 * SECOND && time <= DAY => Ok((date, time)),
        _ => Err(out_of_range(format_args!("\"{}\"", crate::error::Excerpt(text)))),
    }
}

fn is_digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn field(text: &str, max_digits: usize) -> Option<i32> {
    text.parse().ok().filter(|_| text.len() <= max_digits && is_digits(text))
}

fn day_fields(text: &str) -> Option<(i32, i32, i32)> {
    let (year, month, day) = match text.split_once(['-', '/', '.']) {
        Some((year, rest)) => {
            rest.split_once(['-', '/', '.']).map(|(month, day)| (year, month, day))?
        }
        None if text.len() == 8 => (text.get(..4)?, text.get(4..6)?, text.get(6..)?),
        None => return None,
    };
    // A shorter first field might be a day or a month.
    Some((field(year, 6).filter(|_| year.len() >= 4)?, field(month, 2)?, field(day, 2)?))
}

fn time_fields(text: &str) -> Option<(i32, i32, i64)> {
    let (time, zone) = text.split_at(text.find(['+', '-', 'Z', 'U']).unwrap_or(text.len()));
    let is_offset = |offset: &str| offset.split(':').all(|part| field(part, 4).is_some());
    if !matches!(zone, "" | "Z" | "UTC") && !zone.strip_prefix(['+', '-']).is_some_and(is_offset) {
        return None;
    }
    let (hour, rest) = time.trim_ascii().split_once(':')?;
    let (minute, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    let (second, fraction) = seconds.split_once('.').unwrap_or((seconds, ""));
    let tenths_of_micros =
        field(&format!("{fraction:0<7.7}"), 7).filter(|_| is_digits(fraction))?;
    let micros = i64::from(field(second, 2)?) * SECOND + i64::from(tenths_of_micros + 5) / 10;
    Some((field(hour, 2)?, field(minute, 2)?, micros))
}

impl FromStr for Date {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse(text, "date").map(|(date, _)| date)
    }
}

impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (date, time) = parse(text, "timestamp")?;
        Self::from_micros(Self::from(date).0 + time)
    }
}

impl Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (year, month, day) = self.parts();
        write!(f, "{year:04}-{month:02}-{day:02}")
    }
}

impl Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let seconds = self.micros_of_day() / SECOND;
        let micros = self.micros_of_day() % SECOND;
        let hour = seconds / 3600;
        let minute = seconds / 60 % 60;
        let second = seconds % 60;
        write!(f, "{} {hour:02}:{minute:02}:{second:02}", self.date())?;
        match micros {
            0 => Ok(()),
            _ => f.write_str(format!(".{micros:06}").trim_end_matches('0')),
        }
    }
}
