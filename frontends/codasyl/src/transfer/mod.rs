//! Records and sets as tables of values, on their way to and from files.
//!
//! A record's table has a column for each field. Its rows can carry labels, by which the table of a
//! set names each owner and member.

mod columns;
mod load;
mod unload;

pub use load::{Loaded, Loader};

// No item's name starts with an underscore.
const LABEL: &str = "_KEY";
const AREA: &str = "_AREA";

const OWNER: &str = "OWNER";
const MEMBER: &str = "MEMBER";
const SYSTEM: &str = "SYSTEM";
