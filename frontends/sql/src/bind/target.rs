//! The rules of a table that is written: its defaults, checks and foreign keys.

use std::ops::Range;
use std::sync::Arc;

use super::scope::Scope;
use super::{Binder, Typed};
use crate::catalog::storage::StoredTable;
use crate::catalog::{Column, ColumnId, ForeignKey, StoredText};
use crate::expr::{Expr, Slot};
use crate::functions::Comparison;
use crate::logical::{Change, Child, Operation, Parent, Reading, Rel, RowLock, TableUse, Target};
use crate::syntax::ast::{self, ExprKind, Strength};
use crate::syntax::{self, Action};
use crate::types::{Coercion, needed};
use crate::{Error, Result, Type};

/// What a statement does to a table's rows.
#[derive(Clone, Copy)]
pub enum RowChange<'a> {
    Insert,
    Update(&'a [ColumnId]),
    Delete,
    Anything,
}

impl RowChange<'_> {
    fn sets(self, columns: &[ColumnId]) -> bool {
        match self {
            Self::Insert | Self::Anything => true,
            Self::Update(changed) => columns.iter().any(|id| changed.contains(id)),
            Self::Delete => false,
        }
    }

    fn removes(self, columns: &[ColumnId]) -> bool {
        !matches!(self, Self::Insert) && (matches!(self, Self::Delete) || self.sets(columns))
    }
}

/// An expression over one row of a table.
pub struct OverRow {
    pub typed: Typed,
    pub row: TableUse,
    /// Each column that it names, and the bytes of the text that do.
    pub columns: Vec<(ColumnId, Range<usize>)>,
}

impl Binder<'_, '_> {
    /// Converts a value that is to be stored in a column.
    pub fn assigned(&mut self, typed: Typed, column: &Column) -> Result<Expr> {
        if needed(typed.ty, column.ty).is_none_or(|least| least == Coercion::Explicit) {
            let name = &column.name;
            let ty = column.ty.unlimited();
            let found = typed.ty.unlimited();
            bail!(
                DATATYPE_MISMATCH,
                "column \"{name}\" is of type {ty} but expression is of type {found}"
            );
        }
        self.coerce(typed, column.ty, Coercion::Assignment)
    }

    /// An expression for a column, or the word `DEFAULT`.
    pub(super) fn cell(&mut self, ast: &ast::Expr, column: &Column) -> Result<Expr> {
        if matches!(ast.kind, ExprKind::Default) {
            return self.default(column).map_err(Error::without_position);
        }
        let typed = self.expr(ast)?;
        self.assigned(typed, column).map_err(|error| error.at(ast.at))
    }

    /// Binds an expression from the catalogue, where nothing of the statement is in sight.
    pub(super) fn stored<T>(
        &mut self,
        stored: &StoredText,
        mut scope: Scope,
        clause: &'static str,
        bind: impl FnOnce(&mut Self, &ast::Expr) -> Result<T>,
    ) -> Result<T> {
        let parsed = syntax::expression(&stored.text, stored.grammar)?;
        let subqueries = self.frame.subqueries.len();
        let bound = self.apart(stored, |b| b.within(&mut scope, clause, |b| bind(b, &parsed)))?;
        if self.frame.subqueries.len() == subqueries {
            Ok(bound)
        } else {
            Err(Error::unsupported(format_args!("a subquery in {clause}")))
        }
    }

    pub fn default(&mut self, column: &Column) -> Result<Expr> {
        let Some(text) = &column.default else { return Ok(Expr::NULL) };
        self.stored(text, Scope::default(), "DEFAULT expressions", |binder, ast| {
            binder.expr(ast).and_then(|typed| binder.assigned(typed, column))
        })
    }

    /// A table's columns, under a name.
    pub(super) fn row_of(&mut self, table: &Arc<StoredTable>, name: &str) -> (TableUse, Scope) {
        let (row, mut columns) = self.table_use(table, name);
        columns.retain(|column| !column.name.is_empty());
        let scope = Scope::of(Some(row.alias.clone()), columns);
        (row, scope)
    }

    pub fn over_row(
        &mut self,
        table: &Arc<StoredTable>,
        text: &StoredText,
        is_check: bool,
    ) -> Result<OverRow> {
        let (row, scope) = self.row_of(table, &table.name);
        let readings = self.readings.len();
        let typed = match is_check {
            true => super::expr::boolean(self.check(text, scope)?),
            false => self.stored(text, scope, "an expression over one row", Self::expr)?,
        };
        let place = |own: &super::SlotRef| (own.slot.0 - row.first.0, own.span.clone());
        Ok(OverRow { typed, columns: self.readings[readings..].iter().map(place).collect(), row })
    }

    fn check(&mut self, text: &StoredText, scope: Scope) -> Result<Expr> {
        self.stored(text, scope, "check constraints", |binder, ast| binder.condition(ast, "CHECK"))
    }

