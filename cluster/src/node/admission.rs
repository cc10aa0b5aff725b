//! Who is let in (N19).
//!
//! A caller has proved a key by now. A member is admitted if the membership pins that key to its
//! id. A member that is behind may not know a newer one, and so asks those that it does know. A
//! newcomer is admitted for a ticket's secret, and may then only redeem that and take its copy.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use koda_kernel::{Error, ErrorKind, Result};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Node;
use crate::base::encoding::{decode, encode};
use crate::base::host::Link;
use crate::base::ticket::Digest;
use crate::base::types::{Key, MemberId};
use crate::net::channel::{Channel, hung_up};
use crate::net::message::{Caller, Greeting, Reply, Request, VERSION, Welcome};

/// The others are asked about unknown keys no more often than this, however many strangers call.
const ASKING_INTERVAL: Duration = Duration::from_millis(200);
const ASKING_LIMIT: Duration = Duration::from_secs(1);

pub(crate) const BAD_TICKET: &str =
    "the ticket has been used, replaced or never made, or has expired";

/// A caller that has been admitted.
#[derive(Clone, Copy, Debug)]
pub(super) enum Guest {
    Member(MemberId),
    Newcomer(Digest),
    /// A newcomer that has redeemed its ticket.
    Joining(MemberId),
}

#[derive(Debug, Default)]
pub(super) struct Vouchers {
    /// The members that others have vouched for.
    keys: Mutex<BTreeMap<MemberId, Key>>,
    last_asked: Mutex<Option<Instant>>,
}

impl Node {
    /// Answers the greeting on `link`.
    pub(super) async fn admit(self: &Arc<Self>, mut link: Link) -> Result<(Channel, Guest)> {
        let greeting = link.incoming.recv().await.ok_or_else(hung_up)?;
        let verdict = self.judge(&greeting, link.key).await;
        let run = self.dialer.run;
        let welcome = match &verdict {
            Ok(Caller::Member { id, .. }) => Welcome::Admitted { run, seen: self.dialer.seen(*id) },
            Ok(Caller::Newcomer(_)) => Welcome::Admitted { run, seen: None },
            Err(Some(why)) => Welcome::Refused(why.clone()),
            Err(None) => Welcome::Removed,
        };
        if verdict.is_ok() {
            link.trust();
        }
        link.outgoing.send(encode(&welcome).into()).await.map_err(|_| hung_up())?;
        match verdict {
            Ok(Caller::Member { id, run, .. }) => {
                Ok((self.dialer.channel(link, id, run), Guest::Member(id)))
            }
            Ok(Caller::Newcomer(secret)) => {
                Ok((Channel::new(link, None), Guest::Newcomer(secret.digest())))
            }
            Err(why) => {
                Err(Error::new(ErrorKind::InvalidInput, why.as_deref().unwrap_or("it was removed")))
            }
        }
    }

    /// A refusal gives its reason, unless that is that the caller has been removed.
    async fn judge(self: &Arc<Self>, bytes: &[u8], key: Key) -> Result<Caller, Option<String>> {
        let refusal = |why: &str| Some(why.to_owned());
        let unreadable = || refusal("the greeting is malformed");
        let ((oldest, newest), rest) =
            postcard::take_from_bytes::<(u32, u32)>(bytes).map_err(|_| unreadable())?;
        if !(oldest..=newest).contains(&VERSION) {
            return Err(Some(format!("it speaks version {VERSION}, and not {oldest} to {newest}")));
        }
        let Greeting { cluster, caller } = decode(rest).ok_or_else(unreadable)?;
        if cluster != self.dialer.identity.cluster {
            return Err(refusal("it is in another cluster"));
        }
        match caller {
            Caller::Newcomer(secret) => {
                let place =
                    self.machine.summary().invitation(&secret.digest(), self.unix_seconds());
                place.map(|_| caller).ok_or_else(|| refusal(BAD_TICKET))
            }
            Caller::Member { id, .. } if self.machine.summary().removed.get(&id) == Some(&key) => {
                Err(None)
            }
            Caller::Member { id, seen, .. } if self.knows(id, key) || self.ask(id, key).await => {
                let remembers = self.dialer.check_memory(seen);
                remembers.map(|()| caller).map_err(|error| Some(format!("it {error}")))
            }
            Caller::Member { .. } => Err(refusal("it knows no member with that key")),
        }
    }

    /// Whether, as far as this member knows, `id` is in the cluster and has `key`.
    pub(super) fn knows(&self, id: MemberId, key: Key) -> bool {
        let summary = self.machine.summary();
        if summary.removed.contains_key(&id) {
            return false;
        }
        let committed = summary.membership.peers.get(&id).map(|peer| peer.key);
        drop(summary);
        let logged = || self.observe(|metrics| Some(metrics.membership_config.get_node(&id)?.key));
        let vouched = || self.vouchers.keys.lock().get(&id).copied();
        committed == Some(key) || logged() == Some(key) || vouched() == Some(key)
    }

    async fn ask(self: &Arc<Self>, id: MemberId, key: Key) -> bool {
        {
            let mut last_asked = self.vouchers.last_asked.lock();
            if last_asked.is_some_and(|at| at.elapsed() < ASKING_INTERVAL) {
                return false;
            }
            *last_asked = Some(Instant::now());
        }
        let ask = async |(other, peer)| {
            let mut channel = self.dialer.dial(other, &peer).await?;
            channel.call(Request::Vouch(id, key), ASKING_LIMIT).await
        };
        let mut answers = FuturesUnordered::from_iter(self.others().into_iter().map(ask));
        while let Some(answer) = answers.next().await {
            if let Ok(Reply::Yes(true)) = answer {
                self.vouchers.keys.lock().insert(id, key);
                return self.knows(id, key);
            }
        }
        false
    }
}
