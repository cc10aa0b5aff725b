//! The whole catalogue as one statement sees it, with a number for each thing in it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::Result;
use crate::catalog::{Definition, Index, Role, Table};
use crate::context::Context;
use crate::describe;

/// PostgreSQL keeps the numbers below this for itself.
const FIRST_OID: u32 = 16_384;
const OIDS: u32 = i32::MAX.cast_unsigned() - FIRST_OID;

pub type Oid = i64;

#[derive(Default)]
pub struct CatalogSnapshot {
    pub relations: BTreeMap<String, (Oid, Definition)>,
    pub constraints: BTreeMap<Oid, Constraint>,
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
    pub foreign_key: Option<crate::catalog::ForeignKey>,
    pub definition: String,
}

/// Numbers are not stored. Each comes from a name, by FNV-1a, so it holds from one statement to the
/// next. Of two that collide, the later takes the next that is free.
fn number(taken: &mut BTreeSet<Oid>, names: &[&str]) -> Oid {
    let bytes = names.iter().flat_map(|name| name.bytes().chain([0]));
    let mut hash = bytes
        .fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    loop {
        let oid = (FIRST_OID + hash % OIDS).into();
        if taken.insert(oid) {
            return oid;
        }
        hash = hash.wrapping_add(1);
    }
}

impl CatalogSnapshot {
    fn of(definitions: Vec<(String, Definition)>) -> Self {
        let mut catalog = Self::default();
        let mut taken = BTreeSet::new();
        for (name, definition) in definitions {
            let oid = number(&mut taken, &[&name]);
            catalog.names.insert(oid, name.clone());
            catalog.relations.insert(name, (oid, definition));
        }
        let all = catalog.tables().flat_map(|table| catalog.constraints_of(table));
        catalog.constraints =
            all.map(|own| (number(&mut taken, &[&own.table, &own.name]), own)).collect();
        catalog
    }

    fn constraints_of(&self, table: &Table) -> Vec<Constraint> {
        let plain = |name: &str, kind, definition| Constraint {
            name: name.into(),
            kind,
            table: table.name.clone(),
            columns: Vec::new(),
            index: None,
            foreign_key: None,
            definition,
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
                    format!("{words} ({})", table.column_list(index.columns())),
                )
            }
        });
        let checks = table
            .checks
            .iter()
            .map(|own| plain(&own.name, "c", format!("CHECK ({})", own.condition)));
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
        self.relations.get(name).map_or(0, |(oid, _)| *oid)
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

    pub fn index(&self, name: &str) -> Option<(&Table, &Index)> {
        let Definition::Index { table } = self.definition(name)? else { return None };
        let table = self.table(table)?;
        Some((table, table.indexes.iter().find(|index| index.name == name)?))
    }
}

impl Context<'_> {
    /// It is made once in each statement that asks.
    pub fn catalog_snapshot(&mut self) -> Result<Arc<CatalogSnapshot>> {
        if let Some(catalog) = &self.state.catalog_snapshot {
            return Ok(catalog.clone());
        }
        let catalog = Arc::new(CatalogSnapshot::of(self.definitions()?));
        Ok(self.state.catalog_snapshot.insert(catalog).clone())
    }
}
