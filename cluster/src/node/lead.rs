//! Leading: from an election, through the kernel's promotion, to its deposition.
//!
//! - **N3** A leader whose lease has lapsed refuses entries, and may then take later ones. So after
//!   any refusal, all groups that are not committed are proposed again, in order.
//! - **N4** A leader is deposed by a higher term, or by 3 s without a quorum.
//! - **N6** A round asks a quorum afresh. No lease will do, since a process can be stopped.
//! - **N7** Promotion first applies a fresh blank entry, which settles all earlier ones.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use koda_kernel::Result;
use openraft::impls::ProgressResponder;
use openraft::{Instant as _, ReadPolicy};
use tokio::time::{Instant, sleep};

use super::tenure::Tenure;
use super::{Node, TICK};
use crate::base::types::Group;
use crate::raft::types::{Command, Leader};

const QUORUM_LIMIT: Duration = Duration::from_secs(3);
const RETRY_INTERVAL: Duration = Duration::from_millis(10);

impl Node {
    /// Has the kernel lead whenever this member does.
    pub(super) async fn lead_when_elected(self: Arc<Self>) {
        loop {
            if let Some(leader) = self.own_leadership() {
                let why = tokio::select! {
                    biased;
                    why = self.await_loss(leader) => why,
                    Err(error) = self.lead(leader) => error.to_string(),
                };
                self.keeper.depose(&why);
            }
            sleep(TICK).await;
        }
    }

    /// The term in which Raft has this member lead, if it does.
    pub(super) fn own_leadership(&self) -> Option<Leader> {
        self.raft.as_leader().ok().map(|leader| *leader.leader_id())
    }

    async fn await_loss(&self, leader: Leader) -> String {
        let began = Instant::now();
        loop {
            sleep(TICK).await;
            if self.own_leadership() != Some(leader) {
                return "there has been an election".into();
            }
            let silence = self.observe(|metrics| {
                let is_alone = metrics.membership_config.voter_ids().eq([self.id()]);
                let answered = metrics.last_quorum_acked.map(|at| at.into_inner().elapsed());
                answered.map_or(began.elapsed(), |ago| ago.min(began.elapsed()))
                    * u32::from(!is_alone)
            });
            if silence > QUORUM_LIMIT {
                return "no majority has answered it for 3 s".into();
            }
        }
    }

    /// It returns only if the tenure cannot go on.
    async fn lead(&self, leader: Leader) -> Result<Infallible> {
        let (tenure, promoted) = loop {
            let blank = self.raft.write_blank().await;
            if blank.is_ok_and(|blank| blank.log_id.leader_id == leader) {
                self.keeper.on_lane(|_| Ok(())).await?;
                let position = self.machine.summary().position;
                if let Some(begun) = self.keeper.begin_tenure(position)? {
                    break begun;
                }
            }
            sleep(TICK).await;
        };
        let supervise = async {
            promoted.await?;
            tracing::info!(term = leader.term, "this member leads");
            while self.keeper.leader_by(&tenure).is_some() {
                sleep(TICK).await;
            }
            Err(koda_kernel::Error::new(koda_kernel::ErrorKind::NotLeader, "it has been deposed"))
        };
        tokio::select! {
            biased;
            never = self.propose_groups(leader, &tenure) => match never {},
            never = self.answer_rounds(&tenure) => match never {},
            ended = supervise => ended,
        }
    }

    /// All proposals come from this one task, so that they keep their order.
    async fn propose_groups(&self, leader: Leader, tenure: &Tenure) -> Infallible {
        let mut in_flight = VecDeque::<(Group, BoxFuture<'static, bool>)>::new();
        loop {
            tokio::select! {
                biased;
                Some(is_committed) = async { Some((&mut in_flight.front_mut()?.1).await) } => {
                    if is_committed {
                        in_flight.pop_front();
                        continue;
                    }
                    sleep(RETRY_INTERVAL).await;
                    for (group, verdict) in &mut in_flight {
                        *verdict = self.propose(leader, group.clone()).await;
                    }
                }
                group = tenure.next_group() => {
                    in_flight.push_back((group.clone(), self.propose(leader, group).await));
                }
            }
        }
    }

    /// Gives a future of whether the entry has been committed. One that has not may be yet.
    async fn propose(&self, leader: Leader, group: Group) -> BoxFuture<'static, bool> {
        let (responder, verdict) = ProgressResponder::complete_only();
        // If Raft has stopped, the responder is dropped.
        let write = self.raft.write(Command::Group(group));
        let _ = write.with_leader(leader).responder(responder).await;
        verdict.map(|verdict| matches!(verdict, Ok(Ok(_)))).boxed()
    }

    async fn answer_rounds(&self, tenure: &Arc<Tenure>) -> Infallible {
        loop {
            tenure.wants_round.notified().await;
            while self.raft.ensure_linearizable(ReadPolicy::ReadIndex).await.is_err() {
                sleep(RETRY_INTERVAL).await;
            }
            // All that is committed has been applied by now. Had another leader come between, its
            // first group would have ended the tenure.
            self.keeper.leader_by(tenure).inspect(koda_kernel::Replica::confirmed);
        }
    }
}
