//! What `koda dump` and `koda load` need, to move some relations with all that belongs to them.
//! None of it is part of the public API, and it may change in any release.

mod enums;
mod merge;
mod oids;
mod part;
mod relations;
mod rows;
mod sequences;

pub use merge::{Admission, Merge};
pub use part::Part;

pub use crate::catalog::databases::DATABASES;
use crate::catalog::preparers::PREPARERS;
use crate::catalog::sequences::POSITIONS;
use crate::catalog::{DatabaseId, OIDS};

/// In a dump, this comes before the name of a table whose definition is there only for its foreign
/// keys, since `DROP ... CASCADE` takes those away with their parent. No relation's name has it.
const REFERRER: &str = "\0";

/// Whether a table or sequence of the kernel's with this name is SQL's.
pub fn owns(name: &str) -> bool {
    use crate::notifications::{SENT, SENT_COUNT};
    [DATABASES, OIDS, POSITIONS, PREPARERS, SENT, SENT_COUNT, crate::advisory::TAGS].contains(&name)
        || DatabaseId::owning(name).is_some()
}
