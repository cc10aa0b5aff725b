//! Converting a value to another type.

use koda_values::{Locale, Value};

use crate::types::Category;
use crate::{Result, Type};

#[derive(Clone, Copy, PartialEq)]
pub struct Cast {
    pub from: Type,
    pub to: Type,
    /// Whether a string that is too long is cut short, and not refused.
    pub is_explicit: bool,
}

impl Cast {
    #[inline]
    pub fn apply(self, value: Value, locale: &Locale) -> Result<Value> {
        // A `char(n)` is held without its blanks, since its type tells them. A `bpchar` is not.
        let value = if matches!(self.to, Type::Char(None) | Type::Bytes) {
            self.from.pad(value)
        } else {
            value
        };
        // An `oid` and an `integer` are the same 32 bits, but a `bigint` must fit.
        match (self.from, self.to, &value) {
            (from, Type::Integer, &Value::Integer(oid)) if from.is_reference() => {
                return Ok((oid as i32).into());
            }
            (Type::BigInt, to, &Value::Integer(..0)) if to.is_reference() => {
                bail!(OUT_OF_RANGE, "OID out of range")
            }
            _ => {}
        }
        match self.is_explicit {
            true => self.to.cast_in(value, locale),
            false => self.to.assign_in(value, locale),
        }
    }

    /// Whether it does the same in any session.
    pub fn is_immutable(self) -> bool {
        let ends = [self.from, self.to].map(|ty| ty.innermost().unlimited());
        let is_timed = |ty: &Type| matches!(ty.entry().category, Category::Moment | Category::Span);
        ends[0] == ends[1]
            || !ends.iter().any(is_timed)
            || (ends.iter().all(is_timed) && !ends.contains(&Type::TimestampTz))
    }
}
