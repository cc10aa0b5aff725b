//! The numbers that `pg_proc` and `regproc` give to functions. They may change with koda's version.

use std::sync::LazyLock;

use super::Function;
use crate::Type;
use crate::types::{Generic, TYPES};

const FIRST_CODEC: u32 = 4400;
const FIRST_FUNCTION: u32 = 5000;

/// PostgreSQL reads and writes each type by four functions, and drivers tell types by their names.
/// Here they are only names.
static CODECS: LazyLock<Vec<String>> = LazyLock::new(|| {
    const JOINED: &str = "bool bytea char name int2 int4 int8 int2vector oidvector oid text float4 \
        float8 unknown bpchar varchar regclass regtype regproc regrole regnamespace";
    let stems = ["array", "enum"].into_iter().chain(TYPES.iter().map(|entry| entry.name));
    let names = stems.flat_map(|stem| {
        let joint = if JOINED.split(' ').any(|own| own == stem) { "" } else { "_" };
        ["in", "out", "recv", "send"].map(|end| format!("{stem}{joint}{end}"))
    });
    names.collect()
});

static FUNCTIONS: LazyLock<Vec<(&str, &Function)>> = LazyLock::new(super::resolve::callable);

pub fn codecs_of(ty: Type) -> [u32; 4] {
    let place = match ty {
        Type::Array(_) => 0,
        Type::Enum(_) => 1,
        _ => 2 + TYPES.iter().take_while(|entry| entry.ty != ty).count() as u32,
    };
    [0, 1, 2, 3].map(|way| FIRST_CODEC + 4 * place + way)
}

pub fn all() -> impl Iterator<Item = (u32, &'static str, &'static Function)> {
    (FIRST_FUNCTION..).zip(FUNCTIONS.iter()).map(|(oid, (name, function))| (oid, *name, *function))
}

pub fn with_oid(oid: u32) -> Option<&'static Function> {
    FUNCTIONS.get(oid.checked_sub(FIRST_FUNCTION)? as usize).map(|own| own.1)
}

/// Each number that has a name.
pub fn names() -> impl Iterator<Item = (u32, &'static str)> {
    let codecs = (FIRST_CODEC..).zip(CODECS.iter().map(String::as_str));
    codecs.chain(all().map(|(oid, name, _)| (oid, name)))
}

/// The number and the name of a type in a signature.
pub fn declared(ty: Type) -> (u32, String) {
    let (oid, name) = match ty {
        Type::Unknown => (2276, "\"any\""),
        Type::Generic(Generic::Array) => (2277, "anyarray"),
        Type::Generic(Generic::Element) => (2283, "anyelement"),
        Type::Generic(Generic::Enum) => (3500, "anyenum"),
        Type::Generic(Generic::Compatible) => (5077, "anycompatible"),
        Type::Generic(Generic::CompatibleArray) => (5078, "anycompatiblearray"),
        _ => return (ty.oid(), ty.to_string()),
    };
    (oid, name.into())
}
