//! Consumers of the change stream, in a process that is killed.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::thread;
use std::time::Duration;

use koda_kernel::{Options, Result};
use koda_tests::relay::Relay;

use crate::{child, child_folder};

/// Comes before the count of the child's commits, on each line that it prints.
const COMMITTED: &str = "committed ";

fn open(dir: &Path) -> Relay {
    Relay::open(Options::new().max_redo_bytes(0).open(dir).unwrap()).unwrap()
}

/// Two consumers have threads of their own. The slowest gets one turn for every eight commits.
fn produce_and_consume(relay: &Relay) -> Result<()> {
    thread::scope(|scope| {
        for which in [0, 1] {
            scope.spawn(move || {
                while let Some(txn) = relay.consume(which, Duration::MAX).unwrap() {
                    txn.commit().unwrap();
                }
            });
        }
        for count in 1.. {
            let mut production = relay.begin().unwrap();
            (0..count % 7).for_each(|_| relay.write(&mut production).unwrap());
            relay.finish(production).unwrap().commit().unwrap();
            if count % 8 == 0 {
                relay.consume(2, Duration::ZERO).unwrap().unwrap().commit().unwrap();
            }
            println!("{COMMITTED}{count}");
        }
        Ok(())
    })
}

#[test]
fn three_consumers_get_each_change_once_and_in_order_though_their_process_is_killed() {
    if let Some(dir) = child_folder() {
        return produce_and_consume(&open(&dir)).unwrap();
    }
    let dir = tempfile::tempdir().unwrap();
    for commits in [70, 9, 1, 100, 33] {
        let mut process = child(dir.path()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let last = format!("{COMMITTED}{commits}");
        let has_got_there = lines.any(|line| line.unwrap().ends_with(&last));
        process.kill().unwrap();
        process.wait().unwrap();
        assert!(has_got_there);
    }
    let relay = open(dir.path());
    let (produced, behind) = relay.check().unwrap();
    assert!(behind[2] > 500 && behind.iter().all(|&left| left < produced), "{behind:?}");
    assert!(relay.check_held().unwrap() > 1 << 20);
    relay.drain().unwrap();
}
