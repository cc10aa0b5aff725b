//! A plan as lines of text.

use std::fmt::Display;

use koda_values::Value;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{Context, Plan, Run, operator};
use crate::Result;
use crate::expr::{Expr, Op, SlotNames};
use crate::plan::{Counted, Node, Subplans};

pub struct Explainer<'a> {
    pub names: &'a SlotNames,
    pub lines: Vec<String>,
    depth: usize,
    subplans: Option<&'a Subplans>,
    /// The subqueries that have been shown, and the queries of `WITH`.
    shown: [Vec<usize>; 2],
}

fn is_first_showing(shown: &mut Vec<usize>, id: usize) -> bool {
    let is_first = !shown.contains(&id);
    shown.extend(is_first.then_some(id));
    is_first
}

impl<'a> Explainer<'a> {
    pub fn new(names: &'a SlotNames, subplans: Option<&'a Subplans>) -> Self {
        Self { names, lines: Vec::new(), depth: 0, subplans, shown: Default::default() }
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

    /// A reading of a query of `WITH`, and the first time, its plan.
    pub fn shared(&mut self, id: usize) {
        let Some(shared) = self.subplans.map(|all| all.shared(id)) else { return };
        let is_first = is_first_showing(&mut self.shown[1], id);
        let parts = [&shared.first].into_iter().chain(&shared.again).filter(|_| is_first);
        self.node(format_args!("Kept rows of {}", shared.name), [], parts.map(|(node, _)| node));
    }

    fn subqueries(&mut self, expr: &Expr) {
        let Expr::Call(op, operands) = expr else { return };
        if let (Op::Subquery(query), Some(subplans)) = (op, self.subplans)
            && is_first_showing(&mut self.shown[0], query.id)
        {
            let often = if query.free.is_empty() { "once" } else { "for each row" };
            let plan = &subplans.subquery(query.id).input;
            self.node(format_args!("Subquery {}, run {often}", query.id + 1), [], [plan]);
        }
        operands.iter().for_each(|operand| self.subqueries(operand));
    }
}

impl Plan for Counted {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        self.runs.fetch_add(1, Relaxed);
        let mut input = self.input.open(cx)?;
        operator(move |cx| {
            let has_row = input.next(cx)?;
            self.rows.fetch_add(has_row.into(), Relaxed);
            Ok(has_row)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let line = out.lines.len();
        self.input.explain(out);
        let actual = match (self.runs.load(Relaxed), self.rows.load(Relaxed)) {
            (0, _) => "never run".into(),
            (1, rows) => format!("actual {rows}"),
            (runs, rows) => {
                format!("actual {:.1} in each of {runs} runs", rows as f64 / runs as f64)
            }
        };
        out.lines[line] += &format!("  [rows: estimated {:.0}, {actual}]", self.estimate);
    }
}

/// The lines of a plan as PostgreSQL's tree. Those after its `steps` are figures, each after its name.
pub fn as_json(lines: &[String], steps: usize) -> Value {
    let mut text = String::from("[{\"Plan\": {\"Node Type\": \"Statement\"");
    let mut open = 0;
    for line in &lines[..steps] {
        let depth = (line.len() - line.trim_start().len()) / 2 + 1;
        match depth > open {
            true => text += ", \"Plans\": [",
            false => text += &("}]".repeat(open - depth) + "}, "),
        }
        text += "{\"Node Type\": ";
        koda_values::json::push_string(&mut text, line.trim_start());
        open = depth;
    }
    text += &("}]".repeat(open) + "}");
    for (name, figure) in lines[steps..].iter().filter_map(|line| line.split_once(": ")) {
        text += &format!(
            ", \"{}\": {}",
            name.replace(" time", " Time"),
            figure.trim_end_matches(" ms")
        );
    }
    Value::Json((text + "}]").into())
}
