//! What PostgreSQL knows of each type: its name, its number and its casts.

use koda_values::Type as Held;

use super::Type::{self, *};

/// Types of one category may stand for each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Category {
    Truth = b'B',
    Moment = b'D',
    Number = b'N',
    String = b'S',
    Span = b'T',
    Other = b'U',
    Untyped = b'X',
}

pub struct Entry {
    pub ty: Type,
    pub name: &'static str,
    pub oid: u32,
    /// The size of its values in PostgreSQL, or -1 if that varies.
    pub bytes: i16,
    pub held: Held,
    pub category: Category,
    /// Whether a call takes it before the others of its category.
    pub is_preferred: bool,
    /// What it becomes unasked, when it is stored, and only in a cast. Besides, anything can be
    /// stored as a string, and a string can be cast to anything.
    pub casts: [&'static [Type]; 3],
    /// If its values are numbers that show as names, the functions from a name and to one.
    pub naming: Option<(&'static str, &'static str)>,
}

const fn entry(
    ty: Type,
    name: &'static str,
    oid: u32,
    bytes: i16,
    held: Held,
    category: Category,
) -> Entry {
    Entry {
        ty,
        name,
        oid,
        bytes,
        held,
        category,
        is_preferred: false,
        casts: [&[]; 3],
        naming: None,
    }
}

impl Entry {
    const fn preferred(self) -> Self {
        Self { is_preferred: true, ..self }
    }

    const fn casts(self, casts: [&'static [Type]; 3]) -> Self {
        Self { casts, ..self }
    }

    const fn named_by(self, read: &'static str, write: &'static str) -> Self {
        Self { naming: Some((read, write)), ..self }
    }
}

const VARCHAR: Type = VarChar(None);
const CHAR: Type = Char(None);

/// The commonest come first. Of those that are held alike, the first stands for their values.
#[rustfmt::skip]
pub static TYPES: &[Entry] = &[
    entry(Integer, "int4", 23, 4, Held::Integer, Category::Number)
        .casts([&[BigInt, Numeric, Real, Double, Oid, RegClass, RegType], &[SmallInt], &[Boolean]]),
    entry(Text, "text", 25, -1, Held::Text, Category::String).preferred()
        .casts([&[VARCHAR, CHAR, RegClass], &[], &[]]),
    entry(BigInt, "int8", 20, 8, Held::BigInt, Category::Number)
        .casts([&[Numeric, Real, Double, Oid, RegClass, RegType], &[SmallInt, Integer], &[]]),
    entry(Unknown, "unknown", 705, -2, Held::Unknown, Category::Untyped),
    entry(Boolean, "bool", 16, 1, Held::Boolean, Category::Truth).preferred()
        .casts([&[], &[], &[Integer]]),
    entry(Numeric, "numeric", 1700, -1, Held::Numeric, Category::Number)
        .casts([&[Real, Double], &[SmallInt, Integer, BigInt], &[]]),
    entry(VARCHAR, "varchar", 1043, -1, Held::VarChar(None), Category::String)
        .casts([&[Text, CHAR, RegClass], &[], &[]]),
    entry(CHAR, "bpchar", 1042, -1, Held::Char(None), Category::String)
        .casts([&[Text, VARCHAR], &[], &[]]),
    entry(SmallInt, "int2", 21, 2, Held::SmallInt, Category::Number)
        .casts([&[Integer, BigInt, Numeric, Real, Double, Oid, RegClass, RegType], &[], &[]]),
    entry(Real, "float4", 700, 4, Held::Real, Category::Number)
        .casts([&[Double], &[SmallInt, Integer, BigInt, Numeric], &[]]),
    entry(Double, "float8", 701, 8, Held::Double, Category::Number).preferred()
        .casts([&[], &[SmallInt, Integer, BigInt, Numeric, Real], &[]]),
    entry(Bytes, "bytea", 17, -1, Held::Bytes, Category::Other),
    entry(Date, "date", 1082, 4, Held::Date, Category::Moment)
        .casts([&[Timestamp, TimestampTz], &[], &[]]),
    entry(Time, "time", 1083, 8, Held::Time, Category::Moment)
        .casts([&[Interval], &[], &[]]),
    entry(Timestamp, "timestamp", 1114, 8, Held::Timestamp, Category::Moment)
        .casts([&[TimestampTz], &[Date, Time], &[]]),
    entry(TimestampTz, "timestamptz", 1184, 8, Held::TimestampTz, Category::Moment).preferred()
        .casts([&[], &[Date, Time, Timestamp], &[]]),
    entry(Interval, "interval", 1186, 16, Held::Interval, Category::Span).preferred()
        .casts([&[], &[Time], &[]]),
    entry(Oid, "oid", 26, 4, Held::BigInt, Category::Number).preferred()
        .casts([&[RegClass, RegType], &[Integer, BigInt], &[]]),
    entry(RegClass, "regclass", 2205, 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regclassin", "regclassout"),
    entry(RegType, "regtype", 2206, 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regtypein", "regtypeout"),
];

/// Types that PostgreSQL has, and koda does not.
#[rustfmt::skip]
pub const OTHERS: &[&str] = &[
    "bit", "box", "char", "cidr", "circle", "daterange", "inet", "int2vector", "int4range",
    "int8range", "json", "jsonb", "jsonpath", "line", "lseg", "macaddr", "money", "numrange",
    "oidvector", "path", "pg_lsn", "point", "polygon", "regnamespace", "regproc", "regprocedure",
    "regrole", "timetz", "tsquery", "tsrange", "tstzrange", "tsvector", "uuid", "varbit", "xid", "xml",
];
