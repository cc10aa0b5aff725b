//! Answering the requests on one connection.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use koda_kernel::{Error, ErrorKind, Result};
use openraft::errors::Fatal;
use openraft::raft::{AppendEntriesRequest, AppendResult, TransferLeaderRequest};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::Node;
use super::admission::Guest;
use super::catch_up::Outbox;
use crate::base::host::{Link, stopped};
use crate::base::types::{Key, MemberId, Peer};
use crate::net::channel::{Channel, hung_up, within};
use crate::net::message::{Reply, Request, malformed};
use crate::raft::types::Types;

const GREETING_LIMIT: Duration = Duration::from_secs(5);
/// A connection that has been silent this long is taken for dead. A live caller makes another.
const IDLE_LIMIT: Duration = Duration::from_secs(600);
/// The same during a copy, which keeps any other waiting.
const COPY_IDLE_LIMIT: Duration = Duration::from_secs(60);
const BACKLOG_INTERVAL: Duration = Duration::from_millis(2);
/// The most appends on one connection that may wait for their answers.
const MAX_APPENDS: usize = 64;

/// The appends of one connection, which openraft takes in order and answers once they are written.
struct Appends {
    requests: mpsc::UnboundedSender<AppendEntriesRequest<Types>>,
    /// It ends after the first refusal.
    results: BoxStream<'static, Result<AppendResult<Types>, Fatal<Types>>>,
    unanswered: usize,
}

impl Appends {
    fn new(node: &Node) -> Self {
        let (requests, mut queue) = mpsc::unbounded_channel();
        let queue = stream::poll_fn(move |context| queue.poll_recv(context));
        Self { requests, results: node.raft.stream_append(queue).boxed(), unanswered: 0 }
    }
}

struct Connection {
    node: Arc<Node>,
    channel: Channel,
    guest: Guest,
    key: Key,
    appends: Option<Appends>,
    copy: Option<Outbox>,
}

impl Node {
    /// Answers the greeting on `link`, calls `admitted` if that has gone well, and then answers
    /// requests until the connection ends. Whatever is wrong with those only ends it.
    pub async fn serve(self: Arc<Self>, link: Link, admitted: impl FnOnce() + Send) {
        let key = link.key;
        match within(GREETING_LIMIT, self.admit(link)).await {
            Ok((channel, guest)) => {
                admitted();
                let connection =
                    Connection { node: self, channel, guest, key, appends: None, copy: None };
                let Err(error) = connection.run().await;
                tracing::debug!(%error, "a member's connection has ended");
            }
            Err(error) => tracing::debug!(%error, "a caller has not been admitted"),
        }
    }

    /// Whether a follower may take more entries (N9).
    fn has_room(&self) -> bool {
        let limit = self.host.settings().max_backlog_bytes;
        self.keeper.unapplied_bytes() < limit && self.log.unwritten_bytes() < limit
    }
}

impl Connection {
    async fn run(mut self) -> Result<std::convert::Infallible> {
        loop {
            let unanswered = self.appends.as_ref().map_or(0, |appends| appends.unanswered);
            let results = self.appends.as_mut().map(|appends| &mut appends.results);
            let limit = if self.copy.is_some() { COPY_IDLE_LIMIT } else { IDLE_LIMIT };
            tokio::select! {
                biased;
                Some(result) = async { Some(results?.next().await) } => self.answer_append(result).await?,
                request = within(limit, self.channel.receive()), if unanswered < MAX_APPENDS => {
                    self.take(request?).await?
                }
            }
        }
    }

