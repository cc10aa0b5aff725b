//! What a member does at each tick: it watches its own health, feeds its kernel, and keeps its Raft
//! log short.

use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use tokio::time::{Instant, sleep};

use super::{Node, TICK};
use crate::base::host::Lane;
use crate::base::types::{MemberId, Peer, Position};
use crate::net::dialer::REMOVED;

/// A member that hears from no leader greets the others this often. Nothing else would tell one
/// that was removed while it was down, or one that has forgotten and does not stand for election.
const GREETING_INTERVAL: Duration = Duration::from_secs(2);

impl Node {
    /// It returns once the member must stop, with the reason.
    pub(super) async fn keep_up(self: &Arc<Self>) -> Error {
        let mut leader = None;
        let mut greeted: Option<Instant> = None;
        loop {
            let others = self.others().into_iter().map(|(id, _)| id.get()).collect();
            *self.relay.others.lock() = Some(others);
            if let Err(reason) = self.check_health().await {
                return reason;
            }
            self.keeper.schedule();
            let now_leading = self.leader();
            if leader != now_leading {
                leader = now_leading;
                let name =
                    leader.as_ref().map(|(id, peer)| format!("member {id} at {}", peer.address));
                self.keeper.set_leader(name);
            }
            if self.is_cut_off() && greeted.is_none_or(|at| at.elapsed() > GREETING_INTERVAL) {
                greeted = Some(Instant::now());
                self.greet_all();
            }
            self.pass_floor_on();
            self.forget_old_copies();
            self.shorten_log().await;
            sleep(TICK).await;
        }
    }

    async fn check_health(self: &Arc<Self>) -> Result<()> {
        self.keeper.stopped().map_or(Ok(()), Err)?;
        if self.machine.summary().removed.contains_key(&self.id()) {
            self.dialer.bar(REMOVED.into());
        }
        if let Some(why) = self.dialer.barred() {
            let message = format!("{} {why}", self.home.database.display());
            let reason = Error::new(ErrorKind::Halted, message);
            self.keeper.stop(reason.clone());
            let home = self.home.clone();
            self.host.on(Lane::Read, move || home.bar(&why)).await?;
            return Err(reason);
        }
        if let Err(fatal) = self.observe(|metrics| metrics.running_state.clone()) {
            return Err(Error::new(ErrorKind::Halted, format!("the Raft log has failed: {fatal}")));
        }
        if let Some((cause, _)) = self.keeper.damage() {
            match self.source_of_copy() {
                Some((id, leader)) => self.start_catching_up(id, leader, Position::default()),
                None if self.others().is_empty() => return Err(cause),
                None => {}
            }
        }
        let Some(replica) = self.keeper.replica() else { return Ok(()) };
        let failure = replica.failure();
        if let Some(cause) = replica.loss() {
            if failure.is_none() && self.is_promoted() {
                let _ = self.hand_over().await;
            }
            self.keeper.condemn(cause);
            return Ok(());
        }
        match failure {
            // It is handing over.
            Some(failure) if failure.kind() == ErrorKind::NotLeader => {}
            // The application has closed its handle, but the database is the member's.
            Some(failure) if failure.kind() == ErrorKind::Closed => {
                let db = replica.database().clone();
                let _ = self.host.on(Lane::Copy, move || db.close()).await;
                self.keeper.retire("its database was closed");
            }
            Some(failure) if failure.kind() == ErrorKind::Damaged => self.keeper.condemn(failure),
            // As when a rollback has needed a damaged page, and no other member was in reach.
            Some(failure) if replica.has_gone_without() => {
                tracing::warn!(%failure, "the database has halted, and is opened again");
                self.keeper.retire("its database has halted");
            }
            failure => failure.map_or(Ok(()), Err)?,
        }
        Ok(())
    }

    /// That is the leader. But the only voter always leads, and must turn to an observer.
    fn source_of_copy(&self) -> Option<(MemberId, Peer)> {
        if !self.raft.voter_ids().eq([self.id()]) {
            return self.leader().filter(|&(id, _)| id != self.id());
        }
        let running = self.caught_up();
        self.others().into_iter().find(|(id, _)| running.contains(id))
    }

    pub(super) fn is_cut_off(&self) -> bool {
        use openraft::Instant as _;
        self.observe(|metrics| {
            let heard = metrics.last_leader_contact.or(metrics.last_quorum_acked);
            heard.is_none_or(|at| at.into_inner().elapsed() > GREETING_INTERVAL)
        })
    }

    fn greet_all(self: &Arc<Self>) {
        for (id, peer) in self.others() {
            let dialer = self.dialer.clone();
            tokio::spawn(async move { drop(dialer.dial(id, &peer).await) });
        }
    }

    /// openraft counts entries, and so is told when to record a snapshot and how far to purge.
    ///
    /// **N15** The leader keeps what any member still lacks, up to a limit, so that a dead one
    /// cannot fill the disk. A follower keeps a little, in case it comes to lead.
    async fn shorten_log(&self) {
        let settings = self.host.settings();
        let (applied, snapshot, purged, slowest) = self.observe(|metrics| {
            let slowest =
                metrics.replication.as_ref().map(|all| all.values().min().copied().flatten());
            (metrics.last_applied, metrics.snapshot, metrics.purged, slowest)
        });
        let bytes_after = |log_id| self.log.totals_after(log_id).disk_bytes;
        if bytes_after(snapshot).saturating_sub(bytes_after(applied)) >= settings.snapshot_bytes {
            let _ = self.raft.trigger().snapshot().await;
        }
        let wanted_bytes = slowest.map_or(settings.snapshot_bytes, bytes_after);
        let kept_bytes = wanted_bytes.min(settings.max_lag_bytes).max(bytes_after(snapshot));
        // Each purge is a record, so they are made in steps.
        if bytes_after(purged) >= kept_bytes + settings.snapshot_bytes / 4
            && let Some(index) = self.log.excess(kept_bytes)
        {
            let _ = self.raft.trigger().purge_log(index).await;
        }
    }
}
