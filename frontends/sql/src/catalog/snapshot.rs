//! The whole catalogue as one statement sees it, with a number for each thing in it.

use std::collections::{BTreeMap, BTreeSet};

use super::{Definition, Index, Oid, Role, Standing, Table, describe};
use crate::syntax::{PUBLIC, bare, schema_of};

const PUBLIC_OID: Oid = Oid(2200);
const PG_CLASS: u32 = 1259;
const PG_CONSTRAINT: u32 = 2606;
const PG_NAMESPACE: u32 = 2615;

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
    names: BTreeMap<Oid, String>,
}

pub struct Constraint {
    pub name: String,
    /// PostgreSQL's letter for it.
    pub kind: &'static str,
    pub table: String,
    pub columns: Vec<usize>,
    /// The index that enforces it, or that it refers to.
    pub index: Option<String>,
    pub foreign_key: Option<super::ForeignKey>,
    pub definition: String,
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
        catalog.schemas.insert(PUBLIC.into(), (PUBLIC_OID, None));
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
        self.schemas.values().for_each(|(oid, text)| add(PG_NAMESPACE, *oid, 0, text.as_ref()));
        for (oid, own) in &self.constraints {
            add(PG_CONSTRAINT, *oid, 0, own.standing.comment.as_ref());
        }
        for (name, (oid, definition)) in &self.relations {
            let mut add = |column, text| add(PG_CLASS, *oid, column, text);
            match definition {
                Definition::Table(table) => {
                    add(0, table.comment.as_ref());
                    table.live_columns().for_each(|(id, own)| add(id + 1, own.comment.as_ref()));
                }
                Definition::View(view) => {
                    add(0, view.comment.as_ref());
                    view.column_comments.iter().for_each(|(id, text)| add(id + 1, Some(text)));
                }
                Definition::Sequence(sequence) => add(0, sequence.comment.as_ref()),
                _ => add(0, self.index(name).and_then(|(_, index)| index.comment.as_ref())),
            }
        }
        all
    }

    fn constraints_of(&self, table: &Table) -> Vec<Constraint> {
        let plain = |name: &str, kind, definition| Constraint {
            name: bare(name).into(),
            kind,
            table: table.name.clone(),
            columns: Vec::new(),
            index: None,
            foreign_key: None,
            definition,
            standing: table.standing(bare(name)).cloned().unwrap_or_default(),
        };
        let keys = table.indexes.iter().filter(|index| index.is_constraint()).map(|index| {
            let (kind, words) =
                if index.role == Role::PrimaryKey { ("p", "PRIMARY KEY") } else { ("u", "UNIQUE") };
            Constraint {
                columns: index.columns().collect(),
                index: Some(index.name.clone()),
                ..plain(
                    &index.name,
                    kind,
                    format!(
                        "{words} ({}){}",
                        table.column_list(index.columns()),
                        index.standing.words()
                    ),
                )
            }
        });
        let checks = table.checks.iter().map(|own| plain(&own.name, "c", describe::check(own)));
        let references = table.foreign_keys.iter().filter_map(|key| {
            let parent = self.table(&key.parent)?;
            let index = parent.keys_on(&key.parent_columns).next();
            Some(Constraint {
                columns: key.columns.clone(),
                index: index.map(|place| parent.indexes[place].name.clone()),
                foreign_key: Some(key.clone()),
                ..plain(&key.name, "f", describe::foreign_key(table, key, parent).definition)
            })
        });
        keys.chain(checks).chain(references).collect()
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

    pub fn enums(&self) -> impl Iterator<Item = &crate::types::Labels> {
        self.relations.values().filter_map(|(_, definition)| match definition {
            Definition::Enum(labels) => Some(labels),
            _ => None,
        })
    }

    pub fn index(&self, name: &str) -> Option<(&Table, &Index)> {
        let Definition::Index { table } = self.definition(name)? else { return None };
        let table = self.table(table)?;
        Some((table, table.indexes.iter().find(|index| index.name == name)?))
    }
}
