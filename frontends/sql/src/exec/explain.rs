//! A plan as lines of text.

use std::fmt::Display;

use super::{Node, Subquery};
use crate::expr::{Expr, Op, SlotNames};

pub struct Explainer<'a> {
    pub names: &'a SlotNames,
    pub lines: Vec<String>,
    depth: usize,
    /// The memos of the subqueries that have been shown.
    shown: Vec<usize>,
}

impl<'a> Explainer<'a> {
    pub fn new(names: &'a SlotNames) -> Self {
        Self { names, lines: Vec::new(), depth: 0, shown: Vec::new() }
    }

    /// A line, and what `below` adds, indented under it.
    pub fn section(&mut self, title: impl Display, below: impl FnOnce(&mut Self)) {
        self.lines.push(format!("{}{title}", "  ".repeat(self.depth)));
        self.depth += 1;
        below(self);
        self.depth -= 1;
    }

    /// A node, the subqueries in its expressions, and its inputs.
    pub fn node<'e>(
        &mut self,
        title: impl Display,
        exprs: impl IntoIterator<Item = &'e Expr>,
        inputs: impl IntoIterator<Item = &'e Node>,
    ) {
        self.section(title, |out| {
            exprs.into_iter().for_each(|expr| out.subqueries(expr));
            inputs.into_iter().for_each(|input| input.explain(out));
        });
    }

    /// ` where a AND b`, or nothing.
    pub fn conditions(&self, word: &str, conditions: &[Expr]) -> String {
        match conditions {
            [] => String::new(),
            _ => format!(" {word} {}", self.names.joined(conditions, " AND ")),
        }
    }

    pub fn is_first_showing(&mut self, memo: usize) -> bool {
        let is_first = !self.shown.contains(&memo);
        self.shown.extend(is_first.then_some(memo));
        is_first
    }

    fn subqueries(&mut self, expr: &Expr) {
        let Expr::Call(op, operands) = expr else { return };
        if let Op::Subquery(query) = op
            && self.is_first_showing(query.memo)
        {
            let Subquery { memo, node, free, .. } = &**query;
            let often = if free.is_empty() { "once" } else { "for each row" };
            self.node(format_args!("Subquery {}, run {often}", memo + 1), [], [node]);
        }
        operands.iter().for_each(|operand| self.subqueries(operand));
    }
}
