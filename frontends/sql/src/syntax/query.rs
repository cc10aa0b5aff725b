//! `SELECT`, `VALUES`, set operations, and the clauses around them.

use koda_kernel::LockWait;
use koda_values::key::Order;

use super::Grammar;
use super::ast::*;
use super::keywords::{needs_as, starts_clause};
use super::parser::Parser;
use super::tokens::Kind;
use crate::limits::COLUMNS;
use crate::{Position, Result};

/// Puts a clause into a query that may not have it yet.
fn set_once<T>(place: &mut Option<T>, clause: Option<T>, what: &str, at: Position) -> Result<()> {
    match (&*place, clause) {
        (Some(_), Some(_)) => {
            return Err(error!(SYNTAX_ERROR, "multiple {what} clauses not allowed").at(at));
        }
        (None, clause) => *place = clause,
        (Some(_), None) => {}
    }
    Ok(())
}

impl Parser<'_> {
    /// Whether the token so many ahead opens brackets that hold a query, and not some expression or
    /// join that starts with one.
    pub(super) fn is_subquery_ahead(&self, count: usize) -> bool {
        let mut place = count;
        while self.is_ahead(place, "(") {
            place += 1;
            let Some(close) = (self.ahead(place).partner as usize).checked_sub(self.next) else {
                break;
            };
            let goes_on = matches!(
                self.word_ahead(close + 1),
                "union" | "intersect" | "except" | "order" | "limit" | "offset" | "fetch" | "for"
            );
            if !goes_on && !self.is_ahead(close + 1, ")") {
                return false;
            }
        }
        place > count
            && match self.word_ahead(place) {
                "values" => self.is_ahead(place + 1, "("),
                word => matches!(word, "select" | "with" | "table"),
            }
    }

    pub(super) fn subquery(&mut self) -> Result<Box<Query>> {
        let first = self.next;
        let query = self.nested(|parser| parser.bracketed(Self::query))?;
        Ok(Query { likeness: Some(self.first_like(first)), ..query }.into())
    }

    pub fn query(&mut self) -> Result<Query> {
        let with = self.with()?;
        self.query_after(with)
    }

    pub(super) fn with(&mut self) -> Result<Option<With>> {
        self.with_at(false)
    }

    /// Only the `WITH` of a whole statement may have changes.
    pub(super) fn with_at(&mut self, is_top: bool) -> Result<Option<With>> {
        self.after("WITH", |parser| {
            let (mut changes, mut count) = (Vec::new(), 0);
            let is_name = parser.is_ahead(1, "AS") || parser.is_ahead(1, "(");
            let is_recursive = !is_name && parser.eat("RECURSIVE");
            let first = parser.next;
            let queries = parser.list(|parser| {
                let mut change = None;
                let (alias, query) = parser.named_query(is_top.then_some(&mut change))?;
                changes.extend(change.map(|change| (count, change)));
                count += 1;
                parser.note_named(if is_recursive { first } else { parser.next - 1 }, &alias.name);
                Ok((alias, query))
            })?;
            Ok(With { is_recursive, queries, changes })
        })
    }

    fn named_query(
        &mut self,
        change: Option<&mut Option<super::ast::Change>>,
    ) -> Result<(Alias, Query)> {
        let alias = Alias { name: self.name()?, columns: self.optional_names()? };
        self.expect("AS")?;
        let is_materialized = !self.eat("NOT MATERIALIZED") && self.eat("MATERIALIZED");
        if ["INSERT", "UPDATE", "DELETE"].iter().any(|verb| self.is_ahead(1, verb)) {
            let refusal = self.unsupported("a change in a WITH that is not at the top level");
            let change = change.ok_or(refusal)?;
            let at = self.position();
            let statement = self.nested(|parser| parser.bracketed(Self::data_statement))?;
            if let super::ast::Statement::Change(own) = statement {
                *change = Some(own);
            }
            return Ok((alias, Query::of(Body::Values(Vec::new()), at)));
        }
        let query = self.subquery()?;
        self.refuse(&["SEARCH", "CYCLE"]).map(|()| (alias, Query { is_materialized, ..*query }))
    }

    pub(super) fn query_after(&mut self, with: Option<With>) -> Result<Query> {
        let at = self.position();
        let body = self.combined(&[SetOperator::Union, SetOperator::Except], |parser| {
            parser.combined(&[SetOperator::Intersect], Self::simple_query)
        })?;
        let mut query = match body {
            // Clauses after the brackets count as if they were inside them.
            Body::Query(inner) if self.grammar == Grammar::Current => *inner,
            body => Query::of(body, at),
        };
        set_once(&mut query.with, with, "WITH", at)?;
        let at = self.position();
        match (self.order_by()?, query.order.is_empty()) {
            (order, true) => query.order = order,
            (order, false) if order.is_empty() => {}
            _ => return Err(error!(SYNTAX_ERROR, "multiple ORDER BY clauses not allowed").at(at)),
        }
        loop {
            let at = self.position();
            if self.eat("LIMIT") {
                let count = if self.eat("ALL") { ExprKind::Null.at(at) } else { self.expr()? };
                set_once(&mut query.limit, Some(count), "LIMIT", at)?;
            } else if self.grammar == Grammar::Version1 && self.eat("FETCH") {
                query.limit = Some(self.version_1_fetch()?);
            } else if self.eat("FETCH FIRST") || self.eat("FETCH NEXT") {
                set_once(&mut query.limit, Some(self.fetch_count()?), "LIMIT", at)?;
            } else if self.eat("OFFSET") {
                set_once(&mut query.offset, Some(self.expr()?), "OFFSET", at)?;
                self.eat_rows();
            } else if self.sees("FOR") {
                query.locks.extend(self.locking()?);
            } else {
                return self.rise().map(|()| query);
            }
        }
    }

    fn eat_rows(&mut self) -> bool {
        self.eat("ROW") || self.eat("ROWS")
    }

    fn fetch_count(&mut self) -> Result<Expr> {
        let mut count = ExprKind::Number("1".into()).at(self.position());
        if !self.eat_rows() {
            count = self.expr()?;
            self.eat_rows().then_some(()).ok_or_else(|| self.expected("ROWS"))?;
        }
        self.refuse(&["WITH TIES"])?;
        self.expect("ONLY").map(|()| count)
    }

    /// In format version 1, each of the words could be left out.
    fn version_1_fetch(&mut self) -> Result<Expr> {
        let _ = self.eat("FIRST") || self.eat("NEXT");
        let one = ExprKind::Number("1".into()).at(self.position());
        let count = if self.eat_rows() { one } else { self.primary()? };
        self.eat_rows();
        self.eat("ONLY");
        Ok(count)
    }

    fn locking(&mut self) -> Result<Option<Locking>> {
        let at = self.position();
        let strengths = [
            ("FOR UPDATE", Some(Strength::Update)),
            ("FOR NO KEY UPDATE", Some(Strength::NoKeyUpdate)),
            ("FOR SHARE", Some(Strength::Share)),
            ("FOR KEY SHARE", Some(Strength::Share)),
            ("FOR READ ONLY", None),
        ];
        let strength = self.choose(&strengths).ok_or_else(|| self.expected("FOR UPDATE"))?;
        let Some(strength) = strength else { return Ok(None) };
        let table = |parser: &mut Self| match parser.grammar {
            Grammar::Version1 => parser.table_path().map(|path| path.name),
            _ => parser.name(),
        };
        let tables = self.after("OF", |parser| parser.list(table))?.unwrap_or_default();
        let wait =
            self.choose(&[("NOWAIT", LockWait::Never), ("SKIP LOCKED", LockWait::SkipLocked)]);
        Ok(Some(Locking { strength, tables, wait, at }))
    }

    /// Arms with any of these operators between them.
    fn combined(
        &mut self,
        operators: &[SetOperator],
        arm: fn(&mut Self) -> Result<Body>,
    ) -> Result<Body> {
        let first = arm(self)?;
        let mut rest = Vec::new();
        while let Some(&operator) = operators.iter().find(|own| self.eat(own.word())) {
            let is_all = self.choose(&[("ALL", true), ("DISTINCT", false)]) == Some(true);
            rest.push(SetOperation { operator, is_all, right: arm(self)? });
        }
        Ok(if rest.is_empty() { first } else { Body::Combined(first.into(), rest) })
    }

    fn simple_query(&mut self) -> Result<Body> {
        let at = self.position();
        if self.sees("(") {
            self.subquery().map(Body::Query)
        } else if self.eat("VALUES") {
            let row =
                |parser: &mut Self| Ok(Row { at: parser.position(), items: parser.arguments()? });
            self.list(row).map(Body::Values)
        } else if self.eat("TABLE") {
            let first = self.next - 1;
            let path = self.table_path()?;
            self.note_table(first, &path, None, true);
            let source = FromSource::Table(path);
            Ok(Body::Select(Select::all_of(FromItem { source, alias: None, at }).into()))
        } else if self.eat("SELECT") {
            self.select(at).map(|select| Body::Select(select.into()))
        } else {
            Err(self.expected("a query"))
        }
    }

    fn select(&mut self, at: Position) -> Result<Select> {
        let distinct = self.after("DISTINCT", |p| p.after("ON", Self::arguments))?;
        if distinct.is_none() {
            self.eat("ALL");
        }
        let word = self.word_ahead(0);
        let is_old = self.grammar == Grammar::Version1;
        let is_name = is_old && matches!(word, "create" | "grant" | "on" | "returning" | "with");
        let is_empty = (self.peek() == Kind::End || self.sees(")") || starts_clause(word))
            && !is_name
            && (distinct.is_none() || is_old);
        let list = if is_empty { Vec::new() } else { self.targets()? };
        self.refuse(&["INTO"])?;
        Ok(Select {
            distinct: distinct.map(Option::unwrap_or_default),
            list,
            from: self.after("FROM", Self::joined_items)?.unwrap_or_default(),
            condition: self.after("WHERE", Self::expr)?,
            group: self.after("GROUP BY", Self::group_keys)?,
            having: self.after("HAVING", Self::expr)?,
            windows: self.after("WINDOW", Self::named_windows)?.unwrap_or_default(),
            at,
        })
    }

    pub(super) fn targets(&mut self) -> Result<Vec<Target>> {
        let mut count = 0;
        self.list(|parser| {
            let at = parser.position();
            count += 1;
            if count > COLUMNS {
                return Err(crate::limits::too_wide().at(at));
            } else if parser.eat("*") {
                return Ok(Target { expr: ExprKind::Star(None).at(at), label: None });
            }
            let expr = parser.expr()?;
            let has_label = parser.eat("AS")
                || match (parser.word_ahead(0), parser.grammar) {
                    ("", _) => parser.peek() == Kind::QuotedName,
                    (word, Grammar::Version1) => {
                        !starts_clause(word)
                            || matches!(word, "create" | "for" | "grant" | "on" | "window")
                    }
                    (word, Grammar::Current) => !needs_as(word),
                };
            Ok(Target { expr, label: has_label.then(|| parser.label()).transpose()? })
        })
    }

    fn group_keys(&mut self) -> Result<Vec<Expr>> {
        let _ = self.eat("ALL") || self.eat("DISTINCT");
        let lists = self.list(|parser| {
            parser.refuse(&["CUBE (", "ROLLUP (", "GROUPING SETS"])?;
            let is_bracketed = parser.sees("(");
            Ok(match (!parser.eat("( )")).then(|| parser.expr()).transpose()? {
                Some(Expr { kind: ExprKind::Row(keys), .. }) if is_bracketed => keys,
                key => Vec::from_iter(key),
            })
        })?;
        Ok(lists.into_iter().flatten().collect())
    }

    pub(super) fn order_by(&mut self) -> Result<Vec<SortKey>> {
        let key = |parser: &mut Self| Ok(SortKey { expr: parser.expr()?, order: parser.order()? });
        self.after("ORDER BY", |parser| parser.list(key)).map(Option::unwrap_or_default)
    }

    /// What may follow a key of a sort or of an index.
    pub(super) fn order(&mut self) -> Result<Order> {
        let ways = [("ASC", false), ("DESC", true), ("USING <", false), ("USING >", true)];
        let descending = self.choose(&ways) == Some(true);
        let nulls_first = self.choose(&[("NULLS FIRST", true), ("NULLS LAST", false)]);
        let order = Order::default().with_descending(descending);
        self.refuse(&["USING"]).map(|()| order.with_nulls_first(nulls_first.unwrap_or(descending)))
    }
}

impl Select {
    /// `SELECT * FROM item`.
    pub(super) fn all_of(item: FromItem) -> Self {
        let at = item.at;
        let list = vec![Target { expr: ExprKind::Star(None).at(at), label: None }];
        Self {
            distinct: None,
            list,
            from: vec![item],
            condition: None,
            group: None,
            having: None,
            windows: Vec::new(),
            at,
        }
    }
}
