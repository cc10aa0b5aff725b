//! Values as records: a version, and then each value with a tag that tells its kind.
//!
//! A row can be read without knowing its types, and may have fewer values than its reader
//! expects. So a field can be added to the end without rewriting old rows.
//!
//! Reading fails only with [`Damaged`](ErrorKind::Damaged), for bytes that are not a row of this
//! version.

use crate::{
    Array, Date, Error, ErrorKind, Inet, Interval, Jsonb, Label, Numeric, Result, Time, Timestamp,
    TimestampTz, Uuid, Value,
};

const VERSION: u8 = 1;

const NULL: u8 = 0;
const FALSE: u8 = 1;
const TRUE: u8 = 2;
const INTEGER: u8 = 3;
const NUMERIC: u8 = 4;
const REAL: u8 = 5;
const DOUBLE: u8 = 6;
const TEXT: u8 = 7;
const BYTES: u8 = 8;
const DATE: u8 = 9;
const TIMESTAMP: u8 = 10;
const LONG_NUMERIC: u8 = 11;
const NEGATIVE_INFINITY: u8 = 12;
const INFINITY: u8 = 13;
const NAN: u8 = 14;
const TIMESTAMP_TZ: u8 = 15;
const TIME: u8 = 16;
const INTERVAL: u8 = 17;
const PADDED: u8 = 18;
const UUID: u8 = 19;
const INET: u8 = 20;
const JSON: u8 = 21;
const JSONB: u8 = 22;
const LABEL: u8 = 23;
const ARRAY: u8 = 24;
const VECTOR: u8 = 25;

/// The record of these values.
pub fn encode<'a>(values: impl IntoIterator<Item = &'a Value>) -> Vec<u8> {
    let mut record = Vec::with_capacity(128);
    record.push(VERSION);
    values.into_iter().for_each(|value| push(&mut record, value));
    record
}

/// All the values of a record.
pub fn decode(record: &[u8]) -> Result<Vec<Value>> {
    let mut fields = Fields::of(record)?;
    std::iter::from_fn(|| fields.read().transpose()).collect()
}

#[inline]
fn push(record: &mut Vec<u8>, value: &Value) {
    match value {
        Value::Null => record.push(NULL),
        Value::Boolean(truth) => record.push(if *truth { TRUE } else { FALSE }),
        Value::Integer(integer) => push_number(record, INTEGER, (*integer).into()),
        Value::Numeric(numeric) => match (numeric.mantissa(), u8::try_from(numeric.scale())) {
            (Some(mantissa), Ok(scale)) => {
                push_number(record, NUMERIC, mantissa);
                record.push(scale);
            }
            _ => push_rare_numeric(record, numeric),
        },
        Value::Real(real) => record.extend([REAL].into_iter().chain(real.to_le_bytes())),
        Value::Double(double) => record.extend([DOUBLE].into_iter().chain(double.to_le_bytes())),
        Value::Text(text) => push_bytes(record, TEXT, text.as_bytes()),
        Value::Bytes(bytes) => push_bytes(record, BYTES, bytes),
        Value::Date(date) => push_number(record, DATE, date.days().into()),
        Value::Timestamp(timestamp) => push_number(record, TIMESTAMP, timestamp.micros().into()),
        Value::TimestampTz(instant) => push_number(record, TIMESTAMP_TZ, instant.micros().into()),
        Value::Time(time) => push_number(record, TIME, time.micros().into()),
        Value::Interval(interval) => {
            push_number(record, INTERVAL, interval.months().into());
            push_untagged(record, interval.days().into());
            push_untagged(record, interval.micros().into());
        }
        Value::Padded(text) => push_bytes(record, PADDED, text.as_bytes()),
        Value::Uuid(uuid) => record.extend([UUID].into_iter().chain(uuid.to_bytes())),
        Value::Inet(address) => push_bytes(record, INET, &address.to_stored()),
        Value::Json(text) => push_bytes(record, JSON, text.as_bytes()),
        Value::Jsonb(json) => push_bytes(record, JSONB, json.as_str().as_bytes()),
        Value::Label(label) => {
            push_bytes(record, LABEL, label.text().as_bytes());
            push_untagged(record, label.rank().into());
        }
        Value::Array(array) => push_array(record, array),
    }
}

