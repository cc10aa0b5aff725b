//! `WITH`, and `WITH RECURSIVE`.

use std::sync::Arc;

use sqlparser::ast::{self, SetExpr, SetOperator};
use sqlparser::tokenizer::Span;

use super::coerce::common;
use super::from::rename;
use super::query::is_bare;
use super::{Binder, Bound, Output};
use crate::exec::{Shared, SharedScan, WorkScan};
use crate::expr::{Expr, Slot};
use crate::plan::{OTHER_ROWS, Planned, Rel};
use crate::syntax::Name;
use crate::{Result, limits};

/// A query that has a name.
#[derive(Clone)]
pub struct Named {
    name: String,
    columns: Vec<Output>,
    source: Source,
}

#[derive(Clone)]
enum Source {
    /// With the depth of its plan, which adds to that of each reader.
    Shared(Arc<Shared>, usize),
    /// Its recursive part is being bound, within so many enclosures.
    Itself { memo: usize, enclosures: usize, is_read: bool },
    /// It is of a `WITH RECURSIVE` and has not been bound, yet it hides any table of its name.
    Ahead,
}

impl Binder<'_, '_> {
    /// The change in `WITH ... INSERT`, `UPDATE` or `DELETE`, if that is what this is.
    pub(super) fn change_after_with<'e>(
        &mut self,
        query: &'e ast::Query,
    ) -> Result<Option<&'e ast::Statement>> {
        let (SetExpr::Insert(change) | SetExpr::Update(change) | SetExpr::Delete(change)) =
            &*query.body
        else {
            return Ok(None);
        };
        self.refuse(&[(!is_bare(query), "a clause of a query after a change")])?;
        query.with.iter().try_for_each(|with| self.with(with)).map(|()| Some(change))
    }

    pub(super) fn with(
        &mut self,
        ast::With { with_token: _, recursive, cte_tables }: &ast::With,
    ) -> Result<()> {
        let outer = self.named.len();
        for (place, cte) in cte_tables.iter().enumerate() {
            let ast::Cte { alias, query, from, materialized: _, closing_paren_token: _ } = cte;
            self.refuse(&[(from.is_some(), "FROM after a query of WITH")])?;
            let name = Name::of(&alias.name)?;
            if self.named[outer..].iter().any(|other| other.name == name.text) {
                return Err(error!(
                    DUPLICATE_ALIAS,
                    "WITH query name {name} specified more than once"
                )
                .at(name.at));
            } else if outer + cte_tables.len() > limits::TABLES {
                return Err(error!(
                    TOO_COMPLEX,
                    "WITH can name at most {} queries",
                    limits::TABLES
                )
                .at(name.at));
            }
            for later in cte_tables[place..].iter().filter(|_| *recursive) {
                let name = Name::of(&later.alias.name)?.text;
                self.named.push(Named { name, columns: Vec::new(), source: Source::Ahead });
            }
            let named = match &*query.body {
                SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right }
                    if *recursive && is_bare(query) && query.with.is_none() =>
                {
                    let is_all = self.is_all(*set_quantifier)?;
                    self.deeper(limits::QUERY_DEPTH, |binder| {
                        binder.recursive(alias, left, is_all, right)
                    })
                }
                _ => self.enclosed(|binder| binder.query(query)).and_then(|(mut bound, free)| {
                    rename(&mut bound.columns, alias)?;
                    Ok(self.share(&name.text, bound, free))
                }),
            };
            self.named.truncate(outer + place);
            self.named.push(named.map_err(|error| error.at(name.at))?);
        }
        Ok(())
    }

    pub(super) fn share(
        &mut self,
        name: &str,
        Bound { rel, columns }: Bound,
        free: Vec<Slot>,
    ) -> Named {
        let first =
            (self.plan(rel).node, columns.iter().map(|column| Expr::Slot(column.slot)).collect());
        let memo = self.memo();
        let shared = Shared {
            name: name.into(),
            first,
            again: None,
            is_distinct: false,
            free,
            memos: (memo, memo),
        };
        self.name(shared, columns)
    }

    fn name(&self, shared: Shared, columns: Vec<Output>) -> Named {
        Named {
            name: shared.name.clone(),
            columns,
            source: Source::Shared(shared.into(), self.deepest - self.depth),
        }
    }

    fn recursive(
        &mut self,
        alias: &ast::TableAlias,
        left: &SetExpr,
        is_all: bool,
        right: &SetExpr,
    ) -> Result<Named> {
        let memos = (self.memo(), self.memo());
        let ((name, first, again, is_recursive), free) = self.enclosed(|binder| {
            let mut first = binder.body(left)?;
            let name = rename(&mut first.columns, alias)?.text;
            let columns = first
                .columns
                .iter()
                .map(|c| Output { ty: c.known_type().unlimited(), ..c.clone() })
                .collect();
            let source =
                Source::Itself { memo: memos.1, enclosures: binder.enclosures, is_read: false };
            binder.named.push(Named { name: name.clone(), columns, source });
            let again = binder.body(right)?;
            let is_recursive = matches!(
                binder.named.pop(),
                Some(Named { source: Source::Itself { is_read: true, .. }, .. })
            );
            Ok((name, first, again, is_recursive))
        })?;
        if !is_recursive {
            let bound = self.union(vec![first, again], is_all)?;
            return Ok(self.share(&name, bound, free));
        } else if first.columns.len() != again.columns.len() {
            bail!(SYNTAX_ERROR, "each UNION query must have the same number of columns");
        }
        let mut columns = first.columns.clone();
        for (column, later) in columns.iter_mut().zip(&again.columns) {
            column.ty = column.known_type().unlimited();
            if common(column.ty, later.ty).is_none_or(|ty| ty != column.ty && !ty.is_string()) {
                let ty = column.ty;
                let column = &column.name;
                let later = later.ty;
                bail!(
                    DATATYPE_MISMATCH,
                    "column \"{column}\" of \"{name}\" starts as type {ty}, but goes on as \
                     type {later}"
                );
            }
        }
        let mut part =
            |bound| self.converted(bound, &columns).map(|(planned, exprs)| (planned.node, exprs));
        let shared = Shared {
            name,
            first: part(first)?,
            again: Some(part(again)?),
            is_distinct: !is_all,
            free,
            memos,
        };
        Ok(self.name(shared, columns))
    }

    pub(super) fn read_named(&mut self, name: &Name) -> Result<Option<Bound>> {
        let Some(named) = self.named.iter_mut().rfind(|named| named.name == name.text) else {
            return Ok(None);
        };
        let depth = match &mut named.source {
            Source::Shared(_, depth) => *depth,
            Source::Ahead => bail!(
                INVALID_RECURSION,
                "{name} can be read only after it, or after the UNION of its own query"
            ),
            Source::Itself { enclosures, is_read, .. } => {
                if std::mem::replace(is_read, true) || *enclosures != self.enclosures {
                    bail!(
                        INVALID_RECURSION,
                        "recursive query {name} can read itself only once, and not in a subquery"
                    );
                }
                0
            }
        };
        let named = named.clone();
        self.deepest = self.deepest.max(self.depth + depth);
        if self.deepest > limits::CHAINED_DEPTH {
            bail!(TOO_COMPLEX, "{name} ends too long a chain of queries that each read the last");
        }
        Ok(Some(self.read_shared(&named)))
    }

    pub(super) fn read_shared(&mut self, named: &Named) -> Bound {
        let table: Arc<str> = named.name[..].into();
        let mut columns = named.columns.clone();
        columns
            .iter_mut()
            .for_each(|column| column.slot = self.slot(Some(table.clone()), column.name.clone()));
        let slots: Vec<_> = columns.iter().map(|column| column.slot).collect();
        let planned = match &named.source {
            Source::Shared(shared, _) => {
                self.readings.extend(shared.free.iter().map(|slot| (*slot, Span::empty())));
                Planned::new(
                    SharedScan { shared: shared.clone(), slots: slots.clone() },
                    slots,
                    OTHER_ROWS,
                )
            }
            Source::Ahead => unreachable!("reading it was refused"),
            Source::Itself { memo, .. } => {
                Planned::new(WorkScan { memo: *memo, slots: slots.clone() }, slots, 2.0)
            }
        };
        Bound { rel: Rel::Ready(planned), columns }
    }
}
