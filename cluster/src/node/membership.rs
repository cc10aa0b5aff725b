//! Changes of membership, which the leader makes.
//!
//! **N16** They go one member at a time, and no id is used twice. A newcomer is a learner until it
//! is running and has caught up, so that a failed join costs no quorum. Then it becomes a voter by
//! itself, unless it is an *observer*.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use openraft::errors::{ClientWriteError, RaftError};
use openraft::raft::Precondition;
use openraft::{EntryPayload, Instant as _};
use tokio::time::{Instant, sleep};

use super::admission::BAD_TICKET;
use super::{Node, TICK};
use crate::base::ticket::{Digest, Secret, Ticket};
use crate::base::types::{Key, MAX_MEMBERS, MemberId, Peer, check_address};
use crate::net::channel::within;
use crate::net::message::Reply;
use crate::raft::types::{Command, Newcomer, PlainMembership, Types};

/// How long an entry that an operator has asked for may take to commit.
const COMMIT_LIMIT: Duration = Duration::from_secs(5);
/// A member has caught up if it lacks less than this, and has answered this lately.
const CAUGHT_UP_BYTES: u64 = 1 << 20;
const CAUGHT_UP_SILENCE: Duration = Duration::from_millis(500);

type WriteError = RaftError<Types, ClientWriteError<Types>>;

/// Whether the same may be asked again, of whoever leads by then.
fn refusal(error: WriteError) -> Error {
    match error.api_error() {
        Some(ClientWriteError::LogEntryDiscarded(_)) | None => outcome_unknown(),
        Some(_) => {
            Error::new(ErrorKind::NotLeader, format!("the leader cannot do that now: {error}"))
        }
    }
}

fn outcome_unknown() -> Error {
    let message = "no majority has confirmed the change, which may yet take effect: see the status";
    Error::new(ErrorKind::OutcomeUnknown, message)
}

async fn committed<T>(write: impl Future<Output = Result<T, WriteError>>) -> Result<T> {
    let outcome = tokio::time::timeout(COMMIT_LIMIT, write).await;
    outcome.map_err(|_| outcome_unknown())?.map_err(refusal)
}

impl Node {
    pub(super) async fn invite(&self, address: String, is_observer: bool) -> Result<Ticket> {
        check_address(&address)?;
        let membership = self.membership();
        self.check_vacancy(&membership, &address)?;
        let secret = Secret::generate()?;
        let command = Command::Invite {
            digest: secret.digest(),
            address,
            now: self.unix_seconds(),
            is_observer,
        };
        committed(self.raft.client_write(command)).await?;
        let peers = membership.peers.into_values().collect();
        Ok(Ticket { cluster: self.dialer.identity.cluster, secret, peers })
    }

    /// Makes a learner of the newcomer that has proved `key`, and the secret with `digest`.
    pub(super) async fn redeem(&self, digest: Digest, key: Key) -> Result<Reply> {
        if !self.is_promoted() {
            return Ok(Reply::Elsewhere(self.leader()));
        }
        let command = Command::Redeem { digest, now: self.unix_seconds() };
        let redeemed = committed(self.raft.client_write(command)).await?.data;
        let newcomer = redeemed.ok_or_else(|| Error::new(ErrorKind::InvalidInput, BAD_TICKET))?;
        let Newcomer { id, address } = &newcomer;
        // The ticket is spent, so this waits for any other change that is in its way.
        let began = Instant::now();
        loop {
            let added = self.change_membership(|membership| {
                self.check_vacancy(membership, address)?;
                // A learner at that address is what an earlier attempt has left.
                membership.peers.retain(|_, peer| peer.address != *address);
                membership.peers.insert(*id, Peer { address: address.clone(), key });
                Ok(())
            });
            match added.await {
                Ok(()) => return Ok(Reply::Redeemed(newcomer, self.machine.summary().clone())),
                Err(error) if error.kind() != ErrorKind::NotLeader => return Err(error),
                Err(_) if began.elapsed() < COMMIT_LIMIT => sleep(TICK).await,
                Err(error) => return Err(Error::new(ErrorKind::InvalidInput, error)),
            }
        }
    }

    pub(super) async fn remove(&self, id: MemberId) -> Result<()> {
        if self.machine.summary().removed.contains_key(&id) {
            return Ok(());
        }
        self.make_way_for_change_of(id).await?;
        self.change_membership(|membership| {
            self.take_vote(membership, id)?;
            membership.peers.remove(&id);
            Ok(())
        })
        .await
    }

    /// A member that is no longer an observer gets its vote as a newcomer does.
    pub(super) async fn set_observer(&self, id: MemberId, is_observer: bool) -> Result<()> {
        let mut membership = self.membership();
        let loses_vote = is_observer && membership.voters[0].contains(&id);
        if loses_vote {
            self.make_way_for_change_of(id).await?;
            self.take_vote(&mut membership, id)?;
        }
        membership.peers.get(&id).ok_or_else(|| unknown(id))?;
        // This comes first, or the member would be given its vote straight back.
        committed(self.raft.client_write(Command::SetObserver { id, is_observer })).await?;
        match is_observer {
            true => self.change_membership(|membership| self.take_vote(membership, id)).await,
            false => Ok(()),
        }
    }

    /// A leader that is itself to go hands over, and leaves the change to the next.
    async fn make_way_for_change_of(&self, id: MemberId) -> Result<()> {
        if id != self.id() {
            return Ok(());
        }
        self.hand_over().await?;
        Err(Error::new(ErrorKind::NotLeader, "the leader has handed over"))
    }

