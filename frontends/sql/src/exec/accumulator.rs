//! Folding the rows of a group into the result of an aggregate.

use foldhash::HashSet;
use koda_values::key;
use koda_values::{Numeric, Value, Zone, calendar};

use super::Context;
use crate::expr::{AggregateCall, Expr};
use crate::functions::{Arithmetic, Fold, Moments};
use crate::{Result, Type};

/// About what a small allocation and its place in a collection cost.
const ENTRY_BYTES: usize = 64;

/// One call's state for one group.
#[derive(Default)]
pub struct Accumulator {
    count: i64,
    value: Value,
    extra: Option<Box<Extra>>,
}

#[derive(Default)]
struct Extra {
    seen: HashSet<Vec<u8>>,
    /// Each string, with its sort key and its separator.
    pieces: Vec<(Vec<u8>, Value, Value)>,
    moments: Moments,
}

impl Accumulator {
    /// Takes in the present row, and returns how many more bytes it holds. The caller sees to
    /// `DISTINCT`, if the fold is a running one.
    #[inline]
    pub fn add(&mut self, call: &AggregateCall, cx: &mut Context<'_>) -> Result<usize> {
        if !Expr::all_hold(&call.filter, cx)? {
            return Ok(0);
        }
        if let Fold::Collect(collection) = call.fold {
            return self.add_item(collection.width(), call, cx);
        }
        let Some(first) = call.arguments.first() else {
            self.count += 1;
            return Ok(0);
        };
        let value = match first.peek(cx) {
            Some(value) => value,
            None => &first.eval(cx)?,
        };
        if value.is_null() {
            return Ok(0);
        }
        if call.fold == Fold::Join {
            return self.add_piece(value.clone(), call, cx);
        } else if let Fold::Spread(_) = call.fold {
            return self.add_moment(value, call.is_distinct);
        }
        self.count += 1;
        self.fold_in(value, call.fold).map(|()| 0)
    }

    /// The count and the value of a [running](Fold::is_running) fold.
    pub fn parts(&self) -> [Value; 2] {
        [self.count.into(), self.value.clone()]
    }

    /// Takes in the [parts](Self::parts) of a fold of later rows.
    pub fn include(&mut self, parts: &[Value], fold: Fold) -> Result<()> {
        let [Value::Integer(count @ 1..), value] = parts else { return Ok(()) };
        self.count += count;
        self.fold_in(value, fold)
    }

    #[inline]
    fn fold_in(&mut self, value: &Value, fold: Fold) -> Result<()> {
        match fold {
            Fold::Count | Fold::Join | Fold::Collect(_) | Fold::Spread(_) => {}
            _ if self.value.is_null() => self.value = value.clone(),
            // Of equal values that show otherwise, PostgreSQL keeps the last, or the first string.
            Fold::Extreme(side) => match value.cmp(&self.value) {
                order if order == side || (order.is_eq() && !value.ty().is_string()) => {
                    self.value = value.clone();
                }
                _ => {}
            },
            Fold::Sum(ty) | Fold::Average(ty) => match (&mut self.value, value) {
                // The usual case, in place.
                (Value::Integer(sum), Value::Integer(term))
                    if ty == Type::BigInt && sum.checked_add(*term).is_some() =>
                {
                    *sum += term;
                }
                (sum @ Value::Interval(_), term) => {
                    *sum = calendar::add(&[sum.clone(), term.clone()], &Zone::UTC)?;
                }
                (sum, term) => *sum = Arithmetic::Add.apply(ty, sum, term)?,
            },
        }
        Ok(())
    }

    fn add_moment(&mut self, value: &Value, is_distinct: bool) -> Result<usize> {
        let extra = self.extra.get_or_insert_default();
        if is_distinct && !extra.seen.insert(key::of([value])) {
            return Ok(0);
        }
        self.count += 1;
        extra.moments.add(value, self.count)?;
        Ok(if is_distinct || self.count == 1 { value.size_bytes() + 2 * ENTRY_BYTES } else { 0 })
    }

    fn add_piece(
        &mut self,
        text: Value,
        call: &AggregateCall,
        cx: &mut Context<'_>,
    ) -> Result<usize> {
        let mut key = Vec::new();
        let separator = call.arguments[1].eval(cx)?;
        for (expr, order) in &call.order {
            key::push(&mut key, &expr.eval(cx)?, *order);
        }
        // PostgreSQL finds duplicates by sorting, and queries count on that order.
        if call.is_distinct {
            let both = key::of([&text, &separator]);
            key.extend_from_slice(&both);
            if !self.extra.get_or_insert_default().seen.insert(both) {
                return Ok(0);
            }
        }
        self.count += 1;
        let bytes = key.len() + text.size_bytes() + separator.size_bytes() + ENTRY_BYTES;
        self.extra.get_or_insert_default().pieces.push((key, text, separator));
        Ok(bytes)
    }

    /// For a [`Fold::Collect`], whose pieces are one value or two.
    fn add_item(
        &mut self,
        width: usize,
        call: &AggregateCall,
        cx: &mut Context<'_>,
    ) -> Result<usize> {
        let mut values = Expr::eval_all(&call.arguments, cx)?;
        let mut key = Vec::new();
        for (expr, order) in &call.order {
            key::push(&mut key, &expr.eval(cx)?, *order);
        }
        let extra = self.extra.get_or_insert_default();
        if call.is_distinct {
            let written = key::of(&values[..width]);
            key.extend_from_slice(&written);
            if !extra.seen.insert(written) {
                return Ok(0);
            }
        }
        self.count += 1;
        let mut kept = values.drain(values.len() - width..);
        let [first, second] = [(); 2].map(|()| kept.next().unwrap_or_default());
        let bytes = key.len() + first.size_bytes() + second.size_bytes() + ENTRY_BYTES;
        extra.pieces.push((key, first, second));
        Ok(bytes)
    }

    pub fn finish(self, fold: Fold) -> Result<Value> {
        Ok(match (fold, self.value) {
            (Fold::Count, _) => self.count.into(),
            _ if self.count == 0 => Value::Null,
            (Fold::Average(_), Value::Double(sum)) => (sum / self.count as f64).into(),
            (Fold::Average(_), sum @ Value::Interval(_)) => {
                calendar::divide(&[sum, (self.count as f64).into()], &Zone::UTC)?
            }
            (Fold::Average(_), sum) => {
                let sum = Type::Numeric.assign(sum)?;
                let count = Numeric::from(self.count);
                Arithmetic::Divide.apply(Type::Numeric, &sum, &count.into())?
            }
            (Fold::Join, _) => {
                let mut pieces = self.extra.unwrap_or_default().pieces;
                pieces.sort_by(|a, b| a.0.cmp(&b.0));
                let parts =
                    pieces.iter().flat_map(|(_, text, separator)| [separator, text]).skip(1);
                parts
                    .filter(|part| !part.is_null())
                    .map(Value::to_string)
                    .collect::<String>()
                    .into()
            }
            (Fold::Collect(collection), _) => {
                let mut pieces = self.extra.unwrap_or_default().pieces;
                pieces.sort_by(|a, b| a.0.cmp(&b.0));
                let values = pieces
                    .into_iter()
                    .flat_map(|(_, a, b)| [a, b].into_iter().take(collection.width()));
                collection.finish(values.collect())?
            }
            (Fold::Spread(spread), _) => {
                self.extra.unwrap_or_default().moments.finish(self.count, spread)?
            }
            (Fold::Sum(_) | Fold::Extreme(_), value) => value,
        })
    }
}
