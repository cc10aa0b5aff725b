//! Time zones. Their rules come from the system's database, or from a copy of it if there is none.

use std::fmt::{self, Display};
use std::sync::Arc;

use jiff::tz::{AmbiguousOffset, TimeZone};

use super::{Interval, SECOND, abbreviations, civil};
use crate::error::Excerpt;
use crate::text::is_space;
use crate::{Error, ErrorKind, Result};

const MAX_NAME_BYTES: usize = 255;
/// An offset is less than a week.
const MAX_OFFSET_HOURS: i64 = 167;

/// A time zone. It is cheap to clone, and the default is UTC.
///
/// A name that is no zone's fails with [`InvalidParameter`](ErrorKind::InvalidParameter).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Zone(Option<Arc<(String, Rules)>>);

#[derive(Debug, PartialEq, Eq)]
enum Rules {
    Fixed { seconds_east: i64, abbreviation: String },
    Changing(TimeZone),
}

fn invalid(message: impl Display) -> Error {
    Error::new(ErrorKind::InvalidParameter, message)
}

impl Zone {
    /// Coordinated Universal Time.
    pub const UTC: Self = Self(None);

    /// Reads a zone as `SET TimeZone` does: a number of hours east of UTC, a name such as
    /// `Europe/Paris` in any case, or a POSIX rule. In that, `UTC+3` is three hours *west*.
    pub fn for_setting(text: &str) -> Result<Self> {
        if let Ok(hours) = text.trim_start_matches(is_space).parse::<f64>() {
            return Self::east(if hours.is_nan() { i64::MAX } else { (hours * 3600.0) as i64 });
        } else if let Some((word, rest)) = text.split_at_checked("interval".len())
            && word.eq_ignore_ascii_case("interval")
            && let ["", quoted, ""] = Vec::from_iter(rest.trim_ascii_start().split('\''))[..]
        {
            return Self::fixed(quoted.parse()?);
        }
        // PostgreSQL takes an odd number of seconds for a sign of leap seconds.
        let zone = Self::find(text)?.filter(|zone| zone.offset_at(super::YEAR_2000) % 60 == 0);
        zone.ok_or_else(|| {
            invalid(format_args!("invalid value for parameter \"TimeZone\": \"{}\"", Excerpt(text)))
        })
    }

    /// Reads a zone as `AT TIME ZONE` does: an abbreviation such as `EST`, a name, or a POSIX rule.
    /// So `+03` is three hours *west*.
    pub fn named(text: &str) -> Result<Self> {
        match abbreviations::offset(&text.to_ascii_lowercase())? {
            Some(seconds) => Self::east(seconds),
            None => Self::find(text)?.ok_or_else(|| Self::unknown(text)),
        }
    }

    /// The zone that is always so far east of UTC. The interval may have no days or months.
    pub fn fixed(offset: Interval) -> Result<Self> {
        Self::east(offset.seconds_east()?)
    }

    /// Its name, as `SHOW TimeZone` gives it.
    pub fn name(&self) -> &str {
        self.0.as_ref().map_or("UTC", |named| &named.0)
    }

    pub(crate) fn unknown(text: &str) -> Error {
        invalid(format_args!("time zone \"{}\" not recognized", Excerpt(text)))
    }

    fn east(seconds_east: i64) -> Result<Self> {
        if (seconds_east / 3600).abs() > MAX_OFFSET_HOURS {
            return Err(invalid("UTC timezone offset is out of range"));
        }
        let abbreviation = Offset(seconds_east).to_string();
        let west = if seconds_east < 0 { '+' } else { '-' };
        let name = format!("<{abbreviation}>{west}{}", &abbreviation[1..]);
        Ok(Self(Some(Arc::new((name, Rules::Fixed { seconds_east, abbreviation })))))
    }

    /// The zone with this name or POSIX rule, if there is one.
    pub(crate) fn find(text: &str) -> Result<Option<Self>> {
        if text.eq_ignore_ascii_case("UTC") {
            return Ok(Some(Self::UTC));
        } else if text.len() > MAX_NAME_BYTES {
            return Ok(None);
        }
        let named = match jiff::tz::db().get(text).ok().filter(|rules| !rules.is_unknown()) {
            Some(rules) => Some((rules.iana_name().unwrap_or(text).into(), Rules::Changing(rules))),
            None => {
                let name = text.to_ascii_uppercase();
                posix(&name)?.map(|rules| (name, rules))
            }
        };
        Ok(named.map(|named| Self(Some(Arc::new(named)))))
    }

    fn rules(&self) -> Option<&Rules> {
        self.0.as_ref().map(|named| &named.1)
    }

    /// Whether its offset has always been the same.
    pub(crate) fn is_fixed(&self) -> bool {
        let Some(Rules::Changing(rules)) = self.rules() else { return true };
        let start = jiff::Timestamp::MIN;
        rules.following(start).all(|change| change.offset() == rules.to_offset(start))
    }

