//! When each try at a password may be checked. It has no clock, thread or socket of its own.
//!
//! Tries queue in *lanes*, by their address and their user's name.
//!
//! T1. A lane allows a few wrong passwords at once, and then one at a time at a fixed pace, however
//!     many connections they come over. A right one costs nothing, and forgives nothing.
//! T2. No try is refused. Each is checked in the order of arrival, and one that leaves frees its place.
//! T3. A lane does not depend on whether a user exists.
//! T4. The lanes are fixed in number, so no flood of names or addresses uses memory or wipes the
//!     record. An address has only a few of them, so trying many names gains little.

use std::collections::{BTreeSet, HashMap};
use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv6Addr};
use std::time::Duration;

pub const FREE_TRIES: u32 = 5;
pub const PACE: Duration = Duration::from_millis(500);
pub const LANES_OF_AN_ADDRESS: u64 = 16;
const LANES: u64 = 1 << 14;

/// A place in a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket {
    lane: usize,
    serial: u64,
}

/// Times are from any fixed moment.
pub struct Turns<S> {
    /// Its key must be secret, or a guesser could find names or addresses that share another's lane.
    hasher: S,
    /// For each lane, when its wrong passwords will have been paid for.
    paid_at: Vec<Duration>,
    waiting: BTreeSet<Ticket>,
    serial: u64,
}

/// One host can have every address of an IPv6 network.
fn source(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(own) => Ipv6Addr::from_bits(own.to_bits() >> 64 << 64).into(),
        own => own,
    }
}

impl<S: BuildHasher> Turns<S> {
    pub fn new(hasher: S) -> Self {
        let paid_at = vec![Duration::ZERO; LANES as usize];
        Self { hasher, paid_at, waiting: BTreeSet::new(), serial: 0 }
    }

    pub fn join(&mut self, from: IpAddr, user: &str) -> Ticket {
        let from = source(from);
        let own = self.hasher.hash_one((from, user)) % LANES_OF_AN_ADDRESS;
        self.serial += 1;
        let lane = (self.hasher.hash_one((from, own)) % LANES) as usize;
        let ticket = Ticket { lane, serial: self.serial };
        self.waiting.insert(ticket);
        ticket
    }

    /// How long until its turn. It is `None` while another is ahead of it.
    pub fn wait(&self, ticket: Ticket, now: Duration) -> Option<Duration> {
        let is_first = self.waiting.range(Ticket { serial: 0, ..ticket }..ticket).next().is_none();
        is_first.then(|| self.paid_at[ticket.lane].saturating_sub(now + PACE * (FREE_TRIES - 1)))
    }

    pub fn leave(&mut self, ticket: Ticket, was_wrong: bool, now: Duration) {
        self.waiting.remove(&ticket);
        if was_wrong {
            let paid_at = &mut self.paid_at[ticket.lane];
            *paid_at = now.max(*paid_at) + PACE;
        }
    }
}

/// Which of those who have yet to be let in must go, when there is no room for a newcomer. Each has
/// its address and whether it is waiting for its turn, and the latest is last.
///
/// It is the latest from the address that has most, and one that is waiting if any is. One that is
/// not waiting goes only for an address that has fewer.
pub fn to_oust(newcomer: IpAddr, strangers: &[(IpAddr, bool)]) -> Option<usize> {
    let mut counts = HashMap::<_, usize>::new();
    strangers.iter().for_each(|(from, _)| *counts.entry(source(*from)).or_default() += 1);
    let own = counts.get(&source(newcomer)).copied().unwrap_or(0);
    let ranked = strangers.iter().enumerate();
    let ranked = ranked.map(|(place, (from, waits))| (counts[&source(*from)], *waits, place));
    ranked.filter(|(count, waits, _)| *waits || *count > own + 1).max().map(|(.., place)| place)
}
