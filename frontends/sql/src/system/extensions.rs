//! Each schema of [outside relations](crate::outside) as an extension that came with the server.
//! `pg_dump` writes neither such an extension nor anything that belongs to it.

use super::Rows;
use crate::catalog::{CatalogSnapshot, Oid, class};
use crate::syntax::schema_of;

/// It is among the numbers that PostgreSQL keeps for what is built in.
const FIRST_OID: u32 = 16_000;
const PG_EXTENSION: u32 = 3079;

fn each(catalog: &CatalogSnapshot) -> impl Iterator<Item = (Oid, &str, Oid)> {
    let schemas = catalog.schemas.iter().filter(|(name, _)| catalog.outside.contains(name));
    (FIRST_OID..).zip(schemas).map(|(oid, (name, (schema, _)))| (Oid(oid), &**name, *schema))
}

pub fn all(catalog: &CatalogSnapshot) -> Rows {
    each(catalog).map(|(oid, name, schema)| row![oid, name, schema]).collect()
}

/// The rows of `pg_depend` that say what belongs to them.
pub fn members(catalog: &CatalogSnapshot) -> Rows {
    let mut rows = Rows::new();
    for (extension, name, schema) in each(catalog) {
        let tables = catalog.tables().filter(|table| schema_of(&table.name) == name);
        let tables = tables.map(|table| (class::RELATION, catalog.oid(&table.name)));
        let members = tables.chain([(class::NAMESPACE, schema)]);
        rows.extend(
            members.map(|(class, oid)| row![class, oid, 0, PG_EXTENSION, extension, 0, "e"]),
        );
    }
    rows
}
