//! The columns that a name can mean.

use std::sync::Arc;

use sqlparser::ast::Ident;
use sqlparser::tokenizer::Span;

use super::{Binder, Output, Typed};
use crate::Result;
use crate::expr::{AggregateCall, Slot};
use crate::syntax::Name;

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
}

/// One query, while one of its clauses is being bound.
pub struct Level {
    pub scope: Scope,
    pub clause: &'static str,
    /// The calls so far, if the clause may have them.
    pub aggregates: Option<Vec<AggregateCall>>,
}

impl Scope {
    pub fn of(table: Option<Arc<str>>, columns: impl IntoIterator<Item = Output>) -> Self {
        let visible = |column| Visible { table: table.clone(), column, needs_table: false };
        Self { columns: columns.into_iter().map(visible).collect(), tables: Vec::from_iter(table) }
    }

    pub fn beside(mut self, other: Self) -> Result<Self> {
        if let Some(name) = other.tables.iter().find(|name| self.tables.contains(name)) {
            bail!(DUPLICATE_ALIAS, "table name \"{name}\" specified more than once");
        }
        self.tables.extend(other.tables);
        self.columns.extend(other.columns);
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
        let mut found = self.all(table).filter(|column| *column.name == *name);
        match (found.next(), found.next()) {
            (_, Some(_)) => bail!(AMBIGUOUS_COLUMN, "column reference \"{name}\" is ambiguous"),
            (only, None) => Ok(only.cloned()),
        }
    }

    pub fn fills(&self, slot: Slot) -> bool {
        self.columns.iter().any(|visible| visible.column.slot == slot)
    }
}

pub fn missing_table(table: &Name) -> crate::Error {
    error!(UNDEFINED_TABLE, "missing FROM-clause entry for table {table}").at(table.at)
}

impl Binder<'_, '_> {
    /// Binds a clause with these columns in sight, and gives them back.
    pub(super) fn within<T>(
        &mut self,
        scope: &mut Scope,
        clause: &'static str,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.levels.push(Level { scope: std::mem::take(scope), clause, aggregates: None });
        let bound = bind(self)?;
        *scope = self.levels.pop().expect("it was pushed").scope;
        Ok(bound)
    }

    pub(super) fn level(&mut self) -> &mut Level {
        self.levels.last_mut().expect("an expression is bound within a clause")
    }

    /// The innermost query that has such a column gives it.
    pub(super) fn column(&mut self, parts: &[Ident]) -> Result<Typed> {
        let (last, qualifiers) = parts.split_last().expect("a name has a part");
        let table =
            (!qualifiers.is_empty()).then(|| Name::in_schema(qualifiers, "public")).transpose()?;
        let name = Name::of(last)?;
        let table_name = table.as_ref().map(|table| &*table.text);
        for Level { scope, .. } in self.levels.iter().rev() {
            if let Some(Output { slot, ty, .. }) = scope.find(table_name, &name.text)? {
                let span = Span::new(parts[0].span.start, last.span.end);
                return Ok(Typed { expr: self.read(slot, span), ty });
            } else if let Some(table) = table_name.filter(|table| scope.has_table(table)) {
                bail!(UNDEFINED_COLUMN, "column {table}.{} does not exist", name.text);
            }
        }
        Err(table.map_or_else(
            || error!(UNDEFINED_COLUMN, "column {name} does not exist"),
            |t| missing_table(&t),
        ))
    }
}
