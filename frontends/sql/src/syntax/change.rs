//! `INSERT`, `UPDATE` and `DELETE`.

use super::Name;
use super::ast::{
    Arbiter, Assignment, Change, ExprKind, Insert, OnConflict, Search, Statement, Verb,
};
use super::parser::Parser;
use crate::Result;

impl Parser<'_> {
    /// A query or a change.
    pub(super) fn data_statement(&mut self) -> Result<Statement> {
        let with = self.with_at(true)?;
        let at = self.position();
        let (table, alias, verb) = if self.eat("INSERT") {
            let table = self.expect("INTO").and_then(|()| self.path())?;
            (table, self.after("AS", Self::name)?, Verb::Insert(self.insert()?))
        } else if self.eat("UPDATE") {
            let table = self.table_path()?;
            let alias = if self.sees("SET") { None } else { self.alias()? };
            (table, alias, Verb::Update(self.assignments()?, self.search("FROM")?))
        } else if self.eat("DELETE") {
            let table = self.expect("FROM").and_then(|()| self.table_path())?;
            (table, self.alias()?, Verb::Delete(self.search("USING")?))
        } else {
            return self.query_after(with).map(Statement::Query);
        };
        let returning = self.after("RETURNING", Self::targets)?;
        Ok(Statement::Change(Change { with, table, alias, verb, returning, at }))
    }

    /// `word` comes before the other tables.
    fn search(&mut self, word: &str) -> Result<Search> {
        let others = self.after(word, Self::joined_items)?.unwrap_or_default();
        self.refuse(&["WHERE CURRENT OF"])?;
        Ok(Search { others, condition: self.after("WHERE", Self::expr)? })
    }

    fn insert(&mut self) -> Result<Insert> {
        let has_columns = self.sees("(") && !self.is_subquery_ahead(0);
        let columns = if has_columns { self.written_columns()? } else { Vec::new() };
        self.refuse(&["OVERRIDING USER VALUE"])?;
        let overrides = self.eat("OVERRIDING SYSTEM VALUE");
        let has_defaults = !has_columns && self.eat("DEFAULT VALUES");
        let source = (!has_defaults).then(|| self.query()).transpose()?;
        Ok(Insert {
            columns,
            overrides,
            source,
            conflict: self.after("ON CONFLICT", Self::conflict)?,
        })
    }

    fn conflict(&mut self) -> Result<OnConflict> {
        let arbiter = match self.sees("(") {
            true => {
                let key = |parser: &mut Self| {
                    parser.expr().and_then(|it| parser.operator_class().map(|_| it))
                };
                let keys = self.bracketed(|parser| parser.list(key))?;
                Some(Arbiter::Keys(keys, self.after("WHERE", Self::expr)?.map(Box::new)))
            }
            false => self.after("ON CONSTRAINT", Self::name)?.map(Arbiter::Constraint),
        };
        if self.eat("DO NOTHING") {
            return Ok(OnConflict { arbiter, update: None });
        }
        self.expect("DO UPDATE")?;
        let update = (self.assignments()?, self.after("WHERE", Self::expr)?);
        Ok(OnConflict { arbiter, update: Some(update) })
    }

    fn assignments(&mut self) -> Result<Vec<Assignment>> {
        self.expect("SET")?;
        let lists = self.list(|parser| {
            if parser.is_ahead(1, "[") {
                return parser.item_assignment().map(|own| vec![own]);
            } else if !parser.sees("(") {
                let column = parser.written_column()?;
                let value = parser.expect("=").and_then(|()| parser.expr())?;
                return Ok(vec![Assignment { column, value }]);
            }
            let columns = parser.written_columns()?;
            let row = parser.expect("=").and_then(|()| parser.expr())?;
            let error = match row.kind {
                ExprKind::Row(values) if values.len() == columns.len() => {
                    let pairs = columns.into_iter().zip(values);
                    return Ok(pairs.map(|(column, value)| Assignment { column, value }).collect());
                }
                ExprKind::Row(_) => {
                    error!(SYNTAX_ERROR, "number of columns does not match number of values")
                }
                _ => crate::Error::unsupported("SET of several columns to anything but a list"),
            };
            Err(error.at(row.at))
        })?;
        Ok(lists.into_iter().flatten().collect())
    }

    /// `column[place] = item`.
    fn item_assignment(&mut self) -> Result<Assignment> {
        let column = self.name()?;
        let (super::ast::Subscript::One(place), false) = (self.subscript()?, self.sees("[")) else {
            return Err(self.unsupported("setting a slice, or several subscripts,"));
        };
        let item = self.expect("=").and_then(|()| self.expr())?;
        let old = ExprKind::Column { table: None, name: column.text.clone(), span: 0..0 };
        let value = ExprKind::WithItem([old.at(column.at), place, item].into()).at(column.at);
        self.rise().map(|()| Assignment { column, value })
    }

    fn written_columns(&mut self) -> Result<Vec<Name>> {
        self.bracketed(|parser| parser.list(Self::written_column))
    }

    fn written_column(&mut self) -> Result<Name> {
        let name = self.name()?;
        if self.sees(".") {
            let error =
                error!(UNDEFINED_COLUMN, "a column that is written is named without its table");
            return Err(error.at(name.at));
        }
        if self.sees("[") { Err(self.unsupported("a subscript")) } else { Ok(name) }
    }
}
