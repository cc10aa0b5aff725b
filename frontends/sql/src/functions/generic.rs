//! The parameters that take many types, and what they come to in one call.

use super::Function;
use crate::types::{Coercion, Generic, common_type, needed};
use crate::{Result, Type};

/// Within a call, these three are all of one type or its array.
pub const ARRAY: Type = Type::Generic(Generic::Array);
pub const ELEMENT: Type = Type::Generic(Generic::Element);
pub const ENUM: Type = Type::Generic(Generic::Enum);
/// These two are converted to a type that they have in common.
pub const LIKE_ARRAY: Type = Type::Generic(Generic::CompatibleArray);
pub const LIKE_ELEMENT: Type = Type::Generic(Generic::Compatible);

impl Function {
    /// The type that its generic parameters stand for, if arguments of these types agree on one.
    /// It is unknown if none of them tells.
    pub(super) fn subject(&self, types: &[Type]) -> Option<Type> {
        let mut found = Vec::new();
        let mut is_exact = true;
        for (place, ty) in types.iter().enumerate() {
            let Type::Generic(generic) = self.parameter(place) else { continue };
            is_exact &= !matches!(generic, Generic::Compatible | Generic::CompatibleArray);
            found.push(match generic {
                _ if *ty == Type::Unknown => continue,
                Generic::Array | Generic::CompatibleArray => ty.element()?,
                Generic::Enum => matches!(ty, Type::Enum(_)).then_some(*ty)?,
                Generic::Element | Generic::Compatible => ty.element().is_none().then_some(*ty)?,
            });
        }
        let Some(first) = found.first() else {
            return match is_exact {
                true => (!self.parameters.contains(&ENUM)).then_some(Type::Unknown),
                false => Some(Type::Text),
            };
        };
        let common = if is_exact { *first } else { common_type(found.clone(), "").ok()? };
        let fits = |own: &Type| match is_exact {
            true => *own == common,
            false => needed(*own, common) == Some(Coercion::Implicit),
        };
        found.iter().all(fits).then_some(common)
    }

    /// Whether it needs its generic arguments to have an equality.
    pub fn compares_items(&self) -> bool {
        self.returns == Type::Boolean
            || matches!(
                self.name,
                "min"
                    | "max"
                    | "array_remove"
                    | "array_replace"
                    | "array_position"
                    | "array_positions"
            )
    }

    /// What the type of a parameter or of its result is, in a call with arguments of these types.
    pub fn settled(&self, ty: Type, types: &[Type]) -> Result<Type> {
        let Type::Generic(generic) = ty else { return Ok(ty) };
        match (generic, self.subject(types).filter(|own| *own != Type::Unknown)) {
            (_, None) => bail!(
                DATATYPE_MISMATCH,
                "could not determine polymorphic type because input has type unknown"
            ),
            (Generic::Array | Generic::CompatibleArray, Some(subject)) => subject.array(),
            (_, Some(subject)) => Ok(subject),
        }
    }
}
