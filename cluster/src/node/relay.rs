//! The kernel's way to the other members. Its threads block here, while the async thread makes the
//! calls.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use koda_kernel::{Answers, Error, ErrorKind, Peers, Result};
use koda_wal::Lsn;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::freshness::Freshness;
use super::{Node, TICK};
use crate::base::host::{Host, Lane, stopped};
use crate::base::types::MemberId;
use crate::net::channel::within;
use crate::net::message::{Reply, Request};

/// For the connection and the answer together.
const QUESTION_LIMIT: Duration = Duration::from_secs(2);
/// An errand may be a checkpoint, and may have to wait for a whole copy.
const ERRAND_LIMIT: Duration = Duration::from_secs(3600);
/// How long an errand waits for there to be a leader.
const LEADER_LIMIT: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

pub(super) struct Call {
    /// `None` stands for the leader, and makes it an errand.
    member: Option<MemberId>,
    bytes: Bytes,
    answers: mpsc::UnboundedSender<(u64, Result<Bytes>)>,
}

pub(crate) struct Relay {
    host: Arc<dyn Host>,
    /// It is closed once the member has stopped.
    calls: mpsc::UnboundedSender<Call>,
    pub(super) others: Mutex<Option<Vec<u64>>>,
    pub(super) freshness: Freshness,
    pub(super) copies_taken: AtomicU64,
}

impl Relay {
    pub(super) fn new(host: Arc<dyn Host>) -> (Arc<Self>, mpsc::UnboundedReceiver<Call>) {
        let (calls, queue) = mpsc::unbounded_channel();
        let freshness = Freshness::new(host.clone());
        let (others, copies_taken) = Default::default();
        (Arc::new(Self { host, calls, others, freshness, copies_taken }), queue)
    }
}

impl Peers for Relay {
    fn others(&self) -> Option<Vec<u64>> {
        self.others.lock().clone().filter(|_| !self.calls.is_closed())
    }

    fn ask(&self, members: &[u64], question: Bytes) -> Answers<'_> {
        let (answers, mut queue) = mpsc::unbounded_channel();
        for &id in members {
            let (bytes, answers) = (question.clone(), answers.clone());
            let _ = self.calls.send(Call { member: Some(id.into()), bytes, answers });
        }
        let mut silent = BTreeSet::from_iter(members.iter().copied());
        Box::new(std::iter::from_fn(move || match self.host.wait_for(queue.recv()) {
            Some(answer) => silent.take(&answer.0).map(|_| answer),
            None => silent.pop_first().map(|member| (member, Err(stopped()))),
        }))
    }

    fn ask_leader(&self, errand: Bytes) -> Result<Bytes> {
        let (answers, mut queue) = mpsc::unbounded_channel();
        let _ = self.calls.send(Call { member: None, bytes: errand, answers });
        self.host.wait_for(queue.recv()).ok_or_else(stopped)?.1
    }

    fn barrier(&self) -> Result<()> {
        self.freshness.await_round(|| self.calls.is_closed())
    }

    fn fresh_to(&self, staleness: Duration) -> Option<Lsn> {
        self.freshness.within(staleness).map(Lsn::new)
    }

    fn wait_until(&self, limit: Duration, is_done: &mut dyn FnMut() -> bool) -> bool {
        let began = self.host.uptime();
        let mut pause = Duration::from_millis(1);
        while !is_done() {
            if self.host.uptime() - began > limit || self.calls.is_closed() {
                return false;
            }
            self.host.pause(pause);
            pause = LONGEST_PAUSE.min(2 * pause);
        }
        true
    }

    fn copies_taken(&self) -> u64 {
        self.copies_taken.load(SeqCst)
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Relay").finish_non_exhaustive()
    }
}

impl Node {
    /// Makes the kernel's calls, side by side.
    pub(super) async fn relay_calls(&self, mut queue: mpsc::UnboundedReceiver<Call>) {
        let make = async |Call { member, bytes, answers }| {
            let reply = match member {
                Some(id) => within(QUESTION_LIMIT, self.put_question(id, bytes)).await,
                None => self.send_errand(bytes).await,
            };
            let answer = reply.and_then(|reply| match reply {
                Reply::Answer(answer) => Ok(answer),
                other => Err(other.into_error()),
            });
            let _ = answers.send((member.unwrap_or_default().get(), answer));
        };
        let mut under_way = FuturesUnordered::new();
        loop {
            tokio::select! {
                biased;
                Some(()) = under_way.next() => {}
                Some(call) = queue.recv() => under_way.push(make(call)),
            }
        }
    }

    async fn put_question(&self, id: MemberId, question: Bytes) -> Result<Reply> {
        let unknown = || Error::new(ErrorKind::NotFound, format!("there is no member {id}"));
        let peer = self.membership().peers.remove(&id).ok_or_else(unknown)?;
        self.dialer.call((id, &peer), Request::Question(question), QUESTION_LIMIT).await
    }

    /// Every errand may be done twice, so it goes to one leader after another.
    async fn send_errand(&self, errand: Bytes) -> Result<Reply> {
        let mut troubled_since = None;
        loop {
            let leader = self.leader();
            let attempt = async {
                match &leader {
                    Some((id, _)) if *id == self.id() => self.run_errand(errand.clone()).await,
                    Some((id, peer)) => {
                        let request = Request::Errand(errand.clone());
                        self.dialer.call((*id, peer), request, ERRAND_LIMIT).await
                    }
                    None => Ok(Reply::Elsewhere(None)),
                }
            };
            let is_gone = async {
                while self.leader() == leader && !self.is_cut_off() {
                    sleep(TICK).await;
                }
            };
            let reply = tokio::select! {
                biased;
                reply = attempt => reply,
                () = is_gone => Ok(Reply::Elsewhere(None)),
            };
            let cause = match reply {
                Ok(answer @ Reply::Answer(_)) => return Ok(answer),
                Ok(other) => match other.into_error() {
                    refusal if refusal.kind() == ErrorKind::NotLeader => refusal,
                    failure => return Err(failure),
                },
                Err(unreached) => unreached,
            };
            if troubled_since.get_or_insert_with(Instant::now).elapsed() > LEADER_LIMIT {
                let message = format!("this needs the cluster's leader, and has none: {cause}");
                return Err(Error::new(ErrorKind::NotLeader, message));
            }
            sleep(5 * TICK).await;
        }
    }

    pub(super) async fn answer_question(&self, question: Bytes) -> Result<Reply> {
        let replica = self.open_replica()?;
        self.host.on(Lane::Mend, move || replica.answer(&question)).await.map(Reply::Answer)
    }

    pub(super) async fn run_errand(&self, errand: Bytes) -> Result<Reply> {
        let replica = self.open_replica()?;
        self.host.on(Lane::Copy, move || replica.run_errand(&errand)).await.map(Reply::Answer)
    }
}
