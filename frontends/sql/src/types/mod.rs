//! SQL's types. What PostgreSQL knows of each is in one [table](table::TYPES).
//!
//! A type here is a name for the values of one of `koda_values`' types, with casts of its own. So
//! SQL can have types that the other front ends do not.

mod array;
mod classes;
mod coercion;
mod enumeration;
mod table;

use std::fmt::{self, Display};

use koda_values::{Locale, Type as Held, Value};

pub use array::Element;
pub use classes::CLASSES;
pub use coercion::{Coercion, common_type, needed};
pub use enumeration::{Enumeration, Labels, Member};
pub use table::{Category, Entry, TYPES};

use crate::{Error, Result};

const MAX_LENGTH: i64 = 10 << 20;
/// A modifier counts the header of PostgreSQL's own values.
const HEADER_BYTES: i32 = 4;
/// An interval's modifier also tells its fields, and this stands for all of them.
const ALL_FIELDS: i32 = 0x7fff << 16;

/// The type of a column or a parameter. Each may also be null.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// `boolean`.
    Boolean,
    /// `smallint`.
    SmallInt,
    /// `integer`.
    Integer,
    /// `bigint`.
    BigInt,
    /// `numeric`.
    Numeric,
    /// `numeric(p,s)`.
    Decimal {
        /// How many digits it may have in all.
        precision: u16,
        /// How many of them follow the point.
        scale: i16,
    },
    /// `real`.
    Real,
    /// `double precision`.
    Double,
    /// `text`.
    Text,
    /// `varchar`, with its most characters if those are given.
    VarChar(Option<u32>),
    /// `char`, whose trailing blanks mean nothing in a comparison.
    Char(Option<u32>),
    /// `bytea`.
    Bytes,
    /// `date`.
    Date,
    /// `time`.
    Time,
    /// `timestamp`.
    Timestamp,
    /// `timestamptz`.
    TimestampTz,
    /// `interval`.
    Interval,
    /// One of the last four, with so many digits after the seconds' point.
    Rounded(Clock, u8),
    /// `oid`, a number in the catalogue.
    Oid,
    /// `regclass`, the number of a relation. A result gives it as its name, in `text`.
    RegClass,
    /// `regtype`, the same for a type.
    RegType,
    /// That of a null or a literal which nothing has given a type yet.
    Unknown,
    /// `uuid`.
    Uuid,
    /// `json`, which keeps its text as it was written. It cannot be compared.
    Json,
    /// `jsonb`.
    Jsonb,
    /// `inet`.
    Inet,
    /// `cidr`.
    Cidr,
    /// `name`, a string in the catalogue.
    Name,
    /// `"char"`, a letter in the catalogue.
    Letter,
    /// `int2vector`, an array in the catalogue whose subscripts start at 0.
    Int2Vector,
    /// `oidvector`, the same of `oid`.
    OidVector,
    /// An [array](Self::array) of one dimension.
    Array(Element),
    /// One that `CREATE TYPE ... AS ENUM` made.
    Enum(Enumeration),
    /// `regnamespace`, the number of a schema. A result gives this and the next two as names.
    RegNamespace,
    /// `regrole`, the number of a user.
    RegRole,
    /// `regproc`, the number of a function.
    RegProc,
    /// `void`, which a function gives that has nothing to tell. Its one value is the empty string.
    Void,
    /// The `record` of an index's column and its place, held as its text.
    #[doc(hidden)]
    Record,
    /// Only a function's signature has it.
    #[doc(hidden)]
    Generic(Generic),
}

/// PostgreSQL's `anyarray`, `anyelement` and so on.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Generic {
    Array,
    Element,
    Enum,
    CompatibleArray,
    Compatible,
}

/// A type that has seconds, in [`Type::Rounded`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Clock {
    /// `time`.
    Time,
    /// `timestamp`.
    Timestamp,
    /// `timestamptz`.
    TimestampTz,
    /// `interval`.
    Interval,
}

impl Clock {
    const ALL: [Self; 4] = [Self::Time, Self::Timestamp, Self::TimestampTz, Self::Interval];

