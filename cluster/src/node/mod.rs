//! A running member.
//!
//! | Module | Job |
//! |---|---|
//! | this one | Starting and stopping |
//! | [`keeper`], [`staging`] | The kernel, through all of its opens |
//! | [`tenure`], [`lead`] | Promoting it, proposing its groups, and deposing it |
//! | [`upkeep`] | Watching its health, and keeping the Raft log short |
//! | [`admission`], [`serve`] | Who is let in, and the answers that they get |
//! | [`rounds`], [`freshness`] | Reads on a follower, and stale reads anywhere |
//! | [`relay`] | The kernel's calls to other members' kernels |
//! | [`catch_up`] | A member that the Raft log no longer reaches, or whose files are lost |
//! | [`membership`], [`orders`] | What an operator asks for |
//! | [`setup`] | Making and unmaking a member's files |

mod admission;
mod catch_up;
mod freshness;
mod keeper;
mod lead;
mod membership;
mod orders;
mod relay;
mod rounds;
mod serve;
pub(crate) mod setup;
mod staging;
mod tenure;
mod upkeep;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, SystemTime};

use koda_kernel::{Database, Error, ErrorKind, Options, Replica, Result, Role};
use openraft::async_runtime::watch::WatchReceiver;
use openraft::{Config, Raft, RaftMetrics, SnapshotPolicy};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::Instant;

use crate::base::host::{Host, Lane, stopped};
use crate::base::identity::{Home, Identity, KeyPair, REJOIN};
use crate::base::types::{MemberId, Peer};
use crate::net::dialer::Dialer;
use crate::net::message::Run;
use crate::net::transport::Transport;
use crate::raft::log::Log;
use crate::raft::machine::Machine;
use crate::raft::types::{PlainMembership, Types};
use admission::Vouchers;
use keeper::Keeper;
use relay::{Call, Relay};

/// How often a member looks at what has changed, where no commit waits for that.
const TICK: Duration = Duration::from_millis(20);

