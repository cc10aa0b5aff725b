//! Tests of the `koda` binary, as a user runs it.

mod areas;
#[path = "../common/mod.rs"]
mod common;
mod dump;
mod fuzz;
mod inspect;
mod load;
mod load_format;
mod load_order;
mod read_only;
mod records;
mod recover;
mod usage;