    fn ty(self) -> Type {
        match self {
            Self::Time => Type::Time,
            Self::Timestamp => Type::Timestamp,
            Self::TimestampTz => Type::TimestampTz,
            Self::Interval => Type::Interval,
        }
    }
}

impl Type {
    /// Whether it is one of the three integers.
    pub fn is_integer(self) -> bool {
        matches!(self, Self::SmallInt | Self::Integer | Self::BigInt)
    }

    /// Whether it is a number of any kind.
    pub fn is_number(self) -> bool {
        self.entry().category == Category::Number
    }

    /// Whether it is a string of any kind.
    pub fn is_string(self) -> bool {
        matches!(self, Self::Text | Self::VarChar(_) | Self::Char(_) | Self::Name)
    }

    /// The same type without its length, or its precision and scale.
    #[must_use]
    #[inline]
    pub fn unlimited(self) -> Self {
        match self {
            Self::Decimal { .. } => Self::Numeric,
            Self::VarChar(_) => Self::VarChar(None),
            Self::Char(_) => Self::Char(None),
            Self::Rounded(clock, _) => clock.ty(),
            Self::Array(element) => Self::Array(element.unlimited()),
            other => other,
        }
    }

    /// The widest type whose values are held, compared and encoded as this one's are.
    #[must_use]
    pub fn widest(self) -> Self {
        match self {
            Self::Cidr => Self::Inet,
            Self::Array(element) => element.ty().widest().array().unwrap_or(self),
            _ if self.is_composed() => self,
            _ => Self::from(self.held().widest()),
        }
    }

    /// Reads a value of this type from text, in UTC. It fails as a literal of the type would.
    pub fn parse(self, text: &str) -> Result<Value> {
        match self.is_composed() {
            true => self.assign(text.into()),
            false => self.limit(self.held().parse(text)?),
        }
    }

    /// Converts a value to be stored as this type, in UTC. It fails if the value does not fit.
    pub fn assign(self, value: Value) -> Result<Value> {
        match self.is_composed() {
            true => self.convert(value, false, &Locale::default()),
            false => self.limit(self.held().assign(value)?),
        }
    }

    /// Like [`assign`](Self::assign), but a string that is too long is cut short.
    pub fn cast(self, value: Value) -> Result<Value> {
        match self.is_composed() {
            true => self.convert(value, true, &Locale::default()),
            false => self.limit(self.held().cast(value)?),
        }
    }

    /// Fills a value of a `Char` type with blanks to its length. Others stay as they are.
    pub fn pad(self, value: Value) -> Value {
        self.held().pad(value)
    }

    /// Like [`assign`](Self::assign), in a session's time zone and order of dates.
    #[inline]
    pub fn assign_in(self, value: Value, locale: &Locale) -> Result<Value> {
        self.convert(value, false, locale)
    }

    pub(crate) fn cast_in(self, value: Value, locale: &Locale) -> Result<Value> {
        self.convert(value, true, locale)
    }

    /// Whether the type that holds its values does not know enough to make one.
    fn is_composed(self) -> bool {
        matches!(self, Self::Array(_) | Self::Enum(_) | Self::Int2Vector | Self::OidVector)
    }

    #[inline]
    fn convert(self, value: Value, cuts: bool, locale: &Locale) -> Result<Value> {
        match self {
            Self::Array(element) => array::convert(value, element.ty(), cuts, locale),
            Self::Int2Vector | Self::OidVector => array::convert_vector(value, self.innermost()),
            Self::Enum(own) => own.convert(&value),
            _ if cuts => self.limit(self.held().cast_in(value, locale)?),
            _ => self.limit(self.held().assign_in(value, locale)?),
        }
    }

    /// Fails unless its values can be sorted, and told apart.
    pub(crate) fn check_comparable(self) -> Result<()> {
        if self.innermost() == Self::Json {
            let error = error!(
                UNDEFINED_FUNCTION,
                "could not identify an equality operator for type {self}"
            );
            return Err(error.with_hint("Use jsonb."));
        }
        Ok(())
    }

