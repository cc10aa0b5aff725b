//! A member that is further behind than the leader's Raft log reaches, on both sides.
//!
//! **N14** It gets the journal that it lacks, or if that is gone a whole copy. openraft is told of
//! the snapshot only once the member has stored all of its bytes.
//!
//! A member whose kernel is condemned takes a copy in the same way (N13).

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use bytes::Bytes;
use koda_kernel::{Error, ErrorKind, Replica, Result, Task};
use koda_wal::Lsn;
use tokio::sync::mpsc;
use tokio::time::Instant;

use super::keeper::Keeper;
use super::{Node, staging};
use crate::base::host::{Lane, stopped};
use crate::base::types::{Group, MemberId, Peer, Position};
use crate::net::channel::{Channel, hung_up};
use crate::net::message::{Reply, Request, malformed};
use crate::raft::machine::{Kernel, snapshot_of};
use crate::raft::summary::Summary;
use crate::raft::types::{LogId, PlainVote, Vote};

const FETCH_LIMIT: Duration = Duration::from_secs(10);
/// How long a member waits for a piece before it says that the piece is still to come. The first
/// comes after any checkpoint that is under way, and after any other member's copy.
const PIECE_PATIENCE: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The same after a copy, which has cost the leader much.
const COPY_RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// How long the journal after a copy is kept for a member that does not catch up.
const COPY_HOLD: Duration = Duration::from_secs(3600);

/// A copy that is being sent. Dropping it ends the work.
pub(super) struct Outbox {
    pieces: mpsc::Receiver<Result<Bytes>>,
    next: u64,
}

/// The piece with `number` of the copy on `channel`.
pub(super) async fn take_piece(
    channel: &mut Channel,
    number: u64,
    journal_from: Option<u64>,
) -> Result<Bytes> {
    loop {
        match channel.call(Request::Piece { number, journal_from }, FETCH_LIMIT).await? {
            Reply::Piece(piece) => return Ok(piece),
            Reply::Yes(false) => {}
            other => return Err(other.into_error()),
        }
    }
}

fn still_opening() -> Error {
    Error::new(ErrorKind::NotLeader, "the leader is still opening")
}

/// The side that gives.
impl Node {
    pub(super) fn open_replica(&self) -> Result<Replica> {
        let closed = || Error::new(ErrorKind::NotLeader, "that member's database is not open");
        self.keeper.replica().ok_or_else(closed)
    }

    pub(super) async fn give_stretch(&self, start: Position) -> Result<Reply> {
        let replica = self.open_replica()?;
        let (stream, end) = self.host.on(Lane::Read, move || replica.read(start.into())).await?;
        Ok(Reply::Stretch(Group { start, epoch: end.epoch, stream }))
    }

    pub(super) async fn give_piece(
        &self,
        copy: &mut Option<Outbox>,
        number: u64,
        journal_from: Option<u64>,
    ) -> Result<Reply> {
        let outbox = match copy {
            Some(outbox) => outbox,
            None => copy.insert(self.begin_copy(journal_from.map(Lsn::new))?),
        };
        if number != outbox.next {
            return Err(malformed());
        }
        let Ok(piece) = tokio::time::timeout(PIECE_PATIENCE, outbox.pieces.recv()).await else {
            return Ok(Reply::Yes(false));
        };
        outbox.next += 1;
        *self.copied_at.lock() = Some(Instant::now());
        piece.ok_or_else(malformed)?.map(Reply::Piece)
    }

    fn begin_copy(&self, journal_from: Option<Lsn>) -> Result<Outbox> {
        let replica = self.open_replica()?;
        // A follower that lacks only a page's turn would pass that lack on.
        if replica.needs_tending()
            || replica.committed_to().lsn.get() < self.machine.summary().position.lsn
        {
            return Err(still_opening());
        }
        let host = self.host.clone();
        let (sender, pieces) = mpsc::channel(host.settings().queued_pieces);
        let job = move || {
            let send = |piece| host.wait_for(sender.send(piece)).map_err(|_| hung_up());
            if !sender.is_closed()
                && let Err(error) =
                    replica.copy(journal_from, &Task::new(), |piece| send(Ok(piece)))
            {
                let _ = send(Err(error));
            }
        };
        self.host.run(Lane::Copy, Box::new(job));
        Ok(Outbox { pieces, next: 0 })
    }

