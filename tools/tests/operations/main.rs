//! Backups, restores and repairs through the `koda` binary, most of them beside a live database.
//!
//! The ignored tests need SeaweedFS, as `$KODA_WEED` or as `weed` on the `PATH`.

mod archive;
mod backup;
#[allow(dead_code)]
#[path = "../common/mod.rs"]
mod common;
mod damage;
mod offsite;
mod process;
mod restore;
mod runbook;
#[path = "../../../offsite/tests/seaweed/mod.rs"]
mod seaweed;
mod shop;