/// Its length in bytes comes first, so that it can be passed over.
fn push_array(record: &mut Vec<u8>, array: &Array) {
    let mut body = Vec::new();
    push_untagged(&mut body, array.first().into());
    array.items().iter().for_each(|item| push(&mut body, item));
    push_bytes(record, if array.is_vector() { VECTOR } else { ARRAY }, &body);
}

fn push_rare_numeric(record: &mut Vec<u8>, numeric: &Numeric) {
    match numeric.mantissa_bytes() {
        Some(bytes) => {
            push_bytes(record, LONG_NUMERIC, &bytes);
            push_untagged(record, numeric.scale().into());
        }
        None if numeric.is_nan() => record.push(NAN),
        None => record.push(if numeric.is_negative() { NEGATIVE_INFINITY } else { INFINITY }),
    }
}

#[inline]
fn push_number(record: &mut Vec<u8>, tag: u8, number: i128) {
    record.push(tag);
    push_untagged(record, number);
}

/// The sign goes in the lowest bit, and then seven bits in each byte.
#[inline]
fn push_untagged(record: &mut Vec<u8>, number: i128) {
    let mut bits = ((number << 1) ^ (number >> 127)) as u128;
    while bits >= 0x80 {
        record.push(bits as u8 | 0x80);
        bits >>= 7;
    }
    record.push(bits as u8);
}

fn push_bytes(record: &mut Vec<u8>, tag: u8, bytes: &[u8]) {
    push_number(record, tag, bytes.len() as i128);
    record.extend_from_slice(bytes);
}

/// Reads a record's values in turn, and passes cheaply over those that are not wanted.
#[derive(Debug)]
pub struct Fields<'a>(&'a [u8]);

#[cold]
fn damaged() -> Error {
    Error::new(ErrorKind::Damaged, "a record is not a row of values")
}

impl<'a> Fields<'a> {
    /// Starts before the first value.
    #[inline]
    pub fn of(record: &'a [u8]) -> Result<Self> {
        match record {
            [VERSION, rest @ ..] => Ok(Self(rest)),
            [] => Err(damaged()),
            [version, ..] => Err(Error::new(
                ErrorKind::Damaged,
                format_args!("a row has version {version}, and only {VERSION} is known"),
            )),
        }
    }

    /// The next value, if there is one.
    #[inline]
    pub fn read(&mut self) -> Result<Option<Value>> {
        let mut value = Value::Null;
        Ok(self.read_into(&mut value)?.then_some(value))
    }

    /// Puts the next value in `place`, and returns whether there was one. A string that is there
    /// already is not made again.
    #[inline]
    pub fn read_into(&mut self, place: &mut Value) -> Result<bool> {
        match self.byte() {
            None => return Ok(false),
            Some(INTEGER) => *place = Value::Integer(self.integer().ok_or_else(damaged)?),
            Some(TEXT) => {
                let bytes = self.bytes().ok_or_else(damaged)?;
                if !matches!(place, Value::Text(old) if old.as_bytes() == bytes) {
                    *place = str::from_utf8(bytes).map_err(|_| damaged())?.into();
                }
            }
            Some(tag) => *place = self.rarer_value(tag).ok_or_else(damaged)?,
        }
        Ok(true)
    }

    /// Passes over so many values, or all that are left.
    #[inline]
    pub fn skip(&mut self, count: usize) -> Result<()> {
        for _ in 0..count {
            let Some(tag) = self.byte() else { break };
            let passed = match tag {
                TEXT | BYTES | PADDED | JSON | JSONB | ARRAY => self.bytes().is_some(),
                INTEGER | DATE | TIMESTAMP | TIMESTAMP_TZ | TIME => self.integer().is_some(),
                _ => self.rarer_value(tag).is_some(),
            };
            if !passed {
                return Err(damaged());
            }
        }
        Ok(())
    }

