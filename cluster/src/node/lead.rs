//! Leading: from an election, through the kernel's promotion, to its deposition.
//!
//! - **N3** A leader whose lease has lapsed refuses entries, and may then take later ones. So after
//!   any refusal, all groups that are not committed are proposed again, in order.
//! - **N4** A leader is deposed by a higher term, or by 3 s without a quorum. So it is by 10 s in
//!   which a quorum answers but commits nothing, so that no commit waits for ever.
//! - **N6** A round asks a quorum afresh. No lease will do, since a process can be stopped.
//! - **N7** Promotion first applies a fresh blank entry, which settles all earlier ones.
//! - **N13** A leader that has no room to lead, or cannot mend a page yet, hands over. One whose
//!   promotion fails otherwise stops. Nobody would stand against either.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use koda_kernel::{Error, ErrorKind, Result};
use openraft::impls::ProgressResponder;
use openraft::{Instant as _, ReadPolicy};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use super::tenure::Tenure;
use super::{Node, TICK};
use crate::base::types::Group;
use crate::raft::types::{Command, Leader};

const QUORUM_LIMIT: Duration = Duration::from_secs(3);
const STALL_LIMIT: Duration = Duration::from_secs(10);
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
                if self.hand_over().await.is_err() && self.keeper.damage().is_some() {
                    sleep(20 * TICK).await;
                }
            }
            sleep(TICK).await;
        };
        let supervise = async {
            if let Err(error) = promoted.await {
                if error.is_shortage()
                    || error.kind() == ErrorKind::NotLeader
                        && self.keeper.leader_by(&tenure).is_some()
                {
                    let _ = self.hand_over().await;
                } else if self.keeper.leader_by(&tenure).is_some() {
                    // Its next try would fail too, as when the undo needs a page that no member has.
                    self.keeper.stop(error.clone());
                }
                return Err(error);
            }
            tracing::info!(term = leader.term, "this member leads");
            while self.keeper.leader_by(&tenure).is_some() {
                if self.log.is_waiting_for_room() {
                    let _ = self.hand_over().await;
                }
                sleep(TICK).await;
            }
            Err(Error::new(ErrorKind::NotLeader, "it has been deposed"))
        };
        tokio::select! {
            biased;
            stalled = self.propose_groups(leader, &tenure) => Err(stalled),
            never = self.answer_rounds(&tenure) => match never {},
            ended = supervise => ended,
        }
    }

    /// All proposals come from this one task, so that they keep their order. It returns only if they
    /// have stalled.
    async fn propose_groups(&self, leader: Leader, tenure: &Tenure) -> Error {
        let mut in_flight = VecDeque::<(Group, BoxFuture<'static, bool>)>::new();
        let mut looks = interval(TICK);
        // Counted in looks, so that a time in which the process was stopped counts as one.
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut stalled = Duration::ZERO;
        loop {
            // The others could commit far ahead of its own disk, and all that would wait in memory.
            let has_room = self.log.unwritten_bytes() < self.host.settings().max_backlog_bytes;
            tokio::select! {
                biased;
                Some(is_committed) = async { Some((&mut in_flight.front_mut()?.1).await) } => {
                    if is_committed {
                        in_flight.pop_front();
                        stalled = Duration::ZERO;
                        continue;
                    }
                    sleep(RETRY_INTERVAL).await;
                    stalled += RETRY_INTERVAL;
                    for (group, verdict) in &mut in_flight {
                        *verdict = self.propose(leader, group.clone()).await;
                    }
                }
                group = tenure.next_group(), if has_room => {
                    in_flight.push_back((group.clone(), self.propose(leader, group).await));
                }
                _ = looks.tick() => stalled += TICK * u32::from(!in_flight.is_empty() || !has_room),
            }
            if stalled > STALL_LIMIT {
                return Error::new(ErrorKind::NotLeader, "nothing has been committed for 10 s");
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
