//! What members say to each other.

use std::collections::BTreeSet;

use bytes::Bytes;
use koda_kernel::{Error, ErrorKind};
use openraft::raft::{
    AppendEntriesRequest, AppendError, AppendResult, ConflictHint, VoteRequest, VoteResponse,
};
use serde::{Deserialize, Serialize};

use crate::base::encoding::encode;
use crate::base::ticket::{Secret, Ticket};
use crate::base::types::{Group, Key, MemberId, Peer, Position, Status};
use crate::raft::summary::Summary;
use crate::raft::types::{Newcomer, PlainEntry, PlainLogId, PlainVote, Types};

/// The version of the messages, the entries and the journal's records. A later release speaks this
/// one until every member has greeted it with a later (N20).
pub(crate) const VERSION: u32 = 1;

/// One run of a member, from a start to a stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Run(pub u64);

/// How far a member's Raft log has been seen to be durable, and in which run (N17).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sighting {
    pub run: Run,
    pub durable: u64,
}

/// It follows the oldest and the newest version that the caller speaks, which come first in every
/// version.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Greeting {
    pub cluster: u64,
    pub caller: Caller,
}

impl Greeting {
    pub fn of_newcomer(ticket: &Ticket) -> Self {
        Self { cluster: ticket.cluster, caller: Caller::Newcomer(ticket.secret) }
    }

    pub fn encode(&self) -> Bytes {
        encode(&(VERSION, VERSION, self)).into()
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Caller {
    /// `seen` is what it has seen of the member that it calls.
    Member {
        id: MemberId,
        run: Run,
        seen: Option<Sighting>,
    },
    Newcomer(Secret),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Welcome {
    /// `seen` is what it has seen of the caller.
    Admitted {
        run: Run,
        seen: Option<Sighting>,
    },
    Refused(String),
    /// The caller has been removed from the cluster.
    Removed,
}

/// Each message after those.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Envelope<T> {
    /// Requests count from 1, and a reply has its request's.
    pub number: u64,
    /// How far the sender's Raft log is durable (N17).
    pub durable: u64,
    pub body: T,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Request {
    Append(Append),
    Vote {
        ballot: Ballot,
        is_trial: bool,
    },
    TakeOver {
        from: PlainVote,
        to: MemberId,
        last: Option<PlainLogId>,
    },
    /// The leader gives its own address, since the member may be too far behind to know it.
    Install {
        vote: PlainVote,
        address: String,
        summary: Summary,
    },
    /// The journal after this position.
    Fetch(Position),
    /// A piece of a copy. Number zero starts the copy, which has no pages if the journal from
    /// `journal_from` on will do.
    Piece {
        number: u64,
        journal_from: Option<u64>,
    },
    /// Whether the member with this id has this key.
    Vouch(MemberId, Key),
    Redeem,
    Order(Order),
    /// A follower asks whom the member takes for the leader (N21). Its snapshots need what the
    /// commits after `floor` leave behind.
    Round {
        floor: Option<u64>,
    },
    /// These two are from one kernel to another.
    Question(Bytes),
    Errand(Bytes),
}

/// What a leader tells a follower that is about to read.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Lead {
    /// It is of the leader's own term, and so comes after all that earlier leaders committed.
    pub committed: PlainLogId,
    pub voters: BTreeSet<MemberId>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Reply {
    Appended(Option<PlainLogId>),
    Conflict {
        at: PlainLogId,
        hint: Option<Vec<PlainLogId>>,
    },
    HigherVote(PlainVote),
    Vote {
        vote: PlainVote,
        is_granted: bool,
        last: Option<PlainLogId>,
    },
    /// The member's vote once it has installed the snapshot, or nothing while it catches up.
    Installed(Option<PlainVote>),
    /// It is empty at the journal's end.
    Stretch(Group),
    Piece(Bytes),
    Yes(bool),
    Redeemed(Newcomer, Summary),
    Outcome(Outcome),
    /// Only the leader answers that, and this is the leader, if it is known.
    Elsewhere(Option<(MemberId, Peer)>),
    Failed(Failure),
    Round {
        vote: Option<PlainVote>,
        lead: Option<Lead>,
    },
    Answer(Bytes),
}

/// What an operator asks of a running member.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[expect(missing_docs)]
pub enum Order {
    Status,
    Invite { address: String, is_observer: bool },
    SetObserver { id: MemberId, is_observer: bool },
    Remove(MemberId),
    Handover,
}

/// What comes of an [`Order`].
#[derive(Debug, Serialize, Deserialize)]
#[expect(missing_docs)]
pub enum Outcome {
    Status(Status),
    Ticket(Ticket),
    Done,
}

/// An error on its way.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Failure {
    /// A place in [`KINDS`]. Any other kind passes for the first.
    kind: u8,
    message: String,
}

const KINDS: [ErrorKind; 10] = [
    ErrorKind::Io,
    ErrorKind::InvalidInput,
    ErrorKind::NotFound,
    ErrorKind::InUse,
    ErrorKind::LimitExceeded,
    ErrorKind::JournalGap,
    ErrorKind::Forked,
    ErrorKind::NotLeader,
    ErrorKind::OutcomeUnknown,
    ErrorKind::DiskFull,
];

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let kind = KINDS.iter().position(|&kind| kind == error.kind()).unwrap_or(0) as u8;
        Self { kind, message: error.to_string() }
    }
}

