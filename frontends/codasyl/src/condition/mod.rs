//! Conditions, as in `CHECK` and `WHERE`.

mod written;

use koda_values::Value;

pub use written::Written;

use crate::item::Class;

#[derive(Clone, Debug, PartialEq)]
pub enum Tree<L> {
    Leaf(L),
    Not(Box<Self>),
    All(Vec<Self>),
    Any(Vec<Self>),
}

pub type Condition = Tree<Comparison>;

#[derive(Clone, Debug, PartialEq)]
pub struct Comparison {
    operands: [Operand; 2],
    op: Op,
    class: Class,
}

#[derive(Clone, Debug, PartialEq)]
enum Operand {
    Field(Field),
    Literal(Value),
}

/// A place in one of the two lists of values that a condition sees.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Field {
    /// The record's. In an item's check, the one value that is being checked.
    Own(usize),
    /// The owner's. In an item's check, all of the item's values.
    Other(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Op {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
    Contains,
    Matches,
}

impl Op {
    /// What means the same with the operands, or their order, turned round.
    pub fn mirrored(self) -> Option<Self> {
        match self {
            Self::Eq | Self::Ne => Some(self),
            Self::Lt => Some(Self::Gt),
            Self::Le => Some(Self::Ge),
            Self::Gt => Some(Self::Lt),
            Self::Ge => Some(Self::Le),
            Self::Contains | Self::Matches => None,
        }
    }
}

impl Condition {
    pub fn equals(field: usize, class: Class, value: Value) -> Self {
        let operands = [Operand::Field(Field::Own(field)), Operand::Literal(value)];
        Self::Leaf(Comparison { operands, op: Op::Eq, class })
    }

    pub fn holds(&self, own: &[Value], other: &[Value]) -> bool {
        match self {
            Self::Leaf(comparison) => comparison.holds(own, other),
            Self::Not(inner) => !inner.holds(own, other),
            Self::All(parts) => parts.iter().all(|part| part.holds(own, other)),
            Self::Any(parts) => parts.iter().any(|part| part.holds(own, other)),
        }
    }

    /// Whether it looks at any field that `is_wanted` picks.
    pub fn reads(&self, is_wanted: &impl Fn(Field) -> bool) -> bool {
        match self {
            Self::Leaf(comparison) => comparison
                .operands
                .iter()
                .any(|operand| matches!(operand, Operand::Field(field) if is_wanted(*field))),
            Self::Not(inner) => inner.reads(is_wanted),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.reads(is_wanted)),
        }
    }

    /// The comparisons of this field with literals that must all be true for it to hold.
    pub fn bounds_on(&self, field: usize) -> Vec<(Op, &Value)> {
        use Operand::{Field as Of, Literal};
        match self {
            Self::All(parts) => parts.iter().flat_map(|part| part.bounds_on(field)).collect(),
            Self::Leaf(Comparison { operands, op, .. }) => Vec::from_iter(match operands {
                [Of(own), Literal(value)] if *own == Field::Own(field) => Some((*op, value)),
                [Literal(value), Of(own)] if *own == Field::Own(field) => {
                    op.mirrored().map(|op| (op, value))
                }
                _ => None,
            }),
            Self::Not(_) | Self::Any(_) => Vec::new(),
        }
    }
}

impl Comparison {
    fn holds(&self, own: &[Value], other: &[Value]) -> bool {
        let [left, right] = self.operands.each_ref().map(|operand| match operand {
            Operand::Field(Field::Own(place)) => &own[*place],
            Operand::Field(Field::Other(place)) => &other[*place],
            Operand::Literal(value) => value,
        });
        let order = || self.class.compare(left, right);
        match (self.op, left, right) {
            (Op::Eq, ..) => order().is_eq(),
            (Op::Ne, ..) => order().is_ne(),
            (Op::Lt, ..) => order().is_lt(),
            (Op::Le, ..) => order().is_le(),
            (Op::Gt, ..) => order().is_gt(),
            (Op::Ge, ..) => order().is_ge(),
            (Op::Contains, Value::Text(text), Value::Text(part)) => text.contains(&**part),
            (Op::Matches, Value::Text(text), Value::Text(pattern)) => matches(text, pattern),
            (Op::Contains | Op::Matches, ..) => false,
        }
    }
}

/// `*` is any run of characters, `%` is any one, and `^` makes the next one plain.
fn matches(mut text: &str, mut pattern: &str) -> bool {
    // Only the last star ever needs to take more.
    let mut star: Option<(&str, &str)> = None;
    loop {
        let mut have = text.chars();
        let mut want = pattern.chars();
        let is_match = match (want.next(), have.next()) {
            (None, None) => return true,
            (Some('*'), _) => {
                pattern = want.as_str();
                star = Some((text, pattern));
                continue;
            }
            (Some('%'), found) => found.is_some(),
            (Some('^'), found) => want.next().or(Some('^')) == found,
            (wanted, found) => wanted == found,
        };
        if is_match {
            text = have.as_str();
            pattern = want.as_str();
            continue;
        }
        let Some((taken, after)) = star.filter(|(taken, _)| !taken.is_empty()) else {
            return false;
        };
        text = &taken[taken.ceil_char_boundary(1)..];
        pattern = after;
        star = Some((text, pattern));
    }
}
