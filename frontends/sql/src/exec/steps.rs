//! Operators that look at one row at a time.

use std::sync::Arc;

use koda_values::FromValue;

use super::Context;
use super::{Explainer, Plan, Run, operator};
use crate::Result;
use crate::expr::Expr;
use crate::plan::{Compute, Filter, Gate, Limit, Repeat, Unique};

impl Plan for Filter {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut input = self.input.open(cx)?;
        operator(move |cx| {
            while input.next(cx)? {
                if Expr::all_hold(&self.conditions, cx)? {
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let title = format!("Filter{}", out.conditions("where", &self.conditions));
        out.node(title, &self.conditions, [&self.input]);
    }
}

impl Plan for Gate {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        match Expr::all_hold(&self.conditions, cx)? {
            true => self.input.open(cx),
            false => operator(|_| Ok(false)),
        }
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node(format!("Only{}", out.conditions("if", &self.conditions)), [], [&self.input]);
    }
}

impl Plan for Compute {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut input = self.input.open(cx)?;
        operator(move |cx| {
            if !input.next(cx)? {
                return Ok(false);
            }
            for (slot, expr) in &self.columns {
                let value = expr.eval(cx)?;
                cx.set(*slot, value);
            }
            Ok(true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let exprs = || self.columns.iter().map(|(_, expr)| expr);
        let shown: Vec<_> = exprs().map(|expr| out.names.expr(expr)).collect();
        out.node(format!("Compute {}", shown.join(", ")), exprs(), [&self.input]);
    }
}

impl Limit {
    /// How many rows to pass over, and how many to give.
    pub fn window(offset: &Expr, count: &Expr, cx: &mut Context<'_>) -> Result<(usize, usize)> {
        let offset = Option::<i64>::from_value(&offset.eval(cx)?)?.unwrap_or(0);
        let count = Option::<i64>::from_value(&count.eval(cx)?)?.unwrap_or(i64::MAX);
        Ok((
            offset.try_into().map_err(|_| error!(INVALID_OFFSET, "OFFSET must not be negative"))?,
            count.try_into().map_err(|_| error!(INVALID_LIMIT, "LIMIT must not be negative"))?,
        ))
    }
}

impl Plan for Limit {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let (mut offset, mut count) = Self::window(&self.offset, &self.count, cx)?;
        if count == 0 {
            return operator(|_| Ok(false));
        }
        let mut input = self.input.open(cx)?;
        operator(move |cx| {
            while count > 0 && input.next(cx)? {
                if offset == 0 {
                    count -= 1;
                    return Ok(true);
                }
                offset -= 1;
            }
            Ok(false)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        let mut title = format!("Limit {}", out.names.expr(&self.count));
        if self.offset != Expr::NULL {
            title += &format!(" offset {}", out.names.expr(&self.offset));
        }
        out.node(title, [&self.count, &self.offset], [&self.input]);
    }
}

impl Plan for Unique {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut input = self.input.open(cx)?;
        let mut last = None::<Vec<koda_values::Value>>;
        operator(move |cx| {
            while input.next(cx)? {
                if last
                    .as_ref()
                    .is_none_or(|last| self.keys.iter().map(|key| cx.get(*key)).ne(last))
                {
                    last = Some(cx.copy_of(&self.keys));
                    return Ok(true);
                }
            }
            Ok(false)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node(format!("First of each {}", out.names.slots(&self.keys)), [], [&self.input]);
    }
}

impl Plan for Repeat {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut input = self.input.open(cx)?;
        let mut left = 0;
        operator(move |cx| {
            while left <= 0 {
                if !input.next(cx)? {
                    return Ok(false);
                }
                left = i64::from_value(&self.times.eval(cx)?)?;
            }
            left -= 1;
            cx.tick().map(|()| true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node(format!("Repeat {} times", out.names.expr(&self.times)), [], [&self.input]);
    }
}
