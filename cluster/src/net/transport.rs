//! The network as openraft calls it. Each call is timed out here, since openraft does not do that.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};
use koda_kernel::{Error, Result};
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::{
    Backoff, NetBackoff, NetSnapshot, NetStreamAppend, NetTransferLeader, NetVote, RPCOption,
    RaftNetworkFactory,
};
use openraft::raft::{
    AppendEntriesRequest, AppendResult, SnapshotResponse, TransferLeaderRequest,
    TransferLeaderResponse, VoteRequest, VoteResponse,
};
use tokio::time::{Instant, sleep, sleep_until};

use super::channel::{Channel, timed_out, within};
use super::dialer::Dialer;
use super::message::{Reply, Request};
use crate::base::types::{MemberId, Peer};
use crate::raft::machine::Snapshot;
use crate::raft::summary::Summary;
use crate::raft::types::{Types, Vote};

/// How long to wait for a heartbeat's answer, or a vote. No other heartbeat is sent meanwhile.
const PROMPT_LIMIT: Duration = Duration::from_millis(400);
/// How long entries may go unanswered. A follower that is behind in applying holds them back (N9).
const DATA_LIMIT: Duration = Duration::from_secs(5);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// The most requests in flight to one member, and about the most that they hold.
const WINDOW: usize = 16;
const WINDOW_BYTES: usize = 4 << 20;

type Failure = RPCError<Types>;

fn unreachable(error: Error) -> Failure {
    Unreachable::new(&error).into()
}

pub(crate) struct Transport(pub Arc<Dialer>);

impl RaftNetworkFactory<Types> for Transport {
    type Network = Client;

    async fn new_client(&mut self, id: MemberId, peer: &Peer) -> Client {
        Client { dialer: self.0.clone(), id, peer: peer.clone(), limit: DATA_LIMIT, channel: None }
    }

    async fn new_heartbeat_client(&mut self, id: MemberId, peer: &Peer) -> Client {
        Client { limit: PROMPT_LIMIT, ..self.new_client(id, peer).await }
    }
}

pub(crate) struct Client {
    dialer: Arc<Dialer>,
    id: MemberId,
    peer: Peer,
    limit: Duration,
    /// It is taken out for each use, so that one which is cut short leaves none behind.
    channel: Option<Channel>,
}

impl Client {
    async fn take_channel(&mut self) -> Result<Channel> {
        self.dialer.check_not_barred()?;
        match self.channel.take().filter(Channel::is_idle) {
            Some(channel) => Ok(channel),
            None => self.dialer.dial(self.id, &self.peer).await,
        }
    }

    async fn call(&mut self, request: Request) -> Result<Reply> {
        let mut channel = self.take_channel().await?;
        let reply = channel.call(request, self.limit).await?;
        self.channel = Some(channel);
        Ok(reply)
    }

    async fn canvass(
        &mut self,
        request: VoteRequest<Types>,
        is_trial: bool,
    ) -> Result<VoteResponse<Types>, Failure> {
        let reply = self.call(Request::Vote { ballot: request.into(), is_trial }).await;
        reply.and_then(Reply::into_vote).map_err(unreachable)
    }
}

impl NetVote<Types> for Client {
    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, Failure> {
        self.canvass(request, false).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, Failure> {
        self.canvass(request, true).await
    }
}

impl NetTransferLeader<Types> for Client {
    /// The leader goes by who is elected, so it has no use for a refusal.
    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, Failure> {
        let from = (*request.from_leader()).into();
        let last = request.last_log_id().map(|&last| last.into());
        let reply = self.call(Request::TakeOver { from, to: *request.to_node_id(), last }).await;
        reply.map(|_| Ok(())).map_err(unreachable)
    }
}

impl NetSnapshot<Types> for Client {
    type SnapshotData = Summary;

    /// The member fetches the journal that it lacks by itself, and is asked until it has (N14).
    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let install = async {
            loop {
                let address = self.dialer.identity.address.clone();
                let summary = snapshot.snapshot.clone();
                match self.call(Request::Install { vote: vote.into(), address, summary }).await? {
                    Reply::Installed(Some(vote)) => return Ok(SnapshotResponse::new(vote.into())),
                    Reply::Installed(None) => sleep(RETRY_INTERVAL).await,
                    other => return Err(other.into_error()),
                }
            }
        };
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            outcome = install => outcome.map_err(|error: Error| Unreachable::new(&error).into()),
        }
    }
}

impl NetBackoff<Types> for Client {
    fn backoff(&self) -> Option<Backoff> {
        Some(Backoff::new(std::iter::repeat(RETRY_INTERVAL)))
    }
}

impl NetStreamAppend<Types> for Client {
    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        _: RPCOption,
    ) -> BoxFuture<'s, Result<BoxStream<'s, Result<AppendResult<Types>, Failure>>, Failure>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        Box::pin(async move {
            self.channel = Some(self.take_channel().await.map_err(unreachable)?);
            let requests = Some(requests.boxed());
            let pipeline = Pipeline { client: self, requests, in_flight: VecDeque::new() };
            let replies = stream::unfold(Some(pipeline), |pipeline| async {
                let mut pipeline = pipeline?;
                let reply = pipeline.next().await.transpose()?;
                let goes_on = matches!(reply, Ok(Ok(_)));
                Some((reply.map_err(unreachable), goes_on.then_some(pipeline)))
            });
            Ok(replies.boxed())
        })
    }
}

/// Sends entries without waiting for the answers to earlier ones.
struct Pipeline<'a> {
    client: &'a mut Client,
    /// `None` once they have ended.
    requests: Option<BoxStream<'static, AppendEntriesRequest<Types>>>,
    /// The length of each, and when its answer is overdue.
    in_flight: VecDeque<(usize, Instant)>,
}

impl Pipeline<'_> {
    /// The next answer, or nothing once all have come.
    async fn next(&mut self) -> Result<Option<AppendResult<Types>>> {
        let Client { channel, limit, dialer, .. } = &mut *self.client;
        let channel = channel.as_mut().expect("a pipeline starts with a channel");
        while self.requests.is_some() || !self.in_flight.is_empty() {
            let bytes: usize = self.in_flight.iter().map(|&(len, _)| len).sum();
            let has_room = self.in_flight.len() < WINDOW && bytes < WINDOW_BYTES;
            let requests = self.requests.as_mut().filter(|_| has_room);
            let overdue = self.in_flight.front().map(|&(_, overdue)| overdue);
            tokio::select! {
                biased;
                reply = channel.receive::<Reply>() => {
                    self.in_flight.pop_front();
                    return reply?.into_append_result().map(Some);
                }
                Some(request) = async { Some(requests?.next().await) } => match request {
                    // openraft purges nothing while a member is being sent what is to go (N15).
                    Some(request) if !request.entries.is_empty() && dialer.log.is_past_keeping(request.prev_log_id) => {
                        return Err(timed_out());
                    }
                    Some(request) => {
                        let len = within(*limit, channel.send(Request::Append(request.into()))).await?;
                        self.in_flight.push_back((len, Instant::now() + *limit));
                    }
                    None => self.requests = None,
                },
                Some(()) = async { sleep_until(overdue?).await; Some(()) } => return Err(timed_out()),
            }
        }
        Ok(None)
    }
}
