//! Members, and the stretches of journal that they agree on.

use std::fmt::{self, Display};
use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use koda_kernel::{Error, ErrorKind, Result};
use koda_wal::Lsn;
use serde::{Deserialize, Serialize};

/// The most members of one cluster, voting or not.
pub(crate) const MAX_MEMBERS: usize = 32;
const MAX_ADDRESS_BYTES: usize = 260;

/// A member's number. They count from 1, and none is used twice.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct MemberId(u64);

impl MemberId {
    /// The number.
    pub fn get(self) -> u64 {
        self.0
    }
}

impl From<u64> for MemberId {
    fn from(number: u64) -> Self {
        Self(number)
    }
}

impl Display for MemberId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A member's public key, of Ed25519.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key(pub [u8; 32]);

/// Where a member listens, and the key that it must prove there (N19).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs)]
pub struct Peer {
    pub address: String,
    pub key: Key,
}

/// Fails unless other machines could connect to `address`.
pub(crate) fn check_address(address: &str) -> Result<()> {
    let is_name = |host: &str| {
        !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    let is_fit = |(host, port): (&str, &str)| {
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_host = match bracketed.unwrap_or(host).parse::<IpAddr>() {
            Ok(ip) => !ip.is_unspecified() && ip.is_ipv6() == bracketed.is_some(),
            Err(_) => is_name(host),
        };
        is_host && port.parse::<u16>().is_ok_and(|port| port > 0)
    };
    if address.len() <= MAX_ADDRESS_BYTES && address.rsplit_once(':').is_some_and(is_fit) {
        return Ok(());
    }
    let message = format!(
        "{address:.300?} is no address for a member: give a host and a port that the others can \
         reach, such as 10.0.0.5:7400"
    );
    Err(Error::new(ErrorKind::InvalidInput, message))
}

/// A point in the journal's history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// How many bytes come before it.
    pub lsn: u64,
    /// The epoch that wrote the last of them.
    pub epoch: u64,
}

impl From<koda_kernel::Position> for Position {
    fn from(position: koda_kernel::Position) -> Self {
        Self { lsn: position.lsn.get(), epoch: position.epoch }
    }
}

impl From<Position> for koda_kernel::Position {
    fn from(position: Position) -> Self {
        Self { lsn: Lsn::new(position.lsn), epoch: position.epoch }
    }
}

/// Whole records of the journal, which one epoch wrote.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[expect(missing_docs)]
pub struct Group {
    pub start: Position,
    pub epoch: u64,
    pub stream: Bytes,
}

impl Group {
    pub(crate) fn end(&self) -> Position {
        Position { lsn: self.start.lsn.saturating_add(self.stream.len() as u64), epoch: self.epoch }
    }
}

/// It leaves out the records, which are users' data and must reach no log.
impl fmt::Debug for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LSNs {} to {} of epoch {:016x}", self.start.lsn, self.end().lsn, self.epoch)
    }
}

/// A cluster as its leader sees it, or as the member that was asked does if it reaches no leader.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Status {
    /// The member that was asked.
    pub member: MemberId,
    /// The leader, if one answers.
    pub leader: Option<MemberId>,
    /// A number that grows with each election.
    pub term: u64,
    /// In the order of their ids.
    pub members: Vec<MemberStatus>,
}

/// One member in a [`Status`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MemberStatus {
    /// Its number.
    pub id: MemberId,
    /// Where it listens for the others.
    pub address: String,
    /// Whether it counts towards a majority. A newcomer does once it has caught up.
    pub voter: bool,
    /// Whether it is meant never to vote, and only to serve reads and keep a copy.
    pub observer: bool,
    /// The leader's journal that it does not have durably, if the leader knows. For one that is
    /// further behind than the leader's Raft log reaches, this is the length of that log.
    pub lag_bytes: Option<u64>,
    /// How long ago it last answered the leader, if it has.
    pub silent_for: Option<Duration>,
}
