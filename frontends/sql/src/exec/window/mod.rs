//! Window functions.
//!
//! The rows of a partition are kept, and are read from the input only as far as a call has to see.
//! Each edge of a frame only moves forward, so all but the aggregates that keep every value take
//! linear time.

mod frame;
mod partition;
mod sliding;

use std::sync::Arc;

use koda_values::{FromValue, Value};

use super::{Context, Explainer, Plan, Run, operator};
use crate::Result;
use crate::catalog::describe::order_words;
use crate::expr::Expr;
use crate::logical::{WindowCall, WindowFunction};
use crate::plan::Window;
use frame::{Frame, Peers};
use partition::Partition;
use sliding::Sliding;

impl Plan for Window {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let calls = self.window.calls.iter().map(|call| Call::new(call, &self, cx));
        let mut calls = calls.collect::<Result<Vec<_>>>()?;
        let mut rows = Partition::new(&self, self.input.open(cx)?);
        let mut peers = Peers::default();
        let mut results = Vec::new();
        let mut row = 0;
        operator(move |cx| {
            cx.tick()?;
            if !rows.has(row, cx)? {
                if !rows.start_next(cx)? {
                    return Ok(false);
                }
                calls.iter_mut().for_each(Call::restart);
                (row, peers) = (0, Peers::default());
            }
            peers.move_to(row, &mut rows)?;
            for (state, call) in calls.iter_mut().zip(&self.window.calls) {
                results.push(state.compute(call, &mut peers, &mut rows, cx)?);
            }
            rows.load_all(row, cx)?;
            for (call, value) in self.window.calls.iter().zip(results.drain(..)) {
                cx.set(call.result, value);
            }
            row += 1;
            Ok(true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let window = &self.window;
        let names = Vec::from_iter(window.calls.iter().map(|call| &*call.name));
        let mut title = format!("Window {}", names.join(", "));
        if !window.partition.is_empty() {
            title += &format!(" for each {}", out.names.slots(&window.partition));
        }
        let keys = window.order.iter().map(|(slot, way)| out.names.slot(*slot) + order_words(*way));
        if !window.order.is_empty() {
            title += &format!(" in order of {}", Vec::from_iter(keys).join(", "));
        }
        out.node(title, window.calls.iter().flat_map(WindowCall::exprs), [&self.input]);
    }
}

/// What one call remembers within a partition.
struct Call {
    /// The places in a kept row of the slots that it reads.
    reads: Vec<usize>,
    frame: Frame,
    sliding: Sliding,
    /// For `ntile`, the row from which it counts, and its number of buckets.
    buckets: Option<(usize, usize)>,
}

impl Call {
    fn new(call: &WindowCall, plan: &Window, cx: &mut Context<'_>) -> Result<Self> {
        let slots = Vec::from_iter(call.exprs().flat_map(Expr::slots));
        let places = 0..plan.input_slots.len();
        let reads = places.filter(|place| slots.contains(&plan.input_slots[*place])).collect();
        let frame = Frame::new(&call.frame, plan, cx)?;
        Ok(Self { reads, frame, sliding: Sliding::default(), buckets: None })
    }

    fn restart(&mut self) {
        self.frame.restart();
        self.sliding.restart();
        self.buckets = None;
    }

    fn compute(
        &mut self,
        call: &WindowCall,
        peers: &mut Peers,
        rows: &mut Partition,
        cx: &mut Context<'_>,
    ) -> Result<Value> {
        let row = peers.row;
        let number = |number: usize| Value::Integer(number as i64);
        let reads = &self.reads;
        let argument = |place: usize, row: usize, rows: &mut Partition, cx: &mut Context<'_>| {
            rows.load(row, reads, cx).and_then(|()| call.arguments[place].eval(cx))
        };
        let integer = |value: Value| Option::<i64>::from_value(&value);
        Ok(match &call.function {
            WindowFunction::RowNumber => number(row + 1),
            WindowFunction::Rank => number(peers.start + 1),
            WindowFunction::DenseRank => number(peers.group + 1),
            WindowFunction::PercentRank => {
                (peers.start as f64 / (rows.count(usize::MAX, cx)? - 1).max(1) as f64).into()
            }
            WindowFunction::CumeDist => {
                (peers.end(rows, cx)? as f64 / rows.count(usize::MAX, cx)? as f64).into()
            }
            WindowFunction::Ntile => {
                let (first, buckets) = match self.buckets {
                    Some(known) => known,
                    None => match integer(argument(0, row, rows, cx)?)? {
                        None => return Ok(Value::Null),
                        Some(..=0) => {
                            bail!(INVALID_NTILE, "argument of ntile must be greater than zero")
                        }
                        Some(buckets) => *self.buckets.insert((row, buckets as usize)),
                    },
                };
                number(bucket(row - first, rows.count(usize::MAX, cx)?, buckets) + 1)
            }
            WindowFunction::Lag | WindowFunction::Lead => {
                let Some(offset) = integer(argument(1, row, rows, cx)?)? else {
                    return Ok(Value::Null);
                };
                let offset = if call.function == WindowFunction::Lag { -offset } else { offset };
                match row.checked_add_signed(offset as isize) {
                    Some(other) if rows.has(other, cx)? => argument(0, other, rows, cx)?,
                    _ => argument(2, row, rows, cx)?,
                }
            }
            WindowFunction::NthValue | WindowFunction::LastValue => {
                let place = match integer(argument(1, row, rows, cx)?)? {
                    None => return Ok(Value::Null),
                    Some(..=0) => {
                        bail!(INVALID_NTH_VALUE, "argument of nth_value must be greater than zero")
                    }
                    Some(place) => place as usize - 1,
                };
                let [first, second, third] = self.frame.rows(peers, rows, cx)?;
                let mut all = first.chain(second).chain(third);
                let is_last = call.function == WindowFunction::LastValue;
                match if is_last { all.next_back() } else { all.nth(place) } {
                    Some(other) => argument(0, other, rows, cx)?,
                    None => Value::Null,
                }
            }
            WindowFunction::Aggregate(aggregate) => {
                let frame = self.frame.rows(peers, rows, cx)?;
                self.sliding.fold(
                    frame,
                    &mut sliding::Folder { call: aggregate, reads, rows },
                    cx,
                )?
            }
        })
    }
}

/// Which of so many buckets a row is in. The first few have one row more than the others.
fn bucket(row: usize, rows: usize, buckets: usize) -> usize {
    let (size, larger) = (rows / buckets, rows % buckets);
    match row.checked_sub(larger * (size + 1)) {
        None => row / (size + 1),
        Some(later) => larger + later / size,
    }
}
