//! Making a value into one of another type.

use crate::error::Excerpt;
use crate::float::{self, Float};
use crate::json::Node;
use crate::locale::zone_of;
use crate::time::{DAY, YEAR_2000};
use crate::{
    Error, ErrorKind, Interval, Locale, Numeric, Result, Rounding, Time, Timestamp, TimestampTz,
    Type, Value, Zone,
};

impl Type {
    /// Converts a value to be stored as this type. A number is rounded to the type's scale, and a
    /// string is [parsed](Self::parse), with the errors of that. Times are taken to be in UTC.
    ///
    /// It fails with [`OutOfRange`](ErrorKind::OutOfRange) or [`TooLong`](ErrorKind::TooLong) if
    /// the value does not fit, and with [`WrongType`](ErrorKind::WrongType) if its kind does not
    /// convert.
    #[inline]
    pub fn assign(self, value: Value) -> Result<Value> {
        self.convert(value, None)
    }

    /// Like [`assign`](Self::assign), in a locale.
    #[inline]
    pub fn assign_in(self, value: Value, locale: &Locale) -> Result<Value> {
        self.convert(value, Some(locale))
    }

    /// Like [`assign`](Self::assign), but a string that is too long is cut short.
    pub fn cast(self, value: Value) -> Result<Value> {
        self.convert_or_cut(value, None)
    }

    /// Like [`cast`](Self::cast), in a locale.
    pub fn cast_in(self, value: Value, locale: &Locale) -> Result<Value> {
        self.convert_or_cut(value, Some(locale))
    }

    fn convert_or_cut(self, value: Value, locale: Option<&Locale>) -> Result<Value> {
        match self.is_string() && !value.is_null() {
            true => self.fit_string(value, true, locale),
            false => self.convert(value, locale),
        }
    }

    fn convert(self, value: Value, locale: Option<&Locale>) -> Result<Value> {
        Ok(match (value, self) {
            (Value::Null, _) => Value::Null,
            (Value::Integer(integer), _) if self.is_integer() => self.fit_integer(integer)?,
            (value, Self::Unknown) | (value @ Value::Text(_), Self::Text) => value,
            (value, _) if self.is_string() => return self.fit_string(value, false, locale),
            (value, _) if self == value.ty() => value,
            (Value::Text(text) | Value::Padded(text), _) => self.read(&text, locale)?,
            (Value::Boolean(truth), Self::Integer) => Value::Integer(truth.into()),
            (Value::Integer(integer), Self::Boolean) => Value::Boolean(integer != 0),
            (Value::Integer(integer), Self::Real) => Value::Real(integer as f32),
            (Value::Integer(integer), Self::Double) => Value::Double(integer as f64),
            (Value::Integer(integer), _) if self.is_number() => self.fit_numeric(integer.into())?,
            (Value::Numeric(numeric), _) if self.is_number() => self.fit_numeric(numeric)?,
            (Value::Real(real), _) if self.is_number() => {
                self.fit_float(real.into(), <f32 as Float>::DIGITS)?
            }
            (Value::Double(double), _) if self.is_number() => {
                self.fit_float(double, <f64 as Float>::DIGITS)?
            }
            (Value::Inet(address), Self::Inet) => address.as_host().into(),
            (Value::Inet(address), Self::Cidr) => address.network().into(),
            (Value::Json(text), Self::Jsonb) => Value::Jsonb(text.parse()?),
            (Value::Jsonb(json), Self::Json) => Value::Json(json.as_str().into()),
            (Value::Jsonb(json), _) if self.is_number() || self == Self::Boolean => {
                self.fit_json(json.node())?
            }
            (value, _) => self.fit_time(&value, zone_of(locale))?,
        })
    }

    fn fit_json(self, node: &Node) -> Result<Value> {
        match node {
            Node::Boolean(truth) if self == Self::Boolean => Ok((*truth).into()),
            Node::Number(number) if self.is_number() => self.fit_numeric(number.clone()),
            _ => {
                let kind = if node.kind() == "number" { "numeric" } else { node.kind() };
                let message = format!("cannot cast jsonb {kind} to type {}", self.unlimited());
                Err(Error::new(ErrorKind::InvalidParameter, message))
            }
        }
    }

    fn fit_time(self, value: &Value, zone: &Zone) -> Result<Value> {
        Ok(match (value, self) {
            (Value::Date(date), Self::Timestamp) => Timestamp::from(*date).into(),
            (Value::Date(date), Self::TimestampTz) => Timestamp::from(*date).in_zone(zone)?.into(),
            (Value::Timestamp(time), Self::Date) => time.date().into(),
            (Value::Timestamp(time), Self::TimestampTz) => time.in_zone(zone)?.into(),
            (Value::Timestamp(time), Self::Time) => {
                time.is_finite().then(|| Time::wrapping(time.micros())).into()
            }
            (Value::TimestampTz(instant), Self::Date) => instant.local(zone)?.date().into(),
            (Value::TimestampTz(instant), Self::Timestamp) => instant.local(zone)?.into(),
            (Value::TimestampTz(instant), Self::Time) => {
                instant.is_finite().then(|| Time::wrapping(zone.local(instant.micros()))).into()
            }
            (Value::Time(time), Self::Interval) => Interval::new(0, 0, time.micros()).into(),
            (Value::Interval(interval), Self::Time) => {
                // In the last day of the range, PostgreSQL's own arithmetic overflows.
                let micros = interval.micros().checked_sub(DAY).ok_or_else(Interval::overflow)?;
                Time::wrapping(micros).into()
            }
            _ => {
                let message = format!("cannot cast type {} to {self}", value.ty());
                return Err(Error::new(ErrorKind::WrongType, message));
            }
        })
    }

