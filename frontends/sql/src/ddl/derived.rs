//! Generated columns, and the hidden ones that hold an index's expressions and its condition.

use std::sync::Arc;

use koda_values::{Value, row};

use crate::catalog::storage::StoredTable;
use crate::catalog::{Column, ColumnId, StoredText, Table};
use crate::exec::Context;
use crate::expr::Expr;
use crate::limits::{COLUMNS, with_stack};
use crate::logical::Target;
use crate::plan::Node;
use crate::syntax::{Name, Source};
use crate::{Error, Position, Result, Type};

/// What writes the generated columns of a table's present rows, and their entries in some indexes.
pub struct Filler {
    target: Target<Node>,
    stack_bytes: usize,
}

impl Filler {
    pub fn fill(
        &self,
        places: &[usize],
        key: &[u8],
        mut values: Vec<Value>,
        cx: &mut Context<'_>,
    ) -> Result<()> {
        let table = &self.target.table;
        if !self.target.generated.is_empty() {
            let before = row::encode(&values);
            with_stack(self.stack_bytes, || self.target.complete(&mut values, cx))?;
            let record = row::encode(&values);
            if record != before {
                cx.access.transaction()?.put(&table.rows, key, record)?;
            }
        }
        let txn = cx.access.transaction()?;
        places.iter().try_for_each(|place| table.add_entry(txn, *place, &values, key))
    }
}

