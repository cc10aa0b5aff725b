//! `UPDATE` and `DELETE`, and what `INSERT` shares with them.

use sqlparser::ast::{self, AssignmentTarget};

use super::from::Item;
use super::scope::Scope;
use super::target::is_default;
use super::{Binder, Output, RowChange};
use crate::catalog::{ColumnId, Definition, Identity, Table};
use crate::exec::Lock;
use crate::expr::{Expr, Slot};
use crate::plan::{Extent, Rel, TableUse};
use crate::syntax::{self, Name, local_name};
use crate::write::{Change, Operation};
use crate::{Error, Result};

/// A change, and the columns of its `RETURNING`.
pub type BoundChange = (Change, Option<Vec<Output>>);

impl Binder<'_, '_> {
    pub(super) fn written_table(
        &mut self,
        name: &ast::ObjectName,
        alias: Option<&ast::Ident>,
    ) -> Result<(TableUse, Scope)> {
        let name = local_name(name, "public")?;
        let relation = self.relation(&name.text).map_err(|error| error.at(name.at))?;
        if matches!(relation.definition, Definition::View(_)) {
            return Err(
                Error::unsupported(format_args!("changing the rows of view {name}")).at(name.at)
            );
        }
        let table = relation.table().map_err(|error| error.at(name.at))?;
        Ok(self.row_of(table, &alias.map_or(Ok(name), Name::of)?.text))
    }

    /// The rows to change, each locked as it is read, and beside them those of the other tables.
    fn chosen_rows(
        &mut self,
        ast::TableWithJoins { relation, joins }: &ast::TableWithJoins,
        others: &[ast::TableWithJoins],
        selection: Option<&ast::Expr>,
    ) -> Result<(TableUse, Item)> {
        let (name, arguments, alias) = self.table_parts(relation)?;
        let has_columns =
            alias.is_some_and(|alias| !alias.columns.is_empty() || alias.at.is_some());
        self.refuse(&[
            (!joins.is_empty(), "JOIN to the table that is changed"),
            (arguments.is_some() || has_columns, "a list after the table"),
        ])?;
        let (mut row, scope) = self.written_table(name, alias.map(|alias| &alias.name))?;
        row.lock = Some(Lock::default());
        self.read_whole(&row);
        let mut item = Item { rel: Rel::Table(row.clone()), scope };
        if !others.is_empty() {
            item = item.beside(self.from(others)?)?;
        }
        let conditions =
            self.within(&mut item.scope, "WHERE", |binder| binder.conditions(selection, "WHERE"))?;
        Ok((row, Item { rel: item.rel.filtered(conditions), ..item }))
    }

    pub(super) fn update(&mut self, update: &ast::Update) -> Result<BoundChange> {
        let ast::Update {
            update_token,
            optimizer_hints: _,
            table,
            on_cluster,
            assignments,
            from,
            selection,
            returning,
            output,
            or,
            order_by,
            limit,
            settings,
        } = update;
        self.at = syntax::position(update_token.0.span.start);
        self.refuse_on_change(
            on_cluster.is_some(),
            output.is_some(),
            order_by,
            limit.is_some(),
            settings.is_some(),
        )?;
        self.refuse(&[(or.is_some(), "OR after UPDATE")])?;
        let others = match from {
            Some(ast::UpdateTableFromKind::BeforeSet(_)) => {
                return Err(self.unsupported("FROM before SET"));
            }
            Some(ast::UpdateTableFromKind::AfterSet(others)) => &others[..],
            None => &[],
        };
        let (row, Item { rel, mut scope }) = self.chosen_rows(table, others, selection.as_ref())?;
        let values = self
            .within(&mut scope, "UPDATE", |binder| binder.assignments(&row.table, assignments))?;
        let changed: Vec<ColumnId> = values.iter().map(|(id, _)| *id).collect();
        // New values are computed along with the search, so that subqueries see only old rows.
        let mut computed = Vec::new();
        let mut held = Vec::new();
        for (id, value) in values {
            let slot = self.hold(value, &row.table.columns[id].name, Extent::of([]), &mut computed);
            held.push((id, Expr::Slot(slot)));
        }
        let operation = Operation::Update(held);
        self.change(
            row,
            Some(rel.computing(computed)),
            operation,
            RowChange::Update(&changed),
            scope,
            returning,
        )
        .map(|bound| with_joins(bound, !others.is_empty()))
    }

