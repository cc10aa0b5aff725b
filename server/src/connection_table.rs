//! The connections, as other threads see them.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant, SystemTime};

use koda_kernel::{ClientInfo, Clients, Database, Role};
use koda_sql::{Canceller, serving};
use parking_lot::Mutex;
use subtle::ConstantTimeEq;

use crate::fault::{Fault, Outcome, TOO_MANY_CONNECTIONS};
use crate::socket::Socket;
use crate::{Users, turns};

/// How much of a query monitors are shown.
const SHOWN_BYTES: usize = 200;
/// How many connections may have been ousted and not yet have gone.
const OUSTED: usize = 64;

#[derive(Default)]
pub struct ConnectionTable {
    peers: Mutex<BTreeMap<u32, Arc<Peer>>>,
    serial: AtomicU32,
    pub is_draining: AtomicBool,
}

pub struct Peer {
    /// Clients take it for a process id.
    pub id: u32,
    pub socket: Socket,
    /// Set once the client has been authenticated and admitted.
    pub login: OnceLock<Login>,
    pub has_hung_up: AtomicBool,
    /// Whether its password must wait to be checked, after wrong ones.
    pub is_held_up: AtomicBool,
    /// When the supervisor first saw that it [is deposed](Self::is_deposed).
    pub deposed_at: OnceLock<Instant>,
    activity: Mutex<Activity>,
}

pub struct Login {
    /// As monitors show it.
    pub name: String,
    pub user: String,
    pub database: String,
    pub application: String,
    pub since: SystemTime,
    /// The key that a request to cancel must present.
    pub secret: i32,
    pub canceller: Canceller,
    pub db: Database,
}

struct Activity {
    state: State,
    since: Instant,
    query: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    Starting,
    Idle,
    Active,
    InTransaction,
    InFailedTransaction,
}

impl Peer {
    pub fn enter(&self, state: State, query: Option<&str>) {
        let mut activity = self.activity.lock();
        activity.state = state;
        activity.since = Instant::now();
        if let Some(query) = query {
            activity.query.clear();
            activity.query.push_str(&query[..query.floor_char_boundary(SHOWN_BYTES)]);
        }
    }

    /// The connection's state, and how long it has been in it.
    pub fn state(&self) -> (State, Duration) {
        let activity = self.activity.lock();
        (activity.state, activity.since.elapsed())
    }

    /// Whether its database was a member's, and has stopped for good (N4).
    #[inline]
    pub fn is_deposed(&self) -> bool {
        self.login.get().is_some_and(|login| login.db.role() == Role::Stopped)
    }

    pub fn cancel(&self) {
        self.login.get().into_iter().for_each(|login| login.canceller.cancel());
    }
}

pub fn too_many(limit: usize) -> Fault {
    Fault::fatal(
        TOO_MANY_CONNECTIONS,
        format_args!("sorry, too many clients already: the limit is {limit}"),
    )
}

impl ConnectionTable {
    /// Takes a new connection, unless `limit` others of its kind have yet to be let in. So
    /// strangers on TCP cannot keep out the owner. Nor can they keep out each other: a newcomer may
    /// [oust](turns::to_oust) one.
    pub fn add(&self, socket: &Socket, limit: usize) -> Option<Arc<Peer>> {
        let mut peers = self.peers.lock();
        let alike =
            peers.values().filter(|peer| peer.socket.remote.is_some() == socket.remote.is_some());
        let mut strangers = Vec::from_iter(alike.filter(|peer| peer.login.get().is_none()));
        if strangers.len() >= limit {
            let from = socket.remote.filter(|_| strangers.len() - limit < OUSTED)?.ip();
            strangers.retain(|peer| !peer.has_hung_up.load(SeqCst));
            if strangers.len() >= limit {
                let describe = |peer: &&Arc<Peer>| {
                    (peer.socket.remote.map_or(from, |own| own.ip()), peer.is_held_up.load(SeqCst))
                };
                let described = Vec::from_iter(strangers.iter().map(describe));
                let ousted = strangers[turns::to_oust(from, &described)?];
                ousted.has_hung_up.store(true, SeqCst);
                ousted.socket.end();
            }
        }
        let next = || self.serial.fetch_add(1, SeqCst) % i32::MAX.cast_unsigned() + 1;
        let id = std::iter::repeat_with(next).find(|id| !peers.contains_key(id))?;
        let activity =
            Activity { state: State::Starting, since: Instant::now(), query: String::new() };
        let peer = Peer {
            id,
            socket: socket.clone(),
            login: OnceLock::new(),
            has_hung_up: false.into(),
            is_held_up: false.into(),
            deposed_at: OnceLock::new(),
            activity: activity.into(),
        };
        Some(peers.entry(id).or_insert(peer.into()).clone())
    }

