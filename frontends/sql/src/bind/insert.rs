//! `INSERT`, which `COPY` and `CREATE TABLE AS` also come to.

use super::query::{values_of, width_of};
use super::scope::Scope;
use super::target::RowChange;
use super::{Binder, Bound, Output};
use crate::Result;
use crate::catalog::{Column, ColumnId, Table};
use crate::expr::{Expr, Slot};
use crate::logical::{Change, Conflict, Operation, Rel, TableUse, Upsert};
use crate::syntax::ast::{self, Arbiter, Body, ExprKind};
use crate::syntax::{Identity, Name};

/// Where rows come from, if there may be more than one, and the value for each column that is
/// given.
type Given = (Option<Rel>, Vec<(ColumnId, Expr)>);

fn listed_columns(table: &Table, names: &[Name]) -> Result<Vec<ColumnId>> {
    if names.is_empty() {
        Ok(table.live_columns().map(|(id, _)| id).collect())
    } else {
        table.columns(names)
    }
}

/// The slots that a row is loaded from, each with its column.
type Inputs = Vec<(Slot, Column)>;

impl Binder<'_, '_> {
    pub(super) fn insert(
        &mut self,
        row: TableUse,
        scope: &Scope,
        insert: &ast::Insert,
    ) -> Result<Change<Rel>> {
        let ids = listed_columns(&row.table, &insert.columns)?;
        let is_listed = !insert.columns.is_empty();
        let filling =
            InsertColumns { table: &row.table, ids: &ids, is_listed, overrides: insert.overrides };
        let (source, given) = match insert.source.as_ref().map(|query| (query, query.bare_body())) {
            None => (None, Vec::new()),
            // Each item then takes its column's type.
            Some((_, Some(Body::Values(rows)))) => self.given_values(&filling, rows)?,
            Some((query, _)) => {
                self.query(query).and_then(|bound| self.given_rows(&filling, bound))?
            }
        };
        let subqueries = self.frame.subqueries.len();
        let conflict =
            insert.conflict.as_ref().map(|on| self.conflict(&row, scope, on)).transpose()?;
        let has_late_subqueries = self.frame.subqueries.len() > subqueries;
        let updates = conflict.as_ref().is_some_and(|conflict| conflict.update.is_some());
        let operation = Operation::Insert { values: self.whole_row(&row.table, given)?, conflict };
        let touch = if updates { RowChange::Anything } else { RowChange::Insert };
        Ok(Change { has_late_subqueries, ..self.change(&row, source, operation, touch)? })
    }

    /// An insertion of the rows of `source`, or with none, of whatever is put in the slots that
    /// are returned with their columns.
    pub fn load(
        &mut self,
        table: &Name,
        names: &[Name],
        source: Option<Bound>,
    ) -> Result<(Change<Rel>, Inputs)> {
        let relation = self.relation(&table.text).and_then(|relation| relation.table().cloned());
        let (row, _) = self.row_of(&relation.map_err(|error| error.at(table.at))?, &table.text);
        let mut ids = listed_columns(&row.table, names)?;
        let is_generated = |id: &ColumnId| row.table.columns[*id].generated.is_some();
        if let Some((_, name)) = ids.iter().zip(names).find(|(id, _)| is_generated(id)) {
            let error = error!(INVALID_COLUMN_REFERENCE, "column {name} is a generated column");
            return Err(error.at(name.at));
        }
        ids.retain(|id| !is_generated(id));
        let inputs: Vec<_> =
            ids.iter().map(|id| (row.slot(*id), row.table.columns[*id].clone())).collect();
        let (source, given) = match source {
            Some(bound) => self.given_rows(
                &InsertColumns { table: &row.table, ids: &ids, is_listed: true, overrides: true },
                bound,
            )?,
            None => (None, ids.iter().map(|id| (*id, Expr::Slot(row.slot(*id)))).collect()),
        };
        let operation =
            Operation::Insert { values: self.whole_row(&row.table, given)?, conflict: None };
        Ok((self.change(&row, source, operation, RowChange::Insert)?, inputs))
    }

    fn given_values(&mut self, filling: &InsertColumns<'_>, written: &[ast::Row]) -> Result<Given> {
        let width = width_of(written)?;
        filling.check_count(width)?;
        let mut rows = self.within(&mut Scope::default(), "VALUES", |binder| {
            let mut cell = |(ast, id): (&ast::Expr, _)| {
                binder.cell(ast, filling.column(id, matches!(ast.kind, ExprKind::Default))?)
            };
            let rows = written.iter().map(|row| {
                row.items.iter().zip(filling.ids.iter().copied()).map(&mut cell).collect()
            });
            rows.collect::<Result<Vec<Vec<Expr>>>>()
        })?;
        if rows.len() == 1 {
            return Ok((None, filling.ids.iter().copied().zip(rows.remove(0)).collect()));
        }
        let columns = filling.ids[..width].iter().map(|id| &filling.table.columns[*id]);
        let columns: Vec<Output> =
            columns.map(|column| self.output(column.name.clone(), column.ty)).collect();
        let given = filling
            .ids
            .iter()
            .copied()
            .zip(columns.iter().map(|column| Expr::Slot(column.slot)))
            .collect();
        Ok((Some(values_of(rows, columns).rel), given))
    }

