//! What can be told of an expression without computing it.

use super::{Expr, Op, Slot};

/// An expression is not copied into another if that would have more parts than this.
const SUBSTITUTED_NODES: usize = 200;

impl Expr {
    pub fn as_slot(&self) -> Option<Slot> {
        if let Self::Slot(slot) = self { Some(*slot) } else { None }
    }

    pub fn nodes(&self) -> usize {
        let Self::Call(_, operands) = self else { return 1 };
        1 + operands.iter().map(Self::nodes).sum::<usize>()
    }

    /// Whether it or a part of it passes the test.
    pub fn has(&self, test: &dyn Fn(&Self) -> bool) -> bool {
        test(self) || matches!(self, Self::Call(_, all) if all.iter().any(|own| own.has(test)))
    }

    pub fn has_subquery(&self) -> bool {
        self.has(&|expr| matches!(expr, Self::Call(Op::Subquery(_), _)))
    }

    /// Visits each subquery that it calls.
    pub fn each_subquery(&self, visit: &mut dyn FnMut(&super::SubqueryCall)) {
        let Self::Call(op, operands) = self else { return };
        if let Op::Subquery(query) = op {
            visit(query);
        }
        operands.iter().for_each(|operand| operand.each_subquery(visit));
    }

    /// Whether it only compares, and so cannot fail or depend on the session.
    pub fn is_plain(&self) -> bool {
        use Op::{And, Compare, In, InSet, IsNull, Not, Or, Same};
        !self.has(&|expr| match expr {
            Self::Call(And | Or | Not | Compare(_) | IsNull | Same | In | InSet(_), _) => false,
            other => matches!(other, Self::Call(..)),
        })
    }

    /// Whether it is null if the slots that pass the test are.
    fn follows_nulls(&self, is_null: &dyn Fn(Slot) -> bool) -> bool {
        match self {
            Self::Constant(_) => false,
            Self::Slot(slot) => is_null(*slot),
            Self::Call(Op::Not | Op::In, operands) => operands[0].follows_nulls(is_null),
            Self::Call(Op::InSet(set), operand) => {
                !set.is_empty() && operand[0].follows_nulls(is_null)
            }
            Self::Call(op, operands) => {
                op.is_strict() && operands.iter().any(|operand| operand.follows_nulls(is_null))
            }
        }
    }

    /// Whether it cannot hold if the slots that pass the test are null.
    pub fn rejects_nulls(&self, is_null: &dyn Fn(Slot) -> bool) -> bool {
        match self {
            Self::Call(Op::And, all) => all.iter().any(|own| own.rejects_nulls(is_null)),
            Self::Call(Op::Or, arms) => arms.iter().all(|arm| arm.rejects_nulls(is_null)),
            Self::Call(Op::Not, operand) if let Self::Call(Op::IsNull, tested) = &operand[0] => {
                tested[0].follows_nulls(is_null)
            }
            Self::Call(op, operands) if op.is_in_array() => operands[0].follows_nulls(is_null),
            Self::Call(Op::Subquery(query), operand) if query.is_set => {
                operand[0].follows_nulls(is_null)
            }
            other => other.follows_nulls(is_null),
        }
    }

    /// The same, with what `source` gives in place of some slots. There is none if that would make
    /// a volatile call or a subquery twice, or if a subquery of its own reads such a slot.
    pub fn substituted<'e>(&self, source: &dyn Fn(Slot) -> Option<&'e Self>) -> Option<Self> {
        match self {
            Self::Slot(slot) if let Some(expr) = source(*slot) => {
                (!expr.is_volatile() && !expr.has_subquery()).then(|| expr.clone())
            }
            Self::Call(Op::Subquery(query), _)
                if query.free.iter().any(|slot| source(*slot).is_some()) =>
            {
                None
            }
            Self::Call(op, operands) => {
                let all = operands.iter().map(|operand| operand.substituted(source));
                let whole = Self::Call(op.clone(), all.collect::<Option<_>>()?);
                let nodes = whole.nodes();
                (nodes <= SUBSTITUTED_NODES || nodes == self.nodes()).then_some(whole)
            }
            other => Some(other.clone()),
        }
    }
}
