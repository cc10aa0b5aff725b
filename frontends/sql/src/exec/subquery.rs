//! A query within an expression.
//!
//! An answer is kept in the statement's memo for as long as it must hold: for the whole statement
//! if the query reads no outer slot, for the same outer values if it calls nothing volatile, and
//! otherwise not at all.

use std::sync::Arc;

use koda_values::key::{self, Order};
use koda_values::{Value, row};

use super::key_set::KeySet;
use super::{Context, Memo};
use crate::Result;
use crate::expr::{Expr, Slot, SubqueryCall};
use crate::logical::{Subquery, SubqueryKind};
use crate::plan::Node;

pub fn eval(call: &SubqueryCall, operands: &[Expr], cx: &mut Context<'_>) -> Result<Value> {
    if call.is_set {
        let value = operands[0].eval(cx)?;
        return set(call.id, cx)?.has(&value, cx).map(Value::from);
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

/// The values of a [`SubqueryKind::Contains`].
pub struct Set {
    keys: KeySet,
    /// Unless they are too many for memory.
    pub values: Option<Vec<Value>>,
    has_null: bool,
    is_empty: bool,
}

impl Set {
    /// `value IN set`.
    fn has(&self, value: &Value, cx: &mut Context<'_>) -> Result<Option<bool>> {
        if self.is_empty || value.is_null() {
            return Ok(self.is_empty.then_some(false));
        }
        let key = &mut cx.state.statement.key;
        key.clear();
        key::push(key, value, Order::default());
        Ok(if self.keys.contains(key)? { Some(true) } else { (!self.has_null).then_some(false) })
    }
}

pub fn set(id: usize, cx: &mut Context<'_>) -> Result<Arc<Set>> {
    if let Memo::Set(known) = &cx.state.statement.memos[id] {
        return Ok(known.clone());
    }
    let subplans = cx.subplans();
    let Subquery { input, kind: SubqueryKind::Contains(item) } = subplans.subquery(id) else {
        unreachable!("only that makes a set")
    };
    let mut rows = input.open(cx)?;
    let mut set =
        Set { keys: KeySet::default(), values: Some(Vec::new()), has_null: false, is_empty: true };
    let (mut key, mut bytes) = (Vec::new(), 0);
    while rows.next(cx)? {
        let value = item.eval(cx)?;
        set.is_empty = false;
        set.has_null |= value.is_null();
        key.clear();
        key::push(&mut key, &value, Order::default());
        if set.keys.insert(&key, cx.work_bytes() / 2)? {
            bytes += value.size_bytes();
            set.values.take_if(|_| bytes > cx.work_bytes() / 2);
            if let Some(values) = &mut set.values {
                values.push(value);
            }
        }
    }
    let set = Arc::new(set);
    cx.state.statement.memos[id] = Memo::Set(set.clone());
    Ok(set)
}
