//! The `koda-bench` command, run as users run it.

mod bom;
mod check;
mod cliffs;
mod cluster;
mod commits;
mod common;
mod large;
mod manual;
mod online;
mod peers;
mod pgbench;
mod phases;
mod queue;
mod run;
mod shared;
mod soak;
mod sql;
mod store;
mod sustain;
mod typed;
