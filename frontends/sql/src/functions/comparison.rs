//! The six comparisons.

use std::cmp::Ordering;

use koda_values::Value;

use super::arithmetic::{FLOATS, INTEGERS, pairs};
use super::generic::{ARRAY, ENUM};
use super::{Function, Run, function};
use crate::Type::{
    self, Boolean, Bytes, Date, Interval, Numeric, Oid, Text, Time, Timestamp, TimestampTz,
};

static MOMENTS: [[Type; 2]; 9] = pairs([Date, Timestamp, TimestampTz]);
static OTHERS: [[Type; 2]; 14] = [
    [Text; 2],
    [Type::Char(None); 2],
    [Numeric; 2],
    [Boolean; 2],
    [Bytes; 2],
    [Time; 2],
    [Interval; 2],
    [Oid; 2],
    [Type::Uuid; 2],
    [Type::Jsonb; 2],
    [Type::Inet; 2],
    [Type::Letter; 2],
    [ARRAY; 2],
    [ENUM; 2],
];

pub fn operators() -> impl Iterator<Item = Function> {
    use Comparison::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    let signatures = INTEGERS.iter().chain(&OTHERS).chain(&FLOATS).chain(&MOMENTS);
    signatures.flat_map(|pair| {
        let tests = [Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual];
        tests.map(|test| function(test.symbol(), pair, Boolean, Run::Compare(test)))
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Comparison {
    #[inline]
    pub fn holds(self, ordering: Ordering) -> bool {
        match self {
            Self::Equal => ordering.is_eq(),
            Self::NotEqual => ordering.is_ne(),
            Self::Less => ordering.is_lt(),
            Self::LessOrEqual => ordering.is_le(),
            Self::Greater => ordering.is_gt(),
            Self::GreaterOrEqual => ordering.is_ge(),
        }
    }

    /// The same test with its operands exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            symmetric => symmetric,
        }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Equal => "=",
            Self::NotEqual => "<>",
            Self::Less => "<",
            Self::LessOrEqual => "<=",
            Self::Greater => ">",
            Self::GreaterOrEqual => ">=",
        }
    }

    #[inline]
    pub fn between(self, left: &Value, right: &Value) -> Option<bool> {
        (!left.is_null() && !right.is_null()).then(|| self.holds(left.cmp(right)))
    }
}
