//! Making a member's files, and unmaking them. The member does not run meanwhile.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use koda_kernel::{Error, ErrorKind, Options, Replica, Result};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::catch_up::take_piece;
use super::staging;
use crate::base::host::{Host, stopped};
use crate::base::identity::{Home, Identity, KeyPair};
use crate::base::ticket::Ticket;
use crate::base::types::{MemberId, Peer, check_address};
use crate::net::channel::Channel;
use crate::net::dialer::greet;
use crate::net::message::{Greeting, Reply, Request, Welcome};
use crate::raft::log::Log;
use crate::raft::summary::{Effect, Summary};
use crate::raft::types::Newcomer;

/// How long a newcomer looks for the leader, and then waits for its answer.
const SEARCH_LIMIT: Duration = Duration::from_secs(10);
const REDEEM_LIMIT: Duration = Duration::from_secs(20);
const RETRY_INTERVAL: Duration = Duration::from_millis(200);

fn make_files(host: Arc<dyn Host>, home: &Home, identity: &Identity, start: Summary) -> Result<()> {
    // An earlier attempt may have left some.
    home.clear(&home.dir)?;
    Log::create(host, home, start)?;
    home.write_identity(identity)
}

/// Makes the closed database at `path` a cluster of one.
pub fn init(host: Arc<dyn Host>, options: &Options, path: &Path, address: &str) -> Result<()> {
    check_address(address)?;
    let home = Home::new(options, path)?;
    if Replica::is_enlisted(options, path)? {
        let message = format!("{} is in a cluster already", home.database.display());
        return Err(Error::new(ErrorKind::TargetExists, message));
    }
    let identity = Identity {
        cluster: home.random()?,
        id: MemberId::from(1),
        address: address.to_owned(),
        keys: KeyPair::generate()?,
    };
    Replica::enlist(options, path, |end| {
        let peer = Peer { address: address.to_owned(), key: identity.keys.public };
        make_files(host, &home, &identity, Summary::founding(identity.id, peer, end.into()))
    })
}

/// Makes a new member at `path`, with a copy of the leader's database.
pub fn join(
    host: Arc<dyn Host>,
    options: &Options,
    path: &Path,
    ticket: &Ticket,
) -> Result<MemberId> {
    let home = Home::new(options, path)?;
    let keys = KeyPair::generate()?;
    let mut joined = None;
    // The folder is claimed first, so that no ticket is spent on one that is in use.
    Replica::fill(options, path, || {
        let redeemed = redeem(host.clone(), keys.clone(), ticket.clone());
        let (channel, Newcomer { id, address }, summary) = host.complete(redeemed)?;
        let (sender, mut pieces) = mpsc::channel(host.settings().queued_pieces);
        host.spawn(Box::pin(download(channel, sender)));
        let next = || host.wait_for(pieces.recv()).unwrap_or_else(|| Err(stopped()));
        Replica::lay_copy(options, path, next).map_err(|cause| {
            let message = format!("the copy has failed, and has used up the ticket: {cause}");
            Error::new(cause.kind(), message)
        })?;
        // The copy ends no sooner than the summary, which was taken before it began.
        joined = Some(id);
        make_files(
            host.clone(),
            &home,
            &Identity { cluster: ticket.cluster, id, address, keys },
            summary,
        )
    })?;
    Ok(joined.expect("it has succeeded"))
}

async fn download(mut channel: Channel, pieces: mpsc::Sender<Result<Bytes>>) {
    for number in 0.. {
        let piece = take_piece(&mut channel, number, None).await;
        let is_last = piece.as_ref().ok().is_none_or(|piece| Replica::ends_copy(piece));
        if pieces.send(piece).await.is_err() || is_last {
            return;
        }
    }
}

/// Looks for the leader among the ticket's members and those whom they name.
async fn redeem(
    host: Arc<dyn Host>,
    keys: KeyPair,
    ticket: Ticket,
) -> Result<(Channel, Newcomer, Summary)> {
    let mut peers = ticket.peers.clone();
    let began = Instant::now();
    loop {
        let mut refusals = Vec::new();
        let mut setback = "the cluster has no leader".to_owned();
        for peer in peers.clone() {
            let greeting = Greeting::of_newcomer(&ticket);
            let mut channel = match greet(&*host, &keys, &peer, greeting).await {
                Ok((link, Welcome::Admitted { .. })) => Channel::new(link, None),
                Ok((_, Welcome::Refused(why))) => {
                    refusals.push(format!("{} refuses: {why}", peer.address));
                    continue;
                }
                Ok((_, Welcome::Removed)) => continue,
                Err(error) => {
                    setback = error.to_string();
                    continue;
                }
            };
            match channel.call(Request::Redeem, REDEEM_LIMIT).await? {
                Reply::Redeemed(newcomer, summary) => return Ok((channel, newcomer, summary)),
                Reply::Elsewhere(leader) => {
                    let leader = leader.map(|(_, leader)| leader);
                    peers.extend(leader.filter(|leader| !peers.contains(leader)));
                }
                other => match other.into_error() {
                    error if error.kind() == ErrorKind::NotLeader => setback = error.to_string(),
                    error => return Err(error),
                },
            }
        }
        // One that refuses may only be behind, but not all of them.
        if refusals.len() == peers.len() || began.elapsed() > SEARCH_LIMIT {
            let refused = refusals.pop().map(|why| Error::new(ErrorKind::InvalidInput, why));
            return Err(refused.unwrap_or_else(|| Error::new(ErrorKind::Io, setback)));
        }
        sleep(RETRY_INTERVAL).await;
    }
}

/// Makes the member at `path` a lone database, with all that its Raft log holds, committed or not
/// (N18). If it is cut short, it can be done again.
pub fn detach(host: Arc<dyn Host>, options: &Options, path: &Path) -> Result<()> {
    let home = Home::new(options, path)?;
    if staging::is_whole(&home)? || Replica::is_enlisted(options, path)? {
        let log = match Log::open(host, &home) {
            Err(error) if error.kind() == ErrorKind::Damaged => {
                tracing::warn!(%error, "going on without the Raft log");
                None
            }
            log => Some(log?),
        };
        let replica = staging::open(&home, None)?;
        // First, since the journal is about to get bytes that the cluster may never commit (N2).
        home.destroy_key()?;
        if let Some(log) = log {
            apply_whole(&log, &replica)?;
            log.close()?;
        }
        replica.detach()?;
    } else if home.names(&home.dir)?.is_empty() {
        let message = format!("{} is in no cluster", home.database.display());
        return Err(Error::new(ErrorKind::InvalidInput, message));
    }
    home.clear(&home.dir)
}

fn apply_whole(log: &Log, replica: &Replica) -> Result<()> {
    let Some(mut summary) = log.snapshot() else { return Ok(()) };
    log.each_entry(|entry| {
        if summary.applied.is_some_and(|applied| entry.log_id.index <= applied.index) {
            return Ok(());
        }
        let Effect::Valid(group) = summary.apply(entry) else { return Ok(()) };
        // A journal that was fetched or copied may be ahead of the log, and then the log's last
        // entries may be of a leader that lost.
        let own = replica.committed_to();
        if group.start.lsn < own.lsn.get() && group.epoch != own.epoch {
            return Ok(());
        }
        match replica.apply(group.start.into(), &group.stream) {
            Err(error) if error.kind() == ErrorKind::Forked => Ok(()),
            applied => applied,
        }
    })
}
