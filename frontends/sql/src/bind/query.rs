//! A whole query: its body, and its order, limit and locks.

use koda_kernel::LockWait;

use super::scope::{Scope, missing_table};
use super::select::Results;
use super::{Binder, Bound, Output, check_width};
use crate::expr::Expr;
use crate::logical::{Extent, Reading, Rel, RowLock, TableUse};
use crate::syntax::ast::{self, Body, Locking, Strength};
use crate::{Error, Result, Type, limits};

impl RowLock {
    /// It also sets how the table is searched.
    pub(super) fn new(table: &mut TableUse, strength: Strength, wait: Option<LockWait>) -> Self {
        table.reading = match wait {
            Some(LockWait::SkipLocked) => Reading::Skipping,
            _ => Reading::Locking { for_update: strength > Strength::Share, wait },
        };
        Self { table: table.clone(), strength, wait, is_for_change: false, columns: Vec::new() }
    }
}

impl Binder<'_, '_> {
    /// A query whose rows go to the user.
    pub fn result(&mut self, query: &ast::Query) -> Result<Bound> {
        let Bound { rel, mut columns } = self.query(query)?;
        let mut computed = Vec::new();
        for column in &mut columns {
            let shown = self.shown(column.typed())?;
            column.slot =
                self.hold(shown.expr, &column.name, Extent::of([column.slot]), &mut computed);
            column.ty = shown.ty.known();
        }
        Ok(Bound { rel: rel.computing(computed), columns })
    }

    pub fn query(&mut self, query: &ast::Query) -> Result<Bound> {
        let named = self.named.len();
        let at = std::mem::replace(&mut self.at, query.at);
        let bound = self.deeper(limits::QUERY_DEPTH, |binder| binder.query_clauses(query));
        let bound = bound.map_err(|error| error.at(self.at))?;
        self.named.truncate(named);
        self.at = at;
        Ok(bound)
    }

    fn query_clauses(&mut self, query: &ast::Query) -> Result<Bound> {
        let correlated = query.with.as_ref().map_or(Ok(Vec::new()), |with| self.with(with))?;
        let Bound { mut rel, columns } = match &query.body {
            Body::Select(select) => self.select(select, &query.order)?,
            body if query.order.is_empty() => self.body(body)?,
            body => self.body(body).and_then(|bound| self.sorted(bound, &query.order))?,
        };
        if !query.locks.is_empty() {
            rel = self.locked(rel, &query.locks)?;
        }
        let mut number = |ast: &Option<ast::Expr>, clause| match ast {
            Some(ast) => {
                self.within(&mut Scope::default(), clause, |b| b.expr_as(ast, Type::BigInt, clause))
            }
            None => Ok(Expr::NULL),
        };
        let offset = number(&query.offset, "OFFSET")?;
        let count = number(&query.limit, "LIMIT")?;
        if query.limit.is_some() || query.offset.is_some() {
            rel = Rel::Limit { input: rel.into(), offset, count };
        }
        Ok(Bound {
            rel: if correlated.is_empty() { rel } else { Rel::With(rel.into(), correlated) },
            columns,
        })
    }

    fn sorted(&mut self, Bound { rel, columns }: Bound, order: &[ast::SortKey]) -> Result<Bound> {
        let list = columns.iter().map(|column| (column.name.clone(), column.typed()));
        let mut results = Results::of(list.collect());
        self.within(&mut Scope::of(None, columns), "ORDER BY", |b| b.order(order, &mut results))?;
        self.finish(rel, results)
    }

    /// A table that several clauses name takes the strongest lock, and the least patience.
    fn locked(&mut self, mut rel: Rel, clauses: &[Locking]) -> Result<Rel> {
        super::outside::refuse_locks(&rel, clauses)?;
        let mut locks = Vec::new();
        let is_plain = rel.each_table(&mut |table| {
            let names = |clause: &&Locking| {
                clause.tables.is_empty()
                    || clause.tables.iter().any(|name| name.text == *table.alias)
            };
            let own = Vec::from_iter(clauses.iter().filter(names));
            let waits = [LockWait::Never, LockWait::SkipLocked].into_iter();
            let wait = waits
                .map(Some)
                .find(|wait| own.iter().any(|clause| clause.wait == *wait))
                .flatten();
            let strength = own.iter().map(|clause| clause.strength).max();
            locks.extend(strength.map(|strength| RowLock::new(table, strength, wait)));
        });
        let mut names = clauses.iter().flat_map(|clause| &clause.tables);
        if !is_plain {
            let what = "FOR UPDATE of rows that do not come straight from tables";
            return Err(Error::unsupported(what).at(clauses[0].at));
        } else if let Some(name) =
            names.find(|name| locks.iter().all(|lock| *lock.table.alias != name.text))
        {
            return Err(missing_table(name));
        }
        self.writes |= !locks.is_empty();
        Ok(if locks.is_empty() {
            rel
        } else {
            Rel::Lock { input: rel.into(), locks, recheck: None }
        })
    }

    pub(super) fn body(&mut self, body: &Body) -> Result<Bound> {
        match body {
            Body::Select(select) => self.select(select, &[]),
            Body::Query(query) => self.query(query),
            Body::Values(rows) => self.values(rows),
            Body::Combined(first, rest) => self.combined(first, rest),
        }
    }

    fn values(&mut self, written: &[ast::Row]) -> Result<Bound> {
        let mut rows = vec![Vec::new(); written.len()];
        let mut columns = Vec::new();
        for place in 0..width_of(written)? {
            let cells = written.iter().map(|row| &row.items[place]);
            let cells =
                self.within(&mut Scope::default(), "VALUES", |binder| binder.exprs(cells))?;
            let collation = cells.iter().map(|cell| cell.collation.inherited()).max();
            let (cells, ty) = self.unify(cells, "VALUES")?;
            rows.iter_mut().zip(cells).for_each(|(row, cell)| row.push(cell));
            let column = self.output(format!("column{}", place + 1), ty);
            columns.push(Output { collation: collation.unwrap_or(column.collation), ..column });
        }
        Ok(values_of(rows, columns))
    }
}

/// The length of the rows of a `VALUES`, which must be the same for all.
pub fn width_of(rows: &[ast::Row]) -> Result<usize> {
    let width = rows[0].items.len();
    match rows.iter().find(|row| row.items.len() != width) {
        Some(odd) => {
            Err(error!(SYNTAX_ERROR, "VALUES lists must all be the same length").at(odd.at))
        }
        None => check_width(width).map(|()| width),
    }
}

pub fn values_of(rows: Vec<Vec<Expr>>, columns: Vec<Output>) -> Bound {
    Bound { rel: Rel::Values { rows, slots: slots_of(&columns) }, columns }
}

pub fn slots_of(columns: &[Output]) -> Vec<crate::expr::Slot> {
    columns.iter().map(|column| column.slot).collect()
}
