//! Writing a time or an interval by a template.

use super::mismatch;
use crate::time::words::{MONTHS, WEEKDAYS};
use crate::time::{DAY, HOUR, MINUTE, SECOND, civil};
use crate::{Error, ErrorKind, Interval, Result, Value, Zone};

/// Each comes before any that it starts with. One in capitals may also be written in lower case.
#[rustfmt::skip]
const PATTERNS: &[&str] = &[
    "A.D.", "A.M.", "AD", "AM", "B.C.", "BC", "CC", "DAY", "DDD", "DD", "DY", "Day", "Dy", "D",
    "FF1", "FF2", "FF3", "FF4", "FF5", "FF6", "FX", "HH24", "HH12", "HH", "IDDD", "ID", "IW",
    "IYYY", "IYY", "IY", "I", "J", "MI", "MM", "MONTH", "MON", "MS", "Month", "Mon", "OF", "P.M.",
    "PM", "Q", "RM", "SSSSS", "SSSS", "SS", "TZH", "TZM", "TZ", "US", "WW", "W", "Y,YYY", "YYYY",
    "YYY", "YY", "Y",
];

/// It takes a timestamp, an instant or an interval, and a template. An infinity or an empty
/// template gives null.
pub fn to_char(arguments: &[Value], zone: &Zone) -> Result<Value> {
    let [value, Value::Text(template)] = arguments else {
        return Err(mismatch("to_char", arguments));
    };
    let fields = match *value {
        _ if template.is_empty() => return Ok(Value::Null),
        Value::Timestamp(time) if time.is_finite() => Fields::of_time(time.micros(), None),
        Value::TimestampTz(time) if time.is_finite() => Fields::of_time(time.micros(), Some(zone)),
        Value::Timestamp(_) | Value::TimestampTz(_) => return Ok(Value::Null),
        Value::Interval(interval) => Fields::of_interval(interval),
        _ => return Err(mismatch("to_char", arguments)),
    };
    let mut text = String::new();
    let mut rest = &**template;
    while !rest.is_empty() {
        let is_bare = take(&mut rest, "FM").is_some();
        if !is_bare && take(&mut rest, "TM").is_some() {
            return Err(unsupported("TM"));
        }
        let found = PATTERNS.iter().find_map(|name| Some((*name, take(&mut rest, name)?)));
        let Some((name, written)) = found else {
            rest = copy_literal(rest, &mut text);
            continue;
        };
        let suffix = take(&mut rest, "TH");
        if suffix.is_none() && take(&mut rest, "SP").is_some() {
            return Err(unsupported("SP"));
        }
        match fields.number(name, is_bare)? {
            Some(digits) => {
                text += &digits;
                text.extend(suffix.map(|suffix| cased(ordinal(&digits), suffix)));
            }
            None => text += &fields.word(name, written, is_bare)?,
        }
    }
    Ok(text.into())
}

fn unsupported(name: &str) -> Error {
    Error::unsupported(format_args!("the pattern \"{name}\" in to_char of this type"))
}

/// Takes `name` from the start of `rest`, and returns it as it was written.
fn take<'a>(rest: &mut &'a str, name: &str) -> Option<&'a str> {
    let (start, after) = rest.split_at_checked(name.len())?;
    let is_lower = start.bytes().eq(name.bytes().map(|byte| byte.to_ascii_lowercase()));
    (start == name || is_lower).then(|| *rest = after).map(|()| start)
}

/// Copies a character, or all that are in double quotes, and returns what follows.
fn copy_literal<'a>(template: &'a str, text: &mut String) -> &'a str {
    let mut chars = template.chars();
    match chars.next() {
        Some('"') => {
            while let Some(c) = chars.next().filter(|c| *c != '"') {
                text.push(if c == '\\' { chars.next().unwrap_or(c) } else { c });
            }
        }
        Some('\\') if chars.as_str().starts_with('"') => text.extend(chars.next()),
        other => text.extend(other),
    }
    chars.as_str()
}

/// `word` in the case that `pattern` is written in.
fn cased(word: &str, pattern: &str) -> String {
    match pattern.as_bytes() {
        [b'a'..=b'z', ..] => word.to_ascii_lowercase(),
        [_, b'A'..=b'Z', ..] => word.to_ascii_uppercase(),
        _ => word.into(),
    }
}

fn ordinal(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [] => "",
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}

struct Fields<'a> {
    year: i64,
    month: i64,
    day: i64,
    day_of_year: i64,
    micros: i64,
    /// The day's number, unless it is an interval.
    days: Option<i64>,
    /// The zone, and the instant.
    place: Option<(&'a Zone, i64)>,
}

impl<'a> Fields<'a> {
    fn of_time(micros: i64, zone: Option<&'a Zone>) -> Self {
        let place = zone.map(|zone| (zone, micros));
        let local = zone.map_or(micros, |zone| zone.local(micros));
        let (days, micros) = (local.div_euclid(DAY), local.rem_euclid(DAY));
        let (year, month, day) = civil::date_of(days);
        let day_of_year = civil::day_of_year(days);
        Self { year, month, day, day_of_year, micros, days: Some(days), place }
    }

    fn of_interval(interval: Interval) -> Self {
        let (months, day, _) = interval.parts();
        let (year, month, micros) = (months / 12, months % 12, interval.micros());
        let day_of_year = months * Interval::MONTH_DAYS + day;
        Self { year, month, day, day_of_year, micros, days: None, place: None }
    }

