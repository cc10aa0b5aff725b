//! Values as keys, whose bytes sort as the values do.
//!
//! K1. Values of one kind compare as their encodings do, so equal values are encoded alike.
//! K2. No encoding is the start of another of its kind, so keys of several values sort by the
//!     first, then the second, and so on.
//! K3. Only null starts with the byte 0 or 255.

use crate::value::float_rank;
use crate::{Array, Date, Numeric, Timestamp, TimestampTz, Value};

const MIDDLE: u8 = 0x80;

/// How one part of a key sorts. The default is ascending, with nulls last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Order {
    /// Whether the greatest comes first.
    pub descending: bool,
    /// Whether nulls come before all else.
    pub nulls_first: bool,
}

impl Order {
    /// Sets whether the greatest comes first. Nulls stay where they are.
    #[must_use]
    pub fn with_descending(self, descending: bool) -> Self {
        Self { descending, ..self }
    }

    /// Sets whether nulls come before all else.
    #[must_use]
    pub fn with_nulls_first(self, nulls_first: bool) -> Self {
        Self { nulls_first, ..self }
    }

    /// The opposite order.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { descending: !self.descending, nulls_first: !self.nulls_first }
    }
}

/// The key of these values, each in the default order.
pub fn of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Vec<u8> {
    let mut key = Vec::new();
    values.into_iter().for_each(|value| push(&mut key, value, Order::default()));
    key
}

/// Adds a value to the end of a key.
#[inline]
pub fn push(key: &mut Vec<u8>, value: &Value, order: Order) {
    let start = key.len();
    match value {
        Value::Null => return key.push(if order.nulls_first { 0 } else { 0xff }),
        Value::Boolean(truth) => push_integer(key, (*truth).into()),
        Value::Integer(integer) => push_integer(key, *integer),
        Value::Date(date) => push_integer(key, date.days()),
        Value::Timestamp(timestamp) => push_integer(key, timestamp.micros()),
        Value::TimestampTz(instant) => push_integer(key, instant.micros()),
        Value::Time(time) => push_integer(key, time.micros()),
        Value::Interval(interval) => {
            let (days, micros) = interval.length();
            push_integer(key, days);
            push_integer(key, micros);
        }
        Value::Numeric(numeric) => push_numeric(key, numeric),
        Value::Real(real) => push_float(key, (*real).into()),
        Value::Double(double) => push_float(key, *double),
        Value::Text(text) => push_bytes(key, text.as_bytes()),
        Value::Padded(text) => push_bytes(key, text.trim_end_matches(' ').as_bytes()),
        Value::Bytes(bytes) => push_bytes(key, bytes),
        Value::Uuid(uuid) => key.extend([MIDDLE].into_iter().chain(uuid.to_bytes())),
        Value::Inet(address) => address.push_key(key),
        Value::Json(text) => push_bytes(key, text.as_bytes()),
        Value::Jsonb(json) => key.extend(json.key()),
        Value::Label(label) => push_integer(key, label.rank()),
        Value::Array(array) => push_array(key, array),
    }
    if order.descending {
        invert(&mut key[start..]);
    }
}

/// The least key after all that start with `prefix`, if there is one.
pub fn after(prefix: &[u8]) -> Option<Vec<u8>> {
    let last = prefix.iter().rposition(|byte| *byte != 0xff)?;
    let mut key = prefix[..=last].to_vec();
    key[last] += 1;
    Some(key)
}

/// The kinds of value whose keys tell all there is to them, as that of `1.00` does not.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Legible {
    Boolean,
    Integer,
    Text,
    Date,
    Timestamp,
    TimestampTz,
}

impl Legible {
    /// Takes a value from the start of a key, unless that is damaged.
    #[inline]
    pub fn take(self, key: &mut &[u8], order: Order) -> Option<Value> {
        let flip = if order.descending { 0xff } else { 0 };
        let first = match *key.split_off_first()? {
            0 | 0xff => return Some(Value::Null),
            first => first ^ flip,
        };
        if self == Self::Text {
            return take_text(key, flip);
        }
        let (sign, length) =
            if first < MIDDLE { (-1, MIDDLE - 1 - first) } else { (0, first - MIDDLE) };
        let bytes = key.split_off(..usize::from(length))?;
        let integer = bytes.iter().fold(sign, |high: i64, byte| high << 8 | i64::from(byte ^ flip));
        Some(match self {
            Self::Boolean => Value::Boolean(integer != 0),
            Self::Integer | Self::Text => Value::Integer(integer),
            Self::Date => Value::Date(Date::from_stored(integer)?),
            Self::Timestamp => Value::Timestamp(Timestamp::from_stored(integer)?),
            Self::TimestampTz => TimestampTz::from_utc(Timestamp::from_stored(integer)?).into(),
        })
    }
}

