//! What an operator asks of any running member. Most of it is passed on to the leader.

use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use openraft::Instant as _;
use tokio::time::{Instant, sleep};

use super::{Node, TICK};
use crate::base::types::{MemberStatus, Status};
use crate::net::channel::within;
use crate::net::message::{Order, Outcome, Reply, Request};

/// How long an order waits for there to be a leader, and then for that to answer.
const LEADER_LIMIT: Duration = Duration::from_secs(10);
const ANSWER_LIMIT: Duration = Duration::from_secs(15);
/// The status waits less, since it is most wanted when something is wrong.
const STATUS_LIMIT: Duration = Duration::from_secs(1);

impl Node {
    /// Carries out `order`, here or at the leader.
    pub async fn obey(&self, order: Order) -> Result<Outcome> {
        match order {
            Order::Handover if self.own_leadership().is_none() => Ok(Outcome::Done),
            Order::Handover => self.hand_over().await.map(|()| Outcome::Done),
            Order::Status => {
                Ok(Outcome::Status(match within(STATUS_LIMIT, self.ask_leader(&order)).await {
                    Ok(Outcome::Status(status)) => Status { member: self.id(), ..status },
                    _ => Status { leader: None, ..self.status() },
                }))
            }
            Order::Invite { .. } | Order::SetObserver { .. } | Order::Remove(_) => {
                let began = Instant::now();
                loop {
                    match self.ask_leader(&order).await {
                        Err(error)
                            if error.kind() == ErrorKind::NotLeader
                                && began.elapsed() < LEADER_LIMIT =>
                        {
                            sleep(5 * TICK).await
                        }
                        outcome => return outcome,
                    }
                }
            }
        }
    }

    /// It fails with [`NotLeader`](ErrorKind::NotLeader) if nothing was done.
    async fn ask_leader(&self, order: &Order) -> Result<Outcome> {
        let reply = match self.leader() {
            None => Reply::Elsewhere(None),
            Some((id, _)) if id == self.id() => self.obey_as_leader(order.clone()).await?,
            Some((id, peer)) => {
                let dialled = self.dialer.dial(id, &peer).await;
                let mut channel =
                    dialled.map_err(|cause| Error::new(ErrorKind::NotLeader, cause))?;
                channel.call(Request::Order(order.clone()), ANSWER_LIMIT).await?
            }
        };
        match reply {
            Reply::Outcome(outcome) => Ok(outcome),
            Reply::Elsewhere(_) => Err(Error::new(
                ErrorKind::NotLeader,
                "the cluster has no leader: a majority of its voters must be running",
            )),
            other => Err(other.into_error()),
        }
    }

    pub(super) async fn obey_as_leader(&self, order: Order) -> Result<Reply> {
        if !self.is_promoted() {
            return Ok(Reply::Elsewhere(None));
        }
        Ok(Reply::Outcome(match order {
            Order::Status => Outcome::Status(self.status()),
            Order::Invite { address, is_observer } => {
                Outcome::Ticket(self.invite(address, is_observer).await?)
            }
            Order::SetObserver { id, is_observer } => {
                self.set_observer(id, is_observer).await.map(|()| Outcome::Done)?
            }
            Order::Remove(id) => self.remove(id).await.map(|()| Outcome::Done)?,
            Order::Handover => self.hand_over().await.map(|()| Outcome::Done)?,
        }))
    }

    /// The cluster as this member sees it, which knows of lags only if it leads.
    fn status(&self) -> Status {
        let metrics = self.observe(Clone::clone);
        let voters = Vec::from_iter(metrics.membership_config.voter_ids());
        let members = metrics.membership_config.nodes().map(|(&id, peer)| {
            let matched = metrics.replication.as_ref().and_then(|all| *all.get(&id)?);
            let heard = metrics.heartbeat.as_ref().and_then(|all| *all.get(&id)?);
            let is_leader = id == self.id() && metrics.state.is_leader();
            let own = is_leader.then_some((0, Duration::ZERO));
            MemberStatus {
                id,
                address: peer.address.clone(),
                voter: voters.contains(&id),
                observer: self.machine.summary().observers.contains(&id),
                lag_bytes: own
                    .map(|own| own.0)
                    .or(matched.map(|_| self.log.totals_after(matched).stream_bytes)),
                silent_for: own.map(|own| own.1).or(heard.map(|at| at.into_inner().elapsed())),
            }
        });
        let members = members.collect();
        Status {
            member: self.id(),
            leader: metrics.current_leader,
            term: metrics.current_term,
            members,
        }
    }
}
