//! `WITH`, and `WITH RECURSIVE`.

use std::sync::Arc;

use super::from::rename;
use super::query::slots_of;
use super::{Binder, Bound, Output, SlotRef};
use crate::expr::{Expr, Slot};
use crate::logical::{Rel, Shared};
use crate::syntax::Name;
use crate::syntax::ast::{self, Alias, Body, SetOperation, SetOperator};
use crate::{Error, Result, limits};

/// A query that has a name.
#[derive(Clone)]
pub struct Named {
    name: String,
    columns: Vec<Output>,
    source: Source,
}

#[derive(Clone)]
enum Source {
    Shared {
        id: usize,
        /// The slots of outer queries that it reads.
        free: Vec<Slot>,
        is_volatile: bool,
        /// The depth of its query, which adds to that of each reader.
        depth: usize,
    },
    /// Its recursive part is being bound, within so many enclosures.
    Itself { id: usize, enclosures: usize, is_read: bool },
    /// It is of a `WITH RECURSIVE` and has not been bound, yet it hides any table of its name.
    Ahead,
    /// It is a change with no `RETURNING`.
    Silent,
}

impl Binder<'_, '_> {
    /// Returns the places of those of its queries that read an outer query's columns.
    pub(super) fn with(
        &mut self,
        ast::With { is_recursive, queries, changes }: &ast::With,
    ) -> Result<Vec<usize>> {
        let outer = self.named.len();
        let mut correlated = Vec::new();
        for (place, (alias, query)) in queries.iter().enumerate() {
            let name = &alias.name;
            if self.named[outer..].iter().any(|other| other.name == name.text) {
                return Err(error!(
                    DUPLICATE_ALIAS,
                    "WITH query name {name} specified more than once"
                )
                .at(name.at));
            } else if outer + queries.len() > limits::TABLES {
                return Err(error!(
                    TOO_COMPLEX,
                    "WITH can name at most {} queries",
                    limits::TABLES
                )
                .at(name.at));
            }
            for (later, _) in queries[place..].iter().filter(|_| *is_recursive) {
                let name = later.name.text.clone();
                self.named.push(Named { name, columns: Vec::new(), source: Source::Ahead });
            }
            let named = match changes.iter().find(|own| own.0 == place) {
                Some((_, change)) => self.named_change(alias, change),
                None => self.named_query(alias, query, *is_recursive),
            };
            let named = named.map_err(|error| error.at(name.at))?;
            if let Source::Shared { id, free, .. } = &named.source {
                correlated.extend((!free.is_empty()).then_some(*id));
            }
            self.named.truncate(outer + place);
            self.named.push(named);
        }
        Ok(correlated)
    }

    fn named_change(&mut self, alias: &Alias, change: &ast::Change) -> Result<Named> {
        let name = &alias.name.text;
        let Some(mut bound) = self.change_in_with(change)? else {
            return Ok(Named { name: name.clone(), columns: Vec::new(), source: Source::Silent });
        };
        rename(&mut bound.columns, alias)?;
        Ok(self.share(name, bound, Vec::new(), true))
    }

    fn named_query(&mut self, alias: &Alias, query: &ast::Query, may_recur: bool) -> Result<Named> {
        if let Some(Body::Combined(first, rest)) = query.bare_body().filter(|_| may_recur)
            && let Some((last @ SetOperation { operator: SetOperator::Union, .. }, rest)) =
                rest.split_last()
        {
            return self
                .deeper(limits::QUERY_DEPTH, |binder| binder.recursive(alias, first, rest, last));
        }
        let calls = self.volatile_calls;
        let (mut bound, free) = self.enclosed(|binder| binder.query(query))?;
        rename(&mut bound.columns, alias)?;
        let named = self.share(&alias.name.text, bound, free, self.volatile_calls > calls);
        self.frame.shared.last_mut().expect("it was added").can_move &= !query.is_materialized;
        Ok(named)
    }

    pub(super) fn share(
        &mut self,
        name: &str,
        bound: Bound,
        free: Vec<Slot>,
        is_volatile: bool,
    ) -> Named {
        let Bound { rel, columns } = bound;
        let first = (rel, columns.iter().map(|column| Expr::Slot(column.slot)).collect());
        self.frame.shared.push(Shared {
            name: name.into(),
            first,
            again: None,
            is_distinct: false,
            can_move: !is_volatile,
        });
        let id = self.frame.shared.len() - 1;
        let source = Source::Shared { id, free, is_volatile, depth: self.deepest - self.depth };
        Named { name: name.into(), columns, source }
    }