impl From<Failure> for Error {
    fn from(Failure { kind, message }: Failure) -> Self {
        Self::new(KINDS.get(usize::from(kind)).copied().unwrap_or(KINDS[0]), message)
    }
}

impl Reply {
    /// The error for a reply that is not of the kind that was asked for.
    pub fn into_error(self) -> Error {
        match self {
            Self::Failed(failure) => failure.into(),
            Self::Elsewhere(_) => Error::new(ErrorKind::NotLeader, "that member does not lead"),
            _ => malformed(),
        }
    }

    pub fn into_append_result(self) -> Result<AppendResult<Types>, Error> {
        let hint_of =
            |ids: Vec<PlainLogId>| ConflictHint::new(ids.into_iter().map(Into::into).collect());
        match self {
            Self::Appended(last) => Ok(Ok(last.map(Into::into))),
            Self::Conflict { at, hint } => {
                Ok(Err(AppendError::Conflict { log_id: at.into(), hint: hint.map(hint_of) }))
            }
            Self::HigherVote(vote) => Ok(Err(AppendError::HigherVote(vote.into()))),
            other => Err(other.into_error()),
        }
    }

    pub fn into_vote(self) -> Result<VoteResponse<Types>, Error> {
        let Self::Vote { vote, is_granted, last } = self else { return Err(self.into_error()) };
        let last_log_id = last.map(Into::into);
        Ok(VoteResponse { vote: vote.into(), vote_granted: is_granted, last_log_id })
    }
}

pub(crate) fn malformed() -> Error {
    Error::new(ErrorKind::Io, "a message is malformed, or out of turn")
}

impl From<AppendResult<Types>> for Reply {
    fn from(result: AppendResult<Types>) -> Self {
        match result {
            Ok(last) => Self::Appended(last.map(Into::into)),
            Err(AppendError::Conflict { log_id, hint }) => {
                let hint = hint.map(|hint| hint.log_ids.into_iter().map(Into::into).collect());
                Self::Conflict { at: log_id.into(), hint }
            }
            Err(AppendError::HigherVote(vote)) => Self::HigherVote(vote.into()),
        }
    }
}

impl From<VoteResponse<Types>> for Reply {
    fn from(VoteResponse { vote, vote_granted, last_log_id }: VoteResponse<Types>) -> Self {
        Self::Vote {
            vote: vote.into(),
            is_granted: vote_granted,
            last: last_log_id.map(Into::into),
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Append {
    vote: PlainVote,
    previous: Option<PlainLogId>,
    entries: Vec<PlainEntry>,
    committed: Option<PlainLogId>,
}

impl From<AppendEntriesRequest<Types>> for Append {
    fn from(request: AppendEntriesRequest<Types>) -> Self {
        Self {
            vote: request.vote.into(),
            previous: request.prev_log_id.map(Into::into),
            entries: request.entries.into_iter().map(Into::into).collect(),
            committed: request.leader_commit.map(Into::into),
        }
    }
}

impl Append {
    /// There is none unless `sender` leads by it, and its entries follow one another. openraft
    /// takes that on trust.
    pub fn checked(self, sender: MemberId) -> Option<AppendEntriesRequest<Types>> {
        let request = AppendEntriesRequest::<Types> {
            vote: self.vote.into(),
            prev_log_id: self.previous.map(Into::into),
            entries: self.entries.into_iter().map(PlainEntry::checked).collect::<Option<_>>()?,
            leader_commit: self.committed.map(Into::into),
        };
        let mut last = request.prev_log_id;
        for entry in &request.entries {
            let next = last.map_or(Some(0), |last| last.index.checked_add(1));
            if Some(entry.log_id.index) != next || Some(entry.log_id) <= last {
                return None;
            }
            last = Some(entry.log_id);
        }
        let is_its_own = self.vote.is_elected && self.vote.candidate == sender;
        let is_in_its_past = last.is_none_or(|last| last.leader_id <= request.vote.leader_id);
        (is_its_own && is_in_its_past).then_some(request)
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Ballot {
    vote: PlainVote,
    last: Option<PlainLogId>,
    /// The leader that has asked the candidate to take over.
    blessing: Option<PlainVote>,
}

impl From<VoteRequest<Types>> for Ballot {
    fn from(request: VoteRequest<Types>) -> Self {
        Self {
            vote: request.vote.into(),
            last: request.last_log_id.map(Into::into),
            blessing: request.leadership_transfer_from.map(Into::into),
        }
    }
}

impl Ballot {
    /// There is none unless `sender` stands by it.
    pub fn checked(self, sender: MemberId) -> Option<VoteRequest<Types>> {
        (self.vote.candidate == sender && !self.vote.is_elected).then(|| VoteRequest {
            vote: self.vote.into(),
            last_log_id: self.last.map(Into::into),
            leadership_transfer_from: self.blessing.map(Into::into),
        })
    }
}
