//! What operators work on: literals, columns, calls, and the constructs that look like calls.

use super::ast::{Call, Case, Expr, ExprKind, Subscript, TypeName};
use super::keywords::{Class, class_of};
use super::parser::Parser;
use super::tokens::Kind;
use super::{Grammar, Name, Path};
use crate::Result;

impl Parser<'_> {
    pub(super) fn primary(&mut self) -> Result<Expr> {
        let at = self.position();
        let is_old = self.grammar == Grammar::Version1;
        let mut kind = match self.peek() {
            Kind::Number => ExprKind::Number(self.take()),
            Kind::NationalString if !is_old => {
                let ty = TypeName::plain(Name { text: "bpchar".into(), at });
                ExprKind::Cast(ExprKind::String(self.take()).at(at).into(), ty.into())
            }
            Kind::String | Kind::NationalString => ExprKind::String(self.take()),
            Kind::Bits => return Err(self.unsupported("a literal of bits or in hexadecimal")),
            Kind::Parameter(number) => {
                self.next += 1;
                ExprKind::Parameter(number.into())
            }
            Kind::Word | Kind::QuotedName => self.worded()?,
            _ if self.is_subquery_ahead(0) => ExprKind::Subquery(self.subquery()?),
            _ if self.sees("(") => match <[Expr; 1]>::try_from(self.arguments()?) {
                Ok([only]) if !self.sees("[") && !self.sees(".") => return Ok(only),
                // Only what `_pg_expandarray` gives has fields.
                Ok([row]) if self.sees(". x") || self.sees(". n") => {
                    self.next += 1;
                    ExprKind::call(&format!("field {}", self.take()), vec![row])
                }
                Ok(_) if self.sees(".") => return Err(self.unsupported("a field of a row")),
                Ok([only]) => only.kind,
                Err(fields) => ExprKind::Row(fields),
            },
            _ => return Err(self.expected("an expression")),
        };
        let mut subscripts = Vec::new();
        while self.sees("[") {
            subscripts.push(self.subscript()?);
        }
        if !subscripts.is_empty() {
            self.rise()?;
            kind = ExprKind::Subscripted(kind.at(at).into(), subscripts);
        }
        self.refuse(&["OVERLAPS ("])?;
        self.rise().map(|()| kind.at(at))
    }

    /// One expression or more, in brackets.
    pub(super) fn arguments(&mut self) -> Result<Vec<Expr>> {
        self.bracketed(|parser| parser.list(Self::expr))
    }

    pub(super) fn subscript(&mut self) -> Result<Subscript> {
        self.expect("[")?;
        let first = (!self.sees(":")).then(|| self.expr()).transpose()?;
        let subscript = match (first, self.eat(":")) {
            (Some(only), false) => Subscript::One(only),
            (first, _) => {
                Subscript::Slice(first, (!self.sees("]")).then(|| self.expr()).transpose()?)
            }
        };
        self.expect("]").map(|()| subscript)
    }

    fn worded(&mut self) -> Result<ExprKind> {
        if let Some(special) = self.keyword_construct()? {
            return Ok(special);
        } else if let Some(literal) = self.typed_literal()? {
            return Ok(literal);
        }
        let first = self.next;
        let is_call = self.is_ahead(1, "(") && self.is_name_ahead(0, Class::TypeOrFunction);
        if !is_call && !self.is_name_ahead(0, Class::ColumnName) {
            return Err(self.expected("an expression"));
        }
        let mut parts = if is_call { vec![self.label()?] } else { self.dotted()? };
        if self.eat(". *") {
            return Ok(ExprKind::Star(Some(Path::of(parts)?.into())));
        } else if self.sees("(") && (is_call || parts.len() > 1) {
            return Ok(ExprKind::Call(self.call(&Path::of(parts)?)?.into()));
        }
        let name = parts.pop().expect("a name has a part").text;
        let table = (!parts.is_empty()).then(|| Path::of(parts).map(Box::new)).transpose()?;
        Ok(ExprKind::Column { table, name, span: self.span_since(first) })
    }

    /// What follows the name of a function.
    pub(super) fn call(&mut self, path: &Path) -> Result<Call> {
        let schema =
            if path.name.text.starts_with("_pg_") { "information_schema" } else { "pg_catalog" };
        let mut call = Call { name: path.within(schema)?.text, ..Call::default() };
        self.expect("(")?;
        let is_old = self.grammar == Grammar::Version1;
        call.has_star = self.eat("*") || (is_old && (self.eat("ALL *") || self.eat("DISTINCT *")));
        if call.name == "make_interval" && (self.is_ahead(1, "=>") || self.is_ahead(1, ":=")) {
            call.arguments = self.interval_parts()?;
        } else if !call.has_star && !self.sees(")") {
            call.is_distinct = self.choose(&[("DISTINCT", true), ("ALL", false)]) == Some(true);
            call.arguments = self.list(|parser| {
                parser.refuse(if is_old { &[] } else { &["VARIADIC"] })?;
                match parser.is_ahead(1, "=>") || parser.is_ahead(1, ":=") {
                    true => Err(parser.unsupported("an argument with a name")),
                    false => parser.expr(),
                }
            })?;
            call.order = self.order_by()?;
        }
        self.expect(")")?;
        self.refuse(&["WITHIN GROUP"])?;
        if self.eat("FILTER ( WHERE") {
            call.filter = Some(self.expr()?);
            self.expect(")")?;
        }
        call.over = self.after("OVER", Self::over)?;
        Ok(call)
    }

    /// The arguments of `make_interval` by their names, which is how it is usually called.
    fn interval_parts(&mut self) -> Result<Vec<Expr>> {
        let names = ["years", "months", "weeks", "days", "hours", "mins", "secs"];
        let (at, mut parts) = (self.position(), names.map(|_| None));
        self.list(|parser| {
            let name = parser.label()?;
            let _ = parser.eat(":=") || parser.expect("=>").map(|()| true)?;
            let place = names.iter().position(|own| *own == name.text);
            let place = place.filter(|place| parts[*place].is_none()).ok_or_else(|| {
                error!(UNDEFINED_FUNCTION, "make_interval takes no such argument as {name}")
                    .at(name.at)
            })?;
            parser.expr().map(|value| parts[place] = Some(value))
        })?;
        Ok(parts.map(|own| own.unwrap_or_else(|| ExprKind::Number("0".into()).at(at))).into())
    }

    /// A construct that starts with a keyword, if one comes next.
    fn keyword_construct(&mut self) -> Result<Option<ExprKind>> {
        let word = self.word_ahead(0);
        let is_old = self.grammar == Grammar::Version1;
        if class_of(word) == Class::Unreserved && !(is_old && word == "substr") {
            return Ok(None);
        }
        let word = word.to_owned();
        let start = self.next;
        self.next += 1;
        Ok(Some(match (&*word, self.sees("(")) {
            ("true" | "false", _) => ExprKind::Boolean(word == "true"),
            ("null", _) => ExprKind::Null,
            ("default", _) if !is_old => ExprKind::Default,
            ("case", _) => match self.case() {
                // In format version 1 it was then a name.
                Err(_) if is_old => {
                    self.next = start;
                    return Ok(None);
                }
                case => ExprKind::Case(case?.into()),
            },
            ("array", true) => ExprKind::ArrayOfQuery(self.subquery()?),
            ("array", _) if self.sees("[") => self.array()?,
            ("exists", true) => ExprKind::Exists(self.subquery()?),
            ("row", true) if self.eat("( )") => ExprKind::Row(Vec::new()),
            ("row", true) => ExprKind::Row(self.arguments()?),
            ("cast", true) => self.bracketed(|parser| {
                let operand = parser.expr()?;
                parser.expect("AS")?;
                Ok(ExprKind::Cast(operand.into(), parser.type_name()?.into()))
            })?,
            ("coalesce" | "nullif" | "greatest" | "least", true) => {
                ExprKind::call(&word, self.arguments()?)
            }
            ("extract", true) => ExprKind::call(&word, self.bracketed(Self::extract)?),
            ("position", true) => ExprKind::call(&word, self.bracketed(Self::position_in)?),
            ("substring" | "substr", true) if is_old => {
                ExprKind::call(&word, self.bracketed(Self::version_1_substring)?)
            }
            ("current_timestamp" | "localtimestamp", true) if is_old && self.eat("( )") => {
                ExprKind::call(&word, Vec::new())
            }
            ("substring", true) => ExprKind::call(&word, self.bracketed(Self::substring)?),
            ("overlay", true) => ExprKind::call(&word, self.bracketed(Self::overlay)?),
            ("trim", true) => self.bracketed(Self::trim)?,
            ("current_timestamp" | "localtimestamp" | "localtime", true) => {
                let name = match &*word {
                    "localtime" => "time",
                    "localtimestamp" => "timestamp",
                    _ => "timestamptz",
                };
                let at = self.position();
                let modifiers = vec![self.bracketed(Self::integer)?];
                let ty = TypeName { modifiers, ..TypeName::plain(Name { text: name.into(), at }) };
                ExprKind::Cast(ExprKind::call(&word, Vec::new()).at(at).into(), ty.into())
            }
            ("current_role" | "current_schema", false) if !is_old => {
                ExprKind::call(&word, Vec::new())
            }
            (
                "current_date" | "current_timestamp" | "localtime" | "localtimestamp"
                | "current_user" | "session_user" | "user" | "current_catalog",
                false,
            ) => ExprKind::call(&word, Vec::new()),
            ("current_time", _) | ("grouping" | "normalize" | "treat", true) => {
                self.next = start;
                return Err(self.unsupported(&word.to_uppercase()));
            }
            _ => {
                self.next = start;
                return Ok(None);
            }
        }))
    }

    fn case(&mut self) -> Result<Case> {
        let subject = (!self.sees("WHEN")).then(|| self.expr()).transpose()?;
        let mut arms = Vec::new();
        while arms.is_empty() || self.sees("WHEN") {
            let condition = self.expect("WHEN").and_then(|()| self.expr())?;
            arms.push((condition, self.expect("THEN").and_then(|()| self.expr())?));
        }
        let otherwise = self.after("ELSE", Self::expr)?;
        self.expect("END").map(|()| Case { subject, arms, otherwise })
    }

    fn array(&mut self) -> Result<ExprKind> {
        self.expect("[")?;
        if self.sees("[") {
            return Err(self.unsupported("an array of several dimensions"));
        }
        let items = if self.sees("]") { Vec::new() } else { self.list(Self::expr)? };
        self.expect("]").map(|()| ExprKind::Array(items))
    }

    fn extract(&mut self) -> Result<Vec<Expr>> {
        let at = self.position();
        let unit = if self.peek() == Kind::String { self.take() } else { self.name()?.text };
        self.expect("FROM")?;
        Ok(vec![ExprKind::String(unit).at(at), self.expr()?])
    }

    fn position_in(&mut self) -> Result<Vec<Expr>> {
        let part = self.expr_before_words()?;
        self.expect("IN")?;
        Ok(vec![self.expr_before_words()?, part])
    }

    fn substring(&mut self) -> Result<Vec<Expr>> {
        let mut arguments = self.list(Self::expr)?;
        let at = self.position();
        if arguments.len() > 1 {
            return Ok(arguments);
        } else if self.eat("SIMILAR") {
            arguments.push(self.expr()?);
            arguments.push(self.expect("ESCAPE").and_then(|()| self.expr())?);
            return Ok(arguments);
        }
        let start = self.after("FROM", Self::expr)?;
        let count = self.after("FOR", Self::expr)?;
        let start = if start.is_none() { self.after("FROM", Self::expr)? } else { start };
        match (start, count) {
            (None, Some(count)) => {
                let integer = TypeName::plain(Name { text: "int4".into(), at });
                let count = ExprKind::Cast(count.into(), integer.into());
                arguments.extend([ExprKind::Number("1".into()).at(at), count.at(at)]);
            }
            (start, count) => arguments.extend(start.into_iter().chain(count)),
        }
        Ok(arguments)
    }

    /// In format version 1 a comma could stand for either word, and both parts could be left out.
    fn version_1_substring(&mut self) -> Result<Vec<Expr>> {
        let text = self.expr()?;
        let first = ExprKind::Number("1".into()).at(text.at);
        let start = if self.eat(",") || self.eat("FROM") { self.expr()? } else { first };
        let count = (self.eat(",") || self.eat("FOR")).then(|| self.expr()).transpose()?;
        Ok([text, start].into_iter().chain(count).collect())
    }

    fn overlay(&mut self) -> Result<Vec<Expr>> {
        let mut arguments = self.list(Self::expr)?;
        if arguments.len() == 1 && self.eat("PLACING") {
            arguments.push(self.expr()?);
            arguments.push(self.expect("FROM").and_then(|()| self.expr())?);
            arguments.extend(self.after("FOR", Self::expr)?);
        }
        Ok(arguments)
    }

    fn trim(&mut self) -> Result<ExprKind> {
        let sides = [("LEADING", "ltrim"), ("TRAILING", "rtrim"), ("BOTH", "btrim")];
        let name = self.choose(&sides).unwrap_or("btrim");
        let has_from = self.eat("FROM");
        let mut arguments = self.list(Self::expr)?;
        if !has_from && arguments.len() == 1 && self.eat("FROM") {
            arguments.splice(0..0, self.list(Self::expr)?);
        }
        Ok(ExprKind::call(name, arguments))
    }
}