    /// The day's number, for a pattern that has no meaning in an interval.
    fn calendar_day(&self) -> Result<i64> {
        let why = "invalid format specification for an interval value";
        self.days.ok_or_else(|| Error::new(ErrorKind::InvalidTime, why))
    }

    /// The digits of a pattern, if it is a number. A bare one has no zeros in front.
    fn number(&self, name: &str, is_bare: bool) -> Result<Option<String>> {
        let Self { year, month, day, day_of_year, micros, days, .. } = *self;
        let padded = |number: i64, width: usize| match is_bare {
            true => number.to_string(),
            false => format!("{number:0width$}"),
        };
        // In most, the sign of an interval's field takes a place of its own.
        let signed = |number: i64, width: usize| padded(number, width + usize::from(number < 0));
        let in_era = |year: i64| if days.is_some() && year < 1 { 1 - year } else { year };
        let last_digits = |year: i64| {
            let shown = if name.len() == 4 { year } else { year % 10i64.pow(name.len() as u32) };
            if name.len() == 1 {
                shown.to_string()
            } else {
                padded(shown, name.len() + usize::from(year < 0))
            }
        };
        let fraction =
            |places: usize| format!("{:0places$}", micros % SECOND / 10i64.pow(6 - places as u32));
        let week = || days.map(civil::week_of).ok_or_else(|| unsupported(name));
        let hour = micros / HOUR;
        Ok(Some(match name {
            "HH24" => signed(hour, 2),
            "HH12" | "HH" => {
                padded(if hour % 12 == 0 { 12 } else { hour % 12 }, 2 + usize::from(hour < 0))
            }
            "MI" => signed(micros % HOUR / MINUTE, 2),
            "SS" => signed(micros % MINUTE / SECOND, 2),
            "SSSS" | "SSSSS" => (micros / SECOND).to_string(),
            "MS" => fraction(3),
            "US" => fraction(6),
            _ if name.starts_with("FF") => fraction(usize::from(name.as_bytes()[2] - b'0')),
            "CC" if days.is_none() => signed(year / 100, 2),
            "CC" => signed(if year > 0 { (year + 99) / 100 } else { -1 }, 2),
            "Y,YYY" => format!("{},{:03}", in_era(year) / 1000, in_era(year) % 1000),
            "YYYY" | "YYY" | "YY" | "Y" => last_digits(in_era(year)),
            "IYYY" | "IYY" | "IY" | "I" => last_digits(in_era(week()?.0)),
            "Q" if month == 0 => String::new(),
            "Q" => ((month - 1) / 3 + 1).to_string(),
            "MM" => signed(month, 2),
            "WW" | "DDD" if i32::try_from(day_of_year).is_err() => return Err(Interval::overflow()),
            "WW" => padded((day_of_year - 1) / 7 + 1, 2),
            "IW" => padded(week()?.1, 2),
            "W" => ((day - 1) / 7 + 1).to_string(),
            "DDD" => padded(day_of_year, 3),
            "IDDD" => padded((week()?.1 - 1) * 7 + week()?.2, 3),
            "DD" => padded(day, 2),
            "D" => (civil::week_of(self.calendar_day()?).2 % 7 + 1).to_string(),
            "ID" => civil::week_of(self.calendar_day()?).2.to_string(),
            "J" => days.map(civil::julian).ok_or_else(|| unsupported(name))?.to_string(),
            _ => return Ok(None),
        }))
    }

    /// The text of any other pattern. A bare one has no blanks after it.
    fn word(&self, name: &str, written: &str, is_bare: bool) -> Result<String> {
        let is_pm = self.micros / HOUR % 24 >= 12;
        let pick = |is_first: bool, first: &str, second: &str| {
            let word = if is_first { first } else { second };
            cased(&if name.contains('.') { word.into() } else { word.replace('.', "") }, written)
        };
        match name {
            "AM" | "PM" | "A.M." | "P.M." => return Ok(pick(is_pm, "P.M.", "A.M.")),
            "RM" | "FX" => return Err(unsupported(name)),
            _ => {}
        }
        let weekday = WEEKDAYS[civil::week_of(self.calendar_day()?).2 as usize - 1];
        let month = MONTHS[self.month as usize - 1];
        let full = |word| format!("{:1$}", cased(word, written), if is_bare { 0 } else { 9 });
        let offset = self.place.map_or(0, |(zone, instant)| zone.offset_at(instant));
        let sign = if offset < 0 { '-' } else { '+' };
        let (hours, minutes) = (offset.abs() / 3600, offset.abs() / 60 % 60);
        let width = if is_bare { 0 } else { 2 };
        Ok(match name {
            "MONTH" | "Month" => full(month),
            "MON" | "Mon" => cased(&month[..3], written),
            "DAY" | "Day" => full(weekday),
            "DY" | "Dy" => cased(&weekday[..3], written),
            "TZ" => {
                let word = self.place.map(|(zone, instant)| zone.abbreviation_at(instant));
                cased(&word.unwrap_or_default(), &written[..1])
            }
            "TZH" => format!("{sign}{hours:02}"),
            "TZM" => format!("{minutes:02}"),
            "OF" if offset % 3600 == 0 => format!("{sign}{hours:0width$}"),
            "OF" => format!("{sign}{hours:0width$}:{minutes:02}"),
            _ => pick(self.year < 1, "B.C.", "A.D."),
        })
    }
}
