//! The rows of functions that give sets.

use std::sync::Arc;

use koda_values::Value;

use super::{Context, Explainer, Plan, Run, operator};
use crate::Result;
use crate::expr::{Expr, SetCall};
use crate::functions::Cells;
use crate::plan::Expand;

impl Expand {
    fn start(&self, cx: &mut Context<'_>) -> Result<Vec<Cells>> {
        let start = |call: &SetCall| {
            let values = Expr::eval_all(&call.arguments, cx)?;
            call.function.call_set(&values, call.letters, cx.locale())
        };
        self.calls.iter().map(start).collect()
    }

    /// A set that has run out gives nulls, for as long as another has not.
    fn advance(&self, sets: &mut [Cells], cx: &mut Context<'_>) -> Result<bool> {
        let mut has_row = false;
        for (call, cells) in self.calls.iter().zip(sets) {
            for slot in &call.slots {
                let cell = cells.next().transpose()?;
                has_row |= cell.is_some();
                cx.set(*slot, cell.unwrap_or(Value::Null));
            }
        }
        Ok(has_row)
    }
}

impl Plan for Expand {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut input = self.input.open(cx)?;
        let mut sets = Vec::new();
        let mut count = 0i64;
        operator(move |cx| {
            while !self.advance(&mut sets, cx)? {
                if !input.next(cx)? {
                    return Ok(false);
                }
                (sets, count) = (self.start(cx)?, 0);
            }
            count += 1;
            self.number.into_iter().for_each(|slot| cx.set(slot, count.into()));
            cx.tick().map(|()| true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let show = |call: &SetCall| {
            format!("{}({})", call.function.name, out.names.joined(&call.arguments, ", "))
        };
        let title = format!("Expand {}", Vec::from_iter(self.calls.iter().map(show)).join(", "));
        out.node(title, self.calls.iter().flat_map(|call| &call.arguments), [&self.input]);
    }
}
