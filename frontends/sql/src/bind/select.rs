//! One `SELECT`: its list, grouping, `DISTINCT` and order.

use std::sync::Arc;

use koda_values::key::Order;
use sqlparser::ast::{self, Expr as Ast, SelectItem};

use super::expr::{label, placed, unnested};
use super::from::Item;
use super::scope::missing_table;
use super::system::is_always_empty;
use super::{Binder, Bound, Output, Typed, check_width};
use crate::expr::{AggregateCall, Expr, Slot};
use crate::plan::{Extent, Rel};
use crate::syntax::{self, Name, local_name};
use crate::{Error, Result};

pub type Listed = (Arc<str>, Typed);

/// What is computed from each row, or from each group.
#[derive(Default)]
pub struct Results {
    pub list: Vec<Listed>,
    pub order: Vec<(Expr, Order)>,
    pub having: Option<Expr>,
    pub distinct_on: Vec<Expr>,
    pub is_distinct: bool,
}

pub fn order_of(key: &ast::OrderByExpr) -> Result<Order> {
    let ast::OrderByExpr { expr, options: ast::OrderByOptions { sort, nulls_first }, with_fill } =
        key;
    if with_fill.is_some() || matches!(sort, Some(ast::OrderBySort::Using(_))) {
        return Err(placed(Error::unsupported("ORDER BY with USING or WITH FILL"), expr));
    }
    let descending = *sort == Some(ast::OrderBySort::Desc);
    Ok(Order::default()
        .with_descending(descending)
        .with_nulls_first(nulls_first.unwrap_or(descending)))
}

/// The item of the list that `ast` means by its number or by its name, if it does.
fn listed(ast: &Ast, list: &[Listed], clause: &str) -> Result<Option<Expr>> {
    let found = match unnested(ast) {
        Ast::Value(ast::ValueWithSpan { value: ast::Value::Number(digits, _), .. }) => {
            let item =
                digits.parse::<usize>().ok().and_then(|number| list.get(number.checked_sub(1)?));
            item.map(Some).ok_or_else(|| {
                error!(INVALID_COLUMN_REFERENCE, "{clause} position {digits} is not in select list")
            })
        }
        Ast::UnaryOp { op: ast::UnaryOperator::Minus, expr }
            if matches!(
                **expr,
                Ast::Value(ast::ValueWithSpan { value: ast::Value::Number(..), .. })
            ) =>
        {
            Err(error!(INVALID_COLUMN_REFERENCE, "{clause} position -{expr} is not in select list"))
        }
        Ast::Value(literal) if !matches!(literal.value, ast::Value::Placeholder(_)) => {
            Err(error!(SYNTAX_ERROR, "non-integer constant in {clause}"))
        }
        Ast::Identifier(ident) => {
            let name = Name::of(ident)?;
            let mut items = list.iter().filter(|(own, _)| **own == name.text);
            match items.next() {
                Some((_, first)) if items.any(|(_, other)| other.expr != first.expr) => {
                    Err(error!(AMBIGUOUS_COLUMN, "{clause} {name} is ambiguous"))
                }
                first => Ok(first),
            }
        }
        _ => Ok(None),
    };
    found.map(|item| item.map(|(_, typed)| typed.expr.clone())).map_err(|error| placed(error, ast))
}

impl Binder<'_, '_> {
    pub(super) fn select(
        &mut self,
        select: &ast::Select,
        order_by: &[ast::OrderByExpr],
    ) -> Result<Bound> {
        let ast::Select {
            select_token,
            optimizer_hints: _,
            distinct,
            select_modifiers,
            top,
            top_before_distinct: _,
            projection,
            exclude,
            into,
            from,
            lateral_views,
            prewhere,
            selection,
            connect_by,
            group_by,
            cluster_by,
            distribute_by,
            sort_by,
            having,
            named_window,
            qualify,
            window_before_qualify: _,
            value_table_mode,
            flavor,
        } = select;
        self.at = syntax::position(select_token.0.span.start);
        let ast::GroupByExpr::Expressions(group_by, modifiers) = group_by else {
            return Err(self.unsupported("GROUP BY ALL"));
        };
        self.refuse(&[
            (into.is_some(), "INTO"),
            (!named_window.is_empty(), "WINDOW"),
            (top.is_some(), "TOP"),
            (exclude.is_some(), "EXCLUDE"),
            (!lateral_views.is_empty(), "LATERAL VIEW"),
            (prewhere.is_some(), "PREWHERE"),
            (!connect_by.is_empty(), "CONNECT BY"),
            (!modifiers.is_empty(), "GROUP BY with a modifier"),
            (!cluster_by.is_empty(), "CLUSTER BY"),
            (!distribute_by.is_empty(), "DISTRIBUTE BY"),
            (!sort_by.is_empty(), "SORT BY"),
            (qualify.is_some(), "QUALIFY"),
            (select_modifiers.is_some() || value_table_mode.is_some(), "SELECT with a modifier"),
            (*flavor != ast::SelectFlavor::Standard, "FROM before SELECT"),
        ])?;
        let at = self.at;
        let Item { rel, mut scope } = self.from(from)?;
        self.at = at;
        let filter = self
            .within(&mut scope, "WHERE", |binder| binder.conditions(selection.as_ref(), "WHERE"))?;
        let item = if is_always_empty(from) { Self::unreached } else { Self::expr };
        let (mut results, keys, calls) = self.within(&mut scope, "GROUP BY", |binder| {
            binder.level().aggregates = Some(Vec::new());
            let mut results =
                Results { list: binder.list_with(projection, item)?, ..Results::default() };
            results.having =
                having.as_ref().map(|having| binder.condition(having, "HAVING")).transpose()?;
            results.order = binder.order(order_by, &results.list)?;
            results.is_distinct = matches!(distinct, Some(ast::Distinct::Distinct));
            if let Some(ast::Distinct::On(keys)) = distinct {
                let keys =
                    keys.iter().map(|key| binder.listed_or_new(key, &results.list, "DISTINCT ON"));
                results.distinct_on = keys.collect::<Result<_>>()?;
            }
            let calls = binder.level().aggregates.take().unwrap_or_default();
            let keys = group_by.iter().map(|key| binder.group_key(key, &results.list, &calls));
            let keys = keys.collect::<Result<Vec<_>>>()?;
            Ok((results, keys, calls))
        })?;
        let mut rel = rel.filtered(filter);
        if !keys.is_empty() || !calls.is_empty() || having.is_some() {
            rel = self.group(rel, keys, calls, &mut results).map_err(|error| error.at(at))?;
        }
        self.finish(rel, results).map_err(|error| error.at(at))
    }