/// A follower that hears nothing waits the longest election time-out, and then a random one. So it
/// stands for election after 0.75 to 1 s.
fn config() -> Config {
    Config {
        heartbeat_interval: 100,
        election_timeout_min: 250,
        election_timeout_max: 500,
        enable_pre_vote: Some(true),
        // A leader that has restarted has lost its cache, and is no better placed than the others.
        enable_leader_restore: Some(false),
        broadcast_submitted_on_append: Some(true),
        max_payload_entries: 4096,
        // Sizes are counted in bytes, by `upkeep`.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    }
}

/// A member, as its async thread has it.
pub struct Node {
    host: Arc<dyn Host>,
    home: Home,
    raft: Raft<Types, Machine>,
    log: Log,
    machine: Machine,
    keeper: Arc<Keeper>,
    relay: Arc<Relay>,
    dialer: Arc<Dialer>,
    vouchers: Vouchers,
    is_catching_up: AtomicBool,
    /// When it last gave a piece of a copy, until the member that took that has caught up.
    copied_at: Mutex<Option<Instant>>,
    /// For each member that rounds ask, a lock that is held while it is being asked.
    round_turns: Mutex<BTreeMap<MemberId, Arc<tokio::sync::Mutex<()>>>>,
}

impl Node {
    /// Opens the member at `path`, and starts it. The caller is to give it its connections. It
    /// blocks.
    pub fn start(host: Arc<dyn Host>, options: &Options, path: &Path) -> Result<Arc<Self>> {
        let home = Home::new(options, path)?;
        let identity = home.read_identity()?;
        let log = Log::open(host.clone(), &home)?;
        let forgotten = || {
            let message = format!("{} has lost its Raft log: {REJOIN}", home.database.display());
            Error::new(ErrorKind::Damaged, message)
        };
        let mut summary = log.snapshot().ok_or_else(forgotten)?;
        let (relay, calls) = Relay::new(host.clone());
        let stored_to = summary.position;
        let is_alone = || {
            let after = summary.applied.map(|applied| applied.index);
            log.each_entry(|entry| {
                let is_later = Some(entry.log_id.index) > after;
                is_later.then(|| summary.apply(entry));
                Ok(())
            })?;
            Ok(summary.membership.peers.len() == 1)
        };
        let keeper = Keeper::open(host.clone(), home.clone(), relay.clone(), stored_to, is_alone)?;
        let run = Run(home.random()?);
        let dialer = Arc::new(Dialer::new(host.clone(), identity, run, log.clone()));
        let machine = Machine::new(log.clone(), keeper.clone());
        host.clone().complete(async move {
            let config = Arc::new(config().validate().expect("these settings agree"));
            let transport = Transport(dialer.clone());
            let raft =
                Raft::new(dialer.identity.id, config, transport, log.clone(), machine.clone());
            let failed = |cause| Error::new(ErrorKind::Damaged, format!("{cause}: {REJOIN}"));
            let raft = raft.await.map_err(failed)?;
            let (vouchers, is_catching_up, copied_at, round_turns) = Default::default();
            let node = Self {
                host,
                home,
                raft,
                log,
                machine,
                keeper,
                relay,
                dialer,
                vouchers,
                is_catching_up,
                copied_at,
                round_turns,
            };
            let node = Arc::new(node);
            tokio::spawn(node.clone().run(calls));
            Ok(node)
        })
    }

    async fn run(self: Arc<Self>, calls: mpsc::UnboundedReceiver<Call>) {
        /// If the task panics or is dropped, no commit is left to wait for it.
        struct StopOnDrop(Arc<Node>);
        impl Drop for StopOnDrop {
            fn drop(&mut self) {
                self.0.keeper.stop(Error::new(ErrorKind::Halted, "the member's thread has ended"));
                self.0.log.abandon();
            }
        }
        let _guard = StopOnDrop(self.clone());
        if self.membership().voters.iter().flatten().eq([&self.id()]) {
            let _ = self.raft.trigger().elect(false).await;
        }
        let reason = tokio::select! {
            biased;
            () = self.clone().lead_when_elected() => stopped(),
            () = self.clone().promote_learners() => stopped(),
            reason = self.keep_up() => reason,
            () = self.relay_calls(calls) => stopped(),
            () = self.make_rounds() => stopped(),
        };
        if reason.kind() != ErrorKind::Closed {
            tracing::error!(%reason, "this member has stopped");
        }
        self.keeper.stop(reason);
        self.log.abandon();
        let _ = self.raft.shutdown().await;
    }

    /// Hands over if it leads, stops, and lets go of its files.
    pub async fn close(self: Arc<Self>) -> Result<()> {
        let mut closed = Ok(());
        if self.is_promoted() && self.hand_over().await.is_err() {
            // With nobody to take over, a checkpoint will at least make the next start quick.
            let db = self.keeper.replica().map(|replica| replica.database().clone());
            let checkpoint = move |_: &Keeper| db.map_or(Ok(()), |db| db.checkpoint());
            closed = self.keeper.on_lane(checkpoint).await.or_else(|error| match error.kind() {
                ErrorKind::NotLeader | ErrorKind::Halted => Ok(()),
                _ => Err(error),
            });
        }
        self.keeper.stop(stopped());
        self.log.abandon();
        let _ = self.raft.shutdown().await;
        let (keeper, log) = (self.keeper.clone(), self.log.clone());
        let kernel = self.host.on(Lane::Kernel, move || keeper.close()).await;
        let log = self.host.on(Lane::Log, move || log.close()).await;
        let failure = self.keeper.stopped().filter(|reason| reason.kind() != ErrorKind::Closed);
        failure.map_or(closed.and(kernel).and(log), Err)
    }

    /// Its number.
    pub fn id(&self) -> MemberId {
        self.dialer.identity.id
    }

    /// Where it is to listen, and the keys that it proves there.
    pub fn own_address(&self) -> (&str, &KeyPair) {
        let Identity { address, keys, .. } = &self.dialer.identity;
        (address, keys)
    }

    pub(crate) fn home(&self) -> &Home {
        &self.home
    }

    /// Its kernel, if that is open now.
    pub fn replica(&self) -> Option<Replica> {
        self.keeper.replica()
    }

    /// Why it has stopped, if it has.
    pub fn stopped(&self) -> Option<Error> {
        self.keeper.stopped()
    }

    pub(crate) fn await_stop(&self) -> Error {
        self.keeper.await_stop()
    }

    pub(crate) fn await_database(&self, suits: impl Fn(Role) -> bool) -> Result<Database> {
        self.keeper.await_database(suits)
    }

    /// Looks at openraft's state. The node stands still meanwhile.
    fn observe<T>(&self, look: impl FnOnce(&RaftMetrics<Types>) -> T) -> T {
        look(&self.raft.metrics().borrow_watched())
    }

    /// Whether its kernel takes transactions.
    fn is_promoted(&self) -> bool {
        self.keeper.replica().is_some_and(|replica| replica.database().role() == Role::Leader)
    }

    /// The latest in its log, committed or not.
    fn membership(&self) -> PlainMembership {
        self.observe(|metrics| metrics.membership_config.membership().into())
    }

    fn others(&self) -> Vec<(MemberId, Peer)> {
        self.membership().peers.into_iter().filter(|&(id, _)| id != self.id()).collect()
    }

    fn leader(&self) -> Option<(MemberId, Peer)> {
        self.observe(|metrics| {
            let id = metrics.current_leader?;
            Some((id, metrics.membership_config.get_node(&id)?.clone()))
        })
    }

    fn unix_seconds(&self) -> u64 {
        self.host.now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
    }
}
