//! The database's end of the control socket. Each connection has a thread, which holds no latch or
//! lock while it waits for its client.

use std::collections::BTreeMap;
use std::io;
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use bytes::Bytes;
use koda_disk::socket::{Peer, peer};
use parking_lot::Mutex;

use super::attach::Line;
use super::link::{Link, Message, Tag, malformed};
use super::session::{Caller, Session};
use super::{SOCKET, verbs};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorDetail, ErrorKind, Result, worker};
use crate::db::Database;
use crate::db::attached::calls::Welcome;
use crate::ops::Progress;
use crate::retention::Vault;
use crate::retention::vault::first_after;

const MAX_CONNECTIONS: usize = 256;
/// Apart from those, the most connections of attached processes. They get no more than half of the
/// descriptors, which the database needs for its own files.
const MAX_LINES: usize = 8192;
/// How long to wait after running short of descriptors, and for the call of a client that will be
/// refused.
const PAUSE: Duration = Duration::from_millis(100);

fn max_lines() -> usize {
    MAX_LINES.min(koda_disk::socket::max_descriptors() / 2)
}

#[derive(Debug)]
pub(crate) struct Server {
    listener: UnixListener,
    path: PathBuf,
    welcome: Welcome,
    /// How many of the connections serve attached processes.
    lines: AtomicUsize,
    /// `None` once it has been stopped.
    connections: Mutex<Option<BTreeMap<u64, Arc<UnixStream>>>>,
}

impl Server {
    /// `db` must be a handle that does not keep the database open.
    pub fn start(db: Database, mirror: Option<PathBuf>) -> Result<(Arc<Self>, JoinHandle<()>)> {
        let path = db.path().join(SOCKET);
        let listener = koda_disk::socket::listen(&path)
            .map_err(|cause| Error::disk(koda_disk::Error::new("listen at", &path, cause)))?;
        let server = Arc::new(Self {
            listener,
            path,
            welcome: Welcome {
                database: db.id(),
                mirror,
                is_member: db.engine().store.member.is_some(),
            },
            lines: AtomicUsize::new(0),
            connections: Mutex::new(Some(BTreeMap::new())),
        });
        let own = server.clone();
        worker::spawn("koda-control", move || own.accept(&db)).map(|thread| (server, thread))
    }

    /// Hangs up on everyone. Its thread ends once their sessions have.
    pub fn stop(&self) {
        let connections = self.connections.lock().take();
        connections
            .into_iter()
            .flatten()
            .for_each(|(_, stream)| drop(stream.shutdown(Shutdown::Both)));
        koda_disk::socket::stop(&self.listener, &self.path);
    }

    fn accept(&self, db: &Database) {
        thread::scope(|scope| {
            for (number, stream) in (0..).zip(self.listener.incoming()) {
                let mut connections = self.connections.lock();
                let Some(open) = connections.as_mut() else { return };
                let Ok(stream) = stream.map(Arc::new) else {
                    drop(connections);
                    thread::sleep(PAUSE);
                    continue;
                };
                let is_welcome = open.len() < MAX_CONNECTIONS + self.lines.load(SeqCst);
                // List even a connection that will be refused, so that `stop` can hang up on it.
                // Otherwise it could hold up a close by sending its call slowly.
                open.insert(number, stream.clone());
                let serve = move || {
                    let _ = match peer(&stream) {
                        Peer::Other => {
                            let message = "the database's process is another user's";
                            refuse(&stream, &Error::new(ErrorKind::Io, message))
                        }
                        _ if !is_welcome => refuse(&stream, &too_many(MAX_CONNECTIONS, "")),
                        _ => self.converse(&stream, db),
                    };
                    self.connections.lock().as_mut().map(|open| open.remove(&number));
                };
                if thread::Builder::new()
                    .name("koda-session".into())
                    .spawn_scoped(scope, serve)
                    .is_err()
                {
                    open.remove(&number);
                }
            }
        });
        // The listener stays open until the last handle is dropped. Hang up on the connections in
        // its queue, so that they do not wait for that.
        if self.listener.set_nonblocking(true).is_ok() {
            self.listener.incoming().map_while(io::Result::ok).for_each(drop);
        }
    }

    fn converse(&self, stream: &Arc<UnixStream>, db: &Database) -> io::Result<()> {
        let link = Link(stream);
        let mut session = Session::new(db.clone());
        link.greet()?;
        loop {
            let call = Some(link.receive()?)
                .filter(|call| call.tag == Some(Tag::Call))
                .ok_or_else(malformed)?;
            let (verb, places): (String, Vec<String>) = call.head()?;
            if verb == verbs::ATTACH.name {
                let is_welcome = self.lines.fetch_add(1, SeqCst) < max_lines();
                let served = self.serve_line(stream, db, &call.body, is_welcome);
                self.lines.fetch_sub(1, SeqCst);
                return served;
            }
            carry_out(link, &mut session, &verb, places, &call.body)?;
        }
    }

