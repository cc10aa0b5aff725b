//! One `SELECT`: its list, grouping, `DISTINCT` and order.

use std::sync::Arc;

use koda_values::key::Order;

use super::from::Item;
use super::label::label;
use super::scope::missing_table;
use super::system::is_always_empty;
use super::window::Windows;
use super::{Binder, Bound, Output, Typed, check_width};
use crate::catalog::Index;
use crate::expr::{AggregateCall, Expr, Slot};
use crate::logical::{Extent, Rel};
use crate::syntax::Path;
use crate::syntax::ast::{self, ExprKind};
use crate::{Error, Position, Result};

pub type Listed = (Arc<str>, Typed);

/// What is computed from each row, or from each group. A key is a place in the list, so a volatile
/// call that is both a column and a key is made once.
#[derive(Default)]
pub struct Results {
    /// The columns, and after them what only the keys need.
    list: Vec<Listed>,
    columns: usize,
    order: Vec<(usize, Order)>,
    /// With the keys of `DISTINCT ON`, or none for a plain `DISTINCT`.
    distinct: Option<Vec<usize>>,
    having: Option<Expr>,
    windows: Windows,
}

impl Results {
    pub fn of(list: Vec<Listed>) -> Self {
        Self { columns: list.len(), list, ..Self::default() }
    }

    /// The column that `ast` means by its number or by its name, if it does.
    fn column(&self, ast: &ast::Expr, clause: &str) -> Result<Option<usize>> {
        let columns = &self.list[..self.columns];
        match &ast.kind {
            ExprKind::Number(digits) if let Ok(number) = digits.parse::<i32>() => {
                match (number as usize).checked_sub(1).filter(|place| *place < columns.len()) {
                    None => bail!(
                        INVALID_COLUMN_REFERENCE,
                        "{clause} position {digits} is not in select list"
                    ),
                    place => Ok(place),
                }
            }
            ExprKind::Number(_) | ExprKind::String(_) | ExprKind::Boolean(_) | ExprKind::Null => {
                bail!(SYNTAX_ERROR, "non-integer constant in {clause}")
            }
            ExprKind::Column { table: None, name, .. } => {
                let mut places = (0..columns.len()).filter(|place| *columns[*place].0 == **name);
                match places.next() {
                    Some(first)
                        if places.any(|other| columns[other].1.expr != columns[first].1.expr) =>
                    {
                        bail!(AMBIGUOUS_COLUMN, "{clause} \"{name}\" is ambiguous")
                    }
                    first => Ok(first),
                }
            }
            _ => Ok(None),
        }
    }
}

impl Binder<'_, '_> {
    pub(super) fn select(&mut self, select: &ast::Select, order: &[ast::SortKey]) -> Result<Bound> {
        let Item { rel, mut scope } = self.from(&select.from)?;
        self.at = select.at;
        let filter =
            self.within(&mut scope, "WHERE", |b| b.conditions(select.condition.as_ref(), "WHERE"))?;
        let item =
            if select.from.iter().any(is_always_empty) { Self::unreached } else { Self::expr };
        let (mut results, keys, calls) = self.within(&mut scope, "GROUP BY", |binder| {
            binder.level().aggregates = Some(Vec::new());
            binder.open_windows(&select.windows)?;
            let mut results = Results::of(binder.list_with(&select.list, item)?);
            let windows = binder.level().windows.take();
            results.having =
                select.having.as_ref().map(|own| binder.condition(own, "HAVING")).transpose()?;
            if results.having.as_ref().is_some_and(super::sets::has_set) {
                return Err(Error::unsupported("a set-returning function in HAVING"));
            }
            binder.level().windows = windows;
            binder.order(order, &mut results)?;
            if let Some(keys) = &select.distinct {
                let keys = keys.iter().map(|key| binder.key(key, &mut results, "DISTINCT ON"));
                results.distinct = Some(keys.collect::<Result<_>>()?);
            }
            results.windows = binder.level().windows.take().unwrap_or_default();
            let calls = binder.level().aggregates.take().unwrap_or_default();
            let keys = select
                .group
                .iter()
                .flatten()
                .map(|key| binder.group_key(key, &mut results, &calls));
            let keys = keys.collect::<Result<Vec<_>>>()?;
            Ok((results, keys, calls))
        })?;
        let mut rel = rel.filtered(filter);
        if select.group.is_some() || !calls.is_empty() || select.having.is_some() {
            rel =
                self.group(rel, &keys, calls, &mut results).map_err(|error| error.at(select.at))?;
        }
        let rel = self.windowed(rel, std::mem::take(&mut results.windows))?;
        self.finish(rel, results).map_err(|error| error.at(select.at))
    }

