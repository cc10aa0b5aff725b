//! `OVER`, and the `WINDOW` clause.

use super::Name;
use super::ast::{Expr, SortKey};
use super::keywords::Class;
use super::parser::Parser;
use crate::{Position, Result};

pub struct Window {
    /// The named window that it adds to.
    pub base: Option<Name>,
    /// Whether it is only that name, with no brackets.
    pub is_bare: bool,
    pub partition: Vec<Expr>,
    pub order: Vec<SortKey>,
    pub frame: Option<WindowFrame<Expr>>,
    pub at: Position,
}

/// The rows of its partition that a call sees from each row. `E` is an offset.
#[derive(Clone, PartialEq)]
pub struct WindowFrame<E> {
    pub unit: Unit,
    pub start: Edge<E>,
    pub end: Edge<E>,
    pub exclusion: Option<Exclusion>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Unit {
    Rows,
    Range,
    Groups,
}

#[derive(Clone, PartialEq)]
pub enum Edge<E> {
    Unbounded,
    Preceding(E),
    Current,
    Following(E),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exclusion {
    Row,
    Group,
    Ties,
}

impl<E> Default for WindowFrame<E> {
    fn default() -> Self {
        Self { unit: Unit::Range, start: Edge::Unbounded, end: Edge::Current, exclusion: None }
    }
}

impl<E> WindowFrame<E> {
    pub fn offsets(&self) -> impl Iterator<Item = &E> {
        [&self.start, &self.end].into_iter().filter_map(|edge| match edge {
            Edge::Preceding(offset) | Edge::Following(offset) => Some(offset),
            Edge::Unbounded | Edge::Current => None,
        })
    }

    /// The same frame, with each offset converted.
    pub fn map<T>(&self, mut convert: impl FnMut(&E) -> Result<T>) -> Result<WindowFrame<T>> {
        let mut edge = |edge: &Edge<E>| match edge {
            Edge::Unbounded => Ok(Edge::Unbounded),
            Edge::Preceding(offset) => convert(offset).map(Edge::Preceding),
            Edge::Current => Ok(Edge::Current),
            Edge::Following(offset) => convert(offset).map(Edge::Following),
        };
        let (start, end) = (edge(&self.start)?, edge(&self.end)?);
        Ok(WindowFrame { unit: self.unit, start, end, exclusion: self.exclusion })
    }
}

const UNITS: [(&str, Unit); 3] =
    [("ROWS", Unit::Rows), ("RANGE", Unit::Range), ("GROUPS", Unit::Groups)];

impl Parser<'_> {
    /// What follows `OVER`.
    pub(super) fn over(&mut self) -> Result<Box<Window>> {
        if self.sees("(") {
            return self.window().map(Box::new);
        }
        let at = self.position();
        let (partition, order) = (Vec::new(), Vec::new());
        let base = Some(self.name()?);
        Ok(Window { base, is_bare: true, partition, order, frame: None, at }.into())
    }

    /// What follows `WINDOW`.
    pub(super) fn named_windows(&mut self) -> Result<Vec<(Name, Window)>> {
        self.list(|parser| {
            let name = parser.name()?;
            parser.expect("AS")?;
            Ok((name, parser.window()?))
        })
    }

    fn window(&mut self) -> Result<Window> {
        let at = self.position();
        self.bracketed(|parser| {
            let has_base = parser.is_name_ahead(0, Class::ColumnName)
                && !matches!(parser.word_ahead(0), "partition" | "rows" | "range" | "groups");
            let base = has_base.then(|| parser.name()).transpose()?;
            let partition = parser.after("PARTITION BY", |parser| parser.list(Self::expr))?;
            let order = parser.order_by()?;
            let frame = parser.choose(&UNITS).map(|unit| parser.frame(unit)).transpose()?;
            let partition = partition.unwrap_or_default();
            Ok(Window { base, is_bare: false, partition, order, frame, at })
        })
    }

    fn frame(&mut self, unit: Unit) -> Result<WindowFrame<Expr>> {
        let at = self.position();
        let has_end = self.eat("BETWEEN");
        let start = self.edge("start", "UNBOUNDED PRECEDING", "UNBOUNDED FOLLOWING")?;
        let mut end = Edge::Current;
        if has_end {
            self.expect("AND")?;
            end = self.edge("end", "UNBOUNDED FOLLOWING", "UNBOUNDED PRECEDING")?;
        }
        if let (Edge::Current | Edge::Following(_), Edge::Preceding(_))
        | (Edge::Following(_), Edge::Current) = (&start, &end)
        {
            return Err(error!(WINDOWING_ERROR, "a frame cannot end before it starts").at(at));
        }
        let exclusion = self.choose(&[
            ("EXCLUDE CURRENT ROW", Some(Exclusion::Row)),
            ("EXCLUDE GROUP", Some(Exclusion::Group)),
            ("EXCLUDE TIES", Some(Exclusion::Ties)),
            ("EXCLUDE NO OTHERS", None),
        ]);
        Ok(WindowFrame { unit, start, end, exclusion: exclusion.flatten() })
    }

    fn edge(&mut self, side: &str, unbounded: &str, wrong: &str) -> Result<Edge<Expr>> {
        if self.sees(wrong) {
            let error = error!(WINDOWING_ERROR, "frame {side} cannot be {wrong}");
            return Err(error.at(self.position()));
        } else if self.eat(unbounded) {
            return Ok(Edge::Unbounded);
        } else if self.eat("CURRENT ROW") {
            return Ok(Edge::Current);
        }
        let offset = self.expr()?;
        match self.choose(&[("PRECEDING", true), ("FOLLOWING", false)]) {
            Some(true) => Ok(Edge::Preceding(offset)),
            Some(false) => Ok(Edge::Following(offset)),
            None => Err(self.expected("PRECEDING or FOLLOWING")),
        }
    }
}