    async fn take(&mut self, request: Request) -> Result<()> {
        self.node.keeper.stopped().map_or(Ok(()), Err)?;
        self.node.dialer.check_not_barred()?;
        let reply = match (self.guest, request) {
            (Guest::Member(id) | Guest::Joining(id), _) if !self.node.knows(id, self.key) => {
                return Err(Error::new(
                    ErrorKind::NotFound,
                    format!("member {id} has been removed"),
                ));
            }
            (Guest::Member(id), Request::Append(append)) => {
                return self.append(append.checked(id).ok_or_else(malformed)?).await;
            }
            (guest, request) => {
                self.answer_appends().await?;
                let answer = match (guest, request) {
                    (Guest::Member(id), request)
                    | (Guest::Joining(id), request @ Request::Piece { .. }) => {
                        self.answer(id, request).await
                    }
                    (Guest::Newcomer(digest), Request::Redeem) => {
                        self.node.redeem(digest, self.key).await
                    }
                    (Guest::Newcomer(_) | Guest::Joining(_), _) => return Err(malformed()),
                };
                answer.unwrap_or_else(|error| Reply::Failed(error.into()))
            }
        };
        if let Reply::Redeemed(newcomer, _) = &reply {
            self.guest = Guest::Joining(newcomer.id);
        }
        within(IDLE_LIMIT, self.channel.send(reply)).await.map(drop)
    }

    async fn append(&mut self, request: AppendEntriesRequest<Types>) -> Result<()> {
        while !request.entries.is_empty() && !self.node.has_room() {
            self.answer_appends().await?;
            self.node.keeper.stopped().map_or(Ok(()), Err)?;
            if self.channel.is_closed() {
                return Err(hung_up());
            }
            sleep(BACKLOG_INTERVAL).await;
        }
        let appends = self.appends.get_or_insert_with(|| Appends::new(&self.node));
        appends.unanswered += 1;
        appends.requests.send(request).map_err(|_| stopped())
    }

    /// Waits until every append so far has been answered.
    async fn answer_appends(&mut self) -> Result<()> {
        while let Some(appends) = self.appends.as_mut().filter(|appends| appends.unanswered > 0) {
            let result = appends.results.next().await;
            self.answer_append(result).await?;
        }
        Ok(())
    }

    async fn answer_append(
        &mut self,
        result: Option<Result<AppendResult<Types>, Fatal<Types>>>,
    ) -> Result<()> {
        let result = result.and_then(Result::ok).ok_or_else(stopped)?;
        let appends = self.appends.as_mut().expect("the result came from them");
        appends.unanswered -= 1;
        let is_abandoned = result.is_err() && appends.unanswered > 0;
        self.appends.take_if(|_| result.is_err());
        within(IDLE_LIMIT, self.channel.send(Reply::from(result))).await?;
        // The appends behind a refused one get no answers, so no later reply could be told apart.
        if is_abandoned { Err(malformed()) } else { Ok(()) }
    }

    async fn answer(&mut self, caller: MemberId, request: Request) -> Result<Reply> {
        let Node { raft, .. } = &*self.node;
        match request {
            Request::Vote { ballot, is_trial } => {
                let ballot = ballot.checked(caller).ok_or_else(malformed)?;
                let vote =
                    if is_trial { raft.pre_vote(ballot).await } else { raft.vote(ballot).await };
                vote.map(Reply::from).map_err(|_| stopped())
            }
            Request::TakeOver { from, to, last } if from.candidate == caller => {
                let request = TransferLeaderRequest::new(from.into(), to, last.map(Into::into));
                let taken = raft.handle_transfer_leader(request).await.map_err(|_| stopped())?;
                Ok(Reply::Yes(taken.is_ok()))
            }
            Request::Install { vote, address, summary }
                if vote.candidate == caller && vote.is_elected =>
            {
                self.node.install(vote, Peer { address, key: self.key }, summary).await
            }
            Request::Fetch(position) => self.node.give_stretch(position).await,
            Request::Piece { number, journal_from } => {
                self.node.give_piece(&mut self.copy, number, journal_from).await
            }
            Request::Round { floor } => self.node.answer_round(caller, floor).await,
            Request::Question(question) => self.node.answer_question(question).await,
            Request::Errand(errand) => self.node.run_errand(errand).await,
            Request::Vouch(id, key) => Ok(Reply::Yes(self.node.knows(id, key))),
            Request::Order(order) => self.node.obey_as_leader(order).await,
            Request::Append(_)
            | Request::Redeem
            | Request::TakeOver { .. }
            | Request::Install { .. } => Err(malformed()),
        }
    }
}
