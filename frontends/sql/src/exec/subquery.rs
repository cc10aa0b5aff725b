//! A query within an expression.
//!
//! An answer is kept in the statement's memo for as long as it must hold: for the whole statement
//! if the query reads no outer slot, for the same outer values if it is steady, and otherwise not
//! at all.

use std::sync::Arc;

use koda_values::{Value, row};

use super::{Memo, Node};
use crate::Result;
use crate::context::Context;
use crate::expr::{Expr, Op, Slot};

pub struct Subquery {
    pub node: Node,
    pub question: SubqueryKind,
    /// The slots of outer queries that it reads. With none, it is run only once.
    pub free: Vec<Slot>,
    /// Whether the same values in those are sure to give the same answer.
    pub is_steady: bool,
    pub memo: usize,
}

pub enum SubqueryKind {
    Exists,
    /// The value in its only row.
    Value(Slot),
    /// Whether the operand is among the values of this expression. It has no free slots.
    Contains(Expr),
    /// Whether the test holds for any row, once the operands are in these slots.
    Any {
        operands: Vec<Slot>,
        test: Expr,
    },
}

impl PartialEq for Subquery {
    fn eq(&self, other: &Self) -> bool {
        self.memo == other.memo
    }
}

impl Subquery {
    pub fn eval(&self, operands: &[Expr], cx: &mut Context<'_>) -> Result<Value> {
        match &self.question {
            SubqueryKind::Contains(_) => {
                Ok(Op::is_among(&operands[0].eval(cx)?, &self.set(cx)?).into())
            }
            SubqueryKind::Any { operands: slots, test } => {
                let values = Expr::eval_all(operands, cx)?;
                cx.fill(slots, values);
                self.any(test, cx).map(Value::from)
            }
            SubqueryKind::Exists => {
                self.recall(cx, |cx| Ok(self.node.clone().open(cx)?.next(cx)?.into()))
            }
            SubqueryKind::Value(slot) => self.recall(cx, |cx| self.only_value(*slot, cx)),
        }
    }

    /// Calls `run`, unless its answer is known.
    fn recall(
        &self,
        cx: &mut Context<'_>,
        run: impl FnOnce(&mut Context<'_>) -> Result<Value>,
    ) -> Result<Value> {
        if let Memo::Value(known) = &cx.state.memos[self.memo] {
            return Ok(known.clone());
        } else if self.free.is_empty() {
            let answer = run(cx)?;
            cx.state.memos[self.memo] = Memo::Value(answer.clone());
            return Ok(answer);
        } else if !self.is_steady {
            return run(cx);
        }
        let mut answers = match std::mem::take(&mut cx.state.memos[self.memo]) {
            Memo::Answers(answers) => answers,
            _ => Box::default(),
        };
        // A record tells `1.0` from `1.00`, as a key would not.
        let values = row::encode(self.free.iter().map(|slot| cx.get(*slot)));
        let answer = answers.get(&values, || run(cx))?.clone();
        cx.state.memos[self.memo] = Memo::Answers(answers);
        Ok(answer)
    }

    fn only_value(&self, slot: Slot, cx: &mut Context<'_>) -> Result<Value> {
        let mut rows = self.node.clone().open(cx)?;
        if !rows.next(cx)? {
            return Ok(Value::Null);
        }
        let value = cx.get(slot).clone();
        if rows.next(cx)? {
            bail!(
                CARDINALITY_VIOLATION,
                "more than one row returned by a subquery used as an expression"
            );
        }
        Ok(value)
    }

    fn any(&self, test: &Expr, cx: &mut Context<'_>) -> Result<Option<bool>> {
        let mut rows = self.node.clone().open(cx)?;
        let mut outcome = Some(false);
        while rows.next(cx)? {
            match test.test(cx)? {
                Some(true) => return Ok(Some(true)),
                Some(false) => {}
                None => outcome = None,
            }
        }
        Ok(outcome)
    }

    /// The values of a [`SubqueryKind::Contains`], sorted.
    pub fn set(&self, cx: &mut Context<'_>) -> Result<Arc<[Value]>> {
        if let Memo::Set(known) = &cx.state.memos[self.memo] {
            return Ok(known.clone());
        }
        let SubqueryKind::Contains(item) = &self.question else {
            unreachable!("only that makes a set")
        };
        let mut rows = self.node.clone().open(cx)?;
        let mut values = Vec::new();
        let mut bytes = 0;
        let tidy = |values: &mut Vec<Value>| {
            values.sort();
            values.dedup();
            values.iter().map(Value::size_bytes).sum::<usize>()
        };
        while rows.next(cx)? {
            let value = item.eval(cx)?;
            bytes += value.size_bytes();
            values.push(value);
            if bytes > cx.state.settings.work_bytes {
                bytes = tidy(&mut values);
                cx.check_memory(2 * bytes, "the subquery of IN")?;
            }
        }
        tidy(&mut values);
        let set: Arc<[Value]> = values.into();
        cx.state.memos[self.memo] = Memo::Set(set.clone());
        Ok(set)
    }
}
