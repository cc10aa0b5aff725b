//! A whole query: set operations, `VALUES`, limits and locks.

use std::cmp::Ordering;

use koda_kernel::LockWait;
use koda_values::Type;
use sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier};

use super::coerce::common_of;
use super::scope::Scope;
use super::select::Results;
use super::{Binder, Bound, Output, Typed, check_width};
use crate::exec::{Append, JoinKind, Lock, NestedLoop, Series, Values};
use crate::expr::{AggregateCall, Arithmetic, Comparison, Expr, Fold, Op};
use crate::plan::{Planned, Rel};
use crate::syntax::{self, local_name};
use crate::{Result, limits};

/// One side of a set operation, and its columns.
type Arm = (Planned, Vec<Expr>);

/// Whether it has nothing but its body, and perhaps a `WITH`.
pub fn is_bare(query: &ast::Query) -> bool {
    let ast::Query {
        with: _,
        body: _,
        order_by,
        limit_clause,
        fetch,
        locks,
        for_clause,
        settings,
        format_clause,
        pipe_operators,
    } = query;
    (order_by.is_none() && limit_clause.is_none() && fetch.is_none() && locks.is_empty())
        && (for_clause.is_none()
            && settings.is_none()
            && format_clause.is_none()
            && pipe_operators.is_empty())
}

impl Binder<'_, '_> {
    pub fn query(&mut self, query: &ast::Query) -> Result<Bound> {
        let named = self.named.len();
        let at = self.at;
        let bound = self.deeper(limits::QUERY_DEPTH, |binder| binder.query_clauses(query));
        let bound = bound.map_err(|error| error.at(self.at))?;
        self.named.truncate(named);
        self.at = at;
        Ok(bound)
    }

    fn query_clauses(&mut self, query: &ast::Query) -> Result<Bound> {
        let ast::Query {
            with,
            body,
            order_by,
            limit_clause,
            fetch,
            locks,
            for_clause,
            settings,
            format_clause,
            pipe_operators,
        } = query;
        self.refuse(&[
            (for_clause.is_some(), "FOR XML, JSON or BROWSE"),
            (settings.is_some(), "SETTINGS"),
            (format_clause.is_some(), "FORMAT"),
            (!pipe_operators.is_empty(), "a pipe"),
            (fetch.as_ref().is_some_and(|fetch| fetch.with_ties), "TIES"),
            (fetch.as_ref().is_some_and(|fetch| fetch.percent), "PERCENT"),
        ])?;
        let order = match order_by {
            None => &[][..],
            Some(ast::OrderBy { kind: ast::OrderByKind::Expressions(keys), interpolate: None }) => {
                keys
            }
            Some(_) => return Err(self.unsupported("ORDER BY of this kind")),
        };
        with.iter().try_for_each(|with| self.with(with))?;
        let mut bound = match &**body {
            SetExpr::Select(select) => self.select(select, order)?,
            other => {
                let bound = self.body(other)?;
                if order.is_empty() { bound } else { self.sorted(bound, order)? }
            }
        };
        locks.iter().try_for_each(|lock| self.lock(&mut bound.rel, lock))?;

        let (count, offset) = match (limit_clause, fetch) {
            (None, _) => (None, None),
            (Some(ast::LimitClause::LimitOffset { limit, offset, limit_by }), _)
                if limit_by.is_empty() && (limit.is_none() || fetch.is_none()) =>
            {
                (limit.as_ref(), offset.as_ref().map(|offset| &offset.value))
            }
            _ => return Err(self.unsupported("LIMIT of this kind")),
        };
        let count = count.or(fetch.as_ref().and_then(|fetch| fetch.quantity.as_ref()));
        let mut number = |ast: Option<&ast::Expr>, clause| {
            let bind = |ast| {
                self.within(&mut Scope::default(), clause, |b| b.expr_as(ast, Type::BigInt, clause))
            };
            ast.map(bind).transpose()
        };
        let count = number(count, "LIMIT")?.or(fetch.as_ref().map(|_| Expr::constant(1)));
        let offset = number(offset, "OFFSET")?;
        if count.is_some() || offset.is_some() {
            let offset = offset.unwrap_or(Expr::NULL);
            let count = count.unwrap_or(Expr::NULL);
            bound.rel = Rel::Limit { input: bound.rel.into(), offset, count };
        }
        Ok(bound)
    }

    fn sorted(
        &mut self,
        Bound { rel, columns }: Bound,
        order: &[ast::OrderByExpr],
    ) -> Result<Bound> {
        let list: Vec<_> =
            columns.iter().map(|column| (column.name.clone(), column.typed())).collect();
        let order =
            self.within(&mut Scope::of(None, columns), "ORDER BY", |b| b.order(order, &list))?;
        self.finish(rel, Results { list, order, ..Results::default() })
    }