    /// `last` is the arm that may read the rows so far. `first` and `rest` come before it.
    fn recursive(
        &mut self,
        alias: &Alias,
        first: &Body,
        rest: &[SetOperation],
        last: &SetOperation,
    ) -> Result<Named> {
        let name = &alias.name.text;
        let calls = self.volatile_calls;
        // It has its place before it is bound, so that it can name itself.
        let id = self.frame.shared.len();
        let nothing = (Rel::Values { rows: Vec::new(), slots: Vec::new() }, Vec::new());
        self.frame.shared.push(Shared {
            name: name.clone(),
            first: nothing,
            again: None,
            is_distinct: !last.is_all,
            can_move: false,
        });
        let ((first, again, itself), free) = self.enclosed(|binder| {
            let mut first = binder.combined(first, rest)?;
            rename(&mut first.columns, alias)?;
            let known = |own: &Output| Output { ty: own.ty.known().unlimited(), ..own.clone() };
            let source = Source::Itself { id, enclosures: binder.enclosures, is_read: false };
            binder.named.push(Named {
                name: name.clone(),
                columns: first.columns.iter().map(known).collect(),
                source,
            });
            let again = binder.body(&last.right)?;
            Ok((first, again, binder.named.pop()))
        })?;
        let is_volatile = self.volatile_calls > calls;
        let Some(Named { columns, source: Source::Itself { is_read: true, .. }, .. }) = itself
        else {
            let bound = self.union(first, again, last.is_all)?;
            return Ok(self.share(name, bound, free, is_volatile));
        };
        let types = self.common_types(&columns, &again.columns, "UNION")?;
        let differs = |(column, ty): &(&Output, crate::Type)| column.ty != *ty && !ty.is_string();
        if let Some((Output { name: column, ty, .. }, later)) =
            columns.iter().zip(types).find(differs)
        {
            bail!(
                DATATYPE_MISMATCH,
                "column \"{column}\" of \"{name}\" starts as type {ty}, but goes on as type {later}"
            );
        }
        self.frame.shared[id].first = self.converted(first, &columns)?;
        self.frame.shared[id].again = Some(self.converted(again, &columns)?);
        let source = Source::Shared { id, free, is_volatile, depth: self.deepest - self.depth };
        Ok(Named { name: name.clone(), columns, source })
    }

    pub(super) fn read_named(&mut self, name: &Name) -> Result<Option<Bound>> {
        let Some(place) = self.named.iter().rposition(|named| named.name == name.text) else {
            return Ok(None);
        };
        let depth = match &mut self.named[place].source {
            Source::Shared { depth, .. } => *depth,
            Source::Silent => {
                bail!(FEATURE_NOT_SUPPORTED, "WITH query {name} does not have a RETURNING clause")
            }
            Source::Ahead => {
                let what =
                    format!("reading {name} before it, or before the last UNION of its own query,");
                return Err(Error::unsupported(what));
            }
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
        self.deepest = self.deepest.max(self.depth + depth);
        if self.deepest > limits::CHAINED_DEPTH {
            bail!(TOO_COMPLEX, "{name} ends too long a chain of queries that each read the last");
        }
        Ok(Some(self.read_shared(&self.named[place].clone())))
    }

    pub(super) fn read_shared(&mut self, named: &Named) -> Bound {
        let table: Arc<str> = named.name[..].into();
        let mut columns = named.columns.clone();
        columns
            .iter_mut()
            .for_each(|column| column.slot = self.slot(Some(table.clone()), column.name.clone()));
        let slots = slots_of(&columns);
        let rel = match &named.source {
            Source::Shared { id, free, is_volatile, .. } => {
                let at = self.at;
                self.readings.extend(free.iter().map(|slot| SlotRef {
                    slot: *slot,
                    at,
                    span: 0..0,
                }));
                self.volatile_calls += usize::from(*is_volatile && !free.is_empty());
                Rel::Shared { id: *id, slots }
            }
            Source::Itself { id, .. } => Rel::Work { id: *id, slots },
            Source::Ahead | Source::Silent => unreachable!("reading it was refused"),
        };
        Bound { rel, columns }
    }
}