    /// Laying out a large copy may take longer than the Raft log reaches back. So the journal after
    /// it is kept until its member has caught up, or else it would need one copy after another.
    pub(super) fn forget_old_copies(&self) {
        let is_done = |at: &mut Instant| {
            at.elapsed() > COPY_HOLD || self.caught_up().len() == self.membership().peers.len()
        };
        if self.copied_at.lock().take_if(is_done).is_some() {
            self.keeper.replica().inspect(Replica::forget_copies);
        }
    }
}

/// The side that takes.
impl Node {
    pub(super) async fn install(
        self: &Arc<Self>,
        vote: PlainVote,
        leader: Peer,
        new: Summary,
    ) -> Result<Reply> {
        let own_vote = self.observe(|metrics| metrics.vote);
        if own_vote > Vote::from(vote) {
            return Ok(Reply::Installed(Some(own_vote.into())));
        }
        let last = new.applied.map(LogId::from).ok_or_else(malformed)?;
        let position = new.position;
        let snapshot = snapshot_of(new).map_err(|_| malformed())?;
        if last.leader_id > Vote::from(vote).leader_id {
            return Err(malformed());
        }
        let end = self.keeper.replica().map(|replica| replica.committed_to().lsn.get());
        if end.is_none_or(|end| end < position.lsn) {
            self.start_catching_up(vote.candidate, leader, position);
            return Ok(Reply::Installed(None));
        }
        self.keeper.clone().store(position).await?;
        let installed = self.raft.install_full_snapshot(vote.into(), snapshot).await;
        installed.map(|reply| Reply::Installed(Some(reply.vote.into()))).map_err(|_| stopped())
    }

    pub(super) fn start_catching_up(
        self: &Arc<Self>,
        id: MemberId,
        leader: Peer,
        wanted: Position,
    ) {
        if !self.is_catching_up.swap(true, SeqCst) {
            tokio::spawn(self.clone().catch_up(id, leader, wanted));
        }
    }

    async fn catch_up(self: Arc<Self>, id: MemberId, leader: Peer, wanted: Position) {
        if let Err(error) = self.fetch(id, &leader, wanted).await {
            tracing::warn!(%error, "cannot catch up with the leader");
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
        self.is_catching_up.store(false, SeqCst);
    }

    async fn fetch(&self, id: MemberId, leader: &Peer, wanted: Position) -> Result<()> {
        let mut channel = self.dialer.dial(id, leader).await?;
        if self.keeper.damage().is_some() {
            return self.take_copy(&mut channel, wanted).await;
        }
        let mut fetched = None;
        loop {
            let applied = self.keeper.on_lane(move |keeper| keeper.apply_fetched(fetched.as_ref()));
            let end = applied.await?;
            if end.lsn >= wanted.lsn {
                return Ok(());
            }
            fetched = match channel.call(Request::Fetch(end), FETCH_LIMIT).await? {
                Reply::Stretch(group) if !group.stream.is_empty() => Some(group),
                Reply::Stretch(_) => return Err(still_opening()),
                other => match other.into_error() {
                    gap if gap.kind() == ErrorKind::JournalGap => {
                        tracing::warn!("this member is too far behind, and takes a whole copy");
                        return self.take_copy(&mut channel, wanted).await;
                    }
                    error => return Err(error),
                },
            };
        }
    }

    async fn take_copy(&self, channel: &mut Channel, wanted: Position) -> Result<()> {
        let staged = self.stage_copy(channel).await;
        if staged.is_err() {
            let home = self.home.clone();
            let _ = self.host.on(Lane::Kernel, move || staging::tidy(&home)).await;
            tokio::time::sleep(COPY_RETRY_INTERVAL).await;
        }
        staged?;
        self.keeper.on_lane(move |keeper| keeper.switch_to_copy(wanted)).await
    }

    async fn stage_copy(&self, channel: &mut Channel) -> Result<()> {
        let home = self.home.clone();
        let begin = move |keeper: &Keeper| {
            // An earlier copy may still wait to be laid out, unless the kernel is open or condemned.
            let damage = keeper.damage();
            if damage.is_none() {
                keeper.apply_fetched(None)?;
            }
            staging::discard(&home)?;
            let has_pages = damage.is_some_and(|(_, has_pages)| has_pages);
            Ok(Replica::journal_needed_from(&home.options, &home.database).filter(|_| has_pages))
        };
        let journal_from = self.keeper.on_lane(begin).await?.map(Lsn::get);
        for number in 0.. {
            let piece = take_piece(channel, number, journal_from).await?;
            let is_last = Replica::ends_copy(&piece);
            let home = self.home.clone();
            self.host.on(Lane::Kernel, move || staging::put(&home, number, &piece)).await?;
            if is_last {
                break;
            }
        }
        Ok(())
    }
}