    /// Fills a value of a `Char` type with blanks to its length. Others stay as they are.
    pub fn pad(self, value: Value) -> Value {
        match (self, &value) {
            (Self::Char(Some(length)), Value::Text(text)) => {
                let blanks = (length as usize).saturating_sub(text.chars().count());
                if blanks == 0 {
                    return value;
                }
                let mut padded = String::with_capacity(text.len() + blanks);
                padded.push_str(text);
                padded.extend(std::iter::repeat_n(' ', blanks));
                padded.into()
            }
            _ => value,
        }
    }

    #[inline]
    pub(crate) fn fit_integer(self, integer: i64) -> Result<Value> {
        let fits = match self {
            Self::SmallInt => i16::try_from(integer).is_ok(),
            Self::Integer => i32::try_from(integer).is_ok(),
            _ => true,
        };
        if fits { Ok(Value::Integer(integer)) } else { Err(Error::out_of_range(self)) }
    }

    fn fit_numeric(self, numeric: Numeric) -> Result<Value> {
        match self {
            Self::Numeric => Ok(Value::Numeric(numeric)),
            Self::Real => float::parse(&numeric.to_string()).map(Value::Real),
            Self::Double => {
                let quick = numeric.quick_f64();
                quick.map_or_else(|| float::parse(&numeric.to_string()), Ok).map(Value::Double)
            }
            Self::Decimal { precision, scale } => {
                let rounded = numeric.round(scale.into(), Rounding::Nearest)?;
                let whole_digits = i32::from(precision) - i32::from(scale);
                let is_infinite = !numeric.is_finite() && !numeric.is_nan();
                if rounded.magnitude() > Some(whole_digits) || is_infinite {
                    let number = Excerpt(&numeric.to_string()).to_string();
                    let message = format!("numeric field overflow: {number} does not fit {self}");
                    return Err(Error::new(ErrorKind::OutOfRange, message));
                }
                Ok(Value::Numeric(rounded))
            }
            _ if !numeric.is_finite() => {
                let what = if numeric.is_nan() { "NaN" } else { "infinity" };
                let message = format!("cannot convert {what} to {self}");
                Err(Error::new(ErrorKind::Unsupported, message))
            }
            _ => self.fit_integer(numeric.nearest_i64().ok_or_else(|| Error::out_of_range(self))?),
        }
    }

    /// `digits` is how many of the fraction's decimal digits can be trusted.
    fn fit_float(self, float: f64, digits: usize) -> Result<Value> {
        let real = float as f32;
        let whole = float.round_ties_even();
        match self.widest() {
            Self::Double => Ok(Value::Double(float)),
            Self::Real
                if real.is_finite() == float.is_finite() && (real == 0.0) == (float == 0.0) =>
            {
                Ok(Value::Real(real))
            }
            Self::Numeric => self.fit_numeric(Numeric::from_float(float, digits)?),
            Self::BigInt if (i64::MIN as f64..-(i64::MIN as f64)).contains(&whole) => {
                self.fit_integer(whole as i64)
            }
            _ => Err(Error::out_of_range(self)),
        }
    }

    fn fit_string(self, value: Value, cuts: bool, locale: Option<&Locale>) -> Result<Value> {
        let text = match (value, locale) {
            (Value::Text(text), _) => text,
            (Value::Padded(text), _) if matches!(self, Self::Char(_)) => text,
            (Value::Padded(text), _) => text.trim_end_matches(' ').into(),
            (Value::Boolean(truth), _) => truth.to_string().into(),
            (Value::Inet(address), _) => address.in_full().into(),
            (other, Some(locale)) => other.display_in(locale).to_string().into(),
            (other, None) => other.to_string().into(),
        };
        if self == Self::Char(None) && text.ends_with(' ') {
            return Ok(Value::Padded(text));
        }
        let mut kept = &*text;
        if let Self::VarChar(Some(length)) | Self::Char(Some(length)) = self
            && text.len() > length as usize
            && let Some((end, _)) = text.char_indices().nth(length as usize)
        {
            if !cuts && text[end..].bytes().any(|byte| byte != b' ') {
                let message = format!("value too long for type {self}");
                return Err(Error::new(ErrorKind::TooLong, message));
            }
            kept = &text[..end];
        }
        if matches!(self, Self::Char(_)) {
            kept = kept.trim_end_matches(' ');
        }
        Ok(if kept.len() == text.len() { Value::Text(text) } else { kept.into() })
    }
}

impl Value {
    /// Rounds the seconds of a time, a timestamp, an instant or an interval to so many digits after
    /// the point, as `timestamp(3)` does. Other values stay as they are.
    pub fn rounded_to(self, digits: u8) -> Result<Self> {
        let unit = 10i128.pow(6u32.saturating_sub(digits.into()));
        let round = |micros: i128| (micros + micros.signum() * (unit / 2)) / unit * unit;
        let timestamp = |time: Timestamp| {
            time.map(|micros| round((micros - YEAR_2000).into()) as i64 + YEAR_2000)
        };
        Ok(match self {
            Self::Time(time) => Time::from_micros(round(time.micros().into()) as i64)?.into(),
            Self::Timestamp(time) => timestamp(time)?.into(),
            Self::TimestampTz(instant) => TimestampTz::from_utc(timestamp(instant.utc())?).into(),
            Self::Interval(interval) => {
                let micros = i128::from(interval.micros());
                if micros.abs() + unit / 2 > i64::MAX.into() {
                    return Err(Interval::overflow());
                }
                Interval::new(interval.months(), interval.days(), round(micros) as i64).into()
            }
            other => other,
        })
    }
}
