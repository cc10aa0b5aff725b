//! What needs what. `pg_dump` orders its script by this, and finds the owners of sequences here.

use super::{Rows, number};
use crate::catalog::{CatalogSnapshot, Definition, Oid, StoredText, Table, View, class};
use crate::syntax::as_full;
use crate::syntax::tokens::{Kind, tokenize};
use crate::{Result, Type};

/// The system's table that lists a thing, its number, and that of a column of it or 0.
type Address = (u32, Oid, i64);

/// The first may be dropped alone, goes with the second, or is a part of the second.
const NORMAL: &str = "n";
const AUTOMATIC: &str = "a";
const INTERNAL: &str = "i";

/// In PostgreSQL a view's query is a rule, which has a number of its own.
fn rule_of(view: Oid) -> Oid {
    Oid(view.0 | 1 << 31)
}

pub fn rules(catalog: &CatalogSnapshot) -> Rows {
    let views = catalog.relations.values().filter(|own| matches!(own.1, Definition::View(_)));
    views.map(|(oid, _)| row![rule_of(*oid), *oid]).collect()
}

struct Graph<'a> {
    catalog: &'a CatalogSnapshot,
    rows: Rows,
}

pub fn all(catalog: &CatalogSnapshot) -> Result<Rows> {
    let mut graph = Graph { catalog, rows: super::extensions::members(catalog) };
    for (name, (oid, definition)) in &catalog.relations {
        match definition {
            Definition::Table(table) => graph.table(*oid, table)?,
            Definition::View(view) => graph.view(*oid, view)?,
            Definition::Schema(_) | Definition::Index { .. } => continue,
            Definition::Sequence(_) | Definition::Enum(_) => {}
        }
        graph.add(graph.relation(name), (class::NAMESPACE, catalog.schema_oid(name), 0), NORMAL);
    }
    for (oid, own) in &catalog.constraints {
        let (constraint, table) = ((class::CONSTRAINT, *oid, 0), catalog.oid(&own.table));
        graph.on_columns(constraint, table, &catalog.columns_of(own)?, AUTOMATIC);
        let index = own.index.as_ref().map(|name| graph.relation(name));
        match (index, &own.foreign_key) {
            (Some(index), None) => graph.add(index, constraint, INTERNAL),
            (Some(index), Some(key)) => {
                graph.add(constraint, index, NORMAL);
                graph.on_columns(constraint, catalog.oid(&key.parent), &key.parent_columns, NORMAL);
            }
            (None, _) => {}
        }
    }
    Ok(graph.rows)
}

impl Graph<'_> {
    fn add(&mut self, from: Address, to: Address, kind: &str) {
        self.rows.push(row![from.0, from.1, from.2, to.0, to.1, to.2, kind]);
    }

    fn relation(&self, name: &str) -> Address {
        let is_type = self.catalog.labels(name).is_some();
        (if is_type { class::TYPE } else { class::RELATION }, self.catalog.oid(name), 0)
    }

    /// With no columns, it depends on the whole relation.
    fn on_columns(&mut self, from: Address, relation: Oid, ids: &[usize], kind: &str) {
        let numbers = ids.iter().map(|id| number(*id)).chain(ids.is_empty().then_some(0));
        numbers.for_each(|number| self.add(from, (class::RELATION, relation, number), kind));
    }

    fn on_sequences(&mut self, from: Address, text: &StoredText) -> Result<()> {
        for (_, written, _) in text.sequences()? {
            self.add(from, self.relation(as_full(&written)), NORMAL);
        }
        Ok(())
    }

    fn table(&mut self, oid: Oid, table: &Table) -> Result<()> {
        for (id, column) in table.live_columns() {
            let own = (class::RELATION, oid, number(id));
            if let Type::Enum(_) = column.ty.innermost() {
                self.add(own, (class::TYPE, Oid(column.ty.oid()), 0), NORMAL);
            }
            for name in &column.sequences {
                let is_counter = column.identity_sequence() == Some(name);
                self.add(self.relation(name), own, if is_counter { INTERNAL } else { AUTOMATIC });
            }
            if let Some(text) = column.expression() {
                let default = (class::DEFAULT, column.default_oid, 0);
                self.add(
                    default,
                    own,
                    if column.generated.is_some() { INTERNAL } else { AUTOMATIC },
                );
                self.on_sequences(default, text)?;
            }
        }
        for check in &table.checks {
            self.on_sequences((class::CONSTRAINT, check.standing.oid, 0), &check.condition)?;
        }
        for index in table.indexes.iter().filter(|own| !own.is_constraint()) {
            let ids = Vec::from_iter(index.keys().filter(|id| !table.columns[*id].is_hidden()));
            self.on_columns(self.relation(&index.name), oid, &ids, AUTOMATIC);
        }
        Ok(())
    }

    fn view(&mut self, oid: Oid, view: &View) -> Result<()> {
        let rule = (class::RULE, rule_of(oid), 0);
        self.add(rule, (class::RELATION, oid, 0), INTERNAL);
        let tokens = tokenize(&view.query.text, view.query.grammar)?;
        let has_groups = tokens.iter().any(|own| own.kind == Kind::Word && own.text == "group");
        for used in &view.uses {
            let (kind, oid, _) = self.relation(used.full());
            let read = (0..used.columns.len()).filter(|id| !used.columns[*id].is_empty());
            match kind {
                class::RELATION if used.outside().is_none() => {
                    self.on_columns(rule, oid, &Vec::from_iter(read), NORMAL)
                }
                _ => self.add(rule, (kind, oid, 0), NORMAL),
            }
            // A group may be by a primary key, from which the other columns then follow.
            let key = self.catalog.table(used.full()).and_then(Table::primary_key);
            if let Some(key) = key.filter(|_| has_groups) {
                self.add(rule, (class::CONSTRAINT, key.standing.oid, 0), NORMAL);
            }
        }
        Ok(())
    }
}
