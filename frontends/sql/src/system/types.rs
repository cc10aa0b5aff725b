//! Types, their operator classes, and functions.

use koda_values::Array;

use super::Rows;
use crate::Type;
use crate::catalog::{CatalogSnapshot, SCHEMA_OIDS, SCHEMAS};
use crate::functions::{self, Run, procedures};
use crate::syntax::{bare, schema_of};
use crate::types::{CLASSES, Category, Enumeration, TYPES};

/// How PostgreSQL aligns its values.
pub fn alignment(ty: Type) -> &'static str {
    match (ty.innermost().fixed_bytes(), ty.innermost()) {
        (8, _) | (_, Type::Interval | Type::Rounded(..) | Type::Record) => "d",
        _ if ty.element().is_some() => "i",
        (2, _) => "s",
        (4 | -1, _) => "i",
        _ => "c",
    }
}

/// Whether PostgreSQL would compress them, and would move them out of their rows.
pub fn storage(ty: Type) -> &'static str {
    match ty.unlimited() {
        Type::Numeric | Type::Inet | Type::Cidr => "m",
        Type::Int2Vector | Type::OidVector => "p",
        _ if ty.fixed_bytes() == -1 => "x",
        _ => "p",
    }
}

/// The number in `pg_collation` of the one that was chosen, or else of a type's own.
pub fn collation(ty: Type, chosen: Option<&str>) -> u32 {
    match (chosen, ty.innermost()) {
        (Some("C"), _) | (None, Type::Name) => 950,
        (Some("POSIX"), _) => 951,
        (Some("ucs_basic"), _) => 962,
        (Some(_), _) => 963,
        (None, ty) => 100 * u32::from(ty.is_string()),
    }
}

pub fn all(catalog: &CatalogSnapshot) -> Rows {
    let mut rows = Rows::new();
    let mut add = |ty: Type, name: &str, namespace: u32, schema: &str| {
        let array = ty.array().ok().filter(|_| ty != Type::Unknown);
        let both = [(ty, name.to_owned(), array)].into_iter();
        for (ty, name, array) in both.chain(array.map(|own| (own, format!("_{name}"), None))) {
            let entry = ty.entry();
            let kind = match entry.category {
                Category::Enum => "e",
                Category::Generic | Category::Untyped => "p",
                _ => "b",
            };
            let element = if ty == Type::Name { Some(Type::Letter) } else { ty.element() };
            let mut row = row![
                ty.oid(),
                name,
                namespace,
                schema,
                ty.fixed_bytes(),
                kind,
                char::from(entry.category as u8).to_string(),
                entry.is_preferred,
                element.map_or(0, Type::oid),
                array.map_or(0, Type::oid),
                alignment(ty),
                storage(ty),
                collation(ty, None),
            ];
            row.extend(procedures::codecs_of(ty).map(Into::into));
            rows.push(row);
        }
    };
    TYPES.iter().for_each(|entry| add(entry.ty, entry.name, SCHEMA_OIDS[0], SCHEMAS[0]));
    for own in catalog.enums() {
        let (ty, name) = (Type::Enum(Enumeration::of(own.clone())), &own.name);
        add(ty, bare(name), catalog.schema_oid(name).0, schema_of(name));
    }
    rows
}

pub fn labels(catalog: &CatalogSnapshot) -> Rows {
    let rows = catalog.enums().flat_map(|labels| {
        (1..).zip(&labels.members).map(|(place, own)| row![own.oid, labels.oid, place, &*own.text])
    });
    rows.collect()
}

pub fn classes() -> Rows {
    CLASSES.iter().map(|own| row![own.oid, own.name, own.ty, own.is_default]).collect()
}

pub fn functions() -> Rows {
    let describe = |(oid, name, own): (u32, &str, &functions::Function)| {
        let volatility = match own.run {
            _ if own.is_volatile() => "v",
            Run::Aggregate(_) | Run::Set(_) => "i",
            _ if own.is_immutable() => "i",
            _ => "s",
        };
        row![
            oid,
            name,
            if matches!(own.run, Run::Aggregate(_)) { "a" } else { "f" },
            own.is_strict(),
            own.set().is_some(),
            volatility,
            own.optional_count() as i64,
            procedures::declared(own.returns).0,
            Array::vector(own.parameters().iter().map(|ty| procedures::declared(*ty).0.into())),
        ]
    };
    procedures::all().map(describe).collect()
}