    pub(super) fn delete(&mut self, delete: &ast::Delete) -> Result<BoundChange> {
        let ast::Delete {
            delete_token,
            optimizer_hints: _,
            tables,
            from,
            on_cluster,
            using,
            selection,
            returning,
            output,
            order_by,
            limit,
            settings,
        } = delete;
        self.at = syntax::position(delete_token.0.span.start);
        self.refuse_on_change(
            on_cluster.is_some(),
            output.is_some(),
            order_by,
            limit.is_some(),
            settings.is_some(),
        )?;
        let (ast::FromTable::WithFromKeyword(from), []) = (from, &tables[..]) else {
            return Err(self.unsupported("DELETE without FROM next"));
        };
        let [table] = &from[..] else { return Err(self.unsupported("DELETE from several tables")) };
        let others = using.as_deref().unwrap_or_default();
        let (row, Item { rel, scope }) = self.chosen_rows(table, others, selection.as_ref())?;
        self.change(row, Some(rel), Operation::Delete, RowChange::Delete, scope, returning)
            .map(|bound| with_joins(bound, !others.is_empty()))
    }

    fn refuse_on_change(
        &self,
        cluster: bool,
        output: bool,
        order: &[ast::OrderByExpr],
        limit: bool,
        settings: bool,
    ) -> Result<()> {
        self.refuse(&[
            (cluster, "CLUSTER"),
            (output, "OUTPUT"),
            (!order.is_empty(), "ORDER BY in a change"),
            (limit, "LIMIT in a change"),
            (settings, "SETTINGS"),
        ])
    }

    pub(super) fn assignments(
        &mut self,
        table: &Table,
        assignments: &[ast::Assignment],
    ) -> Result<Vec<(ColumnId, Expr)>> {
        let mut bound: Vec<(ColumnId, Expr)> = Vec::new();
        for ast::Assignment { target, value } in assignments {
            let (names, values) = match (target, value) {
                (AssignmentTarget::ColumnName(name), _) => {
                    (std::slice::from_ref(name), std::slice::from_ref(value))
                }
                (AssignmentTarget::Tuple(names), ast::Expr::Tuple(values))
                    if names.len() == values.len() =>
                {
                    (&names[..], &values[..])
                }
                _ => {
                    return Err(self
                        .unsupported("SET of several columns, but to a list of as many values,"));
                }
            };
            for (name, value) in names.iter().zip(values) {
                let name = column_name(name)?;
                let id = table.column(&name)?;
                let at = name.at;
                if bound.iter().any(|(other, _)| *other == id) {
                    return Err(
                        error!(SYNTAX_ERROR, "multiple assignments to same column {name}").at(at)
                    );
                } else if table.columns[id].identity == Some(Identity::Always) && !is_default(value)
                {
                    return Err(error!(
                        GENERATED_ALWAYS,
                        "column {name} can only be updated to DEFAULT"
                    )
                    .at(at));
                }
                bound.push((id, self.cell(value, &table.columns[id])?));
            }
        }
        Ok(bound)
    }

    pub(super) fn change(
        &mut self,
        row: TableUse,
        source: Option<Rel>,
        operation: Operation,
        touch: RowChange<'_>,
        mut scope: Scope,
        returning: &Option<Vec<ast::SelectItem>>,
    ) -> Result<BoundChange> {
        let list = returning
            .as_ref()
            .map(|items| self.within(&mut scope, "RETURNING", |b| b.list(items)))
            .transpose()?;
        let mut exprs = Vec::new();
        let columns = list.map(|list| {
            let columns = list.into_iter().map(|(name, typed)| {
                exprs.push(typed.expr);
                self.output(name, typed.ty)
            });
            columns.collect()
        });
        let source = source.map(|rel| self.plan(rel));
        // A source that reads no table cannot be disturbed by the writing.
        let reads_tables = self.tables > 0 || !matches!(operation, Operation::Insert { .. });
        let kept: Option<Vec<Slot>> =
            source.as_ref().filter(|s| reads_tables && !s.is_single).map(|s| s.slots.clone());
        let targets = self.targets(&row.table, touch)?;
        let slots = row.column_slots();
        let source = source.map(|source| source.node);
        let returning = columns.is_some().then_some(exprs);
        Ok((
            Change {
                source,
                kept,
                operation,
                targets,
                row: slots,
                key: row.key_slot(),
                has_joins: false,
                returning,
            },
            columns,
        ))
    }
}

fn with_joins((change, columns): BoundChange, has_joins: bool) -> BoundChange {
    (Change { has_joins, ..change }, columns)
}

pub fn column_name(name: &ast::ObjectName) -> Result<Name> {
    let mut parts = name.0.iter().filter_map(|part| part.as_ident());
    let first = Name::in_schema(parts.next(), "")?;
    match parts.next() {
        None => Ok(first),
        Some(_) => {
            Err(error!(UNDEFINED_COLUMN, "a column that is written is named without its table")
                .at(first.at))
        }
    }
}
