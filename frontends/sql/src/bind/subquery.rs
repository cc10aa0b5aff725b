//! Queries within expressions.

use super::expr::not;
use super::{Binder, Bound, Output, Typed};
use crate::expr::{AggregateCall, Expr, Op, Slot, SubqueryCall};
use crate::functions::{Collection, Fold};
use crate::logical::{Rel, Subquery, SubqueryKind};
use crate::syntax::ast;
use crate::{Result, Type};

/// What a subquery's answer depends on.
struct Inputs {
    free: Vec<Slot>,
    is_volatile: bool,
}

impl Binder<'_, '_> {
    fn subquery(&mut self, query: &ast::Query) -> Result<(Bound, Inputs)> {
        let calls = self.volatile_calls;
        let (mut bound, free) = self.enclosed(|binder| binder.query(query))?;
        // In format version 1, a literal there took the type of what it was compared with.
        if !self.is_version_1() {
            bound.columns.iter_mut().for_each(|column| column.ty = column.ty.known());
        }
        Ok((bound, Inputs { free, is_volatile: self.volatile_calls > calls }))
    }

    fn ask(&mut self, input: Rel, inputs: Inputs, kind: SubqueryKind, operands: Vec<Expr>) -> Expr {
        let Inputs { free, is_volatile } = inputs;
        let is_set = matches!(kind, SubqueryKind::Contains(_));
        let call = SubqueryCall { id: self.frame.subqueries.len(), free, is_volatile, is_set };
        self.frame.subqueries.push(Subquery { input, kind });
        Expr::Call(Op::Subquery(call.into()), operands)
    }

    /// One that is written twice is the same expression, so that it can be a key of a group.
    fn ask_once(
        &mut self,
        word: &'static str,
        query: &ast::Query,
        input: Rel,
        inputs: Inputs,
        kind: SubqueryKind,
    ) -> Expr {
        let likeness = query.likeness.filter(|_| !inputs.is_volatile);
        let call = self.ask(input, inputs, kind, Vec::new());
        match likeness.zip(self.levels.last_mut()) {
            Some((likeness, level)) => {
                level.subqueries.entry((likeness, word)).or_insert(call).clone()
            }
            None => call,
        }
    }

    pub(super) fn exists(&mut self, query: &ast::Query) -> Result<Expr> {
        let (bound, inputs) = self.subquery(query)?;
        Ok(self.ask_once("EXISTS", query, bound.rel, inputs, SubqueryKind::Exists))
    }

    pub(super) fn scalar(&mut self, query: &ast::Query) -> Result<Typed> {
        let (Bound { rel, columns }, inputs) = self.subquery(query)?;
        let [column] = &columns[..] else {
            bail!(SYNTAX_ERROR, "subquery must return only one column")
        };
        self.scalar_name = column.name.clone();
        let expr = self.ask_once("", query, rel, inputs, SubqueryKind::Value(column.slot));
        Ok(Typed { expr, ty: column.ty.known(), ..column.typed() })
    }

    /// `ARRAY(query)`.
    pub(super) fn array_of_query(&mut self, query: &ast::Query) -> Result<Typed> {
        let (Bound { rel, columns }, inputs) = self.subquery(query)?;
        let [column] = &columns[..] else {
            bail!(SYNTAX_ERROR, "subquery must return only one column")
        };
        let ty = column.ty.known().unlimited();
        let result = self.slot(None, "array".into());
        let call = AggregateCall {
            name: "array_agg".into(),
            fold: Fold::Collect(Collection::Array),
            arguments: vec![self.convert(column.typed(), ty)?],
            is_distinct: false,
            filter: Vec::new(),
            order: Vec::new(),
            result,
        };
        let rel = Rel::Aggregate { input: rel.into(), keys: Vec::new(), calls: vec![call] };
        let found = self.ask_once("ARRAY", query, rel, inputs, SubqueryKind::Value(result));
        Ok(Typed::new(Expr::Call(Op::Coalesce, vec![found, super::arrays::empty()?]), ty.array()?))
    }

    /// Whether an operator holds for any of a query's rows, or if `is_opposite`, fails for any.
    pub(super) fn any_of_query(
        &mut self,
        left: &ast::Expr,
        symbol: &str,
        is_opposite: bool,
        query: &ast::Query,
    ) -> Result<Expr> {
        let mut fields = self.row(left)?;
        let (mut bound, inputs) = self.subquery(query)?;
        if fields.len() != bound.columns.len() {
            let amount = if fields.len() < bound.columns.len() { "many" } else { "few" };
            bail!(SYNTAX_ERROR, "subquery has too {amount} columns");
        }
        let is_membership = symbol == if is_opposite { "<>" } else { "=" };
        if inputs.free.is_empty() && fields.len() == 1 && is_membership {
            let (_, mut sides) =
                self.comparable(symbol, fields.remove(0), bound.columns[0].typed())?;
            return Ok(self.ask(bound.rel, inputs, SubqueryKind::Contains(sides.remove(1)), sides));
        } else if inputs.free.is_empty() {
            let kept = self.share("the subquery", bound, Vec::new(), false);
            bound = self.read_shared(&kept);
        }
        // Each field that is computed is computed once, and held for all of the rows.
        let mut operands = Vec::new();
        let mut holders = Vec::new();
        for field in fields.iter_mut().filter(|field| field.ty != Type::Unknown) {
            let holder = self.slot(None, "it".into());
            operands.push(std::mem::replace(&mut field.expr, Expr::Slot(holder)));
            holders.push(holder);
        }
        let test =
            self.test_rows(symbol, fields, bound.columns.iter().map(Output::typed).collect())?;
        let test = if is_opposite { not(test) } else { test };
        Ok(self.ask(bound.rel, inputs, SubqueryKind::Any { operands: holders, test }, operands))
    }
}