    pub(super) fn conditions(
        &mut self,
        ast: Option<&ast::Expr>,
        clause: &str,
    ) -> Result<Vec<Expr>> {
        ast.map_or(Ok(Vec::new()), |ast| self.condition(ast, clause).map(Expr::into_conjuncts))
    }

    pub(super) fn list(&mut self, targets: &[ast::Target]) -> Result<Vec<Listed>> {
        self.list_with(targets, Self::expr)
    }

    fn list_with(
        &mut self,
        targets: &[ast::Target],
        bind: fn(&mut Self, &ast::Expr) -> Result<Typed>,
    ) -> Result<Vec<Listed>> {
        let mut list = Vec::new();
        for ast::Target { expr, label: alias } in targets {
            if let ExprKind::Star(table) = &expr.kind {
                list.extend(self.star(table.as_deref(), expr.at)?);
            } else {
                let typed = bind(self, expr)?;
                let name = match alias {
                    Some(alias) => &alias.text,
                    None if self.is_version_1() => super::version_1::label(expr),
                    None => label(expr, &self.scalar_name),
                };
                list.push((name.into(), typed));
            }
            check_width(list.len()).map_err(|error| error.at(self.at))?;
        }
        Ok(list)
    }

    fn star(&mut self, table: Option<&Path>, at: Position) -> Result<Vec<Listed>> {
        let table = table.map(|path| self.table_name(path)).transpose()?;
        let mut scopes = self.levels.iter().rev().map(|level| &level.scope);
        let scope = match table {
            Some(table) => scopes
                .find(|scope| scope.has_table(&table.text))
                .ok_or_else(|| missing_table(table))?,
            None => scopes
                .next()
                .filter(|scope| !scope.tables.is_empty() || !scope.columns.is_empty())
                .ok_or_else(|| {
                    error!(SYNTAX_ERROR, "SELECT * with no tables specified is not valid").at(at)
                })?,
        };
        let columns: Vec<Output> = scope.all(table.map(|table| &*table.text)).cloned().collect();
        Ok(columns
            .iter()
            .map(|column| (column.name.clone(), self.read(column, at, 0..0)))
            .collect())
    }

    fn key(&mut self, ast: &ast::Expr, results: &mut Results, clause: &str) -> Result<usize> {
        match results.column(ast, clause).map_err(|error| error.at(ast.at))? {
            Some(place) => Ok(place),
            None => self.new_key(ast, results),
        }
    }

    /// The place of an expression in the list, to which it is added if need be.
    fn new_key(&mut self, ast: &ast::Expr, Results { list, .. }: &mut Results) -> Result<usize> {
        let typed = self.expr(ast)?;
        check_width(list.len() / 2)?;
        Ok(list.iter().position(|(_, own)| own.expr == typed.expr).unwrap_or_else(|| {
            list.push(("key".into(), typed));
            list.len() - 1
        }))
    }

    pub(super) fn order(&mut self, keys: &[ast::SortKey], results: &mut Results) -> Result<()> {
        check_width(keys.len())?;
        for key in keys {
            let place = self.key(&key.expr, results, "ORDER BY")?;
            results.order.push((place, key.order));
        }
        Ok(())
    }

