//! What `koda dump` and `koda load` need, to move some relations with all that belongs to them.
//! None of it is part of the public API, and it may change in any release.

mod merge;
mod part;
mod sequences;

pub use merge::Merge;
pub use part::Part;

pub use crate::catalog::CATALOG;

/// In a dump, this comes before the name of a table whose definition is there only for its foreign
/// keys, since `DROP ... CASCADE` takes those away with their parent. No relation's name has it.
const REFERRER: &str = "\0";

/// Whether a table or sequence of the kernel's with this name is SQL's.
pub fn owns(name: &str) -> bool {
    name == CATALOG || crate::catalog::relation_in(name).is_some()
}
