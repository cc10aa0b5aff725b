//! Values as they travel, in PostgreSQL's text and binary forms.

use std::fmt::Write;
use std::net::IpAddr;

use bytes::{Buf, BufMut, BytesMut};
use koda_sql::{
    Array, Date, Inet, Interval, Locale, Numeric, Time, Timestamp, TimestampTz, Type, Uuid, Value,
};

use crate::channel::utf8;
use crate::fault::{FEATURE_NOT_SUPPORTED, Fault, INVALID_BINARY, Outcome, PROTOCOL_VIOLATION};

/// PostgreSQL counts from 2000, and koda from 1970.
const EPOCH_DAYS: i64 = 10_957;
const EPOCH_MICROS: i64 = EPOCH_DAYS * 86_400_000_000;
/// The signs of a binary `numeric`.
const POSITIVE: u16 = 0;
const NEGATIVE: u16 = 0x4000;
const NAN: u16 = 0xc000;
const INFINITY: u16 = 0xd000;
const NEGATIVE_INFINITY: u16 = 0xf000;
/// The families of a binary `inet`.
const IPV4: u8 = 2;
const IPV6: u8 = 3;
/// A binary `jsonb` is this, and then its text.
const JSONB_VERSION: u8 = 1;
const DATATYPE_MISMATCH: &str = "42804";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text = 0,
    Binary = 1,
}

/// The formats of a list of values: none for all text, one for all, or one for each.
#[derive(Clone, Default)]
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

    pub fn all(is_binary: bool) -> Self {
        Self(if is_binary { vec![Format::Binary as i16] } else { Vec::new() })
    }

    pub fn at(&self, place: usize) -> Format {
        if self.0.get(place).or(self.0.first()) == Some(&1) { Format::Binary } else { Format::Text }
    }
}

/// The type that a client declares for a parameter.
pub fn declared(oid: u32) -> Outcome<Type> {
    // The type of a user's is found from how the parameter is used.
    const FIRST_USER_OID: u32 = 16_384;
    match oid {
        0 | FIRST_USER_OID.. => Ok(Type::Unknown),
        _ => Type::from_oid(oid, -1).ok_or_else(|| {
            Fault::error(
                FEATURE_NOT_SUPPORTED,
                format_args!("a parameter's type, with OID {oid}, is not supported"),
            )
        }),
    }
}

/// Text is left for the statement to read as its type.
pub fn decode(bytes: &[u8], ty: Type, format: Format) -> Outcome<Value> {
    fn sized<const N: usize>(bytes: &[u8]) -> Outcome<[u8; N]> {
        bytes.try_into().map_err(|_| malformed())
    }
    let invalid = |cause| Fault::from(koda_sql::Error::from(cause));
    let timestamp = || match i64::from_be_bytes(sized(bytes)?) {
        i64::MAX => Ok(Timestamp::INFINITY),
        i64::MIN => Ok(Timestamp::NEG_INFINITY),
        micros => Timestamp::from_micros(micros.saturating_add(EPOCH_MICROS)).map_err(invalid),
    };
    Ok(match ty.unlimited() {
        _ if format == Format::Text || ty.is_string() => utf8(bytes)?.into(),
        Type::Boolean => (sized::<1>(bytes)? != [0]).into(),
        Type::SmallInt => i16::from_be_bytes(sized(bytes)?).into(),
        Type::Integer => i32::from_be_bytes(sized(bytes)?).into(),
        Type::BigInt => i64::from_be_bytes(sized(bytes)?).into(),
        Type::Oid | Type::RegClass | Type::RegType => u32::from_be_bytes(sized(bytes)?).into(),
        Type::Real => f32::from_be_bytes(sized(bytes)?).into(),
        Type::Double => f64::from_be_bytes(sized(bytes)?).into(),
        Type::Numeric => numeric(bytes).ok_or_else(malformed)?.into(),
        Type::Bytes => bytes.into(),
        Type::Date => Value::Date(match i32::from_be_bytes(sized(bytes)?) {
            i32::MAX => Date::INFINITY,
            i32::MIN => Date::NEG_INFINITY,
            days => Date::from_days(i64::from(days) + EPOCH_DAYS).map_err(invalid)?,
        }),
        Type::Timestamp => timestamp()?.into(),
        Type::TimestampTz => TimestampTz::from_utc(timestamp()?).into(),
        Type::Time => Time::from_micros(i64::from_be_bytes(sized(bytes)?)).map_err(invalid)?.into(),
        Type::Interval => {
            let mut fields = &sized::<16>(bytes)?[..];
            let (micros, days, months) = (fields.get_i64(), fields.get_i32(), fields.get_i32());
            Interval::new(months, days, micros).into()
        }
        Type::Json | Type::Enum(_) => utf8(bytes)?.into(),
        Type::Jsonb => utf8(bytes.strip_prefix(&[JSONB_VERSION]).ok_or_else(malformed)?)?.into(),
        Type::Letter => utf8(&sized::<1>(bytes)?)?.trim_end_matches('\0').into(),
        Type::Uuid => Uuid::from_bytes(sized(bytes)?).into(),
        // As text, so that a `cidr` is checked for bits past its prefix.
        Type::Inet | Type::Cidr => inet(bytes)
            .map(|own| format!("{}/{}", own.address(), own.prefix()))
            .ok_or_else(malformed)?
            .into(),
        _ if let Some(element) = ty.element() => array(bytes, element)?.into(),
        _ => return Err(malformed()),
    })
}

