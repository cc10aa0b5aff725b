//! The kernel's tables that make up a typed table.

const RECORDS: &str = "typed:";
const DEFINITION: &str = "typed.definition:";
const INDEX: &str = "typed.index:";

/// What one of them holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The keys and records.
    Records,
    /// The types and the list of indexes.
    Definition,
    /// The entries of one index.
    Index,
}

pub fn records(name: &str) -> String {
    format!("{RECORDS}{name}")
}

pub fn definition(name: &str) -> String {
    format!("{DEFINITION}{name}")
}

/// No field has a comma or a colon.
pub fn index(name: &str, fields: &[String]) -> String {
    format!("{INDEX}{}:{name}", fields.join(","))
}

/// The typed table that one of the kernel's with this name would be part of.
pub fn split(table: &str) -> Option<(&str, Role)> {
    let records = || Some((table.strip_prefix(RECORDS)?, Role::Records));
    let definition = || Some((table.strip_prefix(DEFINITION)?, Role::Definition));
    let index = || Some((table.strip_prefix(INDEX)?.split_once(':')?.1, Role::Index));
    records().or_else(definition).or_else(index)
}

pub fn is_part_of(table: &str, name: &str) -> bool {
    split(table).is_some_and(|(owner, _)| owner == name)
}