impl Context<'_> {
    /// It takes over the statement's slots. An index that is not ready is left alone, unless it is
    /// at one of `places`: a row whose hidden columns are right is taken to have its entry.
    pub(super) fn filler(&mut self, table: &str, places: &[usize]) -> Result<Filler> {
        let mut binder = self.binder(Vec::new());
        let (insert, _) =
            binder.load(&Name { text: table.into(), at: Position::START }, &[], None)?;
        let (mut insert, layout) = crate::plan::change(binder.frame(), insert);
        self.reset(&layout);
        let mut target = insert.targets.remove(0);
        let table = target.table.clone();
        let others = table.indexes.iter().enumerate().filter(|(place, _)| !places.contains(place));
        let others = Vec::from_iter(others.flat_map(|(_, index)| index.columns()));
        target.generated.retain(|(id, _)| !(table.columns[*id].is_hidden() && others.contains(id)));
        Ok(Filler { target, stack_bytes: layout.stack_bytes })
    }

    pub fn fill_rows(&mut self, table: &str, places: &[usize]) -> Result<()> {
        let filler = self.filler(table, places)?;
        self.each_row(&filler.target.table, |cx, key, row| filler.fill(places, key, row, cx))
    }

    /// The type of an expression whose result is to be stored, and the column that it is, if it is
    /// no more.
    fn storable(
        &mut self,
        table: &Arc<StoredTable>,
        text: &StoredText,
        is_condition: bool,
    ) -> Result<(Type, Option<ColumnId>)> {
        let bound = self.binder(Vec::new()).over_row(table, text, is_condition)?;
        if !bound.typed.expr.is_immutable() {
            bail!(INVALID_OBJECT_DEFINITION, "an expression that is stored must be immutable");
        }
        let column = match bound.typed.expr {
            Expr::Slot(slot) if !is_condition => Some(slot.0 - bound.row.first.0),
            _ => None,
        };
        Ok((bound.typed.ty.known().storable()?, column))
    }

    /// The column that holds a key or the condition of a new index.
    pub(super) fn column_for(
        &mut self,
        table: &mut Table,
        source: &Source,
        is_condition: bool,
    ) -> Result<ColumnId> {
        let (old, mut text) = (self.catalog().table(&table.name)?, self.stored(&source.text)?);
        let found = self.storable(&old, &text, is_condition).map_err(|e| e.within(source.at))?;
        if let Some(id) = found.1 {
            return Ok(id);
        }
        self.binder(Vec::new())
            .settle(&mut text, |binder, own| binder.over_row(&old, own, is_condition))?;
        // Every row is about to get a value, so what a dropped column has left there does no harm.
        let id = table.columns.iter().position(Column::is_dropped).unwrap_or(table.columns.len());
        if id == COLUMNS {
            bail!(
                TOO_MANY_COLUMNS,
                "tables can have at most {COLUMNS} columns and indexed expressions"
            );
        }
        table.columns.resize(table.columns.len().max(id + 1), Column::dropped());
        table.columns[id] = Column { generated: Some(text), ..Column::new("", found.0) };
        Ok(id)
    }

    /// Tests the expression of a generated column that has been saved with its table.
    pub(super) fn check_generated(&mut self, table: &str, name: &Name, at: Position) -> Result<()> {
        let table = self.catalog().table(table)?;
        let id = table.column(name)?;
        let column = &table.columns[id];
        let Some(text) = &column.generated else { return Ok(()) };
        let check = |cx: &mut Self| {
            cx.storable(&table, text, false)?;
            let mut binder = cx.binder(Vec::new());
            let bound = binder.over_row(&table, text, false)?;
            if bound.columns.iter().any(|(id, _)| table.columns[*id].generated.is_some()) {
                bail!(INVALID_OBJECT_DEFINITION, "a generated column cannot use another");
            }
            binder.assigned(bound.typed, column).map(drop)
        };
        check(self).map_err(|error| error.within(at))?;
        let (mut new, mut text) = (table.definition.clone(), text.clone());
        self.binder(Vec::new())
            .settle(&mut text, |binder, own| binder.over_row(&table, own, false))?;
        new.columns[id].generated = Some(text);
        if new == table.definition { Ok(()) } else { self.save_table(&new) }
    }

    /// The generated columns, hidden or not, whose expressions name a column.
    pub(super) fn derived_from(&mut self, table: &str, id: ColumnId) -> Result<Vec<ColumnId>> {
        let table = self.catalog().table(table)?;
        let mut found = Vec::new();
        for (own, column) in table.columns.iter().enumerate() {
            let Some(text) = &column.generated else { continue };
            found.extend(self.respell(&table, &table, text, false)?.1.contains(&id).then_some(own));
        }
        Ok(found)
    }

    /// Drops the indexes and the generated columns that have chosen expressions, and returns what is
    /// left of the table.
    pub(super) fn drop_derived_naming(
        &mut self,
        mut table: Table,
        is_chosen: impl Fn(&StoredText) -> bool,
        what: &str,
        cascade: bool,
    ) -> Result<Table> {
        let is_derived = |column: &Column| column.generated.as_ref().is_some_and(&is_chosen);
        while let Some(id) = table.columns.iter().position(is_derived) {
            let dependent = format!("an index or a generated column of table \"{}\"", table.name);
            self.cascade_to(&dependent, what, cascade)?;
            let index = table.indexes.iter().find(|index| index.columns().any(|own| own == id));
            match index.filter(|_| table.columns[id].is_hidden()) {
                Some(index) => self.drop_index(&table.name, &index.name, cascade)?,
                None => self.drop_column(&table, id, cascade)?,
            }
            table = self.edit(&table.name)?;
        }
        Ok(table)
    }

    /// Gives the hidden columns the types that their expressions have now, and new values.
    pub(super) fn retype_hidden(&mut self, name: &str) -> Result<()> {
        let (mut table, old) = (self.edit(name)?, self.catalog().table(name)?);
        for index in &old.indexes {
            for (place, id) in index.columns().enumerate() {
                let column = &mut table.columns[id];
                let Some(text) = column.generated.as_ref().filter(|_| column.is_hidden()) else {
                    continue;
                };
                let found = self.storable(&old, text, index.is_partial && place == 0);
                column.ty = found.map_err(Error::without_position)?.0;
            }
        }
        self.save_table(&table)?;
        self.reindex(&Name { text: name.into(), at: Position::START })
    }
}