    /// Here a name means a column of the tables before it means an item of the list.
    fn group_key(
        &mut self,
        ast: &ast::Expr,
        results: &mut Results,
        calls: &[AggregateCall],
    ) -> Result<usize> {
        let place = match &ast.kind {
            ExprKind::Column { table: None, name, .. }
                if !matches!(self.level().scope.find(None, name), Ok(None)) =>
            {
                self.new_key(ast, results)?
            }
            _ => self.key(ast, results, "GROUP BY")?,
        };
        if results.windows.are_read_by(&results.list[place].1.expr) {
            let error = error!(WINDOWING_ERROR, "window functions are not allowed in GROUP BY");
            return Err(error.at(ast.at));
        }
        match results.list[place]
            .1
            .expr
            .reads(&mut |slot| calls.iter().any(|call| call.result == slot))
        {
            true => Err(error!(GROUPING_ERROR, "aggregate functions are not allowed in GROUP BY")
                .at(ast.at)),
            false => Ok(place),
        }
    }

    /// The slot that holds `expr`: its own if it is a column from within `own`, or else a computed
    /// one.
    pub(super) fn hold(
        &mut self,
        expr: Expr,
        name: &str,
        own: Extent,
        computed: &mut Vec<(Slot, Expr)>,
    ) -> Slot {
        match expr {
            Expr::Slot(slot) if own.contains(slot) => slot,
            expr => {
                let slot = self.slot(None, name.into());
                if let Expr::Constant(text @ koda_values::Value::Text(_)) = &expr {
                    self.held_literals.insert(slot.0, text.clone());
                }
                computed.push((slot, expr));
                slot
            }
        }
    }

    /// Groups the rows, and makes the results read each group's keys in place of its rows.
    fn group(
        &mut self,
        mut rel: Rel,
        keys: &[usize],
        calls: Vec<AggregateCall>,
        results: &mut Results,
    ) -> Result<Rel> {
        check_width(keys.len() + calls.len())?;
        let rows = rel.extent();
        let mut computed = Vec::new();
        let mut slots = Vec::new();
        for (place, (_, key)) in
            results.list.iter_mut().enumerate().filter(|(place, _)| keys.contains(place))
        {
            let slot =
                self.hold(key.expr.clone(), &format!("key{}", place + 1), rows, &mut computed);
            key.ty.check_comparable()?;
            let ty = if self.is_version_1() { key.ty } else { key.ty.known() };
            *key = Typed { expr: Expr::Slot(slot), ty, ..*key };
            slots.push(slot);
        }
        // All of a table's columns follow from its primary key.
        let mut settled = Vec::new();
        rel.each_table(&mut |table| {
            let is_key = |key: &&Index| key.columns().all(|id| slots.contains(&table.slot(id)));
            settled.extend(table.table.primary_key().filter(is_key).map(|_| table.extent()));
        });
        rel.each(&mut |rel| {
            if let Rel::Outside(own) = rel
                && let Some(key) = own.table.primary_key()
                && key.columns.iter().all(|id| slots.contains(&own.slot(*id)))
            {
                settled.push(own.extent());
            }
        });
        let listed = results.list.iter_mut().map(|(_, typed)| &mut typed.expr);
        for expr in listed.chain(&mut results.having).chain(results.windows.exprs()) {
            replace_keys(expr, &computed);
            for slot in expr.slots().into_iter().filter(|slot| rows.contains(*slot)) {
                if slots.contains(&slot) {
                    continue;
                } else if !settled.iter().any(|table| table.contains(slot)) {
                    return Err(self.ungrouped(slot));
                }
                slots.push(slot);
            }
        }
        let rel = self.expanded(rel, computed.iter_mut().map(|(_, key)| key).collect())?;
        let rel = Rel::Aggregate { input: rel.computing(computed).into(), keys: slots, calls };
        Ok(rel.filtered(results.having.take().map(Expr::into_conjuncts).unwrap_or_default()))
    }

