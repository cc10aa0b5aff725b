//! The thread that accepts connections, and looks after those whose own threads are busy.
//!
//! V1. Only a connection's own thread touches its session. The supervisor sets flags, ends waits and shuts
//!     sockets, none of which blocks, so one session's rollback never delays another's.
//! V2. A lock wait that begins just after a cancel misses it, and a session forgets a cancel once it has
//!     reported it. So whatever should stop is told again at each tick, until it has.
//! V3. It returns only when every connection's thread has, so no session outlives the server.

use std::io::ErrorKind;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::channel::Channel;
use crate::connection;
use crate::connection_table::{Peer, State, too_many};
use crate::shared::Shared;
use crate::socket::{Listener, Socket};

const TICK: Duration = Duration::from_millis(20);
/// How long a client may take to authenticate.
const STARTUP_TIMEOUT: Duration = Duration::from_secs(60);
/// Connections that are accepted beyond the limit, since a request to cancel needs its own.
const SPARE_CONNECTIONS: usize = 64;
/// How long a session that is cut off has to tell its client why.
const FINAL_MESSAGE_TIMEOUT: Duration = Duration::from_secs(1);
/// How long a deposed leader's session has in all. A handover may wait 3 s for its commit.
const DEPOSED_TIMEOUT: Duration = Duration::from_secs(5);

#[cfg(target_os = "linux")]
const HANG_UP: PollFlags = PollFlags::RDHUP;
#[cfg(not(target_os = "linux"))]
const HANG_UP: PollFlags = PollFlags::HUP;

pub fn run(shared: &Shared, listeners: Vec<Listener>, stop_socket: &UnixStream) {
    thread::scope(|scope| {
        let sources = Vec::from_iter(
            [stop_socket.as_fd()].into_iter().chain(listeners.iter().map(AsFd::as_fd)),
        );
        loop {
            let is_ready = watch(&shared.connections.all(), &sources);
            if is_ready[0] {
                break;
            }
            for (listener, _) in
                listeners.iter().zip(&is_ready[1..]).filter(|(_, is_ready)| **is_ready)
            {
                match listener.accept() {
                    Ok(socket) => start_connection(scope, shared, socket),
                    Err(cause) if cause.kind() == ErrorKind::WouldBlock => {}
                    // An error such as having no descriptors left lasts a while, so pause before
                    // trying again.
                    Err(cause) => {
                        tracing::warn!(%cause, "cannot accept a connection");
                        thread::sleep(TICK);
                    }
                }
            }
        }
        drop(listeners);
        drain(shared);
    });
}

/// Waits for a tick, a hang-up or one of `sources`, and tells which of those can be read.
fn watch(peers: &[Arc<Peer>], sources: &[BorrowedFd<'_>]) -> Vec<bool> {
    let present = Vec::from_iter(peers.iter().filter(|peer| !peer.has_hung_up.load(SeqCst)));
    let mut polled =
        Vec::from_iter(sources.iter().map(|source| PollFd::new(source, PollFlags::IN)));
    polled.extend(present.iter().map(|peer| PollFd::new(&peer.socket, HANG_UP)));
    let tick = Timespec::try_from(TICK).ok().filter(|_| !peers.is_empty());
    if poll(&mut polled, tick.as_ref()).is_err() {
        thread::sleep(TICK);
    }
    let mut events = Vec::from_iter(polled.iter().map(|fd| !fd.revents().is_empty()));
    for (peer, has_hung_up) in present.iter().zip(events.split_off(sources.len())) {
        peer.has_hung_up.store(has_hung_up, SeqCst);
    }
    for peer in peers {
        if peer.is_deposed() {
            dismiss(peer);
        }
        match peer.login.get() {
            Some(_) if peer.has_hung_up.load(SeqCst) => peer.cancel(),
            Some(login) => login.canceller.enforce(),
            None if peer.state().1 > STARTUP_TIMEOUT => peer.socket.end(),
            None => {}
        }
    }
    events
}

/// Ends a deposed leader's session (N4). One that is at work may first tell how its commit went.
fn dismiss(peer: &Peer) {
    let waited = peer.deposed_at.get_or_init(Instant::now).elapsed();
    if waited > DEPOSED_TIMEOUT {
        peer.socket.end();
    } else if waited > FINAL_MESSAGE_TIMEOUT || peer.state().0 != State::Active {
        peer.socket.end_input();
    }
}

fn start_connection<'s>(scope: &'s Scope<'s, '_>, shared: &'s Shared, socket: Socket) {
    let limit = shared.options.max_connections;
    if let Some(peer) = shared.connections.add(&socket, limit.saturating_add(SPARE_CONNECTIONS)) {
        let id = peer.id;
        let serve = move || {
            // A panic rolls its session back, and harms no other.
            let _ = catch_unwind(AssertUnwindSafe(|| connection::serve(shared, &peer)));
            shared.connections.remove(id);
            peer.socket.end();
        };
        match thread::Builder::new().name(format!("koda-client-{id}")).spawn_scoped(scope, serve) {
            Ok(_) => return,
            Err(cause) => tracing::warn!(%cause, "cannot start a connection's thread"),
        }
        shared.connections.remove(id);
    }
    // It is counted and not logged, since a log may block (V1).
    let refusal = too_many(limit);
    shared.counters.add_error(refusal.sqlstate());
    // A new socket's buffer has room for the refusal, so the write does not block.
    Channel::new(socket).say_last(&refusal);
}

fn drain(shared: &Shared) {
    shared.connections.is_draining.store(true, SeqCst);
    let began = Instant::now();
    let limit = shared.options.drain_timeout;
    loop {
        let peers = shared.connections.all();
        let overdue = began.elapsed().checked_sub(limit);
        if peers.is_empty() {
            return;
        }
        for peer in &peers {
            // Ending the socket or its input looks like a hang-up, which cancels what is running.
            if overdue.is_some_and(|overdue| overdue > FINAL_MESSAGE_TIMEOUT) {
                peer.socket.end();
            } else if overdue.is_some() || matches!(peer.state().0, State::Starting | State::Idle) {
                peer.socket.end_input();
            }
        }
        watch(&peers, &[]);
    }
}