    fn serve_line(
        &self,
        stream: &Arc<UnixStream>,
        db: &Database,
        arguments: &[u8],
        is_welcome: bool,
    ) -> io::Result<()> {
        let line = match is_welcome {
            true => Line::admit(db, arguments),
            false => Err(too_many(max_lines(), " of attached processes")),
        };
        match line {
            Ok(line) => {
                Link(stream).send(Tag::Done, &(), &self.welcome.to_wire())?;
                line.serve(stream.clone())
            }
            Err(error) => Link(stream).send(Tag::Failed, &error, &[]),
        }
    }
}

fn too_many(limit: usize, whose: &str) -> Error {
    let message = format!("the control socket takes at most {limit} connections{whose}");
    Error::new(ErrorKind::LimitExceeded, message)
}

fn refuse(stream: &UnixStream, why: &Error) -> io::Result<()> {
    stream.set_read_timeout(Some(PAUSE))?;
    Link(stream).greet()?;
    Link(stream).receive()?;
    Link(stream).send(Tag::Failed, why, &[])
}

fn carry_out(
    link: Link<'_>,
    session: &mut Session,
    verb: &str,
    places: Vec<String>,
    arguments: &[u8],
) -> io::Result<()> {
    let vaults: Vec<_> =
        (0..).zip(places).map(|(number, place)| CallersVault { link, number, place }).collect();
    let vaults: Vec<_> = vaults.iter().map(|vault| vault as &dyn Vault).collect();
    let listener = |progress: &Progress| {
        let gone = |_| Error::new(ErrorKind::Cancelled, "the caller has gone");
        ask(link, Tag::Progress, progress, &[]).map_err(gone)?.map(drop)
    };
    match session.serve(verb, arguments, Caller { vaults: &vaults, listener: &listener }) {
        Ok(reply) => link.send(Tag::Done, &(), &reply),
        Err(error) => link.send(Tag::Failed, &error, &[]),
    }
}

fn ask(link: Link<'_>, tag: Tag, head: &impl Wire, body: &[u8]) -> io::Result<Result<Message>> {
    link.send(tag, head, body)?;
    match link.receive()? {
        answer @ Message { tag: Some(Tag::Done), .. } => Ok(Ok(answer)),
        answer @ Message { tag: Some(Tag::Failed), .. } => answer.head().map(Err),
        _ => Err(malformed()),
    }
}

/// One of the caller's vaults. The transfers are made in its process, with its rights.
struct CallersVault<'a> {
    link: Link<'a>,
    number: u32,
    place: String,
}

impl CallersVault<'_> {
    fn ask(&self, tag: Tag, name: &str, body: &[u8]) -> io::Result<Option<Bytes>> {
        let answer =
            ask(self.link, tag, &(self.number, name.to_owned()), body)?.map_err(|error| {
                let kind = match (error.kind(), error.detail()) {
                    (ErrorKind::DiskFull, _) => io::ErrorKind::StorageFull,
                    (ErrorKind::Unsupported, _) => io::ErrorKind::Unsupported,
                    (_, Some(ErrorDetail::Denied)) => io::ErrorKind::PermissionDenied,
                    _ => io::ErrorKind::Other,
                };
                io::Error::new(kind, error)
            })?;
        Ok(answer.head::<bool>()?.then_some(answer.body))
    }

    fn ask_for_names(&self, tag: Tag, name: &str, body: &[u8]) -> io::Result<Vec<String>> {
        self.ask(tag, name, body)?.and_then(|names| Wire::from_wire(&names)).ok_or_else(malformed)
    }
}

impl Vault for CallersVault<'_> {
    fn place(&self) -> String {
        self.place.clone()
    }

    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()> {
        self.ask(Tag::Put, name, &bytes).map(drop)
    }

    fn get(&self, name: &str) -> io::Result<Option<Bytes>> {
        self.ask(Tag::Get, name, &[])
    }

    fn list(&self) -> io::Result<Vec<String>> {
        self.ask_for_names(Tag::List, "", &[])
    }

    fn list_after(&self, name: &str, limit: usize) -> io::Result<Vec<String>> {
        match self.ask_for_names(Tag::ListAfter, name, &(limit as u64).to_wire()) {
            // The caller is of an earlier version (V2).
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
                self.list().map(|names| first_after(names, name, limit))
            }
            listed => listed,
        }
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.ask(Tag::Remove, name, &[]).map(drop)
    }
}
