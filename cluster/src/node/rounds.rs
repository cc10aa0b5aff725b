//! Reads on a follower.
//!
//! **N21** A follower asks the leader what is committed, and at the same time asks the voters whom
//! they follow. If a majority has no later leader, that answer takes in every commit that was
//! acknowledged before the asking. Of three voters, the follower and the leader are a majority by
//! themselves. Either way it is one round trip.
//!
//! ```text
//! follower ── floor ──► leader     what is committed, and who votes
//!          ───────────► voter      its vote
//! ```
//!
//! A round is made ten times a second even if nobody waits, for the readers that allow staleness. It
//! also tells the leader the follower's *floor*, which puts off the purges that its snapshots need.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use koda_kernel::Result;
use koda_wal::Lsn;
use openraft::ReadPolicy;
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use super::{Node, TICK};
use crate::base::host::stopped;
use crate::base::types::{MemberId, Peer};
use crate::net::message::{Lead, Reply, Request};
use crate::raft::types::{LogId, PlainVote, Vote};

const ROUND_INTERVAL: Duration = Duration::from_millis(100);
/// It must allow for a new connection to a distant site.
const ROUND_LIMIT: Duration = Duration::from_secs(2);
/// The most rounds that may wait for this member to catch up.
const MAX_UNAPPLIED: usize = 64;

impl Node {
    pub(super) async fn make_rounds(&self) {
        let freshness = &self.relay.freshness;
        // Asking goes on while applying is behind, or the floor would lapse.
        let (answered, mut unapplied) = mpsc::channel(MAX_UNAPPLIED);
        let ask = async {
            loop {
                let _ = timeout(ROUND_INTERVAL, freshness.wants_round.notified()).await;
                let round = freshness.begin_round();
                let committed = self.find_committed().await;
                if committed.is_none_or(|log_id| answered.try_send((round, log_id)).is_err()) {
                    sleep(TICK).await;
                    if freshness.is_awaited() {
                        freshness.wants_round.notify_one();
                    }
                }
            }
        };
        let apply = async {
            while let Some((round, log_id)) = unapplied.recv().await {
                // If the member is stopping, its upkeep finds out why.
                if let Ok(lsn) = self.await_applied(log_id).await {
                    freshness.finish_round(round, lsn);
                }
            }
        };
        tokio::select! { biased; () = apply => {}, () = ask => {} }
    }

    /// An entry that comes after every commit that has been acknowledged so far.
    async fn find_committed(&self) -> Option<LogId> {
        let leader = self.leader()?;
        let ask = async {
            if leader.0 != self.id() {
                return self.ask_around(&leader).await;
            }
            self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await.ok()?;
            self.machine.summary().applied.map(LogId::from)
        };
        // A leader that hangs must not hold up the round with the next.
        let is_replaced = async {
            while self.leader().is_some_and(|(id, _)| id == leader.0) {
                sleep(TICK).await;
            }
        };
        tokio::select! {
            biased;
            committed = timeout(ROUND_LIMIT, ask) => committed.ok().flatten(),
            () = is_replaced => None,
        }
    }

    async fn ask_around(&self, (leader, _): &(MemberId, Peer)) -> Option<LogId> {
        let mut membership = self.membership();
        let voters = membership.voters.pop()?;
        let are_enough = 2 * (1 + usize::from(voters.contains(&self.id()))) > voters.len();
        let is_asked = |id: &MemberId| id == leader || (!are_enough && voters.contains(id));
        membership.peers.retain(|id, _| *id != self.id() && is_asked(id));
        let floor = self.keeper.replica().map(|replica| replica.floor().get());
        let mut turns = self.round_turns.lock().clone();
        turns.retain(|id, _| membership.peers.contains_key(id));
        membership.peers.keys().for_each(|&id| _ = turns.entry(id).or_default());
        *self.round_turns.lock() = turns.clone();
        let ask = |(id, peer): (MemberId, Peer)| {
            let (dialer, turn) = (self.dialer.clone(), turns[&id].clone());
            async move {
                // A call that is not needed in the end runs on, so that its connection is kept. The
                // next waits for it, or calls to a silent voter would pile up.
                let turn = turn.lock_owned().await;
                let call = async move {
                    let _turn = turn;
                    (id, dialer.call((id, &peer), Request::Round { floor }, ROUND_LIMIT).await)
                };
                tokio::spawn(call).await
            }
        };
        let mut replies = FuturesUnordered::from_iter(membership.peers.into_iter().map(ask));
        let mut votes = BTreeMap::from([(self.id(), self.log.vote())]);
        let mut found = None;
        while let Some(joined) = replies.next().await {
            match joined.ok()? {
                (id, Ok(Reply::Round { vote, lead })) if id != *leader || lead.is_some() => {
                    votes.insert(id, vote);
                    found = found.or(lead.filter(|_| id == *leader));
                }
                (id, _) if id == *leader => return None,
                _ => {}
            }
            if let Some(lead) = found.as_ref().filter(|lead| is_upheld(lead, &votes)) {
                return Some(lead.committed.into());
            }
        }
        None
    }

