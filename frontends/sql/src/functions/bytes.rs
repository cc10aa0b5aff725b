//! Functions of `bytea`: parts, digests and encodings.

use base64::Engine;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};
use koda_values::Value;
use md5::{Digest, Md5};
use sha2::{Sha224, Sha256, Sha384, Sha512};

use super::text::check_length;
use super::{Arguments, Function, pure};
use crate::Type::{BigInt, Bytes, Integer, Name, Text};
use crate::{Error, Result, limits};

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    pure("substring", &[Bytes, Integer, Integer], Bytes, substring).optional(1),
    pure("substr", &[Bytes, Integer, Integer], Bytes, substring).optional(1),
    pure("overlay", &[Bytes, Bytes, Integer, Integer], Bytes, overlay).optional(1),
    pure("position", &[Bytes, Bytes], Integer, |a| {
        let found = memchr::memmem::find(a.bytes(0)?, a.bytes(1)?);
        Ok(found.map_or(0, |place| place as i64 + 1).into())
    }),
    pure("btrim", &[Bytes, Bytes], Bytes, |a| trim(a, true, true)),
    pure("ltrim", &[Bytes, Bytes], Bytes, |a| trim(a, true, false)),
    pure("rtrim", &[Bytes, Bytes], Bytes, |a| trim(a, false, true)),
    pure("bit_length", &[Bytes], Integer, |a| Integer.assign((8 * a.bytes(0)?.len() as i64).into())),
    pure("bit_length", &[Text], Integer, |a| Integer.assign((8 * a.bytes(0)?.len() as i64).into())),
    pure("get_byte", &[Bytes, Integer], Integer, |a| Ok(i64::from(a.bytes(0)?[place(a)?]).into())),
    pure("set_byte", &[Bytes, Integer, Integer], Bytes, |a| {
        let mut bytes = a.bytes(0)?.to_vec();
        bytes[place(a)?] = a.get::<i64>(2)? as u8;
        Ok(bytes.into())
    }),
    pure("md5", &[Text], Text, |a| Ok(hex(&Md5::digest(a.bytes(0)?)).into())),
    pure("md5", &[Bytes], Text, |a| Ok(hex(&Md5::digest(a.bytes(0)?)).into())),
    pure("sha224", &[Bytes], Bytes, |a| Ok(Sha224::digest(a.bytes(0)?).to_vec().into())),
    pure("sha256", &[Bytes], Bytes, |a| Ok(Sha256::digest(a.bytes(0)?).to_vec().into())),
    pure("sha384", &[Bytes], Bytes, |a| Ok(Sha384::digest(a.bytes(0)?).to_vec().into())),
    pure("sha512", &[Bytes], Bytes, |a| Ok(Sha512::digest(a.bytes(0)?).to_vec().into())),
    pure("to_hex", &[Integer], Text, |a| Ok(format!("{:x}", a.get::<i32>(0)?).into())),
    pure("to_hex", &[BigInt], Text, |a| Ok(format!("{:x}", a.get::<i64>(0)?).into())),
    pure("encode", &[Bytes, Text], Text, encode),
    pure("decode", &[Text, Text], Bytes, decode),
    pure("convert_to", &[Text, Name], Bytes, |a| check_utf8(a).and_then(|()| Ok(a.bytes(0)?.into()))),
    pure("convert_from", &[Bytes, Name], Text, |a| {
        check_utf8(a)?;
        let Ok(text) = str::from_utf8(a.bytes(0)?) else {
            bail!(INVALID_ENCODING, "invalid byte sequence for encoding \"UTF8\"")
        };
        limits::check_text(text).map(|()| text.into())
    }),
];

const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new().with_decode_allow_trailing_bits(true),
);
/// So many bytes make a line of base 64.
const LINE_BYTES: usize = 57;

impl<'a> Arguments<'a> {
    /// Those of a string too.
    fn bytes(self, place: usize) -> Result<&'a [u8]> {
        match &self.values[place] {
            Value::Text(text) => Ok(text.as_bytes()),
            _ => self.get(place),
        }
    }
}