    /// `FOR SHARE` takes update locks too. They let others read.
    fn lock(
        &mut self,
        rel: &mut Rel,
        ast::LockClause { lock_type: _, of, nonblock }: &ast::LockClause,
    ) -> Result<()> {
        let wait = nonblock.map(|way| match way {
            ast::NonBlock::Nowait => LockWait::Never,
            ast::NonBlock::SkipLocked => LockWait::SkipLocked,
        });
        let only = of.as_ref().map(|name| local_name(name, "public")).transpose()?;
        let mut is_found = false;
        let is_plain = rel.each_table(&mut |table| {
            if only.as_ref().is_none_or(|only| *table.alias == only.text) {
                table.lock = Some(Lock { wait });
                is_found = true;
            }
        });
        self.writes = true;
        match only {
            Some(only) if !is_found => Err(super::scope::missing_table(&only)),
            _ if is_plain && is_found => Ok(()),
            _ => Err(self.unsupported("FOR UPDATE of rows that do not come straight from tables")),
        }
    }

    pub(super) fn body(&mut self, body: &SetExpr) -> Result<Bound> {
        match body {
            SetExpr::Select(select) => self.select(select, &[]),
            SetExpr::Query(query) => self.query(query),
            SetExpr::Values(values) => self.values(values),
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                self.deeper(3, |binder| binder.set_operation(left, *op, *set_quantifier, right))
            }
            SetExpr::Table(_) => Err(self.unsupported("TABLE as a query")),
            _ => Err(self.unsupported("WITH or a subquery that changes rows")),
        }
    }

    /// Its rows, which are all as long.
    pub(super) fn value_rows<'e>(
        &mut self,
        values: &'e ast::Values,
    ) -> Result<Vec<&'e [ast::Expr]>> {
        let ast::Values { explicit_row, value_keyword, rows } = values;
        self.refuse(&[(*explicit_row, "ROW"), (*value_keyword, "VALUE")])?;
        if let Some(odd) = rows
            .iter()
            .find(|row| row.content.len() != rows[0].content.len() || row.content.is_empty())
        {
            let at = syntax::position(odd.opening_token.0.span.start);
            return Err(error!(SYNTAX_ERROR, "VALUES lists must all be the same length").at(at));
        }
        check_width(rows[0].content.len()).map(|()| rows.iter().map(|row| &*row.content).collect())
    }

    fn values(&mut self, values: &ast::Values) -> Result<Bound> {
        let written = self.value_rows(values)?;
        let mut rows = vec![Vec::new(); written.len()];
        let mut columns = Vec::new();
        for place in 0..written[0].len() {
            let cells = written.iter().map(|row| &row[place]);
            let cells =
                self.within(&mut Scope::default(), "VALUES", |binder| binder.exprs(cells))?;
            let (cells, ty) = self.unify(cells, "VALUES")?;
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
            columns.push(self.output(format!("column{}", place + 1), ty));
        }
        Ok(values_of(rows, columns))
    }

    pub(super) fn is_all(&self, quantifier: SetQuantifier) -> Result<bool> {
        match quantifier {
            SetQuantifier::All => Ok(true),
            SetQuantifier::Distinct | SetQuantifier::None => Ok(false),
            _ => Err(self.unsupported("NAME after a set operation")),
        }
    }

    fn set_operation(
        &mut self,
        mut left: &SetExpr,
        op: SetOperator,
        quantifier: SetQuantifier,
        right: &SetExpr,
    ) -> Result<Bound> {
        let is_all = self.is_all(quantifier)?;
        let mut arms = vec![right];
        self.refuse(&[(op == SetOperator::Minus, "MINUS")])?;
        // A chain of unions leans left, and may be long.
        while let SetExpr::SetOperation {
            left: rest,
            op: SetOperator::Union,
            set_quantifier,
            right: last,
        } = left
            && op == SetOperator::Union
            && (self.is_all(*set_quantifier)? || !is_all)
        {
            arms.push(last);
            left = rest;
        }
        let arms = [left].into_iter().chain(arms.into_iter().rev()).map(|arm| self.body(arm));
        let arms = arms.collect::<Result<_>>()?;
        if op == SetOperator::Union {
            return self.union(arms, is_all);
        }
        let (mut inputs, columns) = self.align(arms, &op.to_string())?;
        let keys: Vec<_> = columns.iter().map(|column| column.slot).collect();

        // Count how often each row comes from the left, and how often from the right.
        let is_left = self.slot(None, "is_left".into());
        inputs
            .iter_mut()
            .zip([true, false])
            .for_each(|((_, exprs), side)| exprs.push(Expr::constant(side)));
        let calls = [Expr::Slot(is_left), Expr::Slot(is_left).negated()]
            .into_iter()
            .zip(["left", "right"])
            .map(|(side, name)| {
                let filter = vec![side];
                let result = self.slot(None, name.into());
                let arguments = Vec::new();
                let order = Vec::new();
                AggregateCall {
                    name: name.into(),
                    fold: Fold::Count,
                    arguments,
                    is_distinct: false,
                    filter,
                    order,
                    result,
                }
            });
        let calls: Vec<_> = calls.collect();
        let counts: Vec<_> = calls.iter().map(|call| Expr::Slot(call.result)).collect();
        let input = append(inputs, keys.iter().copied().chain([is_left]).collect()).into();
        let counted = Rel::Aggregate { input, keys, calls };
        let rel = match (op == SetOperator::Intersect, is_all) {
            (true, true) => self.repeat(counted, Expr::Call(Op::Extreme(Ordering::Less), counts)),
            (false, true) => self.repeat(
                counted,
                Expr::Call(Op::Arithmetic(Arithmetic::Subtract, Type::BigInt), counts),
            ),
            (is_intersect, false) => {
                let tests = [
                    Comparison::Greater,
                    if is_intersect { Comparison::Greater } else { Comparison::Equal },
                ];
                counted.filtered(
                    tests
                        .into_iter()
                        .zip(counts)
                        .map(|(test, n)| test.of(n, Expr::constant(0)))
                        .collect(),
                )
            }
        };
        Ok(Bound { rel, columns })
    }

    pub(super) fn union(&mut self, arms: Vec<Bound>, is_all: bool) -> Result<Bound> {
        let (inputs, columns) = self.align(arms, "UNION")?;
        let slots: Vec<_> = columns.iter().map(|column| column.slot).collect();
        let rel = append(inputs, slots.clone());
        Ok(Bound { rel: if is_all { rel } else { rel.distinct(slots) }, columns })
    }

    /// Plans the arms of a set operation, and converts their columns to common types.
    fn align(&mut self, arms: Vec<Bound>, op: &str) -> Result<(Vec<Arm>, Vec<Output>)> {
        if arms.iter().any(|arm| arm.columns.len() != arms[0].columns.len()) {
            bail!(SYNTAX_ERROR, "each {op} query must have the same number of columns");
        }
        let mut columns = Vec::new();
        for (place, first) in arms[0].columns.iter().enumerate() {
            let ty = common_of(arms.iter().map(|arm| arm.columns[place].ty), op)?;
            columns.push(self.output(first.name.clone(), ty));
        }
        let inputs = arms.into_iter().map(|arm| self.converted(arm, &columns));
        Ok((inputs.collect::<Result<_>>()?, columns))
    }

    /// Its plan, and its columns in the types of `wanted`.
    pub(super) fn converted(
        &mut self,
        Bound { rel, columns }: Bound,
        wanted: &[Output],
    ) -> Result<Arm> {
        let typed: Vec<Typed> = columns.iter().map(Output::typed).collect();
        let exprs = typed.into_iter().zip(wanted).map(|(typed, to)| self.convert(typed, to.ty));
        let exprs = exprs.collect::<Result<_>>()?;
        Ok((self.plan(rel), exprs))
    }

    fn repeat(&mut self, rel: Rel, times: Expr) -> Rel {
        let Planned { node: left, slots, rows, .. } = self.plan(rel);
        let copies = Series {
            arguments: [Expr::constant(1), times, Expr::constant(1)],
            slot: self.slot(None, "copy".into()),
        };
        let join = NestedLoop {
            kind: JoinKind::Inner,
            left,
            right: std::sync::Arc::new(copies),
            right_slots: Vec::new(),
        };
        Rel::Ready(Planned::new(join, slots, rows))
    }
}

fn append(inputs: Vec<Arm>, slots: Vec<crate::expr::Slot>) -> Rel {
    let rows = inputs.iter().map(|(input, _)| input.rows).sum();
    let inputs = inputs.into_iter().map(|(input, exprs)| (input.node, exprs)).collect();
    Rel::Ready(Planned::new(Append { inputs, slots: slots.clone() }, slots, rows))
}

pub fn values_of(rows: Vec<Vec<Expr>>, columns: Vec<Output>) -> Bound {
    let count = rows.len();
    let slots: Vec<_> = columns.iter().map(|column| column.slot).collect();
    let planned = Planned::new(Values { rows, slots: slots.clone() }, slots, count as f64);
    Bound { rel: Rel::Ready(planned.single(count == 1)), columns }
}
