//! The real cache and kernel, with shuttle choosing which thread runs at each lock and latch.
//! Run `cargo test` in this folder. `KODA_SCHEDULES` sets how many schedules each model tries.
#![cfg(test)]

mod cache;
mod snapshots;
mod tree;

use std::sync::Arc;

use koda_disk::SimDisk;
use koda_kernel::{CommitPolicy, Database, Options};
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, MaxSteps, Runner};

/// Tries schedules that switch at random, and ones that hold a thread back for long.
fn explore(schedules: usize, model: fn()) {
    let schedules =
        std::env::var("KODA_SCHEDULES").map_or(schedules, |count| count.parse().unwrap());
    let mut config = Config::new();
    config.stack_size = 1 << 20;
    config.max_steps = MaxSteps::FailAfter(2_000_000);
    config.silence_warnings = true;
    Runner::new(RandomScheduler::new_from_seed(1, schedules), config.clone()).run(model);
    Runner::new(PctScheduler::new_from_seed(1, 4, schedules), config).run(model);
}

fn open(disk: &SimDisk) -> Database {
    let options = Options::new().disk(Arc::new(disk.clone())).threads(false);
    options
        .commit_policy(CommitPolicy::eager())
        .cache_bytes(0)
        .max_redo_bytes(0)
        .open("/db")
        .unwrap()
}

/// Runs each of `bodies` in a thread of its own.
fn together(bodies: &[&(dyn Fn() + Sync)]) {
    shuttle::thread::scope(|scope| bodies.iter().for_each(|body| drop(scope.spawn(body))));
}
