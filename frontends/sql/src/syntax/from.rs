//! The items of `FROM`, and joins.

use super::ast::{Alias, FromItem, FromSource, Join, JoinRule, JoinSide};
use super::keywords::{Class, starts_clause};
use super::parser::Parser;
use super::{Grammar, Name};
use crate::Result;

const JOINS: [(&str, JoinSide); 8] = [
    ("JOIN", JoinSide::Neither),
    ("INNER JOIN", JoinSide::Neither),
    ("LEFT JOIN", JoinSide::Left),
    ("LEFT OUTER JOIN", JoinSide::Left),
    ("RIGHT JOIN", JoinSide::Right),
    ("RIGHT OUTER JOIN", JoinSide::Right),
    ("FULL JOIN", JoinSide::Both),
    ("FULL OUTER JOIN", JoinSide::Both),
];

impl Parser<'_> {
    pub(super) fn joined_items(&mut self) -> Result<Vec<FromItem>> {
        self.list(Self::joined)
    }

    /// An item, with all that is joined to it.
    fn joined(&mut self) -> Result<FromItem> {
        let first = self.lone_item()?;
        let mut joins = Vec::new();
        while let Some(join) = self.join()? {
            joins.push(join);
        }
        if joins.is_empty() {
            return Ok(first);
        }
        let at = first.at;
        self.rise()?;
        Ok(FromItem { source: FromSource::Joined(first.into(), joins), alias: None, at })
    }

    fn join(&mut self) -> Result<Option<Join>> {
        if self.eat("CROSS JOIN") {
            let right = self.lone_item()?;
            return Ok(Some(Join { side: JoinSide::Neither, right, rule: JoinRule::Cross }));
        } else if self.eat("NATURAL") {
            let side = self.choose(&JOINS).ok_or_else(|| self.expected("JOIN"))?;
            return Ok(Some(Join { side, right: self.lone_item()?, rule: JoinRule::Natural }));
        }
        let Some(side) = self.choose(&JOINS) else { return Ok(None) };
        // Any joins that come before this one's condition are on its right.
        let right = self.nested(Self::joined)?;
        let rule = if self.eat("ON") {
            JoinRule::On(self.expr()?)
        } else if self.eat("USING") {
            JoinRule::Using(self.names()?)
        } else {
            return Err(self.expected("ON or USING"));
        };
        match self.sees("AS") {
            true => Err(self.unsupported("USING with an alias")),
            false => Ok(Some(Join { side, right, rule })),
        }
    }

    fn lone_item(&mut self) -> Result<FromItem> {
        let (at, first) = (self.position(), self.next);
        let is_lateral = self.eat("LATERAL");
        self.refuse(&["ROWS FROM"])?;
        let source = if self.is_subquery_ahead(0) {
            self.subquery().map(if is_lateral { FromSource::Lateral } else { FromSource::Query })?
        } else if self.sees("(") {
            match self.nested(|parser| parser.bracketed(Self::joined))? {
                FromItem { source: joined @ FromSource::Joined(..), alias: None, .. } => joined,
                named if self.grammar == Grammar::Version1 => return Ok(named),
                _ => return Err(error!(SYNTAX_ERROR, "syntax error: expected a join").at(at)),
            }
        } else {
            let path = self.table_path()?;
            match self.sees("(") {
                true => FromSource::Function(self.call(&path)?.into()),
                false => FromSource::Table(path),
            }
        };
        if is_lateral && matches!(source, FromSource::Table(_) | FromSource::Joined(..)) {
            let error = error!(SYNTAX_ERROR, "syntax error: LATERAL takes a query or a function");
            return Err(error.at(at));
        }
        let source = match source {
            FromSource::Function(call) if super::records::gives_records(&call) => {
                return self.records(call, at);
            }
            FromSource::Function(call) if self.eat("WITH ORDINALITY") => {
                FromSource::WithOrdinality(call)
            }
            other => other,
        };
        let alias = self.alias()?.map(|name| Ok(Alias { name, columns: self.optional_names()? }));
        let alias = alias.transpose().map_err(|error: crate::Error| error.at(at))?;
        if let FromSource::Table(path) = &source {
            self.note_table(first, path, alias.as_ref(), false);
        }
        self.refuse(&["TABLESAMPLE"]).map(|()| FromItem { source, alias, at })
    }

    /// A table's other name, if it is given one.
    pub(super) fn alias(&mut self) -> Result<Option<Name>> {
        let word = self.word_ahead(0);
        let goes_on = self.grammar == Grammar::Version1
            && !matches!(word, "create" | "grant" | "into")
            && (starts_clause(word)
                || matches!(
                    word,
                    "join" | "inner" | "left" | "right" | "full" | "cross" | "natural"
                )
                || word == "using");
        let has_alias = self.eat("AS") || (self.is_name_ahead(0, Class::ColumnName) && !goes_on);
        has_alias.then(|| self.name()).transpose()
    }
}
