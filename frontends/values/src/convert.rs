//! Between values and Rust's own types.

use crate::{
    Array, Date, Error, ErrorKind, Inet, Interval, Jsonb, Label, Numeric, Result, Time, Timestamp,
    TimestampTz, Uuid, Value,
};

/// A Rust type that a [`Value`] can be read as. Null is read only as an `Option` or a `Value`.
/// An instant can also be read as a [`Timestamp`], in UTC.
pub trait FromValue<'a>: Sized {
    /// Fails with [`WrongType`](ErrorKind::WrongType) if the value is of another kind, and with
    /// [`OutOfRange`](ErrorKind::OutOfRange) if it does not fit.
    fn from_value(value: &'a Value) -> Result<Self>;
}

fn mismatch(value: &Value, wanted: &str) -> Error {
    let message = match value {
        Value::Null => format!("cannot read null as {wanted}: ask for an Option"),
        _ => format!("cannot read a value of type {} as {wanted}", value.ty()),
    };
    Error::new(ErrorKind::WrongType, message)
}

macro_rules! conversions {
    ($($rust:ty: $variant:ident($inner:ident) => $read:expr $(, $also:pat => $other:expr)*;)*) => {$(
        impl<'a> From<$rust> for Value {
            #[inline]
            fn from(value: $rust) -> Self {
                Self::$variant(value.into())
            }
        }

        impl<'a> FromValue<'a> for $rust {
            #[inline]
            fn from_value(value: &'a Value) -> Result<Self> {
                match value {
                    Value::$variant($inner) => Ok($read),
                    $($also => Ok($other),)*
                    _ => Err(mismatch(value, stringify!($rust))),
                }
            }
        }
    )*};
}

fn narrow<T: TryFrom<i64>>(integer: i64) -> Result<T> {
    let name = std::any::type_name::<T>();
    T::try_from(integer).map_err(|_| Error::out_of_range(format_args!("{integer} as {name} is")))
}

conversions! {
    bool: Boolean(truth) => *truth;
    i16: Integer(integer) => narrow(*integer)?;
    i32: Integer(integer) => narrow(*integer)?;
    u32: Integer(integer) => narrow(*integer)?;
    i64: Integer(integer) => *integer;
    f32: Real(real) => *real;
    f64: Double(double) => *double;
    Numeric: Numeric(numeric) => numeric.clone();
    &'a str: Text(text) => text, Value::Padded(text) | Value::Json(text) => text,
        Value::Jsonb(json) => json.as_str(), Value::Label(label) => label.text();
    String: Text(text) => text.to_string(), Value::Padded(text) | Value::Json(text) => text.to_string(),
        Value::Jsonb(json) => json.to_string(), Value::Label(label) => label.text().into();
    &'a [u8]: Bytes(bytes) => bytes;
    Vec<u8>: Bytes(bytes) => bytes.to_vec();
    Date: Date(date) => *date;
    Timestamp: Timestamp(timestamp) => *timestamp, Value::TimestampTz(instant) => instant.utc();
    TimestampTz: TimestampTz(instant) => *instant;
    Time: Time(time) => *time;
    Interval: Interval(interval) => *interval;
    Uuid: Uuid(uuid) => *uuid;
    Inet: Inet(address) => *address;
    Jsonb: Jsonb(json) => json.clone();
    Label: Label(label) => label.clone();
    Array: Array(array) => array.clone();
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<'a, T: FromValue<'a>> FromValue<'a> for Option<T> {
    fn from_value(value: &'a Value) -> Result<Self> {
        if value.is_null() { Ok(None) } else { T::from_value(value).map(Some) }
    }
}

impl FromValue<'_> for Value {
    fn from_value(value: &Value) -> Result<Self> {
        Ok(value.clone())
    }
}

impl<'a> FromValue<'a> for &'a Array {
    fn from_value(value: &'a Value) -> Result<Self> {
        if let Value::Array(array) = value { Ok(array) } else { Err(mismatch(value, "Array")) }
    }
}

impl<'a> FromValue<'a> for &'a Jsonb {
    fn from_value(value: &'a Value) -> Result<Self> {
        if let Value::Jsonb(json) = value { Ok(json) } else { Err(mismatch(value, "Jsonb")) }
    }
}

impl Array {
    /// Its items, as a Rust type. It fails as [reading one](FromValue::from_value) does.
    pub fn to_vec<'a, T: FromValue<'a>>(&'a self) -> Result<Vec<T>> {
        self.items().iter().map(T::from_value).collect()
    }
}