    fn given_rows(
        &mut self,
        filling: &InsertColumns<'_>,
        Bound { rel, columns }: Bound,
    ) -> Result<Given> {
        filling.check_count(columns.len())?;
        let mut value = |(output, id): (&Output, &ColumnId)| {
            Ok((*id, self.assigned(output.typed(), filling.column(*id, false)?)?))
        };
        Ok((Some(rel), columns.iter().zip(filling.ids).map(&mut value).collect::<Result<_>>()?))
    }

    /// A value for each column, by id.
    fn whole_row(&mut self, table: &Table, given: Vec<(ColumnId, Expr)>) -> Result<Vec<Expr>> {
        let mut values = vec![None; table.columns.len()];
        given.into_iter().for_each(|(id, value)| values[id] = Some(value));
        let or_default =
            |(value, column): (Option<Expr>, _)| value.map_or_else(|| self.default(column), Ok);
        values
            .into_iter()
            .zip(&table.columns)
            .map(or_default)
            .collect::<Result<_>>()
            .map_err(crate::Error::without_position)
    }

    fn conflict(
        &mut self,
        row: &TableUse,
        scope: &Scope,
        on: &ast::OnConflict,
    ) -> Result<Conflict> {
        let table = &row.table;
        let unique =
            (0..table.indexes.len()).filter(|place| table.indexes[*place].role.is_unique());
        let arbiters: Vec<usize> = match &on.arbiter {
            None if on.update.is_some() => {
                bail!(SYNTAX_ERROR, "ON CONFLICT DO UPDATE needs the columns or the name of a key");
            }
            None => unique.collect(),
            Some(Arbiter::Keys(keys, known)) => {
                self.arbiters(row, scope, keys, known.as_deref())?
            }
            Some(Arbiter::Constraint(name)) => unique
                .filter(|place| crate::syntax::bare(&table.indexes[*place].name) == name.text)
                .collect(),
        };
        if arbiters.iter().any(|place| table.indexes[*place].is_deferrable()) {
            bail!(
                NOT_IN_PREREQUISITE_STATE,
                "ON CONFLICT cannot go by a deferrable unique constraint"
            );
        } else if arbiters.is_empty() && on.arbiter.is_some() {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "there is no unique constraint matching the ON CONFLICT specification"
            );
        }
        let Some((assignments, selection)) = &on.update else {
            return Ok(Conflict { arbiters, update: None });
        };
        let (excluded, proposed) = self.row_of(table, "excluded");
        let update =
            self.within(&mut scope.clone().beside(proposed)?, "ON CONFLICT", |binder| {
                let assignments = binder.assignments(table, assignments)?;
                let conditions = binder.conditions(selection.as_ref(), "WHERE")?;
                Ok(Upsert { excluded: excluded.column_slots(), assignments, conditions })
            })?;
        Ok(Conflict { arbiters, update: Some(update) })
    }
}

/// The columns that an insertion gives values for.
struct InsertColumns<'a> {
    table: &'a Table,
    ids: &'a [ColumnId],
    /// If they are not, there may be fewer values.
    is_listed: bool,
    /// Whether it may set a column that is `GENERATED ALWAYS`.
    overrides: bool,
}

impl InsertColumns<'_> {
    fn check_count(&self, values: usize) -> Result<()> {
        if values > self.ids.len() {
            bail!(SYNTAX_ERROR, "INSERT has more expressions than target columns");
        } else if values < self.ids.len() && self.is_listed {
            bail!(SYNTAX_ERROR, "INSERT has more target columns than expressions");
        }
        Ok(())
    }

    fn column(&self, id: ColumnId, is_default: bool) -> Result<&Column> {
        let column = &self.table.columns[id];
        if column.generated.is_some() && !is_default {
            let name = &column.name;
            let error = error!(
                GENERATED_ALWAYS,
                "cannot insert a non-DEFAULT value into column \"{name}\""
            );
            return Err(error.with_detail("It is a generated column."));
        } else if column.identity == Some(Identity::Always) && !is_default && !self.overrides {
            let error = error!(
                GENERATED_ALWAYS,
                "cannot insert a non-DEFAULT value into column \"{}\"", column.name
            );
            return Err(error.with_detail("It is GENERATED ALWAYS. Use OVERRIDING SYSTEM VALUE."));
        }
        Ok(column)
    }
}