    /// Any but an integer or a string.
    fn rarer_value(&mut self, tag: u8) -> Option<Value> {
        Some(match tag {
            NULL => Value::Null,
            FALSE | TRUE => Value::Boolean(tag == TRUE),
            NUMERIC => Value::Numeric(Numeric::new(self.number()?, self.byte()?.into()).ok()?),
            LONG_NUMERIC => {
                Numeric::from_mantissa_bytes(self.bytes()?, self.narrow()?).ok()?.into()
            }
            NEGATIVE_INFINITY => Numeric::NEG_INFINITY.into(),
            INFINITY => Numeric::INFINITY.into(),
            NAN => Numeric::NAN.into(),
            REAL => Value::Real(f32::from_le_bytes(self.0.split_off(..4)?.try_into().ok()?)),
            DOUBLE => Value::Double(f64::from_le_bytes(self.0.split_off(..8)?.try_into().ok()?)),
            BYTES => self.bytes()?.into(),
            DATE => Date::from_stored(self.integer()?)?.into(),
            TIMESTAMP => Timestamp::from_stored(self.integer()?)?.into(),
            TIMESTAMP_TZ => TimestampTz::from_utc(Timestamp::from_stored(self.integer()?)?).into(),
            TIME => Time::from_micros(self.integer()?).ok()?.into(),
            INTERVAL => Interval::new(self.narrow()?, self.narrow()?, self.integer()?).into(),
            PADDED => Value::Padded(str::from_utf8(self.bytes()?).ok()?.into()),
            UUID => Uuid::from_bytes(self.0.split_off(..16)?.try_into().ok()?).into(),
            INET => Inet::from_stored(self.bytes()?)?.into(),
            JSON => Value::Json(self.text()?.into()),
            JSONB => Jsonb::from_normal(self.text()?).into(),
            LABEL => {
                let text = self.text()?;
                Label::new(self.integer()?, text).into()
            }
            ARRAY | VECTOR => Fields(self.bytes()?).array(tag)?.into(),
            _ => return None,
        })
    }

    fn array(mut self, tag: u8) -> Option<Array> {
        let first = self.narrow()?;
        let mut items = Vec::new();
        while let Some(next) = self.0.first() {
            // So damage cannot make the reading go ever deeper.
            if matches!(*next, ARRAY | VECTOR) {
                return None;
            }
            items.push(self.read().ok()??);
        }
        if tag == ARRAY {
            return Array::starting_at(first, items).ok();
        }
        let numbers = items.iter().map(|item| crate::FromValue::from_value(item).ok());
        numbers.collect::<Option<Vec<i64>>>().map(Array::vector)
    }

    fn text(&mut self) -> Option<&'a str> {
        str::from_utf8(self.bytes()?).ok()
    }

    #[inline]
    fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    #[inline]
    fn bytes(&mut self) -> Option<&'a [u8]> {
        let length: usize = self.narrow()?;
        self.0.split_off(..length)
    }

    #[inline]
    fn narrow<N: TryFrom<i64>>(&mut self) -> Option<N> {
        self.integer()?.try_into().ok()
    }

    #[inline]
    fn integer(&mut self) -> Option<i64> {
        // Most are short, and need no wide arithmetic.
        let mut bits = 0;
        for (place, byte) in self.0.iter().take(8).enumerate() {
            bits |= i64::from(byte & 0x7f) << (7 * place);
            if *byte < 0x80 {
                self.0 = &self.0[place + 1..];
                return Some((bits >> 1) ^ -(bits & 1));
            }
        }
        self.number()?.try_into().ok()
    }

    fn number(&mut self) -> Option<i128> {
        let mut bits = 0u128;
        for shift in (0..128).step_by(7) {
            let byte = self.byte()?;
            bits |= u128::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some((bits >> 1) as i128 ^ -((bits & 1) as i128));
            }
        }
        None
    }
}
