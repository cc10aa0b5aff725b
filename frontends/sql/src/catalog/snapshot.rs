//! The whole catalogue as one statement sees it, with a number for each thing in it.

use std::collections::{BTreeMap, BTreeSet};

use super::{ColumnId, Definition, Index, Oid, Standing, Table};
use crate::Result;
use crate::syntax::{PUBLIC, bare, schema_of};
use crate::types::Labels;

const PUBLIC_OID: Oid = Oid(2200);
/// `pg_dump` writes a comment on `public` unless it is this one.
const PUBLIC_COMMENT: &str = "standard public schema";

/// The numbers of the system's tables that list each kind of thing.
pub mod class {
    pub const TYPE: u32 = 1247;
    pub const RELATION: u32 = 1259;
    pub const DEFAULT: u32 = 2604;
    pub const CONSTRAINT: u32 = 2606;
    pub const NAMESPACE: u32 = 2615;
    pub const RULE: u32 = 2618;
}

#[derive(Default)]
pub struct CatalogSnapshot {
    /// Each with its comment.
    pub schemas: BTreeMap<String, (Oid, Option<String>)>,
    /// By their full names.
    pub relations: BTreeMap<String, (Oid, Definition)>,
    pub constraints: BTreeMap<Oid, Constraint>,
    /// By the number of what they are on, and for a column its own, from 1. Each has the number of the
    /// system's table that lists that kind of thing.
    pub comments: BTreeMap<(Oid, usize), (u32, String)>,
    /// The schemas whose relations are [outside](super::outside) ones.
    pub outside: Vec<String>,
    names: BTreeMap<Oid, String>,
    /// Their full names.
    enums: Vec<String>,
}

pub struct Constraint {
    pub name: String,
    /// PostgreSQL's letter for it.
    pub kind: &'static str,
    pub table: String,
    /// The index that enforces it, or that it refers to.
    pub index: Option<String>,
    pub foreign_key: Option<super::ForeignKey>,
    pub standing: Standing,
}

/// Two numbers that come from names may be the same. The later then takes the next that is free.
fn unlike_others(taken: &mut BTreeSet<Oid>, mut oid: Oid) -> Oid {
    while !taken.insert(oid) {
        oid.0 = oid.0.wrapping_add(1);
    }
    oid
}

impl CatalogSnapshot {
    pub(super) fn of(relations: Vec<(String, (Oid, Definition))>) -> Self {
        let mut catalog = Self::default();
        let mut taken = BTreeSet::new();
        catalog.schemas.insert(PUBLIC.into(), (PUBLIC_OID, Some(PUBLIC_COMMENT.into())));
        for (name, (oid, definition)) in relations {
            let schema = schema_of(&name);
            if let Definition::Schema(own) = definition {
                let oid = if schema == PUBLIC { PUBLIC_OID } else { oid };
                catalog.schemas.remove(schema);
                catalog
                    .schemas
                    .extend((!own.is_dropped).then(|| (schema.into(), (oid, own.comment))));
                continue;
            } else if super::is_temporary(&name) {
                catalog.schemas.insert(schema.into(), (Oid::hashed(schema.bytes()), None));
            }
            let oid = unlike_others(&mut taken, oid);
            catalog.enums.extend(matches!(definition, Definition::Enum(_)).then(|| name.clone()));
            catalog.names.insert(oid, name.clone());
            catalog.relations.insert(name, (oid, definition));
        }
        let all = catalog.tables().flat_map(|table| catalog.constraints_of(table));
        let number = |own: Constraint| (unlike_others(&mut taken, own.standing.oid), own);
        catalog.constraints = all.map(number).collect();
        catalog.comments = catalog.all_comments();
        catalog
    }