    /// Applies what the type that holds its values does not know of.
    #[inline]
    fn limit(self, value: Value) -> Result<Value> {
        match (self, value) {
            (Self::Rounded(_, digits), value) => Ok(value.rounded_to(digits)?),
            (_, Value::Integer(number)) if self.is_reference() => {
                let signed = i32::try_from(number).map(i32::cast_unsigned);
                let oid = signed.or(u32::try_from(number));
                oid.map(Value::from).map_err(|_| error!(OUT_OF_RANGE, "OID out of range"))
            }
            (Self::Letter, Value::Text(text)) => match text.chars().next() {
                Some(first) if !first.is_ascii() || (first == '\\' && text.len() == 4) => {
                    Err(Error::unsupported("a \"char\" outside ASCII"))
                }
                first => Ok(String::from_iter(first).into()),
            },
            (Self::Void, Value::Text(_)) => Ok("".into()),
            (_, value) => Ok(value),
        }
    }

    /// Whether its values are numbers in the catalogue.
    #[inline]
    pub(crate) fn is_reference(self) -> bool {
        use Type::{Oid, RegClass, RegNamespace, RegProc, RegRole, RegType};
        matches!(self, Oid | RegClass | RegType | RegNamespace | RegRole | RegProc)
    }

    #[inline]
    pub(crate) fn entry(self) -> &'static Entry {
        let plain = std::mem::discriminant(&self.unlimited());
        let is_own = |entry: &&Entry| std::mem::discriminant(&entry.ty) == plain;
        match self {
            Self::Array(_) => &table::ARRAYS,
            Self::Enum(_) => &table::ENUMS,
            Self::Generic(_) => &table::GENERICS,
            _ => TYPES.iter().find(is_own).expect("every type is in the table"),
        }
    }

    /// The type of its values.
    #[inline]
    pub(crate) fn held(self) -> Held {
        match self {
            Self::Decimal { precision, scale } => Held::Decimal { precision, scale },
            Self::VarChar(length) => Held::VarChar(length),
            Self::Char(length) => Held::Char(length),
            _ => self.entry().held,
        }
    }

    /// What nothing has given a type is text.
    pub(crate) fn known(self) -> Self {
        if self == Self::Unknown { Self::Text } else { self }
    }

    /// Fails unless a table can have a column of it.
    pub(crate) fn storable(self) -> Result<Self> {
        use Type::{Int2Vector, OidVector, Record, Unknown, Void};
        let is_passing = matches!(self, Int2Vector | OidVector | Unknown | Void | Record);
        match self.innermost().entry().naming.is_some() || is_passing {
            true => Err(Error::unsupported(format_args!("a column of type {self}"))),
            false => Ok(self),
        }
    }

    /// The type with this name in the catalogue, and the numbers that follow that in brackets.
    pub(crate) fn named(name: &str, modifiers: &[i64]) -> Result<Self> {
        let ty = match TYPES.iter().find(|entry| entry.name == name && entry.ty != Self::Record) {
            Some(entry) => entry.ty,
            None if let Some(rest) = name.strip_prefix('_')
                && TYPES.iter().any(|entry| entry.name == rest) =>
            {
                return Self::named(rest, modifiers)?.array();
            }
            None if table::OTHERS.contains(&name) => {
                return Err(Error::unsupported(format_args!("type {name}")));
            }
            None => bail!(UNDEFINED_OBJECT, "type \"{name}\" does not exist"),
        };
        let clock = Clock::ALL.into_iter().find(|clock| clock.ty() == ty);
        Ok(match (ty, clock, modifiers) {
            (_, _, []) => ty,
            (Self::Numeric, _, &[precision @ 1..=1000]) => {
                Self::Decimal { precision: precision as u16, scale: 0 }
            }
            (Self::Numeric, _, &[precision @ 1..=1000, scale @ -1000..=1000]) => {
                Self::Decimal { precision: precision as u16, scale: scale as i16 }
            }
            (Self::Numeric, ..) => bail!(
                INVALID_PARAMETER_VALUE,
                "numeric takes a precision from 1 to 1000, and a scale from -1000 to 1000"
            ),
            (Self::VarChar(_), _, &[length @ 1..=MAX_LENGTH]) => Self::VarChar(Some(length as u32)),
            (Self::Char(_), _, &[length @ 1..=MAX_LENGTH]) => Self::Char(Some(length as u32)),
            (Self::VarChar(_) | Self::Char(_), ..) => {
                bail!(INVALID_PARAMETER_VALUE, "a length must be from 1 to {MAX_LENGTH} characters")
            }
            (_, Some(clock), &[digits @ (0..)]) => Self::Rounded(clock, digits.min(6) as u8),
            _ => bail!(SYNTAX_ERROR, "type {ty} takes no such modifier"),
        })
    }
}

