//! Tests of the `koda` binary, as a user runs it.
//!
//! The ignored tests need SeaweedFS, as `$KODA_WEED` or as `weed` on the `PATH`, or what
//! [`real_tools`] names.

mod archive;
mod areas;
mod background;
mod backup;
mod changes;
mod cluster;
mod codasyl;
mod common;
mod consumers;
mod copies;
mod damage;
mod dump;
mod emporium;
mod every_verb;
mod followers;
mod fuzz;
mod guests;
mod import;
mod inspect;
mod invariants;
mod kept_sql;
mod live;
mod load;
mod load_format;
mod load_order;
mod log;
mod manual;
mod members;
mod merges;
mod offsite;
mod prepared;
mod process;
mod public_data;
mod queue;
mod read_only;
mod real_tools;
mod records;
mod recover;
mod repository;
mod restore;
mod runbook;
mod safety;
mod script_databases;
#[path = "../../../offsite/tests/seaweed/mod.rs"]
mod seaweed;
mod serve;
mod shell;
mod shop;
mod sql;
mod sql_databases;
mod steer;
mod typed;
mod usage;
mod watch;