    /// How many seconds east of UTC it is at an instant.
    pub(crate) fn offset_at(&self, instant: i64) -> i64 {
        match self.rules() {
            None => 0,
            Some(Rules::Fixed { seconds_east, .. }) => *seconds_east,
            Some(Rules::Changing(rules)) => rules.to_offset(like(instant)).seconds().into(),
        }
    }

    pub(crate) fn abbreviation_at(&self, instant: i64) -> String {
        match self.rules() {
            None => "UTC".into(),
            Some(Rules::Fixed { abbreviation, .. }) => abbreviation.clone(),
            Some(Rules::Changing(rules)) => {
                rules.to_offset_info(like(instant)).abbreviation().into()
            }
        }
    }

    /// The local time of an instant. Both are microseconds since 1970, of any year.
    pub(crate) fn local(&self, instant: i64) -> i64 {
        instant.saturating_add(self.offset_at(instant) * SECOND)
    }

    /// The instant of a local time. In a gap or a fold it is the later of the two.
    pub(crate) fn instant(&self, local: i64) -> i64 {
        let offset = match self.rules() {
            Some(Rules::Changing(rules)) => {
                let shown = jiff::tz::Offset::UTC.to_datetime(like(local));
                let (AmbiguousOffset::Unambiguous { offset }
                | AmbiguousOffset::Gap { before: offset, .. }
                | AmbiguousOffset::Fold { after: offset, .. }) =
                    rules.to_ambiguous_timestamp(shown).offset();
                offset.seconds().into()
            }
            _ => self.offset_at(local),
        };
        local.saturating_sub(offset * SECOND)
    }
}

/// A time that jiff can hold, and at which every zone has the same offset as at this one. Far from
/// the present, the rules repeat as the calendar does.
fn like(micros: i64) -> jiff::Timestamp {
    const CYCLE: i64 = civil::CYCLE_DAYS * 86_400;
    let seconds = micros.div_euclid(SECOND);
    let near = (seconds / CYCLE).clamp(-10, 10) * CYCLE + seconds % CYCLE;
    jiff::Timestamp::from_second(near).expect("it is within 4,400 years of 1970")
}

/// Reads a rule such as `UTC+3`, `<+05>-05` or `CET-1CEST,M3.5.0,M10.5.0/3`.
fn posix(text: &str) -> Result<Option<Rules>> {
    let ends_name = |c: char| c.is_ascii_digit() || matches!(c, '+' | '-' | ',');
    let parts = match text.strip_prefix('<') {
        Some(quoted) => quoted.split_once('>'),
        None => text.find(ends_name).map(|end| text.split_at(end)),
    };
    let Some((name, rest)) = parts else { return Ok(None) };
    let Some((seconds_west, summer)) = posix_offset(rest) else { return Ok(None) };
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "+-:".contains(c));
    let rules = match summer.split_once(',') {
        _ if summer.starts_with(ends_name) => return Ok(None),
        _ if !is_plain => None,
        _ if summer.is_empty() => {
            Some(Rules::Fixed { seconds_east: -seconds_west, abbreviation: name.into() })
        }
        // Without dates, summer time is that of the United States.
        None => TimeZone::posix(&format!("{text},M3.2.0,M11.1.0")).ok().map(Rules::Changing),
        Some((_, dates)) if dates.split(',').all(|date| date.starts_with('M')) => {
            TimeZone::posix(text).ok().map(Rules::Changing)
        }
        Some(_) => None,
    };
    let refusal = || Error::unsupported(format_args!("the time zone rule \"{}\"", Excerpt(text)));
    rules.map(Some).ok_or_else(refusal)
}

/// The seconds of the offset at the start of `text`, and what follows it.
fn posix_offset(text: &str) -> Option<(i64, &str)> {
    let mut rest = text.strip_prefix(['+', '-']).unwrap_or(text);
    let mut seconds = 0;
    for (most, size) in [(MAX_OFFSET_HOURS, 3600), (59, 60), (60, 1)] {
        let (digits, after) = rest.split_at(rest.bytes().take_while(u8::is_ascii_digit).count());
        seconds += size * digits.parse::<i64>().ok().filter(|count| *count <= most)?;
        rest = after;
        match rest.strip_prefix(':') {
            Some(next) if size > 1 => rest = next,
            _ => break,
        }
    }
    Some((if text.starts_with('-') { -seconds } else { seconds }, rest))
}

/// Seconds east of UTC. It displays as `+01`, `-03:30` or `+00:09:21`.
pub(super) struct Offset(pub i64);

impl Display for Offset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = self.0.abs();
        write!(f, "{}{:02}", if self.0 < 0 { '-' } else { '+' }, size / 3600)?;
        match (size / 60 % 60, size % 60) {
            (0, 0) => Ok(()),
            (minutes, 0) => write!(f, ":{minutes:02}"),
            (minutes, seconds) => write!(f, ":{minutes:02}:{seconds:02}"),
        }
    }
}
