//! Tests of the `koda` binary, as a user runs it.

mod areas;
mod background;
mod changes;
#[path = "../common/mod.rs"]
mod common;
mod dump;
mod fuzz;
mod inspect;
mod live;
mod load;
mod load_format;
mod load_order;
mod read_only;
mod records;
mod recover;
mod steer;
mod usage;
mod watch;
