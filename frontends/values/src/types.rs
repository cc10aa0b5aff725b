//! The types that a value can have.

use std::fmt::{self, Display};

/// The values that a column or an item may hold. Each may also be null.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// True or false.
    Boolean,
    /// An integer of 16 bits.
    SmallInt,
    /// An integer of 32 bits.
    Integer,
    /// An integer of 64 bits.
    BigInt,
    /// Any [`Numeric`](crate::Numeric).
    Numeric,
    /// A [`Numeric`](crate::Numeric) that is rounded to a fixed scale.
    Decimal {
        /// How many digits it may have in all, from 1 to 1,000.
        precision: u16,
        /// How many of them follow the point, from -1,000 to 1,000. At -2 it is rounded to hundreds.
        scale: i16,
    },
    /// A binary fraction of 32 bits.
    Real,
    /// A binary fraction of 64 bits.
    Double,
    /// Any string.
    Text,
    /// A string of at most so many characters, if a number is given.
    VarChar(Option<u32>),
    /// Like `VarChar`, but trailing blanks mean nothing. With a length, a value is kept without
    /// them and [padded](Self::pad) for show. With none, it keeps those that it has.
    Char(Option<u32>),
    /// Any bytes.
    Bytes,
    /// A day.
    Date,
    /// A day and a time, with no zone.
    Timestamp,
    /// An instant.
    TimestampTz,
    /// A time of day, with no zone.
    Time,
    /// A length of time.
    Interval,
    /// That of a null or a literal which nothing has given a type yet.
    Unknown,
    /// A UUID.
    Uuid,
    /// The address of a host, perhaps with its network.
    Inet,
    /// The address of a network.
    Cidr,
    /// JSON, as it was written.
    Json,
    /// JSON, in a normal form.
    Jsonb,
    /// A value of any enumeration. Only the enumeration itself can read one from text.
    Label,
    /// An array of anything. From text, it is read as one of strings.
    Array,
}

impl Type {
    /// Whether it is one of the three integers.
    pub fn is_integer(self) -> bool {
        matches!(self, Self::SmallInt | Self::Integer | Self::BigInt)
    }

    /// Whether it is a number of any kind.
    pub fn is_number(self) -> bool {
        self.is_integer() || matches!(self.unlimited(), Self::Numeric | Self::Real | Self::Double)
    }

    /// Whether it is a string of any kind.
    pub fn is_string(self) -> bool {
        matches!(self, Self::Text | Self::VarChar(_) | Self::Char(_))
    }

    /// The same type without its length, or its precision and scale.
    #[must_use]
    pub fn unlimited(self) -> Self {
        match self {
            Self::Decimal { .. } => Self::Numeric,
            Self::VarChar(_) => Self::VarChar(None),
            Self::Char(_) => Self::Char(None),
            other => other,
        }
    }

    /// The widest type whose values are held, compared and encoded as this one's are.
    #[must_use]
    pub fn widest(self) -> Self {
        match self {
            _ if self.is_integer() => Self::BigInt,
            _ if self.is_string() => Self::Text,
            other => other.unlimited(),
        }
    }
}

/// Its name in PostgreSQL.
impl Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Decimal { precision, scale } => return write!(f, "numeric({precision},{scale})"),
            Self::VarChar(Some(length)) => return write!(f, "character varying({length})"),
            Self::Char(Some(length)) => return write!(f, "character({length})"),
            Self::Boolean => "boolean",
            Self::SmallInt => "smallint",
            Self::Integer => "integer",
            Self::BigInt => "bigint",
            Self::Numeric => "numeric",
            Self::Real => "real",
            Self::Double => "double precision",
            Self::Text => "text",
            Self::VarChar(None) => "character varying",
            Self::Char(None) => "bpchar",
            Self::Bytes => "bytea",
            Self::Date => "date",
            Self::Timestamp => "timestamp without time zone",
            Self::TimestampTz => "timestamp with time zone",
            Self::Time => "time without time zone",
            Self::Interval => "interval",
            Self::Unknown => "unknown",
            Self::Uuid => "uuid",
            Self::Inet => "inet",
            Self::Cidr => "cidr",
            Self::Json => "json",
            Self::Jsonb => "jsonb",
            Self::Label => "anyenum",
            Self::Array => "anyarray",
        })
    }
}
