//! The aggregates. The executor carries out their folds.

use std::cmp::Ordering::{self, Greater, Less};

use super::generic::{ARRAY, ENUM};
use super::{Function, Run, function};
use crate::Type::{
    self, BigInt, Boolean, Date, Double, Inet, Integer, Interval, Numeric, Oid, Real, SmallInt,
    Text, Time, Timestamp, TimestampTz, Unknown,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fold {
    Count,
    /// These two add up in this type, which the argument is converted to.
    Sum(Type),
    Average(Type),
    /// The greatest or the least.
    Extreme(Ordering),
    /// Strings, each but the first after its separator, which is the second argument.
    Join,
    Collect(super::Collection),
    Spread(super::statistics::Spread),
}

impl Fold {
    /// Whether it keeps only a count and one value, and not each value that it is given.
    pub fn is_running(self) -> bool {
        matches!(self, Self::Count | Self::Sum(_) | Self::Average(_) | Self::Extreme(_))
    }
}

pub(super) const fn aggregate(
    name: &'static str,
    parameters: &'static [Type],
    returns: Type,
    fold: Fold,
) -> Function {
    function(name, parameters, returns, Run::Aggregate(fold))
}

const CHAR: Type = Type::Char(None);

macro_rules! with_extremes {
    ($($ty:ident),*; $($others:expr,)*) => {&[
        $(
            aggregate("min", &[$ty], $ty, Fold::Extreme(Less)),
            aggregate("max", &[$ty], $ty, Fold::Extreme(Greater)),
        )*
        $($others,)*
    ]};
}

pub static FUNCTIONS: &[Function] = with_extremes![
    Integer, SmallInt, BigInt, Numeric, Real, Double, Oid, Text, CHAR, Date, Time, Timestamp,
    TimestampTz, Interval, Inet, ARRAY, ENUM;
    aggregate("count", &[Unknown], BigInt, Fold::Count).optional(1),
    aggregate("sum", &[Integer], BigInt, Fold::Sum(BigInt)),
    aggregate("sum", &[SmallInt], BigInt, Fold::Sum(BigInt)),
    aggregate("sum", &[BigInt], Numeric, Fold::Sum(Numeric)),
    aggregate("sum", &[Numeric], Numeric, Fold::Sum(Numeric)),
    aggregate("sum", &[Real], Real, Fold::Sum(Real)),
    aggregate("sum", &[Double], Double, Fold::Sum(Double)),
    aggregate("sum", &[Interval], Interval, Fold::Sum(Interval)),
    aggregate("avg", &[Integer], Numeric, Fold::Average(BigInt)),
    aggregate("avg", &[SmallInt], Numeric, Fold::Average(BigInt)),
    aggregate("avg", &[BigInt], Numeric, Fold::Average(Numeric)),
    aggregate("avg", &[Numeric], Numeric, Fold::Average(Numeric)),
    aggregate("avg", &[Real], Double, Fold::Average(Double)),
    aggregate("avg", &[Double], Double, Fold::Average(Double)),
    aggregate("avg", &[Interval], Interval, Fold::Average(Interval)),
    aggregate("bool_and", &[Boolean], Boolean, Fold::Extreme(Less)),
    aggregate("bool_or", &[Boolean], Boolean, Fold::Extreme(Greater)),
    aggregate("string_agg", &[Text, Text], Text, Fold::Join),
];
