//! Rows that come from no table.

use std::sync::Arc;

use koda_values::{FromValue, key};

use super::Context;
use super::{Explainer, Plan, Run, operator};
use crate::Result;
use crate::expr::{Expr, Slot};
use crate::plan::{Append, Series, SystemScan, Values};

#[inline]
fn assign(slots: &[Slot], exprs: &[Expr], cx: &mut Context<'_>) -> Result<()> {
    slots
        .iter()
        .zip(exprs)
        .try_for_each(|(slot, expr)| expr.eval(cx).map(|value| cx.set(*slot, value)))
}

impl Plan for Values {
    fn open(self: Arc<Self>, _: &mut Context<'_>) -> Result<Run> {
        let mut place = 0;
        operator(move |cx| {
            let Some(row) = self.rows.get(place) else { return Ok(false) };
            place += 1;
            cx.tick().and_then(|()| assign(&self.slots, row, cx)).map(|()| true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let rows = if self.rows.len() == 1 { "row" } else { "rows" };
        out.node(
            format_args!("Values, {} {rows}", self.rows.len()),
            self.rows.iter().flatten(),
            [],
        );
    }
}

impl Plan for Series {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut number = |place: usize| -> Result<Option<i64>> {
            Ok(FromValue::from_value(&self.arguments[place].eval(cx)?)?)
        };
        let (mut next, Some(last), Some(step)) = (number(0)?, number(1)?, number(2)?) else {
            return operator(|_| Ok(false));
        };
        if step == 0 {
            bail!(INVALID_PARAMETER_VALUE, "step size cannot equal zero");
        }
        operator(move |cx| {
            let is_within = |number: &i64| if step > 0 { *number <= last } else { *number >= last };
            let Some(number) = next.filter(is_within) else { return Ok(false) };
            next = number.checked_add(step);
            cx.set(self.slot, number.into());
            cx.tick().map(|()| true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node(
            format!("Series {}", out.names.joined(&self.arguments, ", ")),
            &self.arguments,
            [],
        );
    }
}

impl Append {
    /// Each input's next row waits in that input's own slots.
    fn merged(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let inputs = self.inputs.iter().map(|(input, _)| Ok((input.open(cx)?, None)));
        let mut inputs = inputs.collect::<Result<Vec<(Run, Option<Vec<u8>>)>>>()?;
        let mut spent = 0..inputs.len();
        operator(move |cx| {
            for place in spent.clone() {
                let (input, head) = &mut inputs[place];
                *head = input.next(cx)?.then(Vec::new);
                let Some(head) = head else { continue };
                for (column, order) in &self.order {
                    key::push(head, &self.inputs[place].1[*column].eval(cx)?, *order);
                }
            }
            let heads =
                inputs.iter().zip(0..).filter_map(|((_, head), n)| Some((head.as_ref()?, n)));
            let Some((_, place)) = heads.min() else { return Ok(false) };
            spent = place..place + 1;
            assign(&self.slots, &self.inputs[place].1, cx).map(|()| true)
        })
    }
}

impl Plan for Append {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        if !self.order.is_empty() {
            return self.merged(cx);
        }
        let mut place = 0;
        let mut input = self.inputs[0].0.open(cx)?;
        operator(move |cx| {
            while !input.next(cx)? {
                place += 1;
                let Some((next, _)) = self.inputs.get(place) else { return Ok(false) };
                input = next.open(cx)?;
            }
            assign(&self.slots, &self.inputs[place].1, cx).map(|()| true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let title = if self.order.is_empty() { "Append" } else { "Merge" };
        out.node(title, [], self.inputs.iter().map(|(input, _)| input));
    }
}

impl Plan for SystemScan {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let all = self.table.rows(&mut cx.env())?;
        let mut places = match &self.key {
            Some((column, value)) => match value.eval(cx)? {
                koda_values::Value::Null => Vec::new(),
                value => all.having(*column, &value),
            },
            None => (0..all.rows.len()).collect(),
        }
        .into_iter();
        operator(move |cx| {
            cx.tick()?;
            Ok(places.next().map(|at| cx.fill(&self.slots, all.rows[at].iter().cloned())).is_some())
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let key =
            self.key.as_ref().map(|(column, _)| format!(" by {}", self.table.columns[*column].0));
        out.node(format_args!("Catalogue {}{}", self.table.name, key.unwrap_or_default()), [], []);
    }
}