/// It is a family, a prefix, whether it is a `cidr`, the address's length, and the address.
fn inet(bytes: &[u8]) -> Option<Inet> {
    let (address, prefix) = match bytes.split_first_chunk()? {
        (&[IPV4, prefix, _, 4], address) => (<[u8; 4]>::try_from(address).ok()?.into(), prefix),
        (&[IPV6, prefix, _, 16], address) => (<[u8; 16]>::try_from(address).ok()?.into(), prefix),
        _ => return None,
    };
    Inet::new(address, prefix).ok()
}

/// It is a count of dimensions, whether an item is null, the items' type, each dimension's length
/// and first subscript, and then each item after its length.
fn array(mut bytes: &[u8], element: Type) -> Outcome<Array> {
    let word = |bytes: &mut &[u8]| bytes.try_get_i32().map_err(|_| malformed());
    let (dimensions, flags, oid) = (word(&mut bytes)?, word(&mut bytes)?, word(&mut bytes)?);
    let (length, first) = match (dimensions, flags) {
        (0, 0 | 1) => (0, 1),
        (1, 0 | 1) => (word(&mut bytes)?, word(&mut bytes)?),
        (2..=6, _) => {
            return Err(Fault::error(
                FEATURE_NOT_SUPPORTED,
                "an array of several dimensions is not supported",
            ));
        }
        _ => return Err(malformed()),
    };
    if Type::from_oid(oid.cast_unsigned(), -1).is_some_and(|own| own != element.unlimited()) {
        let message = format!("binary data has items of the type with OID {oid}, not of {element}");
        return Err(Fault::error(DATATYPE_MISMATCH, message));
    }
    let length = usize::try_from(length).map_err(|_| malformed())?;
    Array::check_length(length).map_err(koda_sql::Error::from)?;
    let mut items = Vec::new();
    for _ in 0..length {
        items.push(match word(&mut bytes)? {
            -1 => Value::Null,
            size => {
                let item = usize::try_from(size).ok().and_then(|size| bytes.split_off(..size));
                decode(item.ok_or_else(malformed)?, element, Format::Binary)?
            }
        });
    }
    match bytes.is_empty() {
        true => Ok(Array::starting_at(first, items).map_err(koda_sql::Error::from)?),
        false => Err(malformed()),
    }
}

fn put_array(array: &Array, element: Type, locale: &Locale, out: &mut BytesMut) {
    let items = array.items();
    out.put_i32((!items.is_empty()).into());
    out.put_i32(items.iter().any(Value::is_null).into());
    out.put_u32(element.oid());
    if !items.is_empty() {
        out.put_i32(items.len() as i32);
        out.put_i32(array.first());
    }
    items.iter().for_each(|item| encode(item, element, Format::Binary, locale, out));
}

fn put_inet(inet: Inet, is_cidr: bool, out: &mut BytesMut) {
    let (family, address) = match inet.address() {
        IpAddr::V4(address) => (IPV4, address.octets().to_vec()),
        IpAddr::V6(address) => (IPV6, address.octets().to_vec()),
    };
    out.put_slice(&[family, inet.prefix(), is_cidr.into(), address.len() as u8]);
    out.put_slice(&address);
}

fn malformed() -> Fault {
    Fault::error(INVALID_BINARY, "incorrect binary data format")
}

