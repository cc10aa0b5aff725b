//! What PostgreSQL knows of each type: its name, its number and its casts.

use koda_values::Type as Held;

use super::Type::{self, *};

/// Types of one category may stand for each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Category {
    Array = b'A',
    Truth = b'B',
    Moment = b'D',
    Enum = b'E',
    Network = b'I',
    Number = b'N',
    Generic = b'P',
    String = b'S',
    Span = b'T',
    Other = b'U',
    Untyped = b'X',
    Internal = b'Z',
}

pub struct Entry {
    pub ty: Type,
    pub name: &'static str,
    pub oid: u32,
    /// That of an array of it, or 0 if there is none.
    pub array_oid: u32,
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
    [oid, array_oid]: [u32; 2],
    bytes: i16,
    held: Held,
    category: Category,
) -> Entry {
    Entry {
        ty,
        name,
        oid,
        array_oid,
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
    entry(Integer, "int4", [23, 1007], 4, Held::Integer, Category::Number)
        .casts([&[BigInt, Numeric, Real, Double, Oid, RegClass, RegType, RegNamespace, RegRole, RegProc], &[SmallInt], &[Boolean]]),
    entry(Text, "text", [25, 1009], -1, Held::Text, Category::String).preferred()
        .casts([&[VARCHAR, CHAR, RegClass, Name], &[Letter], &[]]),
    entry(BigInt, "int8", [20, 1016], 8, Held::BigInt, Category::Number)
        .casts([&[Numeric, Real, Double, Oid, RegClass, RegType, RegNamespace, RegRole, RegProc], &[SmallInt, Integer], &[]]),
    entry(Unknown, "unknown", [705, 0], -2, Held::Unknown, Category::Untyped),
    entry(Boolean, "bool", [16, 1000], 1, Held::Boolean, Category::Truth).preferred()
        .casts([&[], &[], &[Integer]]),
    entry(Numeric, "numeric", [1700, 1231], -1, Held::Numeric, Category::Number)
        .casts([&[Real, Double], &[SmallInt, Integer, BigInt], &[]]),
    entry(VARCHAR, "varchar", [1043, 1015], -1, Held::VarChar(None), Category::String)
        .casts([&[Text, CHAR, RegClass, Name], &[Letter], &[]]),
    entry(CHAR, "bpchar", [1042, 1014], -1, Held::Char(None), Category::String)
        .casts([&[Text, VARCHAR, Name], &[Letter], &[]]),
    entry(SmallInt, "int2", [21, 1005], 2, Held::SmallInt, Category::Number)
        .casts([&[Integer, BigInt, Numeric, Real, Double, Oid, RegClass, RegType, RegNamespace, RegRole, RegProc], &[], &[]]),
    entry(Real, "float4", [700, 1021], 4, Held::Real, Category::Number)
        .casts([&[Double], &[SmallInt, Integer, BigInt, Numeric], &[]]),
    entry(Double, "float8", [701, 1022], 8, Held::Double, Category::Number).preferred()
        .casts([&[], &[SmallInt, Integer, BigInt, Numeric, Real], &[]]),
    entry(Bytes, "bytea", [17, 1001], -1, Held::Bytes, Category::Other),
    entry(Date, "date", [1082, 1182], 4, Held::Date, Category::Moment)
        .casts([&[Timestamp, TimestampTz], &[], &[]]),
    entry(Time, "time", [1083, 1183], 8, Held::Time, Category::Moment)
        .casts([&[Interval], &[], &[]]),
    entry(Timestamp, "timestamp", [1114, 1115], 8, Held::Timestamp, Category::Moment)
        .casts([&[TimestampTz], &[Date, Time], &[]]),
    entry(TimestampTz, "timestamptz", [1184, 1185], 8, Held::TimestampTz, Category::Moment).preferred()
        .casts([&[], &[Date, Time, Timestamp], &[]]),
    entry(Interval, "interval", [1186, 1187], 16, Held::Interval, Category::Span).preferred()
        .casts([&[], &[Time], &[]]),
    entry(Oid, "oid", [26, 1028], 4, Held::BigInt, Category::Number).preferred()
        .casts([&[RegClass, RegType, RegNamespace, RegRole, RegProc], &[Integer, BigInt], &[]]),
    entry(RegClass, "regclass", [2205, 2210], 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regclassin", "regclassout"),
    entry(RegType, "regtype", [2206, 2211], 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regtypein", "regtypeout"),
    entry(Uuid, "uuid", [2950, 2951], 16, Held::Uuid, Category::Other),
    entry(Jsonb, "jsonb", [3802, 3807], -1, Held::Jsonb, Category::Other)
        .casts([&[], &[Json], &[Boolean, SmallInt, Integer, BigInt, Numeric, Real, Double]]),
    entry(Json, "json", [114, 199], -1, Held::Json, Category::Other).casts([&[], &[Jsonb], &[]]),
    entry(Inet, "inet", [869, 1041], -1, Held::Inet, Category::Network).preferred()
        .casts([&[], &[Cidr], &[]]),
    entry(Cidr, "cidr", [650, 651], -1, Held::Cidr, Category::Network).casts([&[Inet], &[], &[]]),
    entry(Name, "name", [19, 1003], 64, Held::Text, Category::String).casts([&[Text], &[], &[]]),
    entry(Letter, "char", [18, 1002], 1, Held::Text, Category::Internal).casts([&[Text], &[], &[]]),
    entry(Int2Vector, "int2vector", [22, 0], -1, Held::Array, Category::Array),
    entry(OidVector, "oidvector", [30, 0], -1, Held::Array, Category::Array),
    entry(RegNamespace, "regnamespace", [4089, 4090], 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regnamespacein", "regnamespaceout"),
    entry(RegRole, "regrole", [4096, 4097], 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regrolein", "regroleout"),
    entry(RegProc, "regproc", [24, 1008], 4, Held::BigInt, Category::Number)
        .casts([&[Oid], &[Integer, BigInt], &[]]).named_by("regprocin", "regprocout"),
    entry(Void, "void", [2278, 0], 4, Held::Text, Category::Generic),
    entry(Record, "record", [2249, 0], -1, Held::Text, Category::Generic),
];

/// What all arrays have in common, all enumerations, and all generic parameters.
pub static ARRAYS: Entry = entry(Unknown, "anyarray", [2277, 0], -1, Held::Array, Category::Array);
pub static ENUMS: Entry = entry(Unknown, "anyenum", [3500, 0], 4, Held::Label, Category::Enum);
pub static GENERICS: Entry = entry(Unknown, "any", [2276, 0], 4, Held::Unknown, Category::Generic);

/// Types that PostgreSQL has, and koda does not.
#[rustfmt::skip]
pub const OTHERS: &[&str] = &[
    "bit", "box", "circle", "daterange", "int4range", "int8range", "jsonpath", "line", "lseg",
    "macaddr", "money", "numrange", "path", "pg_lsn", "point", "polygon", "record",
    "regprocedure", "timetz", "tsquery", "tsrange", "tstzrange", "tsvector",
    "varbit", "xid", "xml",
];
