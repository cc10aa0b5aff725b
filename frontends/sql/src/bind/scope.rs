//! The columns that a name can mean.

use std::sync::Arc;

use foldhash::HashMap;

use super::window::Windows;
use super::{Binder, Output};
use crate::catalog::SCHEMAS;
use crate::catalog::schemas::TEMPORARY;
use crate::expr::{AggregateCall, Expr, Slot};
use crate::syntax::{Name, Path, as_full};
use crate::{Error, Result};

#[derive(Clone)]
pub struct Visible {
    pub table: Option<Arc<str>>,
    pub column: Output,
    /// Whether a name finds it only with its table's, as after `USING`.
    pub needs_table: bool,
}

/// What the items of a `FROM` offer.
#[derive(Clone, Default)]
pub struct Scope {
    pub tables: Vec<Arc<str>>,
    pub columns: Vec<Visible>,
    /// The tables that an outer join may find no row of.
    pub optional: Vec<Arc<str>>,
    /// The functions that give one column, each as that column under the function's alias.
    pub scalars: Vec<Output>,
    /// The columns that only their names find.
    pub hidden: Vec<Visible>,
}

/// One query, while one of its clauses is being bound.
pub struct Level {
    pub scope: Scope,
    pub clause: &'static str,
    /// The calls so far, if the clause may have them.
    pub aggregates: Option<Vec<AggregateCall>>,
    /// The same of window functions.
    pub windows: Option<Windows>,
    /// Its subqueries so far, by their likeness and the word before them.
    pub subqueries: HashMap<(usize, &'static str), Expr>,
}

impl Scope {
    pub fn of(table: Option<Arc<str>>, columns: impl IntoIterator<Item = Output>) -> Self {
        let visible = |column| Visible { table: table.clone(), column, needs_table: false };
        Self {
            columns: columns.into_iter().map(visible).collect(),
            tables: Vec::from_iter(table),
            ..Self::default()
        }
    }

    pub fn beside(mut self, other: Self) -> Result<Self> {
        if let Some(name) = other.tables.iter().find(|name| self.tables.contains(name)) {
            bail!(DUPLICATE_ALIAS, "table name \"{name}\" specified more than once");
        }
        self.tables.extend(other.tables);
        self.columns.extend(other.columns);
        self.optional.extend(other.optional);
        self.scalars.extend(other.scalars);
        self.hidden.extend(other.hidden);
        Ok(self)
    }

    pub fn has_table(&self, name: &str) -> bool {
        self.tables.iter().any(|own| **own == *name)
    }

    /// What `table.*` or `*` stands for.
    pub fn all<'a>(&'a self, table: Option<&'a str>) -> impl Iterator<Item = &'a Output> {
        let is_shown = move |visible: &&Visible| match table {
            Some(_) => visible.table.as_deref() == table,
            None => !visible.needs_table,
        };
        self.columns.iter().filter(is_shown).map(|visible| &visible.column)
    }

    pub fn find(&self, table: Option<&str>, name: &str) -> Result<Option<Output>> {
        let hidden =
            self.hidden.iter().filter(|own| table.is_none() || own.table.as_deref() == table);
        let mut found = self
            .all(table)
            .chain(hidden.map(|own| &own.column))
            .filter(|column| *column.name == *name);
        match (found.next(), found.next()) {
            (_, Some(_)) => bail!(AMBIGUOUS_COLUMN, "column reference \"{name}\" is ambiguous"),
            (only, None) => Ok(only.cloned()),
        }
    }

    pub fn fills(&self, slot: Slot) -> bool {
        self.columns.iter().chain(&self.hidden).any(|visible| visible.column.slot == slot)
    }
}

pub fn missing_table(table: &Name) -> crate::Error {
    error!(UNDEFINED_TABLE, "missing FROM-clause entry for table {table}").at(table.at)
}

impl Binder<'_, '_> {
    /// A table before a column may have its schema. That of a view's table may since have changed.
    pub(super) fn table_name<'p>(&self, path: &'p Path) -> Result<&'p Name> {
        let is_there = |schema: &Name| {
            SCHEMAS.contains(&&*schema.text)
                || schema.text == TEMPORARY
                || self.dialect.path.is_some()
                || self.depends_on(as_full(&path.written().text))
        };
        match &path.schema {
            Some(schema) if !is_there(schema) => Err(missing_table(&path.written())),
            _ => Ok(&path.name),
        }
    }

    /// Binds a clause with these columns in sight, and gives them back.
    pub(super) fn within<T>(
        &mut self,
        scope: &mut Scope,
        clause: &'static str,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let subqueries = HashMap::default();
        self.levels.push(Level {
            scope: std::mem::take(scope),
            clause,
            aggregates: None,
            windows: None,
            subqueries,
        });
        let bound = bind(self)?;
        *scope = self.levels.pop().expect("it was pushed").scope;
        Ok(bound)
    }

    pub(super) fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("an expression is bound within a clause")
    }

    /// The innermost query that has such a column gives it.
    pub(super) fn column(&self, table: Option<&Path>, name: &str) -> Result<Output> {
        let table = table.map(|path| self.table_name(path)).transpose()?;
        let table_name = table.map(|table| &*table.text);
        let or_refusal =
            |error| match ["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"].contains(&name) {
                true => Error::unsupported(format_args!("the system column {name}")),
                false => error,
            };
        for Level { scope, .. } in self.levels.iter().rev() {
            if let Some(column) = scope.find(table_name, name)? {
                return Ok(column);
            } else if let Some(table) = table_name.filter(|table| scope.has_table(table)) {
                return Err(or_refusal(error!(
                    UNDEFINED_COLUMN,
                    "column {table}.{name} does not exist"
                )));
            }
        }
        let mut scalars = self.levels.iter().rev().flat_map(|level| &level.scope.scalars);
        if let Some(scalar) = scalars.find(|own| table.is_none() && *own.name == *name) {
            return Ok(scalar.clone());
        }
        Err(match table {
            Some(table) => missing_table(table),
            None if self.levels.iter().any(|level| level.scope.has_table(name)) => {
                Error::unsupported("a row as a value")
            }
            None => or_refusal(error!(UNDEFINED_COLUMN, "column \"{name}\" does not exist")),
        })
    }
}
