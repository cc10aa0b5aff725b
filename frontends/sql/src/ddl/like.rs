//! `CREATE TABLE (LIKE ...)`.

use super::beside;
use super::constraint::check_no_primary_key;
use super::table::push_column;
use crate::Result;
use crate::catalog::{Check, Column, Definition, Index, Role, Standing, Table};
use crate::exec::Context;
use crate::syntax::{Counter, Kind, Likeness, Name, SequenceOptions};

/// A table whose columns have been copied, and whose checks and indexes may be.
pub struct Model<'a> {
    table: Table,
    likeness: &'a Likeness,
}

impl Likeness {
    fn comment(&self, text: &Option<String>) -> Option<String> {
        text.clone().filter(|_| self.comments)
    }

    fn standing(&self, old: &Standing) -> Standing {
        Standing { timing: old.timing, comment: self.comment(&old.comment), ..Standing::default() }
    }
}

impl Context<'_> {
    /// A view or an outside relation has nothing but its columns to give.
    pub(super) fn copy_columns<'a>(
        &mut self,
        table: &mut Table,
        likeness: &'a Likeness,
    ) -> Result<Option<Model<'a>>> {
        let at = |error: crate::Error| error.at(likeness.model.at);
        let relation = self.catalog().resolve(&likeness.model.text).map_err(at)?;
        if let Definition::View(view) = &relation.definition {
            for (name, ty) in &view.columns {
                push_column(table, Column::new(name, ty.storable()?)).map_err(at)?;
            }
            return Ok(None);
        }
        let Definition::Table(model) = &relation.definition else {
            return Err(at(relation.is_not(Kind::Table)));
        };
        for (_, old) in model.live_columns() {
            let column = Column {
                not_null: old.not_null,
                default: old
                    .default
                    .clone()
                    .filter(|_| likeness.defaults && old.identity.is_none()),
                generated: old.generated.clone().filter(|_| likeness.generated),
                comment: likeness.comment(&old.comment),
                collation: old.collation.clone(),
                ..Column::new(&old.name, old.ty)
            };
            let id = push_column(table, column).map_err(at)?;
            if let Some(name) = old.identity_sequence().filter(|_| likeness.identity) {
                let sequence = self.catalog().relation(name)?;
                let (own, _) = sequence.sequence()?;
                let options = SequenceOptions {
                    start: Some(own.start),
                    increment: Some(own.increment),
                    min: Some(Some(own.min)),
                    max: Some(Some(own.max)),
                    cache: Some(own.cache.max(1)),
                    cycles: Some(own.cycles),
                    ..SequenceOptions::default()
                };
                self.add_counter(table, id, &Counter { identity: old.identity, options })?;
            }
        }
        Ok(Some(Model { table: model.clone(), likeness }))
    }

    /// For a table that has been saved, and has no rows.
    pub(super) fn copy_rules(
        &mut self,
        name: &str,
        Model { table: model, likeness }: &Model<'_>,
    ) -> Result<()> {
        let at = likeness.model.at;
        let mut table = self.edit(name)?;
        for old in model.checks.iter().filter(|_| likeness.constraints) {
            table.check_constraint_name(&Name { text: old.name.clone(), at })?;
            table.checks.push(Check { standing: likeness.standing(&old.standing), ..old.clone() });
        }
        self.save_table(&table)?;
        let mut indexes = model.indexes.iter().filter(|_| likeness.indexes);
        indexes.try_for_each(|old| {
            self.copy_index(name, model, old, likeness).map_err(|error| error.at(at))
        })
    }

    fn copy_index(
        &mut self,
        name: &str,
        model: &Table,
        old: &Index,
        likeness: &Likeness,
    ) -> Result<()> {
        let mut table = self.edit(name)?;
        let mut index = Index {
            is_ready: true,
            standing: likeness.standing(&old.standing),
            comment: likeness.comment(&old.comment),
            ..old.clone()
        };
        for id in index.parts.iter_mut().map(|part| &mut part.0).chain(&mut index.included) {
            let column = &model.columns[*id];
            *id = match table.find_column(&column.name) {
                Some(own) => own,
                None => push_column(&mut table, column.clone())?,
            };
        }
        let labels = old.keys().chain(old.included.clone()).map(|id| model.columns[id].label());
        let labels = Vec::from_iter(labels.filter(|_| !old.is_primary()));
        let suffix = match old.role {
            _ if old.is_primary() => check_no_primary_key(&table).map(|()| "pkey")?,
            Role::UniqueKey => "key",
            _ => "idx",
        };
        let labels = Vec::from_iter(labels.iter().map(String::as_str));
        index.name = beside(&table, &self.invent_name(&table, &labels, suffix)?);
        self.catalog().save(&index.name, &Definition::Index { table: name.into() })?;
        if index.role != Role::PrimaryKey {
            let area = self.area(None)?;
            return self.add_index(table, index, &area);
        }
        let stored = self.catalog().table(name)?;
        table.indexes.insert(0, index);
        self.rewrite(&stored, &table, stored.rows.area(), |_, _| Ok(()))
    }
}
