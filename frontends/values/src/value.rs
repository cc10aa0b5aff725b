//! One value, of any type.

use std::cmp::Ordering;
use std::sync::Arc;

use crate::{
    Array, Date, Inet, Interval, Jsonb, Label, Numeric, Time, Timestamp, TimestampTz, Type, Uuid,
};

/// One value. It is cheap to clone, and displays as PostgreSQL writes it.
///
/// Values are totally ordered, as their [keys](crate::key) are: null equals itself and follows all
/// else, and so does NaN among fractions. To compare values of two kinds, [cast](Type::cast) one.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Value {
    /// No value.
    #[default]
    Null,
    /// True or false.
    Boolean(bool),
    /// An integer of any width.
    Integer(i64),
    /// An exact decimal number.
    Numeric(Numeric),
    /// A binary fraction of 32 bits.
    Real(f32),
    /// A binary fraction of 64 bits.
    Double(f64),
    /// A string. Strings sort by their code points.
    Text(Arc<str>),
    /// Any bytes.
    Bytes(Arc<[u8]>),
    /// A day.
    Date(Date),
    /// A day and a time.
    Timestamp(Timestamp),
    /// An instant.
    TimestampTz(TimestampTz),
    /// A time of day.
    Time(Time),
    /// A length of time.
    Interval(Interval),
    /// A string of the type `character`, with its trailing blanks. It is shown and read with them,
    /// but is compared as the `Text` without them.
    #[doc(hidden)]
    Padded(Arc<str>),
    /// A UUID.
    Uuid(Uuid),
    /// The address of a host or of a network.
    Inet(Inet),
    /// JSON, as it was written. It is compared as that text.
    Json(Arc<str>),
    /// JSON, in a normal form.
    Jsonb(Jsonb),
    /// A value of an enumeration.
    Label(Label),
    /// An array.
    Array(Array),
}

impl Value {
    /// Whether it is null.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The [widest](Type::widest) type that it is a value of.
    pub fn ty(&self) -> Type {
        self.kind().1
    }

    fn kind(&self) -> (u8, Type) {
        match self {
            Self::Boolean(_) => (0, Type::Boolean),
            Self::Integer(_) => (1, Type::BigInt),
            Self::Numeric(_) => (2, Type::Numeric),
            Self::Real(_) => (3, Type::Real),
            Self::Double(_) => (4, Type::Double),
            Self::Text(_) | Self::Padded(_) => (5, Type::Text),
            Self::Bytes(_) => (6, Type::Bytes),
            Self::Date(_) => (7, Type::Date),
            Self::Timestamp(_) => (8, Type::Timestamp),
            Self::TimestampTz(_) => (9, Type::TimestampTz),
            Self::Time(_) => (10, Type::Time),
            Self::Interval(_) => (11, Type::Interval),
            Self::Uuid(_) => (12, Type::Uuid),
            Self::Inet(address) => (13, address.ty()),
            Self::Json(_) => (14, Type::Json),
            Self::Jsonb(_) => (15, Type::Jsonb),
            Self::Label(_) => (16, Type::Label),
            Self::Array(_) => (17, Type::Array),
            Self::Null => (18, Type::Unknown),
        }
    }

    /// As much of a string as is compared.
    pub(crate) fn unpadded(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Padded(text) => Some(text.trim_end_matches(' ')),
            _ => None,
        }
    }

    /// About how much memory it takes. It is for koda's own limits, and may change in any release.
    #[doc(hidden)]
    #[inline]
    pub fn size_bytes(&self) -> usize {
        const SHARING_BYTES: usize = 32;
        size_of::<Self>()
            + match self {
                Self::Text(text) | Self::Padded(text) | Self::Json(text) => {
                    SHARING_BYTES + text.len()
                }
                Self::Numeric(number) => number.shared_bytes().map_or(0, |n| SHARING_BYTES + n),
                Self::Bytes(bytes) => SHARING_BYTES + bytes.len(),
                Self::Jsonb(json) => 3 * SHARING_BYTES + json.as_str().len(),
                Self::Label(label) => 2 * SHARING_BYTES + label.text().len(),
                Self::Array(array) => {
                    3 * SHARING_BYTES + array.items().iter().map(Self::size_bytes).sum::<usize>()
                }
                _ => 0,
            }
    }
}

/// A number that sorts as the fraction does, with one zero, and one NaN above all else.
pub(crate) fn float_rank(float: f64) -> u64 {
    match (float + 0.0).to_bits() {
        _ if float.is_nan() => u64::MAX,
        bits if bits >> 63 == 1 => !bits,
        bits => bits | 1 << 63,
    }
}

impl Ord for Value {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Integer(a), Self::Integer(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Boolean(a), Self::Boolean(b)) => a.cmp(b),
            (Self::Numeric(a), Self::Numeric(b)) => a.cmp(b),
            (Self::Real(a), Self::Real(b)) => float_rank((*a).into()).cmp(&float_rank((*b).into())),
            (Self::Double(a), Self::Double(b)) => float_rank(*a).cmp(&float_rank(*b)),
            (Self::Bytes(a), Self::Bytes(b)) => a.cmp(b),
            (Self::Date(a), Self::Date(b)) => a.cmp(b),
            (Self::Timestamp(a), Self::Timestamp(b)) => a.cmp(b),
            (Self::TimestampTz(a), Self::TimestampTz(b)) => a.cmp(b),
            (Self::Time(a), Self::Time(b)) => a.cmp(b),
            (Self::Interval(a), Self::Interval(b)) => a.cmp(b),
            (Self::Uuid(a), Self::Uuid(b)) => a.cmp(b),
            (Self::Inet(a), Self::Inet(b)) => a.cmp(b),
            (Self::Json(a), Self::Json(b)) => a.cmp(b),
            (Self::Jsonb(a), Self::Jsonb(b)) => a.key().cmp(&b.key()),
            (Self::Label(a), Self::Label(b)) => a.rank().cmp(&b.rank()),
            (Self::Array(a), Self::Array(b)) => a.compare(b),
            _ => (self.kind().0, self.unpadded()).cmp(&(other.kind().0, other.unpadded())),
        }
    }
}

impl PartialOrd for Value {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Value {}
