//! What can be told of an expression without a row: for the sake of indexes on expressions, and of
//! partial ones.

use koda_values::{Locale, Value};

use super::{Expr, Op};
use crate::functions::{Comparison, Run};

impl Expr {
    /// Whether the same row always gives the same result, so that it can be stored.
    pub fn is_immutable(&self) -> bool {
        let Self::Call(op, operands) = self else { return true };
        let is_own = match op {
            Op::Function(function, _) => match function.run {
                Run::WithNulls(_) => !["concat", "concat_ws", "format"].contains(&function.name),
                _ => function.is_immutable() || function.name == "timezone",
            },
            Op::Cast(cast) => cast.is_immutable(),
            Op::Subquery(_) => false,
            _ => true,
        };
        is_own && operands.iter().all(Self::is_immutable)
    }

    pub fn has_constant(&self) -> bool {
        match self {
            Self::Call(_, operands) => operands.iter().any(Self::has_constant),
            other => matches!(other, Self::Constant(_)),
        }
    }

    /// Puts `new` wherever `old` is. Returns whether it was anywhere.
    pub fn substitute(&mut self, old: &Self, new: &Self) -> bool {
        if self == old {
            *self = new.clone();
            return true;
        }
        let Self::Call(_, operands) = self else { return false };
        operands.iter_mut().fold(false, |found, own| own.substitute(old, new) | found)
    }

    /// Whether it is sure to hold if all of `known` do. A no may only mean that it cannot tell.
    pub fn follows_from(&self, known: &[Self]) -> bool {
        match self {
            _ if known.contains(self) => true,
            Self::Call(Op::And, all) => all.iter().all(|own| own.follows_from(known)),
            Self::Call(Op::Or, any) if any.iter().any(|own| own.follows_from(known)) => true,
            _ => known.iter().any(|fact| self.follows_from_one(fact)),
        }
    }

    fn follows_from_one(&self, fact: &Self) -> bool {
        let holds_for = |subject: &Self, value: &Value| {
            let mut own = self.clone();
            own.substitute(subject, &Self::Constant(value.clone()));
            own.computed() == Some(true.into())
        };
        // Values of other types can be equal and yet differ, as `1.0` and `1.00` do.
        let is_plain =
            |value: &Value| matches!(value, Value::Boolean(_) | Value::Integer(_) | Value::Text(_));
        let wanted_bound = self.as_bound();
        match (fact, fact.as_bound()) {
            (Self::Call(Op::Or, arms), _) => {
                arms.iter().all(|arm| self.follows_from(arm.conjuncts()))
            }
            (_, _) if self.as_not_null().is_some_and(|subject| fact.needs(subject)) => true,
            (Self::Slot(_), _) => holds_for(fact, &true.into()),
            (Self::Call(Op::Not, operand), _) => holds_for(&operand[0], &false.into()),
            (Self::Call(Op::InSet(set), subject), _) => {
                set.iter().all(|value| is_plain(value) && holds_for(&subject[0], value))
            }
            (_, Some((subject, Comparison::Equal, value))) if is_plain(value) => {
                holds_for(subject, value)
            }
            (_, Some((subject, given, value))) => {
                wanted_bound.is_some_and(|(own, wanted, edge)| {
                    // All that is on the fact's side of its own value is on that side of the edge too.
                    let order = value.cmp(edge);
                    let sides = [std::cmp::Ordering::Less, std::cmp::Ordering::Greater];
                    own == subject
                        && (!given.holds(std::cmp::Ordering::Equal) || wanted.holds(order))
                        && sides
                            .iter()
                            .filter(|side| given.holds(**side))
                            .all(|side| wanted.holds(*side) && order != side.reverse())
                })
            }
            _ => false,
        }
    }

    /// As something that is compared with a constant.
    fn as_bound(&self) -> Option<(&Self, Comparison, &Value)> {
        let Self::Call(Op::Compare(test), sides) = self else { return None };
        let bound = match &sides[..] {
            [subject, Self::Constant(value)] => (subject, *test, value),
            [Self::Constant(value), subject] => (subject, test.mirrored(), value),
            _ => return None,
        };
        Some(bound).filter(|_| !bound.2.is_null())
    }

    /// The subject of `IS NOT NULL`.
    fn as_not_null(&self) -> Option<&Self> {
        let Self::Call(Op::Not, operand) = self else { return None };
        if let Self::Call(Op::IsNull, subject) = &operand[0] { subject.first() } else { None }
    }

    /// Whether it cannot be true if `subject` is null.
    fn needs(&self, subject: &Self) -> bool {
        match self {
            _ if self == subject => true,
            Self::Call(Op::In | Op::InSet(_), operands) => operands[0] == *subject,
            Self::Call(op, operands) if op.is_strict() => {
                operands.iter().any(|own| own == subject || own.is_null_with(subject))
            }
            _ => false,
        }
    }

    fn is_null_with(&self, subject: &Self) -> bool {
        matches!(self, Self::Call(op, _) if op.is_strict()) && self.needs(subject)
    }

    fn computed(&self) -> Option<Value> {
        let Self::Call(op, operands) = self else { return self.as_constant() };
        let values = operands.iter().map(Self::computed).collect::<Option<Vec<_>>>()?;
        op.fold(&values, &Locale::default())?.ok()
    }
}
