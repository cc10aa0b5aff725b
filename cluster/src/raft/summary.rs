//! All that the committed entries add up to, apart from the journal itself. It is small, and is
//! what openraft calls a snapshot (N14).
//!
//! **N3** A group names the position where it starts, and is void unless the valid ones before it
//! end there. So one that was refused leaves no hole, and may be proposed again:
//!
//! ```text
//! proposed   A 0..10   B 10..20   C 20..30   B 10..20   C 20..30   C 20..30
//! in the log A         (refused)  C          B          C          C
//! verdict    valid                void       valid      valid      void
//! ```

use std::collections::{BTreeMap, BTreeSet};

use openraft::EntryPayload;
use openraft::type_config::alias::SnapshotMetaOf;
use serde::{Deserialize, Serialize};

use super::types::{Command, Entry, Newcomer, PlainLogId, PlainMembership, Types};
use crate::base::ticket::Digest;
use crate::base::types::{Group, Key, MemberId, Peer, Position};

const TICKET_SECONDS: u64 = 3600;
/// Past this many tickets that are still good, the oldest stops being so.
const MAX_INVITATIONS: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub applied: Option<PlainLogId>,
    /// Where the valid groups end.
    pub position: Position,
    pub membership: PlainMembership,
    membership_at: Option<PlainLogId>,
    /// The highest id that has been given out.
    last_id: MemberId,
    /// The members that have been removed, so that they can be told.
    pub removed: BTreeMap<MemberId, Key>,
    /// Oldest first.
    invitations: Vec<Invitation>,
    /// The members that are not to vote (N16).
    pub observers: BTreeSet<MemberId>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Invitation {
    digest: Digest,
    address: String,
    expires: u64,
    is_observer: bool,
}

/// What an entry has come to.
pub(crate) enum Effect {
    None,
    Valid(Group),
    Redeemed(Newcomer),
}

impl Summary {
    /// That of a cluster of one, whose journal ends at `position`.
    pub(crate) fn founding(id: MemberId, peer: Peer, position: Position) -> Self {
        let first = Some(PlainLogId { term: 1, leader: id, index: 0 });
        Self {
            applied: first,
            position,
            membership: PlainMembership { voters: vec![[id].into()], peers: [(id, peer)].into() },
            membership_at: first,
            last_id: id,
            ..Self::default()
        }
    }

    pub(crate) fn apply(&mut self, Entry { log_id, payload }: Entry) -> Effect {
        self.applied = Some(log_id.into());
        match payload {
            EntryPayload::Normal(Command::Group(group)) if group.start == self.position => {
                self.position = group.end();
                return Effect::Valid(group);
            }
            EntryPayload::Blank | EntryPayload::Normal(Command::Group(_)) => {}
            EntryPayload::Normal(Command::Invite { digest, address, now, is_observer }) => {
                self.invitations.retain(|old| old.expires > now && old.address != address);
                if self.invitations.len() == MAX_INVITATIONS {
                    self.invitations.remove(0);
                }
                let expires = now.saturating_add(TICKET_SECONDS);
                self.invitations.push(Invitation { digest, address, expires, is_observer });
            }
            EntryPayload::Normal(Command::Redeem { digest, now }) => {
                if let Some(place) = self.invitation(&digest, now) {
                    self.last_id = (self.last_id.get() + 1).into();
                    let Invitation { address, is_observer, .. } = self.invitations.remove(place);
                    self.observers.extend(is_observer.then_some(self.last_id));
                    return Effect::Redeemed(Newcomer { id: self.last_id, address });
                }
            }
            EntryPayload::Normal(Command::SetObserver { id, is_observer }) => {
                self.observers.remove(&id);
                self.observers.extend(is_observer.then_some(id));
            }
            EntryPayload::Membership(new) => {
                let old = std::mem::replace(&mut self.membership, (&new).into());
                let gone = old.peers.into_iter().filter(|(id, _)| new.get_node(id).is_none());
                self.removed.extend(gone.map(|(id, peer)| (id, peer.key)));
                self.observers.retain(|id| !self.removed.contains_key(id));
                self.membership_at = self.applied;
            }
        }
        Effect::None
    }

    /// The place of the invitation with `digest`, if that is good at the time `now`.
    pub(crate) fn invitation(&self, digest: &Digest, now: u64) -> Option<usize> {
        self.invitations.iter().position(|open| open.digest == *digest && now < open.expires)
    }

    /// There is none if it is malformed.
    pub(crate) fn meta(&self) -> Option<SnapshotMetaOf<Types>> {
        Some(SnapshotMetaOf::<Types> {
            last_log_id: self.applied.map(Into::into),
            last_membership: self.membership.clone().logged_at(self.membership_at)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn n3_a_group_is_void_unless_it_joins_on() {
        let mut summary =
            Summary::founding(1.into(), Peer::default(), Position { lsn: 0, epoch: 7 });
        let mut is_valid = |(lsn, epoch)| {
            let group =
                Group { start: Position { lsn, epoch }, epoch: 7, stream: vec![0; 10].into() };
            let last = summary.applied.unwrap();
            let log_id = PlainLogId { index: last.index + 1, ..last }.into();
            let payload = EntryPayload::Normal(Command::Group(group));
            matches!(summary.apply(Entry { log_id, payload }), Effect::Valid(_))
        };
        let starts = [(0, 7), (20, 7), (10, 7), (20, 7), (20, 7), (30, 6), (30, 7)];
        assert_eq!(starts.map(&mut is_valid), [true, false, true, true, false, false, true]);
    }
}