    /// Takes a member off the voters of `membership`, unless the rest would have no majority.
    fn take_vote(&self, membership: &mut PlainMembership, id: MemberId) -> Result<()> {
        membership.peers.get(&id).ok_or_else(|| unknown(id))?;
        let voters = &mut membership.voters[0];
        if voters.remove(&id) && 2 * voters.intersection(&self.caught_up()).count() <= voters.len()
        {
            let message = format!(
                "without member {id}, no majority would be running and up to date: first remove \
                 or start the members that are down"
            );
            return Err(Error::new(ErrorKind::InUse, message));
        }
        Ok(())
    }

    /// Fails unless a newcomer could be at `address`.
    fn check_vacancy(&self, membership: &PlainMembership, address: &str) -> Result<()> {
        let there = membership.peers.iter().find(|(_, peer)| peer.address == address);
        match there.map(|(id, _)| id) {
            Some(id) if membership.voters[0].contains(id) || self.caught_up().contains(id) => {
                let message = format!("member {id} is at {address}: remove it first");
                Err(Error::new(ErrorKind::InUse, message))
            }
            None if membership.peers.len() >= MAX_MEMBERS => {
                let message = format!("a cluster has at most {MAX_MEMBERS} members");
                Err(Error::new(ErrorKind::LimitExceeded, message))
            }
            _ => Ok(()),
        }
    }

    /// The members, this one among them, that answer it and lack little of its log.
    pub(super) fn caught_up(&self) -> BTreeSet<MemberId> {
        let others = self.observe(|metrics| {
            let answers = |id: &MemberId| {
                let heard = metrics.heartbeat.as_ref().and_then(|all| *all.get(id)?);
                heard.is_some_and(|at| at.into_inner().elapsed() < CAUGHT_UP_SILENCE)
            };
            let matched = metrics.replication.iter().flatten();
            let matched = matched
                .filter(|&(id, &last)| answers(id) && last.is_some() && last >= metrics.purged);
            Vec::from_iter(matched.map(|(&id, &last)| (id, last)))
        });
        let lacks_little =
            |&(_, last): &_| self.log.totals_after(last).stream_bytes < CAUGHT_UP_BYTES;
        others.into_iter().filter(lacks_little).map(|(id, _)| id).chain([self.id()]).collect()
    }

    /// Gives each learner its vote, once it has caught up.
    pub(super) async fn promote_learners(self: Arc<Self>) {
        loop {
            sleep(5 * TICK).await;
            let is_voter = |id: &MemberId| self.raft.voter_ids().any(|voter| voter == *id);
            let is_observer = |id: &MemberId| self.machine.summary().observers.contains(id);
            let is_due = |id: &MemberId| *id != self.id() && !is_voter(id) && !is_observer(id);
            // A leader that has yet to be promoted may not have applied who the observers are.
            let Some(id) = self.caught_up().into_iter().find(is_due).filter(|_| self.is_promoted())
            else {
                continue;
            };
            let promoted = self.change_membership(|membership| {
                membership.voters[0].insert(id);
                Ok(())
            });
            match promoted.await {
                Ok(()) => tracing::info!(%id, "a member has caught up, and now votes"),
                Err(error) => tracing::debug!(%id, %error, "cannot give a member its vote yet"),
            }
        }
    }

    async fn change_membership(
        &self,
        change: impl FnOnce(&mut PlainMembership) -> Result<()>,
    ) -> Result<()> {
        let old = self.observe(|metrics| metrics.membership_config.clone());
        let mut new = PlainMembership::from(old.membership());
        change(&mut new)?;
        let gone = || Error::new(ErrorKind::NotFound, "the member has been removed meanwhile");
        let new = new.checked().ok_or_else(gone)?;
        let unchanged = Precondition::LastMembershipLogId { last_membership_log_id: *old.log_id() };
        committed(self.raft.append_membership(new, EntryPayload::Blank, [unchanged]))
            .await
            .map(drop)
    }

    /// Has another voter lead, and returns once it does.
    pub(super) async fn hand_over(&self) -> Result<()> {
        let candidates = self.caught_up();
        let is_fit = |id: &MemberId| *id != self.id() && candidates.contains(id);
        // Among equals it goes round, so that it reaches one that can lead if there is any.
        let matched = |id: &MemberId| {
            let last = self.observe(|metrics| *metrics.replication.as_ref()?.get(id)?);
            (last, *id > self.id(), Reverse(*id))
        };
        let Some(successor) = self.raft.voter_ids().filter(is_fit).max_by_key(matched) else {
            let message = "no other voter is running and up to date, so none could lead";
            return Err(Error::new(ErrorKind::InUse, message));
        };
        if let Some(replica) = self.keeper.replica().filter(|_| self.is_promoted()) {
            // If this fails, the commits that were under way are told so.
            let _ = self.keeper.on_lane(move |_| replica.resign()).await;
        }
        let _ = self.raft.trigger().transfer_leader(successor).await;
        self.keeper.depose("it has handed over");
        let succeeded = within(COMMIT_LIMIT, async {
            while self.leader().is_none_or(|(id, _)| id == self.id()) {
                sleep(TICK).await;
            }
            Ok(())
        });
        let failed =
            |_| Error::new(ErrorKind::Io, format!("member {successor} has not taken over"));
        succeeded.await.map_err(failed)
    }
}

fn unknown(id: MemberId) -> Error {
    Error::new(ErrorKind::NotFound, format!("there is no member {id}"))
}