    pub(super) fn conditions(&mut self, ast: Option<&Ast>, clause: &str) -> Result<Vec<Expr>> {
        ast.map_or(Ok(Vec::new()), |ast| self.condition(ast, clause).map(Expr::into_conjuncts))
    }

    pub(super) fn list(&mut self, items: &[SelectItem]) -> Result<Vec<Listed>> {
        self.list_with(items, Self::expr)
    }

    fn list_with(
        &mut self,
        items: &[SelectItem],
        bind: fn(&mut Self, &Ast) -> Result<Typed>,
    ) -> Result<Vec<Listed>> {
        use ast::SelectItemQualifiedWildcardKind::ObjectName;
        let mut list = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(ast) => list.push((label(ast).into(), bind(self, ast)?)),
                SelectItem::ExprWithAlias { expr, alias } => {
                    list.push((Name::of(alias)?.text.into(), bind(self, expr)?))
                }
                SelectItem::Wildcard(options) => list.extend(self.star(None, options)?),
                SelectItem::QualifiedWildcard(ObjectName(table), options) => {
                    list.extend(self.star(Some(local_name(table, "public")?), options)?);
                }
                _ => return Err(self.unsupported("this kind of item in a list")),
            }
            check_width(list.len()).map_err(|error| error.at(self.at))?;
        }
        Ok(list)
    }

    fn star(
        &mut self,
        table: Option<Name>,
        options: &ast::WildcardAdditionalOptions,
    ) -> Result<Vec<Listed>> {
        let at = syntax::position(options.wildcard_token.0.span.start);
        if *options != ast::WildcardAdditionalOptions::default() {
            return Err(Error::unsupported("an option after *").at(at));
        }
        let mut scopes = self.levels.iter().rev().map(|level| &level.scope);
        let scope = match &table {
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
        let columns: Vec<Output> =
            scope.all(table.as_ref().map(|table| &*table.text)).cloned().collect();
        let span = options.wildcard_token.0.span;
        Ok(columns
            .into_iter()
            .map(|Output { name, slot, ty }| (name, Typed { expr: self.read(slot, span), ty }))
            .collect())
    }

    fn listed_or_new(&mut self, ast: &Ast, list: &[Listed], clause: &str) -> Result<Expr> {
        listed(ast, list, clause)?.map_or_else(|| Ok(self.expr(ast)?.expr), Ok)
    }

    pub(super) fn order(
        &mut self,
        keys: &[ast::OrderByExpr],
        list: &[Listed],
    ) -> Result<Vec<(Expr, Order)>> {
        check_width(keys.len())?;
        keys.iter()
            .map(|key| Ok((self.listed_or_new(&key.expr, list, "ORDER BY")?, order_of(key)?)))
            .collect()
    }

    /// Here a name means a column of the tables before it means an item of the list.
    fn group_key(&mut self, ast: &Ast, list: &[Listed], calls: &[AggregateCall]) -> Result<Expr> {
        let is_column = match unnested(ast) {
            Ast::Identifier(ident) => {
                !matches!(self.level().scope.find(None, &Name::of(ident)?.text), Ok(None))
            }
            _ => false,
        };
        let key = self.listed_or_new(ast, if is_column { &[] } else { list }, "GROUP BY")?;
        match key.reads(&mut |slot| calls.iter().any(|call| call.result == slot)) {
            true => Err(placed(
                error!(GROUPING_ERROR, "aggregate functions are not allowed in GROUP BY"),
                ast,
            )),
            false => Ok(key),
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
                computed.push((slot, expr));
                slot
            }
        }
    }

    /// Groups the rows, and makes the results read each group's keys in place of its rows.
    fn group(
        &mut self,
        mut rel: Rel,
        keys: Vec<Expr>,
        calls: Vec<AggregateCall>,
        results: &mut Results,
    ) -> Result<Rel> {
        check_width(keys.len() + calls.len())?;
        let rows = rel.extent();
        let mut computed = Vec::new();
        let mut slots: Vec<Slot> =
            keys.into_iter().map(|key| self.hold(key, "key", rows, &mut computed)).collect();
        // All of a table's columns follow from its primary key.
        let mut settled = Vec::new();
        rel.each_table(&mut |table| {
            let is_key = |key: &crate::catalog::Index| {
                key.columns().all(|id| slots.contains(&table.slot(id)))
            };
            settled.extend(
                table.table.primary_key().filter(|key| is_key(key)).map(|_| table.extent()),
            );
        });
        let Results { list, order, having, distinct_on, .. } = results;
        let exprs = list
            .iter_mut()
            .map(|(_, typed)| &mut typed.expr)
            .chain(order.iter_mut().map(|(expr, _)| expr));
        for expr in exprs.chain(having.iter_mut()).chain(distinct_on) {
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
        let rel = Rel::Aggregate { input: rel.computing(computed).into(), keys: slots, calls };
        Ok(rel.filtered(having.take().map(Expr::into_conjuncts).unwrap_or_default()))
    }

    fn ungrouped(&self, slot: Slot) -> Error {
        let name = self.names.slot(slot);
        let error = error!(
            GROUPING_ERROR,
            "column \"{name}\" must appear in the GROUP BY clause or be used in an \
             aggregate function"
        );
        let starts = self
            .readings
            .iter()
            .filter(|(own, _)| *own == slot)
            .map(|(_, span)| syntax::position(span.start));
        error.at(starts.filter(|start| *start > self.at).min().unwrap_or(self.at))
    }

    /// Computes the list, and then removes duplicates and sorts.
    pub(super) fn finish(&mut self, rel: Rel, results: Results) -> Result<Bound> {
        let Results { list, order, distinct_on, is_distinct, having: _ } = results;
        let own = rel.extent();
        let mut computed = Vec::new();
        let mut held = Vec::new();
        let mut columns = Vec::new();
        let mut kept = Vec::new();
        let mut late = Vec::new();
        for (name, Typed { expr, ty }) in list {
            let is_key =
                order.iter().map(|(key, _)| key).chain(&distinct_on).any(|key| *key == expr);
            let key = is_key.then(|| expr.clone());
            // Such a call as `nextval` is made in the rows' final order, and not past a limit.
            let slot = if expr.is_volatile() && !is_key && !is_distinct {
                kept.extend(expr.slots().into_iter().filter(|slot| own.contains(*slot)));
                self.hold(expr, &name, own, &mut late)
            } else {
                let slot = self.hold(expr, &name, own, &mut computed);
                kept.push(slot);
                slot
            };
            held.extend(key.map(|key| (key, slot)));
            columns.push(Output { name, slot, ty });
        }
        let mut slot_of = |key: Expr| match held.iter().find(|(known, _)| *known == key) {
            Some((_, slot)) => Ok(*slot),
            None if is_distinct => bail!(
                INVALID_COLUMN_REFERENCE,
                "for SELECT DISTINCT, ORDER BY expressions must appear in select list"
            ),
            None => {
                let slot = self.hold(key.clone(), "key", own, &mut computed);
                held.push((key, slot));
                Ok(slot)
            }
        };
        let mut keys = order
            .into_iter()
            .map(|(key, order)| Ok((slot_of(key)?, order)))
            .collect::<Result<Vec<_>>>()?;
        let firsts = distinct_on.into_iter().map(slot_of).collect::<Result<Vec<_>>>()?;
        let leading = keys.iter().take_while(|(slot, _)| firsts.contains(slot)).count();
        for first in &firsts {
            if keys[..leading].iter().all(|(slot, _)| slot != first) {
                if keys.iter().any(|(slot, _)| !firsts.contains(slot)) {
                    bail!(
                        INVALID_COLUMN_REFERENCE,
                        "SELECT DISTINCT ON expressions must match initial ORDER BY expressions"
                    );
                }
                keys.push((*first, Order::default()));
            }
        }
        let mut rel = rel.computing(computed);
        if is_distinct {
            rel = rel.distinct(kept.clone());
        }
        if !keys.is_empty() {
            kept.extend(&firsts);
            rel = Rel::Sort { input: rel.into(), keys, kept };
        }
        if !firsts.is_empty() {
            rel = Rel::Unique { input: rel.into(), keys: firsts };
        }
        Ok(Bound { rel: rel.computing(late), columns })
    }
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