/// The bytes from `start` up to `end`, counted from 0, as far as there are any.
fn cut(bytes: &[u8], start: i64, end: i64) -> &[u8] {
    let offset = |place: i64| place.clamp(0, bytes.len() as i64) as usize;
    &bytes[offset(start)..offset(end.max(start))]
}

fn substring(a: Arguments<'_>) -> Result<Value> {
    let start: i64 = a.get(1)?;
    let count: i64 = a.or(2, i64::MAX / 2)?;
    if count < 0 {
        bail!(SUBSTRING_ERROR, "negative substring length not allowed");
    }
    Ok(cut(a.bytes(0)?, start - 1, start - 1 + count).into())
}

fn overlay(a: Arguments<'_>) -> Result<Value> {
    let (old, new) = (a.bytes(0)?, a.bytes(1)?);
    let start: i64 = a.get(2)?;
    let end = start + a.or(3, new.len() as i64)?;
    if start <= 0 {
        bail!(SUBSTRING_ERROR, "negative substring length not allowed");
    }
    Integer.assign(end.into())?;
    check_length(2 * old.len() + new.len())?;
    Ok([cut(old, 0, start - 1), new, cut(old, end - 1, i64::MAX)].concat().into())
}

fn trim(a: Arguments<'_>, start: bool, end: bool) -> Result<Value> {
    let (bytes, unwanted) = (a.bytes(0)?, a.bytes(1)?);
    let rest = &bytes[bytes.iter().take_while(|own| start && unwanted.contains(own)).count()..];
    let last = rest.iter().rev().take_while(|own| end && unwanted.contains(own)).count();
    Ok(rest[..rest.len() - last].into())
}

fn place(a: Arguments<'_>) -> Result<usize> {
    let (length, place) = (a.bytes(0)?.len() as i64, a.get::<i64>(1)?);
    if !(0..length).contains(&place) {
        bail!(ARRAY_SUBSCRIPT_ERROR, "index {place} out of valid range, 0..{}", length - 1);
    }
    Ok(place as usize)
}

fn hex(bytes: &[u8]) -> String {
    Value::from(bytes).to_string().split_off(2)
}

fn unknown_encoding(name: &str) -> Error {
    error!(INVALID_PARAMETER_VALUE, "unrecognized encoding: \"{name}\"")
}

fn encode(a: Arguments<'_>) -> Result<Value> {
    let bytes = a.bytes(0)?;
    check_length(4 * bytes.len())?;
    let line = |own: &[u8]| BASE64.encode(own) + if own.len() == LINE_BYTES { "\n" } else { "" };
    let escaped = |byte: &u8| match byte {
        0 | 128.. => format!("\\{byte:03o}"),
        b'\\' => "\\\\".into(),
        _ => char::from(*byte).to_string(),
    };
    Ok(match &*a.text(1)?.to_ascii_lowercase() {
        "hex" => hex(bytes),
        "base64" => bytes.chunks(LINE_BYTES).map(line).collect(),
        "escape" => bytes.iter().map(escaped).collect(),
        other => return Err(unknown_encoding(other)),
    }
    .into())
}

fn decode(a: Arguments<'_>) -> Result<Value> {
    let text = a.text(0)?;
    match &*a.text(1)?.to_ascii_lowercase() {
        "hex" => Bytes.parse(&format!("\\x{text}")),
        "base64" => match BASE64.decode(text.replace([' ', '\t', '\n', '\r'], "")) {
            Ok(bytes) => Ok(bytes.into()),
            Err(_) => bail!(INVALID_PARAMETER_VALUE, "invalid base64 data"),
        },
        "escape" if text.starts_with("\\x") => {
            bail!(INVALID_TEXT, "invalid input syntax for type bytea")
        }
        "escape" => Bytes.parse(text),
        other => Err(unknown_encoding(other)),
    }
}

fn check_utf8(a: Arguments<'_>) -> Result<()> {
    match &*a.text(1)?.to_ascii_lowercase().replace(['-', '_'], "") {
        "utf8" | "unicode" => Ok(()),
        _ => Err(Error::unsupported("any encoding but UTF8")),
    }
}
