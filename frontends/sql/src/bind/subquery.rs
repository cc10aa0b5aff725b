//! Queries within expressions.

use std::sync::Arc;

use koda_values::Type;
use sqlparser::ast;

use super::{Binder, Bound, Output, Typed};
use crate::Result;
use crate::exec::{Subquery, SubqueryKind};
use crate::expr::{Comparison, Expr, Op, Slot};
use crate::plan::Rel;

/// What a subquery's answer depends on.
struct Inputs {
    free: Vec<Slot>,
    is_steady: bool,
}

impl Binder<'_, '_> {
    fn subquery(&mut self, query: &ast::Query) -> Result<(Bound, Inputs)> {
        let calls = self.volatile_calls;
        let (bound, free) = self.enclosed(|binder| binder.query(query))?;
        Ok((bound, Inputs { free, is_steady: !self.is_change && self.volatile_calls == calls }))
    }

    fn ask(
        &mut self,
        rel: Rel,
        inputs: Inputs,
        question: SubqueryKind,
        operands: Vec<Expr>,
    ) -> Expr {
        let Inputs { free, is_steady } = inputs;
        let subquery =
            Subquery { node: self.plan(rel).node, question, free, is_steady, memo: self.memo() };
        Expr::Call(Op::Subquery(Arc::new(subquery)), operands)
    }

    pub(super) fn exists(&mut self, query: &ast::Query) -> Result<Expr> {
        let (bound, inputs) = self.subquery(query)?;
        Ok(self.ask(bound.rel, inputs, SubqueryKind::Exists, Vec::new()))
    }

    pub(super) fn scalar(&mut self, query: &ast::Query) -> Result<Typed> {
        let (Bound { rel, columns }, inputs) = self.subquery(query)?;
        let [column] = &columns[..] else {
            bail!(SYNTAX_ERROR, "subquery must return only one column")
        };
        Ok(Typed {
            expr: self.ask(rel, inputs, SubqueryKind::Value(column.slot), Vec::new()),
            ty: column.known_type(),
        })
    }

    pub(super) fn any_of_query(
        &mut self,
        left: &ast::Expr,
        test: Comparison,
        query: &ast::Query,
    ) -> Result<Expr> {
        let mut fields = self.row(left)?;
        let (mut bound, inputs) = self.subquery(query)?;
        if fields.len() != bound.columns.len() {
            let amount = if fields.len() < bound.columns.len() { "many" } else { "few" };
            bail!(SYNTAX_ERROR, "subquery has too {amount} columns");
        }
        if inputs.free.is_empty() && fields.len() == 1 && test == Comparison::Equal {
            let mut sides = self.comparable(fields.remove(0), "=", bound.columns[0].typed())?;
            return Ok(self.ask(bound.rel, inputs, SubqueryKind::Contains(sides.remove(1)), sides));
        } else if inputs.free.is_empty() {
            let kept = self.share("the subquery", bound, Vec::new());
            bound = self.read_shared(&kept);
        }
        let mut operands = Vec::new();
        let mut holders = Vec::new();
        for (field, column) in fields.into_iter().zip(&bound.columns) {
            let ty =
                if field.ty == Type::Unknown { column.known_type().unlimited() } else { field.ty };
            operands.push(self.convert(field, ty)?);
            holders.push(self.output("it", ty));
        }
        let typed = |columns: &[Output]| columns.iter().map(Output::typed).collect();
        let test = self.compare_rows(typed(&holders), test, typed(&bound.columns))?;
        let question = SubqueryKind::Any {
            operands: holders.iter().map(|holder| holder.slot).collect(),
            test,
        };
        Ok(self.ask(bound.rel, inputs, question, operands))
    }
}