    fn all_comments(&self) -> BTreeMap<(Oid, usize), (u32, String)> {
        let mut all = BTreeMap::new();
        let mut add = |class, oid: Oid, column, text: Option<&String>| {
            all.extend(text.map(|text| ((oid, column), (class, text.clone()))));
        };
        self.schemas.values().for_each(|(oid, text)| add(class::NAMESPACE, *oid, 0, text.as_ref()));
        for (oid, own) in &self.constraints {
            add(class::CONSTRAINT, *oid, 0, own.standing.comment.as_ref());
        }
        for (name, (oid, definition)) in &self.relations {
            let class = if self.labels(name).is_some() { class::TYPE } else { class::RELATION };
            let mut add = |column, text| add(class, *oid, column, text);
            match definition {
                Definition::Table(table) => {
                    add(0, table.comment.as_ref());
                    table.live_columns().for_each(|(id, own)| add(id + 1, own.comment.as_ref()));
                }
                Definition::View(view) => {
                    add(0, view.comment.as_ref());
                    view.column_comments.iter().for_each(|(id, text)| add(id + 1, Some(text)));
                }
                Definition::Enum(labels) => add(0, labels.comment.as_ref()),
                Definition::Sequence(sequence) => add(0, sequence.comment.as_ref()),
                _ => add(0, self.index(name).and_then(|(_, index)| index.comment.as_ref())),
            }
        }
        all
    }

    fn constraints_of(&self, table: &Table) -> Vec<Constraint> {
        let plain = |name: &str, kind, standing: &Standing| Constraint {
            name: bare(name).into(),
            kind,
            table: table.name.clone(),
            index: None,
            foreign_key: None,
            standing: standing.clone(),
        };
        let keys =
            table.indexes.iter().filter(|index| index.is_constraint()).map(|index| Constraint {
                index: Some(index.name.clone()),
                ..plain(&index.name, if index.is_primary() { "p" } else { "u" }, &index.standing)
            });
        let checks = table.checks.iter().map(|own| plain(&own.name, "c", &own.standing));
        let references = table.foreign_keys.iter().filter_map(|key| {
            let parent = self.table(&key.parent)?;
            let index = parent.keys_on(&key.parent_columns).next();
            Some(Constraint {
                index: index.map(|place| parent.indexes[place].name.clone()),
                foreign_key: Some(key.clone()),
                ..plain(&key.name, "f", &key.standing)
            })
        });
        keys.chain(checks).chain(references).collect()
    }

    /// Those of its own table that a constraint is on.
    pub fn columns_of(&self, own: &Constraint) -> Result<Vec<ColumnId>> {
        let Some(table) = self.table(&own.table) else { return Ok(Vec::new()) };
        let index = own.index.as_ref().and_then(|name| self.index(name));
        let check = table.checks.iter().find(|check| check.name == own.name);
        Ok(match (&own.foreign_key, index, check) {
            (Some(key), ..) => key.columns.clone(),
            (_, Some((_, index)), _) => index.keys().collect(),
            (_, _, Some(check)) => check.condition.columns_in(table)?,
            _ => Vec::new(),
        })
    }

    /// It is 0 for none.
    pub fn oid(&self, name: &str) -> Oid {
        self.relations.get(name).map_or(Oid(0), |(oid, _)| *oid)
    }

    /// That of the schema in a full name.
    pub fn schema_oid(&self, full: &str) -> Oid {
        self.schemas.get(schema_of(full)).map_or(Oid(0), |(oid, _)| *oid)
    }

    pub fn name(&self, oid: Oid) -> Option<&str> {
        self.names.get(&oid).map(String::as_str)
    }

    pub fn definition(&self, name: &str) -> Option<&Definition> {
        self.relations.get(name).map(|(_, definition)| definition)
    }

    pub fn table(&self, name: &str) -> Option<&Table> {
        if let Definition::Table(table) = self.definition(name)? { Some(table) } else { None }
    }

    pub fn tables(&self) -> impl Iterator<Item = &Table> {
        self.relations.keys().filter_map(|name| self.table(name))
    }

    pub fn labels(&self, name: &str) -> Option<&Labels> {
        if let Definition::Enum(labels) = self.definition(name)? { Some(labels) } else { None }
    }

    pub fn enums(&self) -> impl Iterator<Item = &Labels> {
        self.enums.iter().filter_map(|name| self.labels(name))
    }

    pub fn index(&self, name: &str) -> Option<(&Table, &Index)> {
        let Definition::Index { table } = self.definition(name)? else { return None };
        let table = self.table(table)?;
        Some((table, table.indexes.iter().find(|index| index.name == name)?))
    }
}
