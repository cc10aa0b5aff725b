//! `UPDATE` and `DELETE`, and what `INSERT` shares with them.

use super::from::Item;
use super::scope::Scope;
use super::target::RowChange;
use super::{Binder, Output};
use crate::catalog::{ColumnId, Definition, Table};
use crate::expr::Expr;
use crate::logical::{Change, Extent, Operation, Rel, RowLock, TableUse};
use crate::syntax::Identity;
use crate::syntax::ast::{self, Assignment, ExprKind, Search, Strength, Verb};
use crate::{Error, Result};

impl Binder<'_, '_> {
    /// Also returns the columns of its `RETURNING`.
    pub(super) fn change_statement(
        &mut self,
        ast: &ast::Change,
    ) -> Result<(Change<Rel>, Option<Vec<Output>>)> {
        self.at = ast.at;
        ast.with.iter().try_for_each(|with| self.with(with).map(drop))?;
        let name = ast.table.written();
        let relation = self.written_relation(&name.text).map_err(|error| error.at(name.at))?;
        if matches!(relation.definition, Definition::View(_)) {
            return Err(
                Error::unsupported(format_args!("changing the rows of view {name}")).at(name.at)
            );
        }
        let table = relation.table().map_err(|error| error.at(name.at))?;
        let (row, mut scope) =
            self.row_of(table, &ast.alias.as_ref().unwrap_or(&ast.table.name).text);
        let mut change = match &ast.verb {
            Verb::Insert(insert) => self.insert(row, &scope, insert),
            Verb::Update(assignments, search) => self.update(row, &mut scope, assignments, search),
            Verb::Delete(search) => {
                let found = self.chosen_rows(&row, &mut scope, search, Strength::Update)?;
                let change =
                    self.change(&row, Some(found), Operation::Delete, RowChange::Delete)?;
                Ok(Change { has_joins: !search.others.is_empty(), ..change })
            }
        }
        .map_err(|error| error.at(ast.at))?;
        let Some(targets) = &ast.returning else { return Ok((change, None)) };
        let subqueries = self.frame.subqueries.len();
        let mut columns = Vec::new();
        for (name, typed) in self.within(&mut scope, "RETURNING", |binder| binder.list(targets))? {
            let shown = self.shown(typed)?;
            columns.push(self.output(name, shown.ty.known()));
            change.returning.get_or_insert_default().push(shown.expr);
        }
        change.has_late_subqueries |= self.frame.subqueries.len() > subqueries;
        Ok((change, Some(columns)))
    }

    /// The rows to change, each locked once it is chosen, and beside them those of the other tables.
    fn chosen_rows(
        &mut self,
        row: &TableUse,
        scope: &mut Scope,
        search: &Search,
        strength: Strength,
    ) -> Result<Rel> {
        self.offer_derived(row)?;
        let mut row = row.clone();
        let lock = RowLock { is_for_change: true, ..RowLock::new(&mut row, strength, None) };
        let mut item = Item { rel: Rel::Table(row), scope: std::mem::take(scope) };
        if !search.others.is_empty() {
            item = item.beside(self.from(&search.others)?)?;
        }
        *scope = item.scope;
        let conditions =
            self.within(scope, "WHERE", |b| b.conditions(search.condition.as_ref(), "WHERE"))?;
        Ok(Rel::Lock {
            input: item.rel.filtered(conditions).into(),
            locks: vec![lock],
            recheck: None,
        })
    }

    fn update(
        &mut self,
        row: TableUse,
        scope: &mut Scope,
        assignments: &[Assignment],
        search: &Search,
    ) -> Result<Change<Rel>> {
        let found = self.chosen_rows(&row, scope, search, Strength::NoKeyUpdate)?;
        let values =
            self.within(scope, "UPDATE", |binder| binder.assignments(&row.table, assignments))?;
        let changed: Vec<ColumnId> = values.iter().map(|(id, _)| *id).collect();
        // New values are computed along with the search, so that subqueries see only old rows.
        let mut computed = Vec::new();
        let mut held = Vec::new();
        for (id, value) in values {
            let slot = self.hold(value, &row.table.columns[id].name, Extent::of([]), &mut computed);
            held.push((id, Expr::Slot(slot)));
        }
        let source = Some(found.computing(computed));
        let change =
            self.change(&row, source, Operation::Update(held), RowChange::Update(&changed))?;
        Ok(Change { has_joins: !search.others.is_empty(), ..change })
    }

    pub(super) fn assignments(
        &mut self,
        table: &Table,
        assignments: &[Assignment],
    ) -> Result<Vec<(ColumnId, Expr)>> {
        let mut bound: Vec<(ColumnId, Expr)> = Vec::new();
        for Assignment { column: name, value } in assignments {
            let id = table.column(name)?;
            if bound.iter().any(|(other, _)| *other == id) {
                return Err(
                    error!(SYNTAX_ERROR, "multiple assignments to same column {name}").at(name.at)
                );
            } else if (table.columns[id].identity == Some(Identity::Always)
                || table.columns[id].generated.is_some())
                && !matches!(value.kind, ExprKind::Default)
            {
                return Err(error!(
                    GENERATED_ALWAYS,
                    "column {name} can only be updated to DEFAULT"
                )
                .at(name.at));
            }
            bound.push((id, self.cell(value, &table.columns[id])?));
        }
        // In the order of the columns, as PostgreSQL makes volatile calls.
        bound.sort_by_key(|(id, _)| *id);
        Ok(bound)
    }

    pub(super) fn change(
        &mut self,
        row: &TableUse,
        source: Option<Rel>,
        operation: Operation,
        touch: RowChange<'_>,
    ) -> Result<Change<Rel>> {
        Ok(Change {
            source,
            reads_tables: self.tables > 0 || !matches!(operation, Operation::Insert { .. }),
            kept: None,
            operation,
            targets: self.targets(&row.table, touch)?,
            row: row.column_slots(),
            key: row.key_slot(),
            has_joins: false,
            has_late_subqueries: false,
            returning: None,
            keeper: None,
        })
    }
}
