//! Making a value into one of another type.

use crate::{Error, ErrorKind, Numeric, Result, Rounding, Type, Value};

impl Type {
    /// Converts a value to be stored as this type. A number is rounded to the type's scale, and a
    /// string is [parsed](Self::parse), with the errors of that.
    ///
    /// It fails with [`OutOfRange`](ErrorKind::OutOfRange) or [`TooLong`](ErrorKind::TooLong) if
    /// the value does not fit, and with [`WrongType`](ErrorKind::WrongType) if its kind does not
    /// convert.
    pub fn assign(self, value: Value) -> Result<Value> {
        Ok(match (value, self) {
            (Value::Null, _) => Value::Null,
            (Value::Integer(integer), _) if self.is_integer() => self.fit_integer(integer)?,
            (value, Self::Unknown) => value,
            (value, _) if self == value.ty() => value,
            (value, _) if self.is_string() => return self.fit_string(value, false),
            (Value::Text(text), _) => self.parse(&text)?,
            (Value::Boolean(truth), Self::Integer) => Value::Integer(truth.into()),
            (Value::Integer(integer), Self::Boolean) => Value::Boolean(integer != 0),
            (Value::Integer(integer), Self::Real) => Value::Real(integer as f32),
            (Value::Integer(integer), Self::Double) => Value::Double(integer as f64),
            (Value::Integer(integer), _) if self.is_number() => self.fit_numeric(integer.into())?,
            (Value::Numeric(numeric), _) if self.is_number() => self.fit_numeric(numeric)?,
            (Value::Real(real), _) if self.is_number() => self.fit_float(real.into(), 6)?,
            (Value::Double(double), _) if self.is_number() => self.fit_float(double, 15)?,
            (Value::Date(date), Self::Timestamp) => Value::Timestamp(date.into()),
            (Value::Timestamp(timestamp), Self::Date) => Value::Date(timestamp.date()),
            (value, _) => {
                let message = format!("cannot cast type {} to {self}", value.ty());
                return Err(Error::new(ErrorKind::WrongType, message));
            }
        })
    }

    /// Like [`assign`](Self::assign), but a string that is too long is cut short.
    pub fn cast(self, value: Value) -> Result<Value> {
        match self.is_string() && !value.is_null() {
            true => self.fit_string(value, true),
            false => self.assign(value),
        }
    }

    /// Fills a value of a `Char` type with blanks to its length. Others stay as they are.
    pub fn pad(self, value: Value) -> Value {
        match (self, &value) {
            (Self::Char(Some(length)), Value::Text(text)) => {
                let blanks = (length as usize).saturating_sub(text.chars().count());
                (text.to_string() + &" ".repeat(blanks)).into()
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
            Self::Real => Ok(Value::Real(numeric.to_f64() as f32)),
            Self::Double => Ok(Value::Double(numeric.to_f64())),
            Self::Decimal { precision, scale } => {
                let rounded = numeric.round(scale.into(), Rounding::Nearest)?;
                let whole_digits = i32::from(precision) - i32::from(scale);
                if rounded.magnitude() > Some(whole_digits) || rounded.scale() != scale {
                    let message = format!("numeric field overflow: {numeric} does not fit {self}");
                    return Err(Error::new(ErrorKind::OutOfRange, message));
                }
                Ok(Value::Numeric(rounded))
            }
            _ => {
                let whole = numeric.round(0, Rounding::Nearest)?.mantissa();
                self.fit_integer(whole.try_into().map_err(|_| Error::out_of_range(self))?)
            }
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
            Self::Numeric if float.is_finite() => {
                let text = format!("{float:.*e}", digits - 1);
                let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
                self.parse(&format!("{}e{exponent}", mantissa.trim_end_matches('0')))
            }
            Self::BigInt if (i64::MIN as f64..-(i64::MIN as f64)).contains(&whole) => {
                self.fit_integer(whole as i64)
            }
            _ => Err(Error::out_of_range(self)),
        }
    }

    fn fit_string(self, value: Value, cuts: bool) -> Result<Value> {
        let text = match value {
            Value::Text(text) => text,
            Value::Boolean(truth) => truth.to_string().into(),
            other => other.to_string().into(),
        };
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
