//! One module for each command.

pub mod bom;
pub mod check;
pub mod chinook;
pub mod cliffs;
pub mod cluster;
pub mod compare;
pub mod failover;
pub mod large;
pub mod online;
pub mod paper;
pub mod pgbench;
pub mod phases;
pub mod policies;
pub mod queue;
pub mod restructure;
pub mod run;
pub mod scrub;
pub mod setsum;
pub mod shared;
pub mod shop;
pub mod soak;
pub mod store;
pub mod sustain;
pub mod sysbench;
pub mod tour;
pub mod typed;