    pub fn admit(&self, peer: &Peer, login: Login, limit: usize) -> Outcome {
        let peers = self.peers.lock();
        if peers.values().filter(|peer| peer.login.get().is_some()).count() >= limit {
            return Err(too_many(limit));
        }
        peer.login.get_or_init(|| login);
        Ok(())
    }

    pub fn sessions(&self) -> usize {
        self.peers.lock().values().filter(|peer| peer.login.get().is_some()).count()
    }

    pub fn remove(&self, id: u32) {
        self.peers.lock().remove(&id);
    }

    pub fn all(&self) -> Vec<Arc<Peer>> {
        self.peers.lock().values().cloned().collect()
    }

    /// A wrong id or secret does nothing, and is not told so.
    pub fn cancel(&self, id: u32, secret: i32) {
        let peer = self.peers.lock().get(&id).cloned();
        let is_right = |login: &Login| bool::from(login.secret.ct_eq(&secret));
        peer.filter(|peer| peer.login.get().is_some_and(is_right)).inspect(|peer| peer.cancel());
    }
}

impl Clients for ConnectionTable {
    fn list(&self) -> Vec<ClientInfo> {
        let describe = |peer: &Arc<Peer>| {
            let login = peer.login.get()?;
            let activity = peer.activity.lock();
            let mut client = ClientInfo::default();
            client.state = String::from(match activity.state {
                State::Starting | State::Idle => "idle",
                State::Active => "active",
                State::InTransaction => "idle in transaction",
                State::InFailedTransaction => "idle in failed transaction",
            });
            client.id = peer.id.into();
            client.name = login.name.clone();
            client.age = activity.since.elapsed();
            client.request = activity.query.clone();
            client.transaction = login.canceller.transaction();
            Some(client)
        };
        self.all().iter().filter_map(describe).collect()
    }
}

impl serving::Peers for ConnectionTable {
    fn users(&self, db: &Database) -> Result<Vec<(String, bool)>, String> {
        let control = &mut db.control();
        let names = Users::of(control).names().map_err(|error| error.to_string())?;
        let readers = Users::of(control).readers().map_err(|error| error.to_string())?;
        Ok(names.into_iter().map(|name| (name.clone(), readers.contains(&name))).collect())
    }

    fn sessions(&self) -> Vec<serving::Peer> {
        let describe = |peer: &Arc<Peer>| {
            let login = peer.login.get()?;
            let activity = peer.activity.lock();
            Some(serving::Peer {
                id: peer.id,
                user: login.user.clone(),
                database: login.database.clone(),
                application: login.application.clone(),
                address: peer.socket.remote,
                connected: login.since,
                changed: SystemTime::now() - activity.since.elapsed(),
                state: match activity.state {
                    State::Starting | State::Idle => "idle",
                    State::Active => "active",
                    State::InTransaction => "idle in transaction",
                    State::InFailedTransaction => "idle in transaction (aborted)",
                },
                query: activity.query.clone(),
            })
        };
        self.all().iter().filter_map(describe).collect()
    }

    fn stop(&self, id: u32, ends: bool) -> bool {
        let peer = self.peers.lock().get(&id).filter(|peer| peer.login.get().is_some()).cloned();
        let Some(peer) = peer else { return false };
        if ends {
            peer.has_hung_up.store(true, SeqCst);
            peer.socket.end();
        }
        peer.cancel();
        true
    }
}
