//! Values as they travel, in PostgreSQL's text and binary forms.

use std::fmt::Write;

use bytes::{BufMut, BytesMut};
use koda_sql::{Date, Numeric, Timestamp, Type, Value};

use crate::channel::utf8;
use crate::fault::{FEATURE_NOT_SUPPORTED, Fault, INVALID_BINARY, Outcome, PROTOCOL_VIOLATION};

/// PostgreSQL counts from 2000, and koda from 1970.
const EPOCH_DAYS: i64 = 10_957;
const EPOCH_MICROS: i64 = EPOCH_DAYS * 86_400_000_000;
/// A binary `numeric` has digits in base 10,000, each of which holds so many decimal ones.
const GROUP: usize = 4;
const NEGATIVE: u16 = 0x4000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text = 0,
    Binary = 1,
}

/// The formats of a list of values: none for all text, one for all, or one for each.
#[derive(Default)]
pub struct Formats(Vec<i16>);

impl Formats {
    pub fn new(codes: Vec<i16>, values: usize) -> Outcome<Self> {
        if let Some(code) = codes.iter().find(|code| !(0..=1).contains(*code)) {
            return Err(Fault::error(
                PROTOCOL_VIOLATION,
                format_args!("unsupported format code: {code}"),
            ));
        } else if codes.len() > 1 && codes.len() != values {
            let message =
                format_args!("bind message has {} formats for {values} values", codes.len());
            return Err(Fault::error(PROTOCOL_VIOLATION, message));
        }
        Ok(Self(codes))
    }

    pub fn at(&self, place: usize) -> Format {
        if self.0.get(place).or(self.0.first()) == Some(&1) { Format::Binary } else { Format::Text }
    }
}

/// The type that a client declares for a parameter.
pub fn declared(oid: u32) -> Outcome<Type> {
    const NAME: u32 = 19;
    const OID: u32 = 26;
    match oid {
        0 => Ok(Type::Unknown),
        NAME => Ok(Type::Text),
        OID => Ok(Type::Integer),
        _ => Type::from_oid(oid, -1).ok_or_else(|| {
            Fault::error(
                FEATURE_NOT_SUPPORTED,
                format_args!("a parameter's type, with OID {oid}, is not supported"),
            )
            .with_detail("There are no time zones, times, intervals, UUIDs, JSON or arrays.")
        }),
    }
}

/// Text is left for the statement to read as its type.
pub fn decode(bytes: &[u8], ty: Type, format: Format) -> Outcome<Value> {
    fn sized<const N: usize>(bytes: &[u8]) -> Outcome<[u8; N]> {
        bytes.try_into().map_err(|_| malformed())
    }
    let invalid = |cause| Fault::from(koda_sql::Error::from(cause));
    Ok(match ty {
        _ if format == Format::Text || ty.is_string() => utf8(bytes)?.into(),
        Type::Boolean => (sized::<1>(bytes)? != [0]).into(),
        Type::SmallInt => i16::from_be_bytes(sized(bytes)?).into(),
        Type::Integer => i32::from_be_bytes(sized(bytes)?).into(),
        Type::BigInt => i64::from_be_bytes(sized(bytes)?).into(),
        Type::Real => f32::from_be_bytes(sized(bytes)?).into(),
        Type::Double => f64::from_be_bytes(sized(bytes)?).into(),
        Type::Numeric => numeric_text(bytes).ok_or_else(malformed)?.into(),
        Type::Bytes => bytes.into(),
        Type::Date => {
            let days = i64::from(i32::from_be_bytes(sized(bytes)?)) + EPOCH_DAYS;
            Date::from_days(days).map_err(invalid)?.into()
        }
        Type::Timestamp => {
            let micros = i64::from_be_bytes(sized(bytes)?).saturating_add(EPOCH_MICROS);
            Timestamp::from_micros(micros).map_err(invalid)?.into()
        }
        _ => return Err(malformed()),
    })
}

