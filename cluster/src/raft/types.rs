//! openraft's types as this crate fills them in, and the forms in which they are stored and sent.
//! Those are our own, so that no release of openraft can change a byte (N20).

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Debug, Display};

use openraft::impls::leader_id_adv::LeaderId;
use openraft::type_config::alias;
use openraft::{EntryPayload, StoredMembership};
use serde::{Deserialize, Serialize};

use super::runtime::Runtime;
use crate::base::ticket::Digest;
use crate::base::types::{Group, MemberId, Peer};

openraft::declare_raft_types!(
    /// openraft's parameters.
    pub Types:
        D = Command,
        R = Option<Newcomer>,
        NodeId = MemberId,
        Node = Peer,
        AsyncRuntime = Runtime,
);

pub(crate) type Entry = alias::EntryOf<Types>;
pub(crate) type Leader = LeaderId<u64, MemberId>;
pub(crate) type LogId = alias::LogIdOf<Types>;
pub(crate) type Membership = openraft::Membership<MemberId, Peer>;
pub(crate) type LoggedMembership = alias::StoredMembershipOf<Types>;
pub(crate) type Vote = alias::VoteOf<Types>;

/// What an entry asks of every member. Times are the proposer's, in seconds since 1970, since
/// applying reads no clock (N11).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Command {
    Group(Group),
    Invite { digest: Digest, address: String, now: u64, is_observer: bool },
    Redeem { digest: Digest, now: u64 },
    SetObserver { id: MemberId, is_observer: bool },
}

impl Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Debug::fmt(self, f)
    }
}

/// What a ticket has been redeemed for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Newcomer {
    pub id: MemberId,
    pub address: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlainLogId {
    pub term: u64,
    pub leader: MemberId,
    pub index: u64,
}

impl From<LogId> for PlainLogId {
    fn from(id: LogId) -> Self {
        Self { term: id.leader_id.term, leader: id.leader_id.node_id, index: id.index }
    }
}

impl From<PlainLogId> for LogId {
    fn from(id: PlainLogId) -> Self {
        Self::new(Leader { term: id.term, node_id: id.leader }, id.index)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PlainVote {
    pub term: u64,
    pub candidate: MemberId,
    pub is_elected: bool,
}

impl From<Vote> for PlainVote {
    fn from(Vote { leader_id, committed }: Vote) -> Self {
        Self { term: leader_id.term, candidate: leader_id.node_id, is_elected: committed }
    }
}

impl From<PlainVote> for Vote {
    fn from(PlainVote { term, candidate, is_elected }: PlainVote) -> Self {
        Self { leader_id: Leader { term, node_id: candidate }, committed: is_elected }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PlainMembership {
    /// A cluster has one set of voters, since it changes one member at a time (N16).
    pub voters: Vec<BTreeSet<MemberId>>,
    pub peers: BTreeMap<MemberId, Peer>,
}

impl From<&Membership> for PlainMembership {
    fn from(membership: &Membership) -> Self {
        let peers = membership.nodes().map(|(&id, peer)| (id, peer.clone())).collect();
        Self { voters: membership.get_joint_config().clone(), peers }
    }
}

impl PlainMembership {
    /// There is none if a voter has no address.
    pub(crate) fn checked(self) -> Option<Membership> {
        Membership::new(self.voters, self.peers).ok()
    }

    pub(crate) fn logged_at(self, log_id: Option<PlainLogId>) -> Option<LoggedMembership> {
        Some(StoredMembership::new(log_id.map(Into::into), self.checked()?))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum PlainEntry {
    Blank(PlainLogId),
    Command(PlainLogId, Command),
    Membership(PlainLogId, PlainMembership),
}

impl From<Entry> for PlainEntry {
    fn from(Entry { log_id, payload }: Entry) -> Self {
        match payload {
            EntryPayload::Blank => Self::Blank(log_id.into()),
            EntryPayload::Normal(command) => Self::Command(log_id.into(), command),
            EntryPayload::Membership(new) => Self::Membership(log_id.into(), (&new).into()),
        }
    }
}

impl PlainEntry {
    pub fn checked(self) -> Option<Entry> {
        let (log_id, payload) = match self {
            Self::Blank(id) => (id, EntryPayload::Blank),
            Self::Command(id, command) => (id, EntryPayload::Normal(command)),
            Self::Membership(id, new) => (id, EntryPayload::Membership(new.checked()?)),
        };
        Some(Entry { log_id: log_id.into(), payload })
    }
}

/// How much of the journal `entry` carries.
pub(crate) fn stream_bytes(entry: &Entry) -> u64 {
    match &entry.payload {
        EntryPayload::Normal(Command::Group(group)) => group.stream.len() as u64,
        _ => 0,
    }
}
