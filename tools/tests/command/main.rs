//! Tests of the `koda` binary, as a user runs it.

#[path = "../common/mod.rs"]
mod common;
mod dump;
mod inspect;
mod load;
mod load_format;
mod records;
mod usage;
