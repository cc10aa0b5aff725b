//! Making a value into one of an item's type. Nothing is cut off, and only binary fractions round.

use koda_values::{Type, Value};

use super::exact::check_characters;
use super::{Exact, Item, ItemType};
use crate::error::excerpt;
use crate::{Error, Result, Status};

impl ItemType {
    pub fn convert(self, value: &Value) -> Result<Value, Status> {
        match (self, value) {
            (_, Value::Null | Value::Boolean(_) | Value::Bytes(_)) => Err(Status::Conversion),
            (_, Value::Padded(text)) => self.convert(&Value::Text(text.clone())),
            (Self::Text { chars }, Value::Text(text)) => match text.trim_end_matches(' ') {
                kept if kept.len() > chars && kept.chars().count() > chars => {
                    Err(Status::Truncation)
                }
                kept if kept.len() == text.len() => Ok(value.clone()),
                kept => Ok(kept.into()),
            },
            (Self::Text { .. }, _) => self.convert(&shown(value).into()),
            (Self::Date, _) => match Type::Timestamp.assign(value.clone()) {
                Ok(Value::Timestamp(time)) if time.is_finite() => Ok(time.into()),
                _ => Err(Status::Conversion),
            },
            _ if !value.ty().is_number() && !value.ty().is_string() => Err(Status::Conversion),
            (Self::Exact { scale, .. }, Value::Real(_) | Value::Double(_)) => {
                let places = scale.min(0).unsigned_abs() as usize;
                self.convert(&format!("{:.places$}", float(value)?).into())
            }
            (Self::Exact { below, above, scale }, _) => {
                let number = Exact::of(value)?;
                match number.units(scale)? <= if number.is_negative { below } else { above } {
                    true => Ok(number.to_value(scale)),
                    false => Err(Status::Overflow),
                }
            }
            (Self::Double, _) => float(value).map(Value::Double),
            (Self::Real, _) => match float(value)? {
                wide if (wide as f32).is_infinite() => Err(Status::Overflow),
                wide if wide as f32 == 0.0 && wide != 0.0 => Err(Status::Underflow),
                wide => Ok(Value::Real(wide as f32)),
            },
        }
    }

    fn capacity(self) -> String {
        match self {
            Self::Text { chars } => format!("text of up to {chars} characters"),
            Self::Exact { below, above, scale } => {
                let end = |sign, units| {
                    let number = Exact::parse(&format!("{sign}{units}e{scale}"));
                    number.unwrap_or(Exact::ZERO).to_value(scale)
                };
                let least = end('-', below);
                let most = end('+', above);
                let step = end('+', 1);
                format!("numbers from {least} to {most}, in steps of {step}")
            }
            Self::Real => "binary fractions of 32 bits".into(),
            Self::Double => "binary fractions of 64 bits".into(),
            Self::Date => "dates such as 2025-12-31 or 2025-12-31 23:59:59".into(),
        }
    }

    /// Like [`convert`](Self::convert), with an error that names the item.
    #[inline]
    pub fn convert_for(self, item: &str, value: &Value) -> Result<Value> {
        self.convert(value).map_err(|status| {
            let value = excerpt(shown(value));
            let capacity = self.capacity();
            Error::new(status, format!("{value} does not fit {item}, which holds {capacity}"))
        })
    }
}

impl Item {
    #[inline]
    pub fn convert(&self, value: &Value) -> Result<Value> {
        self.ty.convert_for(&self.name, value)
    }
}

/// By way of its digits, so that the 0.1 of 32 bits becomes the 0.1 of 64.
fn float(value: &Value) -> Result<f64, Status> {
    match *value {
        Value::Double(double) if double.is_finite() => return Ok(double),
        Value::Real(real) if real.is_finite() => {}
        Value::Double(_) | Value::Real(_) => return Err(Status::Conversion),
        Value::Numeric(ref number) if !number.is_finite() => return Err(Status::Conversion),
        _ => {}
    }
    let text = value.to_string();
    let text = text.trim_ascii();
    check_characters(text)?;
    let mut digits = text.bytes().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e'));
    match text.parse::<f64>().map_err(|_| Status::IllegalNumber)? {
        float if float.is_infinite() => Err(Status::Overflow),
        0.0 if digits.any(|byte| matches!(byte, b'1'..=b'9')) => Err(Status::Underflow),
        float => Ok(float),
    }
}

/// A value as text. A date has a time only if that is not midnight.
pub fn shown(value: &Value) -> String {
    match value {
        Value::Timestamp(time) if time.micros_of_day() == 0 => time.date().to_string(),
        other => other.to_string(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_no_item_holds_is_refused_and_a_long_number_is_stored_as_text() {
        let exact = |scale| ItemType::Exact { below: u128::MAX, above: u128::MAX, scale };
        let number = |text| Type::Numeric.parse(text).unwrap();
        let time = Type::Time.parse("10:00").unwrap();
        for value in [number("NaN"), number("-Infinity"), "infinity".into(), time] {
            for ty in [exact(0), ItemType::Double, ItemType::Date] {
                assert!(ty.convert(&value).is_err(), "{value} as {ty:?}");
            }
        }
        assert_eq!(exact(0).convert(&number("1e40")), Err(Status::Overflow));
        for (scale, text, ty) in [
            (0, "-79228162514264337593543950335", Type::Numeric),
            (0, "79228162514264337593543950336", Type::Text),
            (0, "340282366920938463463374607431768211455", Type::Text),
            (-28, "0.0000000000000000000000000001", Type::Numeric),
            (-29, "0.00000000000000000000000000001", Type::Text),
        ] {
            let stored = exact(scale).convert(&number(text)).unwrap();
            assert_eq!((&*stored.to_string(), stored.ty()), (text, ty));
        }
    }
}
