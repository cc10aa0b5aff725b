//! The names of types.

use koda_values::{Numeric, Type};
use sqlparser::ast::{CharacterLength, DataType as Written, ExactNumberInfo, TimezoneInfo};

use super::local_name;
use crate::{Error, Result};

const MAX_LENGTH: u64 = 10 << 20;

pub fn column_type(written: &Written) -> Result<Type> {
    use ExactNumberInfo::{None as Any, Precision, PrecisionAndScale};
    Ok(match written {
        Written::Bool | Written::Boolean => Type::Boolean,
        Written::SmallInt(None) | Written::Int2(None) => Type::SmallInt,
        Written::Int(None) | Written::Integer(None) | Written::Int4(None) => Type::Integer,
        Written::BigInt(None) | Written::Int8(None) => Type::BigInt,
        Written::Real | Written::Float4 | Written::Float(Precision(1..=24)) => Type::Real,
        Written::DoublePrecision | Written::Float8 => Type::Double,
        Written::Float(Any | Precision(25..=53)) => Type::Double,
        Written::Numeric(size) | Written::Decimal(size) | Written::Dec(size) => match *size {
            Any => Type::Numeric,
            Precision(precision) => decimal(precision, 0)?,
            PrecisionAndScale(precision, scale) => decimal(precision, scale)?,
        },
        Written::Text => Type::Text,
        Written::Varchar(limit)
        | Written::CharacterVarying(limit)
        | Written::CharVarying(limit) => Type::VarChar(length(limit)?),
        Written::Char(limit) | Written::Character(limit) => Type::Char(length(limit)?.or(Some(1))),
        Written::Bytea => Type::Bytes,
        Written::Date => Type::Date,
        Written::Timestamp(None | Some(6), TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => {
            Type::Timestamp
        }
        Written::Custom(name, modifiers) if modifiers.is_empty() => {
            match &*local_name(name, "pg_catalog")?.text {
                "bpchar" => Type::Char(None),
                "text" | "name" => Type::Text,
                "int2" => Type::SmallInt,
                "int4" => Type::Integer,
                "int8" => Type::BigInt,
                other => bail!(UNDEFINED_OBJECT, "type \"{other}\" does not exist"),
            }
        }
        // It may be nested too deeply to print.
        Written::Array(_) => return Err(Error::unsupported("an array type")),
        other => {
            return Err(Error::unsupported(format_args!(
                "type {}",
                other.to_string().to_lowercase()
            )));
        }
    })
}

fn decimal(precision: u64, scale: i64) -> Result<Type> {
    match (u16::try_from(precision), u8::try_from(scale)) {
        (Ok(precision @ 1..=1000), Ok(scale @ ..=Numeric::MAX_SCALE)) => {
            Ok(Type::Decimal { precision, scale })
        }
        _ => Err(error!(
            INVALID_PARAMETER_VALUE,
            "numeric takes a precision from 1 to 1000, and a scale from 0 to {}",
            Numeric::MAX_SCALE
        )),
    }
}

fn length(limit: &Option<CharacterLength>) -> Result<Option<u32>> {
    match *limit {
        None => Ok(None),
        Some(CharacterLength::IntegerLength { length: length @ 1..=MAX_LENGTH, unit: None }) => {
            Ok(Some(length as u32))
        }
        Some(_) => {
            bail!(INVALID_PARAMETER_VALUE, "a length must be from 1 to {MAX_LENGTH} characters")
        }
    }
}