    /// The table that a statement writes, and then each that the actions of foreign keys may.
    pub(super) fn targets(
        &mut self,
        table: &Arc<StoredTable>,
        touch: RowChange<'_>,
    ) -> Result<Vec<Target<Rel>>> {
        let mut reached = vec![table.clone()];
        let mut targets = Vec::new();
        while let Some(table) = reached.get(targets.len()).cloned() {
            let touch = if targets.is_empty() { touch } else { RowChange::Anything };
            targets.push(self.target(table, touch, &mut reached).map_err(Error::without_position)?);
        }
        Ok(targets)
    }

    fn target(
        &mut self,
        table: Arc<StoredTable>,
        touch: RowChange<'_>,
        reached: &mut Vec<Arc<StoredTable>>,
    ) -> Result<Target<Rel>> {
        let mut target = Target {
            table: table.clone(),
            row: Vec::new(),
            generated: Vec::new(),
            checks: Vec::new(),
            parents: Vec::new(),
            children: Vec::new(),
        };
        let has_generated = table.columns.iter().any(|column| column.generated.is_some());
        if (has_generated || !table.checks.is_empty()) && !matches!(touch, RowChange::Delete) {
            let (row, scope) = self.row_of(&table, &table.name);
            target.row = row.column_slots();
            target.generated = self.generations(&row)?;
            for check in &table.checks {
                target
                    .checks
                    .push((check.name.clone(), self.check(&check.condition, scope.clone())?));
            }
        }
        // A generated column may change with any other.
        let changed = match touch {
            RowChange::Update(set @ [_, ..]) => {
                Vec::from_iter(set.iter().copied().chain(target.generated.iter().map(|own| own.0)))
            }
            _ => Vec::new(),
        };
        let touch = if changed.is_empty() { touch } else { RowChange::Update(&changed) };
        for key in table.foreign_keys.iter().filter(|key| touch.sets(&key.columns)) {
            target.parents.push(self.parent(key)?);
        }
        let keys_change = table
            .indexes
            .iter()
            .any(|index| index.is_unique() && touch.removes(&Vec::from_iter(index.columns())));
        for referrer in table.referrers.iter().filter(|_| keys_change) {
            let child = self.relation(referrer)?.table()?.clone();
            for key in child
                .foreign_keys
                .iter()
                .filter(|key| key.parent == table.name && touch.removes(&key.parent_columns))
            {
                let acts = [key.on_delete, key.on_update]
                    .iter()
                    .any(|a| !matches!(a, Action::Check | Action::Restrict));
                let place = acts.then(|| {
                    (1..reached.len())
                        .find(|place| reached[*place].name == child.name)
                        .unwrap_or_else(|| {
                            reached.push(child.clone());
                            reached.len() - 1
                        })
                });
                target.children.push(self.child(&child, key, place)?);
            }
        }
        Ok(target)
    }

    /// A change that does nothing, and whose target has one child: that of this foreign key.
    pub fn search_of_children(
        &mut self,
        table: &Arc<StoredTable>,
        key: &ForeignKey,
    ) -> Result<Change<Rel>> {
        let (row, _) = self.row_of(table, &table.name);
        let mut change = self.change(&row, None, Operation::Delete, RowChange::Update(&[]))?;
        change.targets[0].children.push(self.child(table, key, None)?);
        Ok(change)
    }

    fn parent(&mut self, key: &ForeignKey) -> Result<Parent> {
        let table = self.relation(&key.parent)?.table()?.clone();
        let index = table.keys_on(&key.parent_columns).next();
        let index = index.ok_or_else(|| {
            error!(DATA_CORRUPTED, "foreign key \"{}\" refers to no key", key.name)
        })?;
        Ok(Parent { key: key.clone(), table, index })
    }

    fn child(
        &mut self,
        table: &Arc<StoredTable>,
        key: &ForeignKey,
        target: Option<usize>,
    ) -> Result<Child<Rel>> {
        let probes: Vec<Slot> =
            key.columns.iter().map(|_| self.output("key", Type::Unknown).slot).collect();
        let (mut row, _) = self.table_use(table, &table.name);
        row.reading = Reading::Latest;
        let strength = if target.is_some() { Strength::NoKeyUpdate } else { Strength::Share };
        let lock = RowLock {
            table: row.clone(),
            strength,
            wait: None,
            is_for_change: false,
            columns: Vec::new(),
        };
        let is_equal = |(id, probe): (&ColumnId, &Slot)| {
            Comparison::Equal.of(Expr::Slot(row.slot(*id)), Expr::Slot(*probe))
        };
        let found = Rel::Table(row.clone())
            .filtered(key.columns.iter().zip(&probes).map(is_equal).collect());
        let finder = Rel::Lock { input: found.into(), locks: vec![lock], recheck: None };
        let wants_defaults = [key.on_delete, key.on_update].contains(&Action::SetDefault);
        let defaults = key
            .columns
            .iter()
            .filter(|_| wants_defaults)
            .map(|id| self.default(&table.columns[*id]));
        let defaults = defaults.collect::<Result<_>>()?;
        Ok(Child { link: self.parent(key)?, target, probes, finder, row, defaults })
    }
}