    fn ungrouped(&self, slot: Slot) -> Error {
        let name = self.frame.names.slot(slot);
        let error = error!(
            GROUPING_ERROR,
            "column \"{name}\" must appear in the GROUP BY clause or be used in an aggregate function"
        );
        let starts = self.readings.iter().filter(|own| own.slot == slot).map(|own| own.at);
        error.at(starts.filter(|start| *start > self.at).min().unwrap_or(self.at))
    }

    /// Computes the list, and then removes duplicates and sorts.
    pub(super) fn finish(&mut self, rel: Rel, results: Results) -> Result<Bound> {
        let Results { mut list, columns, mut order, distinct, .. } = results;
        let firsts = distinct.as_deref().unwrap_or_default();
        let is_distinct = distinct.is_some() && firsts.is_empty();
        if is_distinct && order.iter().any(|(place, _)| *place >= columns) {
            bail!(
                INVALID_COLUMN_REFERENCE,
                "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
            );
        }
        complete_order(&mut order, firsts)?;
        let rel =
            self.expanded(rel, list.iter_mut().map(|(_, typed)| &mut typed.expr).collect())?;
        let own = rel.extent();
        let mut computed = Vec::new();
        let mut late = Vec::new();
        let mut outputs = Vec::new();
        for (place, (name, Typed { expr, ty, collation })) in list.into_iter().enumerate() {
            let is_key = is_distinct || order.iter().any(|(key, _)| *key == place);
            if is_key {
                ty.check_comparable()?;
            }
            // Such a call as `nextval` is made in the rows' final order, and not past a limit.
            let is_late = expr.is_volatile() && !is_key && distinct.is_none();
            let slot = self.hold(expr, &name, own, if is_late { &mut late } else { &mut computed });
            let ty = if is_key && !self.is_version_1() { ty.known() } else { ty };
            outputs.push(Output { name, slot, ty, collation });
        }
        let mut rel = rel.computing(computed);
        if is_distinct {
            rel = rel.distinct(outputs[..columns].iter().map(|column| column.slot).collect());
        }
        if !order.is_empty() {
            let keys = order.iter().map(|(place, order)| (outputs[*place].slot, *order)).collect();
            rel = Rel::Sort { input: rel.into(), keys, kept: Vec::new() };
        }
        if !firsts.is_empty() {
            rel = Rel::Unique {
                input: rel.into(),
                keys: firsts.iter().map(|place| outputs[*place].slot).collect(),
            };
        }
        outputs.truncate(columns);
        Ok(Bound { rel: rel.computing(late), columns: outputs })
    }
}

/// `DISTINCT ON` needs its keys to lead the order. Any that the order lacks are added.
fn complete_order(order: &mut Vec<(usize, Order)>, firsts: &[usize]) -> Result<()> {
    let leading = order.iter().take_while(|(place, _)| firsts.contains(place)).count();
    for first in firsts {
        if order[..leading].iter().all(|(place, _)| place != first) {
            if order.iter().any(|(place, _)| !firsts.contains(place)) {
                bail!(
                    INVALID_COLUMN_REFERENCE,
                    "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
                );
            }
            order.push((*first, Order::default()));
        }
    }
    Ok(())
}

fn replace_keys(expr: &mut Expr, keys: &[(Slot, Expr)]) {
    let is_same = |key: &Expr| key == expr && !matches!(key, Expr::Constant(_));
    match (keys.iter().find(|(_, key)| is_same(key)), expr) {
        (Some((slot, _)), expr) => *expr = Expr::Slot(*slot),
        (None, Expr::Call(_, operands)) => {
            operands.iter_mut().for_each(|operand| replace_keys(operand, keys));
        }
        (None, _) => {}
    }
}