/// For [the server](crate::serving).
#[doc(hidden)]
impl Type {
    /// Its number in PostgreSQL.
    pub fn oid(self) -> u32 {
        match self {
            Self::Array(element) => element.array_oid(),
            Self::Enum(own) => own.oid,
            _ => self.entry().oid,
        }
    }

    /// Its length, or its precision and scale, as PostgreSQL packs them. With none it is -1.
    pub fn modifier(self) -> i32 {
        match self {
            Self::Char(Some(length)) | Self::VarChar(Some(length)) => {
                length.cast_signed().saturating_add(HEADER_BYTES)
            }
            Self::Decimal { precision, scale } => {
                (i32::from(precision) << 16 | (i32::from(scale) & 0x7ff)) + HEADER_BYTES
            }
            Self::Rounded(Clock::Interval, digits) => ALL_FIELDS | i32::from(digits),
            Self::Rounded(_, digits) => digits.into(),
            Self::Array(element) => element.ty().modifier(),
            _ => -1,
        }
    }

    /// The size of its values in PostgreSQL, or -1 if that varies.
    pub fn fixed_bytes(self) -> i16 {
        self.entry().bytes
    }

    /// The type with this [`oid`](Self::oid) and [`modifier`](Self::modifier), if there is one.
    pub fn from_oid(oid: u32, modifier: i32) -> Option<Self> {
        let Some(entry) = TYPES.iter().find(|entry| entry.oid == oid) else {
            return Self::array_with_oid(oid, modifier);
        };
        let size = i64::from(modifier) - i64::from(HEADER_BYTES);
        let modifiers = match entry.ty {
            _ if modifier < 0 => return Some(entry.ty),
            Self::Numeric => vec![size >> 16, ((size & 0x7ff) ^ 0x400) - 0x400],
            Self::VarChar(_) | Self::Char(_) => vec![size],
            _ => vec![(modifier & 0xffff).into()],
        };
        Some(Self::named(entry.name, &modifiers).unwrap_or(entry.ty))
    }
}

impl From<Held> for Type {
    fn from(held: Held) -> Self {
        match held {
            Held::Decimal { precision, scale } => Self::Decimal { precision, scale },
            Held::VarChar(length) => Self::VarChar(length),
            Held::Char(length) => Self::Char(length),
            Held::Array => Self::TEXTS,
            _ => TYPES.iter().find(|entry| entry.held == held).map_or(Self::Unknown, |own| own.ty),
        }
    }
}

/// Its name in PostgreSQL.
impl Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Entry { held, name, .. } = self.entry();
        match self {
            Self::Rounded(_, digits) => {
                let plain = held.to_string();
                let (first, rest) = plain.split_at(plain.find(' ').unwrap_or(plain.len()));
                write!(f, "{first}({digits}){rest}")
            }
            Self::Array(element) => write!(f, "{}[]", element.ty()),
            Self::Enum(own) => f.write_str(&crate::syntax::spelled(&own.definition().name)),
            Self::Letter => f.write_str("\"char\""),
            _ if Self::from(*held) == self.unlimited() => self.held().fmt(f),
            _ => f.write_str(name),
        }
    }
}
