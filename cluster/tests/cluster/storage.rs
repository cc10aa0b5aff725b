//! openraft's own suite, on the log and the state machine.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use futures_util::future::BoxFuture;
use koda_cluster::internal::{
    Group, Host, Job, Kernel, KeyPair, Lane, Link, Log, Machine, Peer, Position, Settings, Types,
};
use koda_disk::SimDisk;
use koda_kernel::{Options, Result};
use openraft::StorageError;
use openraft::testing::log::{StoreBuilder, Suite};

/// It does each job at once, and has no network.
struct Immediate {
    cache_bytes: u64,
}

impl Host for Immediate {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        tokio::spawn(task);
    }

    fn run(&self, _: Lane, job: Job) {
        job();
    }

    fn connect(&self, _: &KeyPair, _: &Peer) -> BoxFuture<'static, io::Result<Link>> {
        unreachable!("storage calls nobody")
    }

    fn uptime(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    fn now(&self) -> SystemTime {
        unreachable!("N11: applying reads no clock")
    }

    fn settings(&self) -> Settings {
        Settings { cache_bytes: self.cache_bytes, ..Settings::default() }
    }
}

/// The suite's entries carry no journal.
struct NoKernel;

impl Kernel for NoKernel {
    fn committed(self: Arc<Self>, _: Group) {
        unreachable!("the suite has no groups")
    }

    fn store(self: Arc<Self>, _: Position) -> BoxFuture<'static, Result<()>> {
        Box::pin(async { Ok(()) })
    }
}

struct Builder {
    cache_bytes: u64,
}

impl StoreBuilder<Types, Log, Machine> for Builder {
    async fn build(&self) -> Result<((), Log, Machine), StorageError<Types>> {
        let options = Options::new().threads(false).disk(Arc::new(SimDisk::new(0)));
        let host = Arc::new(Immediate { cache_bytes: self.cache_bytes });
        let log = Log::open_at(host, &options, Path::new("/db")).unwrap();
        Ok(((), log.clone(), Machine::new(log, Arc::new(NoKernel))))
    }
}

#[tokio::test(start_paused = true)]
async fn the_suite_passes_with_entries_in_memory_and_on_disk() {
    for cache_bytes in [u64::MAX, 0] {
        Suite::test_all(Builder { cache_bytes }).await.unwrap();
    }
}
