//! `UNION`, `INTERSECT` and `EXCEPT`. Each appends its arms, and then groups the rows if it must.

use std::cmp::Ordering;

use super::expr::not;
use super::query::slots_of;
use super::{Binder, Bound, Output};
use crate::expr::{AggregateCall, Expr, Op};
use crate::functions::{Arithmetic, Comparison, Fold};
use crate::logical::Rel;
use crate::syntax::ast::{Body, SetOperation, SetOperator};
use crate::{Result, Type, limits};

/// What each operation that must wrap all before it counts toward the limit on depth.
const OPERATION_DEPTH: usize = 3;
/// The most that one query can join.
const MAX_ARMS: usize = 1000;

type Arm = (Rel, Vec<Expr>);

/// A run of unions whose columns keep their types. However long it is, it is one append.
struct Union {
    arms: Vec<Arm>,
    columns: Vec<Output>,
    is_all: bool,
}

impl Union {
    fn finish(self) -> Bound {
        let slots = slots_of(&self.columns);
        let rel = Rel::Append { arms: self.arms, slots: slots.clone() };
        Bound { rel: if self.is_all { rel } else { rel.distinct(slots) }, columns: self.columns }
    }
}

impl Binder<'_, '_> {
    pub(super) fn combined(&mut self, first: &Body, rest: &[SetOperation]) -> Result<Bound> {
        if rest.len() >= MAX_ARMS {
            bail!(TOO_COMPLEX, "set operations can join at most {MAX_ARMS} queries");
        }
        let mut left = self.deeper(OPERATION_DEPTH, |binder| binder.body(first))?;
        let mut rights = Vec::new();
        for SetOperation { operator, is_all, right } in rest {
            rights.push((
                *operator,
                *is_all,
                self.deeper(OPERATION_DEPTH, |binder| binder.body(right))?,
            ));
        }
        let mut rights = rights.into_iter().peekable();
        while let Some((operator, is_all, right)) = rights.next() {
            self.deepest += OPERATION_DEPTH;
            if self.deepest > limits::CHAINED_DEPTH {
                return Err(limits::too_deep());
            }
            let mut union = self.union_of(left, right, is_all, operator.word())?;
            if operator != SetOperator::Union {
                left = self.counted(union, operator == SetOperator::Intersect);
                continue;
            }
            while let Some((_, is_all, right)) = rights.next_if(|(operator, is_all, right)| {
                let types = self.common_types(&union.columns, &right.columns, "UNION");
                *operator == SetOperator::Union
                    && (union.is_all || !is_all)
                    && types.is_ok_and(|types| union.columns.iter().map(|own| own.ty).eq(types))
            }) {
                union
                    .columns
                    .iter()
                    .filter(|_| !is_all)
                    .try_for_each(|own| own.ty.check_comparable())?;
                union.arms.push(self.converted(right, &union.columns)?);
                union.is_all = is_all;
            }
            left = union.finish();
        }
        Ok(left)
    }

    pub(super) fn union(&mut self, left: Bound, right: Bound, is_all: bool) -> Result<Bound> {
        self.union_of(left, right, is_all, "UNION").map(Union::finish)
    }

    pub(super) fn common_types(
        &self,
        left: &[Output],
        right: &[Output],
        word: &str,
    ) -> Result<Vec<Type>> {
        if left.len() != right.len() {
            bail!(SYNTAX_ERROR, "each {word} query must have the same number of columns");
        }
        left.iter().zip(right).map(|(a, b)| self.common_type(&[a.ty, b.ty], word)).collect()
    }

    fn union_of(&mut self, left: Bound, right: Bound, is_all: bool, word: &str) -> Result<Union> {
        let types = self.common_types(&left.columns, &right.columns, word)?;
        if !is_all || word != "UNION" {
            types.iter().try_for_each(|ty| ty.check_comparable())?;
        }
        let columns =
            left.columns.iter().zip(&right.columns).zip(types).map(|((own, other), ty)| {
                let column = self.output(own.name.clone(), ty);
                Ok(Output {
                    collation: own.collation.beside(other.collation)?.inherited(),
                    ..column
                })
            });
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let arms = vec![self.converted(left, &columns)?, self.converted(right, &columns)?];
        Ok(Union { arms, columns, is_all })
    }

    /// Its query, and its columns in the types of `wanted`.
    pub(super) fn converted(
        &mut self,
        Bound { rel, columns }: Bound,
        wanted: &[Output],
    ) -> Result<Arm> {
        let exprs = columns.iter().zip(wanted).map(|(own, to)| self.convert(own.typed(), to.ty));
        Ok((rel, exprs.collect::<Result<_>>()?))
    }

    /// Counts how often each row comes from the left, and how often from the right.
    fn counted(&mut self, Union { mut arms, columns, is_all }: Union, is_intersect: bool) -> Bound {
        let keys = slots_of(&columns);
        let is_left = self.slot(None, "is_left".into());
        arms.iter_mut()
            .zip([true, false])
            .for_each(|((_, exprs), side)| exprs.push(Expr::constant(side)));
        let sides = [("left", Expr::Slot(is_left)), ("right", not(Expr::Slot(is_left)))];
        let calls = sides.map(|(name, side)| AggregateCall {
            name: name.into(),
            fold: Fold::Count,
            arguments: Vec::new(),
            is_distinct: false,
            filter: vec![side],
            order: Vec::new(),
            result: self.slot(None, name.into()),
        });
        let counts = Vec::from_iter(calls.iter().map(|call| Expr::Slot(call.result)));
        let input = Rel::Append { arms, slots: keys.iter().copied().chain([is_left]).collect() };
        let counted = Rel::Aggregate { input: input.into(), keys, calls: calls.into() };
        let rel = match (is_intersect, is_all) {
            (true, true) => {
                Rel::Repeat(counted.into(), Expr::Call(Op::Extreme(Ordering::Less), counts))
            }
            (false, true) => {
                let difference = Op::Arithmetic(Arithmetic::Subtract, Type::BigInt);
                Rel::Repeat(counted.into(), Expr::Call(difference, counts))
            }
            (_, false) => {
                let tests = [
                    Comparison::Greater,
                    if is_intersect { Comparison::Greater } else { Comparison::Equal },
                ];
                counted.filtered(
                    tests
                        .into_iter()
                        .zip(counts)
                        .map(|(test, n)| test.of(n, Expr::constant(0)))
                        .collect(),
                )
            }
        };
        Bound { rel, columns }
    }
}
