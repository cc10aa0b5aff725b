//! Random faults under random load. `KODA_FAILOVERS=10000` makes it a long run, `KODA_SEED` says where
//! to start, and `KODA_TRACE=1` tells what happens.

use std::rc::Rc;
use std::time::Duration;

use crate::sim::{Clients, Faults, Readers, World};

#[derive(Debug, PartialEq)]
struct Report {
    failovers: usize,
    acknowledged: usize,
    damages: usize,
    /// On followers: all, and the long ones.
    reads: (usize, usize),
    digest: u64,
}

fn storm(seed: u64, time: Duration) -> Report {
    let world = World::with_cluster(seed, if seed.is_multiple_of(3) { 5 } else { 3 });
    let clients = Clients::new(&world, seed.is_multiple_of(2));
    let faults = Rc::new(Faults::default());
    let readers = Readers::new(clients.clone());
    world.set_actors(vec![faults.clone(), clients.clone(), readers.clone()]);
    world.run_for(time);
    faults.calm(&world);
    world.set_actors(vec![clients.clone()]);
    let reads = readers.answered.get();
    drop(readers);
    clients.finish(&world);
    Report {
        failovers: faults.failovers(),
        acknowledged: clients.acknowledged(),
        damages: faults.damage.strikes.get(),
        reads,
        digest: world.digest(),
    }
}

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|number| number.parse().unwrap())
}

#[test]
fn no_failover_loses_a_commit_or_shows_a_stale_one() {
    let wanted = setting("KODA_FAILOVERS").unwrap_or(30) as usize;
    let [mut failovers, mut acknowledged, mut damages, mut reads, mut long_reads] = [0; 5];
    for seed in setting("KODA_SEED").unwrap_or(0).. {
        let report = std::panic::catch_unwind(|| storm(seed, Duration::from_secs(40)));
        let report = report.unwrap_or_else(|_| panic!("KODA_SEED={seed} fails"));
        failovers += report.failovers;
        acknowledged += report.acknowledged;
        damages += report.damages;
        reads += report.reads.0;
        long_reads += report.reads.1;
        if failovers >= wanted {
            println!(
                "{failovers} failovers, {damages} damages, {acknowledged} acknowledged calls, \
                 {reads} reads on followers and {long_reads} long ones, up to seed {seed}"
            );
            break;
        }
    }
    assert!(acknowledged > 10 * failovers && reads > failovers && long_reads > 0 && damages > 0);
}

#[test]
fn a_seed_replays() {
    let [first, second] = [(); 2].map(|()| storm(100, Duration::from_secs(15)));
    assert!(first.failovers > 0);
    assert_eq!(first, second);
}
