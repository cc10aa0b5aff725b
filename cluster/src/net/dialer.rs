//! Calling another member, and what the two tell each other of their memories.
//!
//! **N17** A member that has forgotten must not vote. Each message says how far its sender's Raft
//! log is durable, and each greeting says how far the other's has been seen to be. A member that is
//! told of more than it opened with has been rolled back. It stops for good, before it answers
//! anything.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use koda_kernel::{Error, ErrorKind, Result};
use parking_lot::Mutex;

use super::channel::{Channel, Lookout, hung_up, within};
use super::message::{Caller, Greeting, Reply, Request, Run, Sighting, Welcome, malformed};
use crate::base::encoding::decode;
use crate::base::host::{Host, Link};
use crate::base::identity::{Identity, KeyPair, REJOIN};
use crate::base::ticket::Ticket;
use crate::base::types::{MemberId, Peer};
use crate::raft::log::Log;

/// For the connection, its TLS and the greeting together.
const DIAL_LIMIT: Duration = Duration::from_secs(2);
/// The most connections to one member that are kept between calls.
const MAX_IDLE: usize = 3;

/// The first member on `ticket`, and the message that its holder greets that with.
pub fn greeting_for(ticket: &Ticket) -> (Peer, Bytes) {
    (ticket.peers[0].clone(), Greeting::of_newcomer(ticket).encode())
}

/// Connects to `peer`, and greets it.
pub(crate) async fn greet(
    host: &dyn Host,
    own: &KeyPair,
    peer: &Peer,
    greeting: Greeting,
) -> Result<(Link, Welcome)> {
    let greeted = within(DIAL_LIMIT, async {
        let connected = host.connect(own, peer).await;
        let mut link = connected.map_err(|cause| Error::new(ErrorKind::Io, cause))?;
        link.outgoing.send(greeting.encode()).await.map_err(|_| hung_up())?;
        let welcome = link.incoming.recv().await.ok_or_else(hung_up)?;
        Ok((link, decode(&welcome).ok_or_else(malformed)?))
    });
    let failed = |cause: Error| format!("cannot reach {}: {cause}", peer.address);
    greeted.await.map_err(|cause| Error::new(ErrorKind::Io, failed(cause)))
}

type Sightings = Arc<Mutex<BTreeMap<MemberId, Sighting>>>;

pub(crate) struct Dialer {
    pub host: Arc<dyn Host>,
    pub identity: Identity,
    pub run: Run,
    pub log: Log,
    /// How far the log was durable when this run began.
    opened_at: u64,
    sightings: Sightings,
    /// Why this member must never run again.
    barred: Mutex<Option<String>>,
    idle: Mutex<Vec<(MemberId, Channel)>>,
}

impl Dialer {
    pub fn new(host: Arc<dyn Host>, identity: Identity, run: Run, log: Log) -> Self {
        let opened_at = log.durable();
        let (sightings, barred, idle) = Default::default();
        Self { host, identity, run, log, opened_at, sightings, barred, idle }
    }

    pub async fn dial(&self, id: MemberId, peer: &Peer) -> Result<Channel> {
        self.check_not_barred()?;
        let Identity { cluster, keys, .. } = &self.identity;
        let caller = Caller::Member { id: self.identity.id, run: self.run, seen: self.seen(id) };
        match greet(&*self.host, keys, peer, Greeting { cluster: *cluster, caller }).await? {
            (link, Welcome::Admitted { run, seen }) => {
                self.check_memory(seen).map(|()| self.channel(link, id, run))
            }
            (_, Welcome::Refused(why)) => {
                Err(Error::new(ErrorKind::Io, format!("{} refuses: {why}", peer.address)))
            }
            (_, Welcome::Removed) => Err(self.bar(REMOVED.into())),
        }
    }

    /// Makes one call, on a connection that is kept for the next.
    pub async fn call(
        &self,
        (id, peer): (MemberId, &Peer),
        request: Request,
        limit: Duration,
    ) -> Result<Reply> {
        self.check_not_barred()?;
        let kept = {
            let mut idle = self.idle.lock();
            idle.retain(|(_, channel)| channel.is_idle());
            idle.iter().position(|&(other, _)| other == id).map(|place| idle.remove(place).1)
        };
        let mut channel = match kept {
            Some(channel) => channel,
            None => self.dial(id, peer).await?,
        };
        let reply = channel.call(request, limit).await?;
        let mut idle = self.idle.lock();
        if idle.iter().filter(|&&(other, _)| other == id).count() < MAX_IDLE {
            idle.push((id, channel));
        }
        Ok(reply)
    }

    pub fn channel(&self, link: Link, id: MemberId, run: Run) -> Channel {
        Channel::new(
            link,
            Some(Arc::new(Watched {
                log: self.log.clone(),
                sightings: self.sightings.clone(),
                id,
                run,
            })),
        )
    }

    pub fn seen(&self, id: MemberId) -> Option<Sighting> {
        self.sightings.lock().get(&id).copied()
    }

    /// Fails if another member has `seen` more of this one's log than it has.
    pub fn check_memory(&self, seen: Option<Sighting>) -> Result<()> {
        match seen {
            Some(Sighting { run, durable }) if run != self.run && durable > self.opened_at => {
                Err(self.bar(format!(
                    "has forgotten what it had stored, as after its disk was rolled back: {REJOIN}"
                )))
            }
            _ => self.check_not_barred(),
        }
    }

    pub fn bar(&self, why: String) -> Error {
        Error::new(ErrorKind::Halted, self.barred.lock().get_or_insert(why).as_str())
    }

    pub fn barred(&self) -> Option<String> {
        self.barred.lock().clone()
    }

    pub fn check_not_barred(&self) -> Result<()> {
        self.barred().map_or(Ok(()), |why| Err(Error::new(ErrorKind::Halted, why)))
    }
}

pub(crate) const REMOVED: &str = "has been removed from its cluster: detach it, or delete it";

/// One run of another member.
struct Watched {
    log: Log,
    sightings: Sightings,
    id: MemberId,
    run: Run,
}

impl Lookout for Watched {
    fn own_durable(&self) -> u64 {
        self.log.durable()
    }

    fn note_durable(&self, durable: u64) {
        let new = Sighting { run: self.run, durable };
        let mut sightings = self.sightings.lock();
        let old = sightings.entry(self.id).or_insert(new);
        if durable >= old.durable {
            *old = new;
        }
    }
}
