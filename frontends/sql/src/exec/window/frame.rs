//! Finding the rows of a frame.

use std::cmp::Ordering;
use std::ops::Range;

use koda_values::key::Order;
use koda_values::{Interval, Time, Value, calendar};

use super::partition::{Partition, place_of};
use crate::exec::Context;
use crate::expr::Expr;
use crate::functions::Arithmetic;
use crate::plan::Window;
use crate::syntax::window::{Edge, Exclusion, Unit, WindowFrame};
use crate::{Error, Result, Type};

/// The present row, and those that the order does not tell from it.
#[derive(Default)]
pub struct Peers {
    pub row: usize,
    pub group: usize,
    pub start: usize,
    /// As far as it has been looked for.
    end: usize,
}

impl Peers {
    pub fn move_to(&mut self, row: usize, rows: &mut Partition) -> Result<()> {
        let group = rows.group(row)?;
        if group != self.group {
            (self.group, self.start) = (group, row);
        }
        (self.row, self.end) = (row, self.end.max(row + 1));
        Ok(())
    }

    pub fn end(&mut self, rows: &mut Partition, cx: &mut Context<'_>) -> Result<usize> {
        while rows.has(self.end, cx)? && rows.group(self.end)? == self.group {
            self.end += 1;
        }
        Ok(self.end)
    }
}

pub struct Frame {
    bounds: WindowFrame<Value>,
    /// The place in a row of the first key of the order, and its way.
    key: Option<(usize, Order)>,
    /// Where its start and its end were for the last row.
    last: [usize; 2],
}

fn bad_offset() -> Error {
    error!(INVALID_FRAME_OFFSET, "the offset of a frame must not be negative")
}

impl Frame {
    pub fn new(frame: &WindowFrame<Expr>, plan: &Window, cx: &mut Context<'_>) -> Result<Self> {
        let bounds = frame.map(|offset| match offset.eval(cx)? {
            Value::Null => bail!(NULL_NOT_ALLOWED, "the offset of a frame must not be null"),
            Value::Integer(..0) if frame.unit != Unit::Range => Err(bad_offset()),
            offset => Ok(offset),
        })?;
        let key = plan.window.order.first().map(|(slot, way)| (place_of(*slot, plan), *way));
        Ok(Self { bounds, key, last: [0; 2] })
    }

    pub fn restart(&mut self) {
        self.last = [0; 2];
    }

    /// Its rows before those that are excluded, the present one if only its ties are, and those
    /// after.
    pub fn rows(
        &mut self,
        peers: &mut Peers,
        rows: &mut Partition,
        cx: &mut Context<'_>,
    ) -> Result<[Range<usize>; 3]> {
        let start = self.edge(false, peers, rows, cx)?;
        let end = self.edge(true, peers, rows, cx)?;
        self.last = [start, end];
        let own = peers.row..peers.row + 1;
        let (excluded, spared) = match self.bounds.exclusion {
            None => return Ok([start..end, 0..0, 0..0]),
            Some(Exclusion::Row) => (own, 0..0),
            Some(Exclusion::Group) => (peers.start..peers.end(rows, cx)?, 0..0),
            Some(Exclusion::Ties) => (peers.start..peers.end(rows, cx)?, own),
        };
        let parts = [0..excluded.start, spared, excluded.end..usize::MAX];
        Ok(parts.map(|part| part.start.max(start)..part.end.min(end)))
    }

    /// Its first row, or the one after its last.
    fn edge(
        &self,
        is_end: bool,
        peers: &mut Peers,
        rows: &mut Partition,
        cx: &mut Context<'_>,
    ) -> Result<usize> {
        let WindowFrame { unit, start, end, .. } = &self.bounds;
        let (offset, is_forward) = match if is_end { end } else { start } {
            Edge::Unbounded => return if is_end { rows.count(usize::MAX, cx) } else { Ok(0) },
            Edge::Current if *unit == Unit::Rows => return Ok(peers.row + usize::from(is_end)),
            Edge::Current => return if is_end { peers.end(rows, cx) } else { Ok(peers.start) },
            Edge::Preceding(offset) => (offset, false),
            Edge::Following(offset) => (offset, true),
        };
        // The first row, or the first group, that is not before the edge.
        let from = |own: usize| {
            let steps = if let Value::Integer(steps) = offset { *steps as usize } else { 0 };
            let own = own + usize::from(is_end);
            if is_forward { own.saturating_add(steps) } else { own.saturating_sub(steps) }
        };
        let mut row = self.last[usize::from(is_end)];
        match (unit, self.key) {
            (Unit::Range, Some((place, order))) => {
                let own = rows.value(peers.row, place)?.clone();
                if own.is_null() {
                    return if is_end { peers.end(rows, cx) } else { Ok(peers.start) };
                }
                let bound = moved(widened(&own)?, offset, is_forward != order.descending, cx)?;
                while rows.has(row, cx)? {
                    let side = match (rows.value(row, place)?, &bound) {
                        (Value::Null, _) if order.nulls_first => Ordering::Less,
                        (Value::Null, _) => Ordering::Greater,
                        (_, None) if is_forward => Ordering::Less,
                        (_, None) => Ordering::Greater,
                        (key, Some(bound)) if order.descending => bound.cmp(&widened(key)?),
                        (key, Some(bound)) => widened(key)?.cmp(bound),
                    };
                    if side.is_gt() || (side.is_eq() && !is_end) {
                        break;
                    }
                    row += 1;
                }
            }
            (Unit::Groups, _) => {
                while rows.has(row, cx)? && rows.group(row)? < from(peers.group) {
                    row += 1;
                }
            }
            _ => row = rows.count(from(peers.row), cx)?,
        }
        Ok(row)
    }
}

/// A key in the type that an offset is added in.
fn widened(key: &Value) -> Result<Value> {
    match key {
        Value::Real(real) => Ok(Value::Double((*real).into())),
        Value::Date(_) => Type::Timestamp.assign(key.clone()),
        _ => Ok(key.clone()),
    }
}

/// The value that is so far above or below a key. There is none if it lies beyond all values.
fn moved(key: Value, offset: &Value, is_up: bool, cx: &Context<'_>) -> Result<Option<Value>> {
    let is_negative = match (&key, offset) {
        (_, Value::Integer(offset)) => *offset < 0,
        (_, Value::Numeric(offset)) => offset.is_negative() || offset.is_nan(),
        (_, Value::Double(offset)) => *offset < 0.0 || offset.is_nan(),
        // A time of day has no use for days and months.
        (Value::Time(_), Value::Interval(offset)) => offset.micros() < 0,
        _ => *offset < Value::Interval(Interval::new(0, 0, 0)),
    };
    if is_negative {
        return Err(bad_offset());
    }
    let is_nan = |value: &Value| match value {
        Value::Numeric(number) => number.is_nan(),
        Value::Double(number) => number.is_nan(),
        _ => false,
    };
    Ok(match (&key, offset) {
        (Value::Time(time), Value::Interval(offset)) => {
            let micros = if is_up { offset.micros() } else { -offset.micros() };
            Time::from_micros(time.micros().saturating_add(micros)).ok().map(Value::Time)
        }
        (_, Value::Interval(_)) => {
            let step = if is_up { calendar::add } else { calendar::subtract };
            step(&[key, offset.clone()], &cx.locale().zone).ok()
        }
        _ => {
            let step = if is_up { Arithmetic::Add } else { Arithmetic::Subtract };
            let bound = step.apply(Type::BigInt, &key, offset).ok();
            // One infinity less another is no number.
            bound.filter(|bound| is_nan(&key) || !is_nan(bound))
        }
    })
}
