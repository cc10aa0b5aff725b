//! Calls that see other rows of their partition.

use koda_values::key::Order;

use crate::expr::{AggregateCall, Expr, Slot};
use crate::syntax::window::WindowFrame;

/// The calls that share one partitioning and one order.
#[derive(Clone)]
pub struct Windowing {
    pub partition: Vec<Slot>,
    pub order: Vec<(Slot, Order)>,
    pub calls: Vec<WindowCall>,
}

#[derive(Clone, PartialEq)]
pub struct WindowCall {
    pub name: String,
    pub function: WindowFunction,
    /// An aggregate keeps its own. None is volatile, so each may be computed any number of times.
    pub arguments: Vec<Expr>,
    pub frame: WindowFrame<Expr>,
    pub result: Slot,
}

#[derive(Clone, PartialEq)]
pub enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile,
    /// These two take a value, an offset and a default.
    Lag,
    Lead,
    /// It takes a value and a place in the frame. `first_value` is one too.
    NthValue,
    LastValue,
    Aggregate(AggregateCall),
}

impl WindowCall {
    /// Those that are computed from rows, and so not the offsets of its frame.
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let call = match &self.function {
            WindowFunction::Aggregate(call) => Some(call),
            _ => None,
        };
        let folded = call.into_iter().flat_map(|call| call.arguments.iter().chain(&call.filter));
        self.arguments.iter().chain(folded)
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let call = match &mut self.function {
            WindowFunction::Aggregate(call) => Some(call),
            _ => None,
        };
        self.arguments.iter_mut().chain(call.into_iter().flat_map(AggregateCall::exprs))
    }
}
