//! The state machine. It keeps the [`Summary`], and passes each valid group on to the kernel without
//! waiting for that.
//!
//! **N15** A snapshot is recorded only once its bytes are stored. At a restart the machine begins
//! from the last one, and the entries since are applied again (N3).

use std::io;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{Stream, TryStreamExt};
use openraft::storage::{EntryResponder, RaftSnapshotBuilder, RaftStateMachine};
use openraft::type_config::alias::{SnapshotMetaOf, SnapshotOf};
use parking_lot::{Mutex, MutexGuard};

use super::log::Log;
use super::summary::{Effect, Summary};
use super::types::{LogId, LoggedMembership, Types};
use crate::base::types::{Group, Position};

pub(crate) type Snapshot = SnapshotOf<Types, Summary>;

/// The database, as the state machine sees it.
pub trait Kernel: Send + Sync {
    /// Takes the next valid group. It must not wait.
    fn committed(self: Arc<Self>, group: Group);
    /// Ends once the journal is stored up to `position`.
    fn store(self: Arc<Self>, position: Position) -> BoxFuture<'static, koda_kernel::Result<()>>;
}

/// Clones share it.
#[derive(Clone)]
pub struct Machine {
    summary: Arc<Mutex<Summary>>,
    log: Log,
    kernel: Arc<dyn Kernel>,
}

impl Machine {
    /// Starts from the last snapshot in `log`.
    pub fn new(log: Log, kernel: Arc<dyn Kernel>) -> Self {
        Self { summary: Arc::new(Mutex::new(log.snapshot().unwrap_or_default())), log, kernel }
    }

    pub(crate) fn summary(&self) -> MutexGuard<'_, Summary> {
        self.summary.lock()
    }
}

pub(crate) fn snapshot_of(summary: Summary) -> io::Result<Snapshot> {
    let meta = summary.meta().ok_or_else(|| io::Error::other("a voter has no address"))?;
    Ok(Snapshot { meta, snapshot: summary })
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = Summary;
    type SnapshotBuilder = SnapshotBuilder;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, LoggedMembership)> {
        let meta = snapshot_of(self.summary().clone())?.meta;
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        while let Some((entry, responder)) = entries.try_next().await? {
            let effect = self.summary().apply(entry);
            let mut newcomer = None;
            match effect {
                Effect::None => {}
                Effect::Valid(group) => self.kernel.clone().committed(group),
                Effect::Redeemed(redeemed) => newcomer = Some(redeemed),
            }
            if let Some(responder) = responder {
                responder.send(newcomer);
            }
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> SnapshotBuilder {
        SnapshotBuilder { summary: self.summary().clone(), machine: self.clone() }
    }

    /// The journal has been brought this far before openraft is told of the snapshot (N14).
    async fn install_snapshot(
        &mut self,
        _: &SnapshotMetaOf<Types>,
        new: Summary,
    ) -> io::Result<()> {
        self.log.record_snapshot(new.clone()).await?;
        *self.summary() = new;
        Ok(())
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        self.log.snapshot().map(snapshot_of).transpose()
    }
}

/// A summary that waits for its bytes to be stored.
pub struct SnapshotBuilder {
    summary: Summary,
    machine: Machine,
}

impl RaftSnapshotBuilder<Types> for SnapshotBuilder {
    type SnapshotData = Summary;

    async fn build_snapshot(&mut self) -> io::Result<Snapshot> {
        let Machine { log, kernel, .. } = &self.machine;
        kernel.clone().store(self.summary.position).await.map_err(io::Error::other)?;
        log.record_snapshot(self.summary.clone()).await?;
        snapshot_of(self.summary.clone())
    }
}