    /// Returns where the journal ends once the kernel has `log_id`.
    async fn await_applied(&self, log_id: LogId) -> Result<u64> {
        if self.machine.summary().applied.is_none_or(|applied| applied.index < log_id.index) {
            let wait = self.raft.wait(None);
            wait.applied_index_at_least(Some(log_id.index), "").await.map_err(|_| stopped())?;
        }
        let lsn = self.machine.summary().position.lsn;
        while !self.keeper.has_applied(lsn) {
            if !self.keeper.on_lane(move |keeper| Ok(keeper.has_applied(lsn))).await? {
                sleep(TICK).await;
            }
        }
        Ok(lsn)
    }

    pub(super) async fn answer_round(&self, caller: MemberId, floor: Option<u64>) -> Result<Reply> {
        let own = self.id();
        let lead = match self.own_leadership() {
            None => None,
            Some(_) => {
                self.keeper.tenure().inspect(|tenure| tenure.note_floor(caller, floor));
                self.pass_floor_on();
                let lead = self.raft.with_raft_state(move |state| {
                    let (vote, committed) = (state.vote_ref(), *state.cluster_committed()?);
                    let voters = state.membership_state.effective().voter_ids().collect();
                    let leads = vote.committed && vote.leader_id.node_id == own;
                    (leads && committed.leader_id == vote.leader_id)
                        .then(|| Lead { committed: committed.into(), voters })
                });
                lead.await.map_err(|_| stopped())?
            }
        };
        Ok(Reply::Round { vote: self.log.vote(), lead })
    }

    /// Tells a leader's kernel the lowest floor of its followers.
    pub(super) fn pass_floor_on(&self) {
        let Some(tenure) = self.keeper.tenure() else { return };
        let others = self.relay.others.lock().clone().unwrap_or_default();
        let floor = Lsn::new(tenure.floor(others.into_iter().map(MemberId::from)));
        self.keeper.leader_by(&tenure).inspect(|leader| leader.set_floor(floor));
    }
}

/// Whether a majority of the voters have had no later leader than the one that told of `lead`.
fn is_upheld(lead: &Lead, votes: &BTreeMap<MemberId, Option<PlainVote>>) -> bool {
    let leader = LogId::from(lead.committed).leader_id;
    let is_no_later =
        |vote: &Option<PlainVote>| vote.is_none_or(|it| Vote::from(it).leader_id <= leader);
    let loyal = lead.voters.iter().filter(|id| votes.get(id).is_some_and(is_no_later));
    2 * loyal.count() > lead.voters.len()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::raft::types::PlainLogId;

    #[test]
    fn n21_only_voters_with_no_later_leader_uphold_a_lead() {
        let committed = PlainLogId { term: 4, leader: 1.into(), index: 9 };
        let lead = Lead { committed, voters: [1, 2, 3].map(MemberId::from).into() };
        let upholds = |id: u64, term, candidate: u64| {
            let vote = |term, candidate| Some(PlainVote { term, candidate, is_elected: true });
            is_upheld(
                &lead,
                &[(1.into(), vote(4, 1.into())), (id.into(), vote(term, candidate.into()))].into(),
            )
        };
        assert!(upholds(2, 4, 1) && upholds(2, 3, 3));
        assert!(!upholds(2, 5, 3) && !upholds(2, 4, 3) && !upholds(4, 4, 1));
    }
}
