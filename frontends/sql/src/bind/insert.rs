//! `INSERT`, which `COPY` and `CREATE TABLE AS` also come to.

use sqlparser::ast::{self, ConflictTarget, OnConflictAction, SetExpr};

use super::change::{BoundChange, column_name};
use super::query::{is_bare, values_of};
use super::scope::Scope;
use super::target::is_default;
use super::{Binder, Bound, Output, RowChange};
use crate::Result;
use crate::catalog::{Column, ColumnId, Identity, Table};
use crate::expr::{Expr, Slot};
use crate::plan::{Rel, TableUse};
use crate::syntax::{self, Name, local_name};
use crate::write::{Change, Conflict, Operation, Upsert};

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

/// The source of an `INSERT`, if that is only `VALUES`. Each item then takes its column's type.
pub fn listed_rows(query: &ast::Query) -> Option<&ast::Values> {
    match &*query.body {
        SetExpr::Values(values) if is_bare(query) && query.with.is_none() => Some(values),
        _ => None,
    }
}

impl Binder<'_, '_> {
    pub(super) fn insert(&mut self, insert: &ast::Insert) -> Result<BoundChange> {
        let ast::Insert {
            insert_token,
            optimizer_hints: _,
            or,
            ignore,
            into,
            table,
            table_alias,
            columns,
            by_name,
            overwrite,
            source,
            assignments,
            partitioned,
            after_columns,
            overriding,
            has_table_keyword,
            on,
            returning,
            output,
            replace_into,
            priority,
            insert_alias,
            settings,
            format_clause,
            multi_table_insert_type,
            multi_table_into_clauses,
            multi_table_when_clauses,
            multi_table_else_clause,
        } = insert;
        self.at = syntax::position(insert_token.0.span.start);
        let has_many_tables = multi_table_insert_type.is_some()
            || multi_table_else_clause.is_some()
            || !(multi_table_into_clauses.is_empty() && multi_table_when_clauses.is_empty());
        self.refuse(&[
            (or.is_some() || *replace_into, "OR after INSERT"),
            (
                *ignore || priority.is_some() || *overwrite || *has_table_keyword,
                "INSERT with a modifier",
            ),
            (!into || has_many_tables, "INSERT with no INTO, or with several,"),
            (*by_name, "BY NAME"),
            (!assignments.is_empty(), "SET in INSERT"),
            (partitioned.is_some() || !after_columns.is_empty(), "PARTITION"),
            (*overriding == Some(ast::InsertOverriding::User), "OVERRIDING USER VALUE"),
            (output.is_some(), "OUTPUT"),
            (insert_alias.is_some(), "AS after VALUES"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
        ])?;
        let ast::TableObject::TableName(name) = table else {
            return Err(self.unsupported("INTO anything but a table"));
        };
        let (row, scope) =
            self.written_table(name, table_alias.as_ref().map(|alias| &alias.alias))?;
        let names = columns.iter().map(column_name).collect::<Result<Vec<_>>>()?;
        let ids = listed_columns(&row.table, &names)?;
        let at = self.at;
        let filling = InsertColumns {
            table: &row.table,
            ids: &ids,
            is_listed: !names.is_empty(),
            overrides: overriding.is_some(),
        };
        let (source, given) = match source.as_deref() {
            None => Ok((None, Vec::new())),
            Some(query) => match listed_rows(query) {
                Some(values) => self.given_values(&filling, values),
                None => self.query(query).and_then(|bound| self.given_rows(&filling, bound)),
            },
        }
        .map_err(|error| error.at(at))?;
        let conflict = on
            .as_ref()
            .map(|on| self.conflict(&row, &scope, on))
            .transpose()
            .map_err(|error| error.at(at))?;
        let updates = conflict.as_ref().is_some_and(|conflict| conflict.update.is_some());
        let operation = Operation::Insert { values: self.whole_row(&row.table, given)?, conflict };
        self.change(
            row,
            source,
            operation,
            if updates { RowChange::Anything } else { RowChange::Insert },
            scope,
            returning,
        )
    }

    /// An insertion of the rows of `source`, or with none, of whatever is put in the slots that
    /// are returned with their columns.
    pub fn load(
        &mut self,
        table: &Name,
        names: &[Name],
        source: Option<Bound>,
    ) -> Result<(Change, Vec<(Slot, Column)>)> {
        let relation = self.relation(&table.text).and_then(|relation| relation.table().cloned());
        let (row, scope) = self.row_of(&relation.map_err(|error| error.at(table.at))?, &table.text);
        let ids = listed_columns(&row.table, names)?;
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
        Ok((self.change(row, source, operation, RowChange::Insert, scope, &None)?.0, inputs))
    }

    fn given_values(&mut self, filling: &InsertColumns<'_>, values: &ast::Values) -> Result<Given> {
        let written = self.value_rows(values)?;
        filling.check_count(written[0].len())?;
        let mut rows = self.within(&mut Scope::default(), "VALUES", |binder| {
            let mut cell = |(ast, id)| binder.cell(ast, filling.column(id, is_default(ast))?);
            let rows = written
                .iter()
                .map(|row| row.iter().zip(filling.ids.iter().copied()).map(&mut cell).collect());
            rows.collect::<Result<Vec<Vec<Expr>>>>()
        })?;
        if rows.len() == 1 {
            return Ok((None, filling.ids.iter().copied().zip(rows.remove(0)).collect()));
        }
        let columns = filling.ids[..written[0].len()].iter().map(|id| &filling.table.columns[*id]);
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

    fn conflict(&mut self, row: &TableUse, scope: &Scope, on: &ast::OnInsert) -> Result<Conflict> {
        let ast::OnInsert::OnConflict(ast::OnConflict { conflict_target, action }) = on else {
            return Err(self.unsupported("DUPLICATE KEY UPDATE"));
        };
        let table = &row.table;
        let places = 0..row.table.indexes.len();
        let arbiters: Vec<usize> = match conflict_target {
            None if matches!(action, OnConflictAction::DoUpdate(_)) => {
                bail!(SYNTAX_ERROR, "ON CONFLICT DO UPDATE needs the columns or the name of a key");
            }
            None => places.filter(|place| table.indexes[*place].is_unique()).collect(),
            Some(ConflictTarget::Columns { predicate: Some(_), .. }) => {
                return Err(self.unsupported("CONFLICT with WHERE before DO"));
            }
            Some(ConflictTarget::Columns { columns, predicate: None }) => {
                let names = columns.iter().map(Name::of).collect::<Result<Vec<_>>>()?;
                table.keys_on(&table.columns(&names)?).collect()
            }
            Some(ConflictTarget::OnConstraint(name)) => {
                let name = local_name(name, "public")?;
                places
                    .filter(|place| {
                        table.indexes[*place].is_unique() && table.indexes[*place].name == name.text
                    })
                    .collect()
            }
        };
        if arbiters.is_empty() && conflict_target.is_some() {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "there is no unique constraint matching the ON CONFLICT specification"
            );
        }
        let OnConflictAction::DoUpdate(ast::DoUpdate { assignments, selection }) = action else {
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
        if column.identity == Some(Identity::Always) && !is_default && !self.overrides {
            let error = error!(
                GENERATED_ALWAYS,
                "cannot insert a non-DEFAULT value into column \"{}\"", column.name
            );
            return Err(error.with_detail("It is GENERATED ALWAYS. Use OVERRIDING SYSTEM VALUE."));
        }
        Ok(column)
    }
}
