//! A query within an expression.
//!
//! An answer is kept in the statement's memo for as long as it must hold: for the whole statement
//! if the query reads no outer slot, for the same outer values if it calls nothing volatile, and
//! otherwise not at all.

use std::sync::Arc;

use koda_values::{Value, row};

use super::{Context, Memo};
use crate::Result;
use crate::expr::{Expr, Op, Slot, SubqueryCall};
use crate::logical::{Subquery, SubqueryKind};
use crate::plan::Node;

pub fn eval(call: &SubqueryCall, operands: &[Expr], cx: &mut Context<'_>) -> Result<Value> {
    if call.is_set {
        return Ok(Op::is_among(&operands[0].eval(cx)?, &set(call.id, cx)?).into());
    } else if let Memo::Value(known) = &cx.state.statement.memos[call.id] {
        return Ok(known.clone());
    }
    let subplans = cx.subplans();
    let Subquery { input, kind } = subplans.subquery(call.id);
    match kind {
        SubqueryKind::Exists => recall(call, cx, |cx| Ok(input.open(cx)?.next(cx)?.into())),
        SubqueryKind::Value(slot) => recall(call, cx, |cx| only_value(input, *slot, cx)),
        SubqueryKind::Any { operands: slots, test } => {
            let values = Expr::eval_all(operands, cx)?;
            cx.fill(slots, values);
            any(input, test, cx).map(Value::from)
        }
        SubqueryKind::Contains(_) => unreachable!("that is a set"),
    }
}

/// Calls `run`, unless its answer for these outer values is known.
fn recall(
    call: &SubqueryCall,
    cx: &mut Context<'_>,
    run: impl FnOnce(&mut Context<'_>) -> Result<Value>,
) -> Result<Value> {
    if call.free.is_empty() {
        let answer = run(cx)?;
        cx.state.statement.memos[call.id] = Memo::Value(answer.clone());
        return Ok(answer);
    } else if call.is_volatile {
        return run(cx);
    }
    let mut answers = match std::mem::take(&mut cx.state.statement.memos[call.id]) {
        Memo::Answers(answers) => answers,
        _ => Box::default(),
    };
    // A record tells `1.0` from `1.00`, as a key would not.
    let values = row::encode(call.free.iter().map(|slot| cx.get(*slot)));
    let answer = answers.get(&values, || run(cx))?.clone();
    cx.state.statement.memos[call.id] = Memo::Answers(answers);
    Ok(answer)
}

fn only_value(input: &Node, slot: Slot, cx: &mut Context<'_>) -> Result<Value> {
    let mut rows = input.open(cx)?;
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

fn any(input: &Node, test: &Expr, cx: &mut Context<'_>) -> Result<Option<bool>> {
    let mut rows = input.open(cx)?;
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
pub fn set(id: usize, cx: &mut Context<'_>) -> Result<Arc<[Value]>> {
    if let Memo::Set(known) = &cx.state.statement.memos[id] {
        return Ok(known.clone());
    }
    let subplans = cx.subplans();
    let Subquery { input, kind: SubqueryKind::Contains(item) } = subplans.subquery(id) else {
        unreachable!("only that makes a set")
    };
    let mut rows = input.open(cx)?;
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
        if bytes > cx.work_bytes() {
            bytes = tidy(&mut values);
            cx.check_memory(2 * bytes, "the subquery of IN")?;
        }
    }
    tidy(&mut values);
    let set: Arc<[Value]> = values.into();
    cx.state.statement.memos[id] = Memo::Set(set.clone());
    Ok(set)
}
