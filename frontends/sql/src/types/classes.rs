//! The operator classes that an index may name. Strings sort by code point anyway, so those for
//! patterns order as the others do.

use super::Type;

pub struct Class {
    pub oid: u32,
    pub name: &'static str,
    /// The number of the type that it is for.
    pub ty: u32,
    pub is_default: bool,
}

const fn usual(oid: u32, name: &'static str, ty: u32) -> Class {
    Class { oid, name, ty, is_default: true }
}

const fn other(oid: u32, name: &'static str, ty: u32) -> Class {
    Class { oid, name, ty, is_default: false }
}

#[rustfmt::skip]
pub static CLASSES: &[Class] = &[
    usual(1978, "int4_ops", 23), usual(1979, "int2_ops", 21), usual(1981, "oid_ops", 26),
    usual(3122, "date_ops", 1082), usual(3123, "float8_ops", 701), usual(3124, "int8_ops", 20),
    usual(3125, "numeric_ops", 1700), usual(3126, "text_ops", 25), usual(3127, "timestamptz_ops", 1184),
    usual(3128, "timestamp_ops", 1114), other(4217, "text_pattern_ops", 25),
    other(4218, "varchar_pattern_ops", 25), other(4219, "bpchar_pattern_ops", 1042),
    usual(10_000, "array_ops", 2277), usual(10_003, "bool_ops", 16), usual(10_004, "bpchar_ops", 1042),
    usual(10_006, "bytea_ops", 17), usual(10_007, "char_ops", 18), usual(10_012, "float4_ops", 700),
    usual(10_015, "inet_ops", 869), usual(10_022, "interval_ops", 1186), usual(10_028, "name_ops", 19),
    usual(10_038, "time_ops", 1083), other(10_044, "varchar_ops", 25), usual(10_065, "uuid_ops", 2950),
    usual(10_069, "enum_ops", 3500), usual(10_088, "jsonb_ops", 3802),
];

impl Type {
    /// The name of the class that an index has for it, unless it names another.
    pub(crate) fn usual_class(self) -> String {
        let stem = match self {
            Self::Array(_) => "array",
            Self::Enum(_) => "enum",
            Self::VarChar(_) => "text",
            Self::Cidr => "inet",
            _ => self.entry().name,
        };
        format!("{stem}_ops")
    }
}
