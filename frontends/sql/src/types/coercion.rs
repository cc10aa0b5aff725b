//! When one type may stand for another, by PostgreSQL's rules.

use super::Type;
use crate::Result;

/// Each allows all that the one before it does.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coercion {
    /// Unasked, to fit an operator or a function.
    Implicit,
    /// To be stored in a column.
    Assignment,
    Explicit,
}

/// The least that lets `from` become `to`.
pub fn needed(from: Type, to: Type) -> Option<Coercion> {
    use Coercion::{Assignment, Explicit, Implicit};
    let from = from.unlimited();
    let to = to.unlimited();
    if from == to || from == Type::Unknown {
        return Some(Implicit);
    } else if let (Some(from), Type::Array(to)) = (from.element(), to) {
        return needed(from, to.ty());
    }
    let listed = from.entry().casts.iter().position(|types| types.contains(&to));
    let listed = listed.map(|place| [Implicit, Assignment, Explicit][place]);
    listed.or(to.is_string().then_some(Assignment)).or(from.is_string().then_some(Explicit))
}

/// The type for the results of `CASE`, the arms of `UNION`, and the like. An earlier type gives way
/// only to one that it fits in and that does not fit in it.
pub fn common_type(types: impl IntoIterator<Item = Type>, construct: &str) -> Result<Type> {
    let fits = |from, to| needed(from, to) == Some(Coercion::Implicit);
    let mut types = types.into_iter();
    let first = types.next().unwrap_or(Type::Unknown);
    let common = types.try_fold(first, |best, next| match (best.unlimited(), next.unlimited()) {
        _ if best == next => Ok(best),
        (Type::Unknown, known) | (known, Type::Unknown) => Ok(known),
        (best, next) if best.entry().category != next.entry().category => {
            Err(error!(DATATYPE_MISMATCH, "{construct} types {best} and {next} cannot be matched"))
        }
        (best, next) if !best.entry().is_preferred && fits(best, next) && !fits(next, best) => {
            Ok(next)
        }
        (best, _) => Ok(best),
    });
    common.map(Type::known)
}