fn malformed() -> Fault {
    Fault::error(INVALID_BINARY, "incorrect binary data format")
}

/// It is a count of digits, the weight of the first, a sign, a scale, and the digits.
fn numeric_text(bytes: &[u8]) -> Option<String> {
    let (words, []) = bytes.as_chunks::<2>() else { return None };
    let words = Vec::from_iter(words.iter().map(|word| u16::from_be_bytes(*word)));
    let (&[count, weight, sign, scale], digits) = words.split_first_chunk()?;
    if digits.len() != usize::from(count) || digits.iter().any(|digit| *digit > 9999) {
        return None;
    }
    let sign = match sign {
        0 => "",
        NEGATIVE => "-",
        0xc000 => return Some("NaN".into()),
        0xd000 | 0xf000 => return Some("Infinity".into()),
        _ => return None,
    };
    let weight = i32::from(weight.cast_signed());
    let scale = usize::from(scale);
    let group = |power: i32| {
        let digit = usize::try_from(weight - power).ok().and_then(|place| digits.get(place));
        format!("{:04}", digit.unwrap_or(&0))
    };
    // Past this many places on either side, it is too large or is rounded anyway.
    const PLACES: i32 = 16;
    let whole = String::from_iter(((weight - PLACES).max(0)..=weight.max(0)).rev().map(group));
    let fraction = String::from_iter((1..=PLACES).map(|place| group(-place)));
    Some(format!("{sign}{whole}.{fraction:.scale$}"))
}

/// Appends a value to `out`, after its length.
pub fn encode(value: &Value, ty: Type, format: Format, out: &mut BytesMut) {
    let start = out.len();
    out.put_i32(-1);
    match (value, format, ty) {
        (Value::Null, ..) => return,
        (Value::Boolean(truth), Format::Binary, _) => out.put_u8((*truth).into()),
        (Value::Integer(integer), Format::Binary, Type::SmallInt) => out.put_i16(*integer as i16),
        (Value::Integer(integer), Format::Binary, Type::Integer) => out.put_i32(*integer as i32),
        (Value::Integer(integer), Format::Binary, Type::BigInt) => out.put_i64(*integer),
        (Value::Real(real), Format::Binary, _) => out.put_f32(*real),
        (Value::Double(double), Format::Binary, _) => out.put_f64(*double),
        (Value::Numeric(numeric), Format::Binary, _) => put_numeric(*numeric, out),
        (Value::Bytes(bytes), Format::Binary, _) => out.put_slice(bytes),
        (Value::Date(date), Format::Binary, _) => out.put_i32((date.days() - EPOCH_DAYS) as i32),
        (Value::Timestamp(time), Format::Binary, _) => out.put_i64(time.micros() - EPOCH_MICROS),
        _ => write!(out, "{value}").expect("a buffer takes any text"),
    }
    // If it does not fit, nor does its row, which is then refused.
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_be_bytes());
}

fn put_numeric(numeric: Numeric, out: &mut BytesMut) {
    let scale = usize::from(numeric.scale());
    let fraction_groups = scale.div_ceil(GROUP);
    let mut rest =
        numeric.mantissa().unsigned_abs() * 10u128.pow((fraction_groups * GROUP - scale) as u32);
    let mut digits = Vec::new();
    while rest > 0 {
        digits.push((rest % 10_000) as u16);
        rest /= 10_000;
    }
    let weight =
        if digits.is_empty() { 0 } else { digits.len() as i16 - fraction_groups as i16 - 1 };
    let digits = &digits[digits.iter().take_while(|digit| **digit == 0).count()..];
    let sign = if numeric.mantissa() < 0 { NEGATIVE } else { 0 };
    let head = [digits.len() as u16, weight.cast_unsigned(), sign, scale as u16];
    head.iter().chain(digits.iter().rev()).for_each(|word| out.put_u16(*word));
}