fn take_text(key: &mut &[u8], flip: u8) -> Option<Value> {
    let length = key.iter().position(|byte| *byte == flip)?;
    let written = &key.split_off(..=length)?[..length];
    if flip == 0 && !written.contains(&1) {
        return str::from_utf8(written).ok().map(Value::from);
    }
    let mut written = written.iter().map(|byte| byte ^ flip);
    let mut bytes = Vec::with_capacity(length);
    while let Some(byte) = written.next() {
        bytes.push(if byte == 1 { written.next()?.checked_sub(1)? } else { byte });
    }
    String::from_utf8(bytes).ok().map(Value::from)
}

fn invert(bytes: &mut [u8]) {
    bytes.iter_mut().for_each(|byte| *byte = !*byte);
}

/// The first byte gives the sign and the length, so that small numbers are short.
#[inline]
pub(crate) fn push_integer(key: &mut Vec<u8>, integer: i64) {
    let magnitude = if integer < 0 { !integer } else { integer };
    let length = 8 - magnitude.leading_zeros() as u8 / 8;
    key.push(if integer < 0 { MIDDLE - 1 - length } else { MIDDLE + length });
    // Eight bytes are copied faster than a number that varies.
    let end = key.len() + usize::from(length);
    key.extend_from_slice(&integer.unbounded_shl(8 * u32::from(8 - length)).to_be_bytes());
    key.truncate(end);
}

/// A zero follows its items, and by K3 sorts before any further one.
fn push_array(key: &mut Vec<u8>, array: &Array) {
    key.push(MIDDLE);
    array.items().iter().for_each(|item| push(key, item, Order::default()));
    key.push(0);
    push_integer(key, array.first().into());
}

fn push_float(key: &mut Vec<u8>, float: f64) {
    key.push(MIDDLE);
    key.extend_from_slice(&float_rank(float).to_be_bytes());
}

/// The first byte gives the sign and the magnitude, or says that a magnitude which is far from 0
/// comes next. Pairs of digits follow, and then a zero.
pub(crate) fn push_numeric(key: &mut Vec<u8>, numeric: &Numeric) {
    const TINY: u8 = 0x81;
    const HUGE: u8 = 0xfc;
    const INFINITY: u8 = 0xfd;
    const NAN: u8 = 0xfe;
    let start = key.len();
    match numeric.magnitude() {
        None if numeric.is_finite() => key.push(MIDDLE),
        None => key.push(if numeric.is_nan() { NAN } else { INFINITY }),
        Some(magnitude) => {
            if magnitude.abs() < 60 {
                key.push((0xc0 + magnitude) as u8);
            } else {
                key.push(if magnitude < 0 { TINY } else { HUGE });
                push_integer(key, magnitude.into());
            }
            for pair in numeric.significant_digits().as_bytes().chunks(2) {
                key.push(1 + (pair[0] - b'0') * 10 + pair.get(1).map_or(0, |digit| digit - b'0'));
            }
            key.push(0);
        }
    }
    if numeric.is_negative() {
        invert(&mut key[start..]);
    }
}

/// A zero ends it, so the bytes 0 and 1 are written as 1 1 and 1 2.
pub(crate) fn push_bytes(key: &mut Vec<u8>, bytes: &[u8]) {
    key.push(MIDDLE);
    // A test that never stops early takes many bytes at a time.
    if bytes.iter().fold(true, |is_plain, byte| is_plain & (*byte > 1)) {
        key.extend_from_slice(bytes);
    } else {
        for &byte in bytes {
            if byte <= 1 { key.extend([1, byte + 1]) } else { key.push(byte) }
        }
    }
    key.push(0);
}