/// It is a count of digits in base 10,000, the weight of the first, a sign, a scale, and the digits.
fn numeric(bytes: &[u8]) -> Option<Numeric> {
    let (words, []) = bytes.as_chunks::<2>() else { return None };
    let words = Vec::from_iter(words.iter().map(|word| u16::from_be_bytes(*word)));
    let (&[count, weight, sign, scale], digits) = words.split_first_chunk()?;
    let size = || Numeric::from_groups(weight.cast_signed(), digits, scale).ok();
    match sign {
        _ if digits.len() != usize::from(count) => None,
        POSITIVE => size(),
        NEGATIVE => Some(-size()?),
        NAN => Some(Numeric::NAN),
        INFINITY => Some(Numeric::INFINITY),
        NEGATIVE_INFINITY => Some(Numeric::NEG_INFINITY),
        _ => None,
    }
}

/// Appends a value to `out`, after its length.
pub fn encode(value: &Value, ty: Type, format: Format, locale: &Locale, out: &mut BytesMut) {
    let start = out.len();
    out.put_i32(-1);
    match (value, format, ty) {
        (Value::Null, ..) => return,
        (Value::Text(text), Format::Binary, Type::Letter) => {
            out.put_u8(text.bytes().next().unwrap_or(0))
        }
        (Value::Text(text), ..) => out.put_slice(text.as_bytes()),
        (Value::Boolean(truth), Format::Binary, _) => out.put_u8((*truth).into()),
        (Value::Integer(integer), Format::Binary, Type::SmallInt) => out.put_i16(*integer as i16),
        (Value::Integer(integer), Format::Binary, Type::Integer) => out.put_i32(*integer as i32),
        (Value::Integer(integer), Format::Binary, Type::BigInt) => out.put_i64(*integer),
        (Value::Integer(integer), Format::Binary, Type::Oid) => out.put_u32(*integer as u32),
        (Value::Real(real), Format::Binary, _) => out.put_f32(*real),
        (Value::Double(double), Format::Binary, _) => out.put_f64(*double),
        (Value::Numeric(numeric), Format::Binary, _) => put_numeric(numeric, out),
        (Value::Bytes(bytes), Format::Binary, _) => out.put_slice(bytes),
        (Value::Date(date), Format::Binary, _) => {
            out.put_i32((date.days() - if date.is_finite() { EPOCH_DAYS } else { 0 }) as i32);
        }
        (Value::Timestamp(time), Format::Binary, _) => put_timestamp(*time, out),
        (Value::TimestampTz(instant), Format::Binary, _) => put_timestamp(instant.utc(), out),
        (Value::Time(time), Format::Binary, _) => out.put_i64(time.micros()),
        (Value::Interval(interval), Format::Binary, _) => {
            out.put_i64(interval.micros());
            out.put_i32(interval.days());
            out.put_i32(interval.months());
        }
        (Value::Uuid(uuid), Format::Binary, _) => out.put_slice(&uuid.to_bytes()),
        (Value::Inet(inet), Format::Binary, _) => put_inet(*inet, ty == Type::Cidr, out),
        (Value::Jsonb(json), Format::Binary, _) => {
            out.put_u8(JSONB_VERSION);
            out.put_slice(json.as_str().as_bytes());
        }
        (Value::Array(array), Format::Binary, _) if let Some(element) = ty.element() => {
            put_array(array, element, locale, out)
        }
        _ => write!(out, "{}", value.display_in(locale)).expect("a buffer takes any text"),
    }
    // If it does not fit, nor does its row, which is then refused.
    let length = (out.len() - start - 4) as u32;
    out[start..start + 4].copy_from_slice(&length.to_be_bytes());
}

/// The infinities are the least and greatest integers, here as there. So are those of dates.
fn put_timestamp(time: Timestamp, out: &mut BytesMut) {
    out.put_i64(time.micros() - if time.is_finite() { EPOCH_MICROS } else { 0 });
}

fn put_numeric(numeric: &Numeric, out: &mut BytesMut) {
    let sign = match (numeric.is_finite(), numeric.is_negative()) {
        _ if numeric.is_nan() => NAN,
        (true, false) => POSITIVE,
        (true, true) => NEGATIVE,
        (false, false) => INFINITY,
        (false, true) => NEGATIVE_INFINITY,
    };
    let (weight, digits) = numeric.groups();
    let head = [digits.len() as u16, weight.cast_unsigned(), sign, numeric.scale()];
    head.iter().chain(&digits).for_each(|word| out.put_u16(*word));
}
