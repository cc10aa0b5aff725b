//! The server's log, as `tracing` events with this module as their target.
//!
//! G1. No user's value is in it. An error's message may quote one, so only its SQLSTATE is given, and a
//!     statement is [redacted](koda_sql::Session::redacted).
//! G2. What a client chooses is cut short, and is written as `Debug` does it. So it stays in its
//!     quotes and on its line, whatever prints the events.

use std::time::Duration;

use tracing::{Level, debug, enabled, field, info, warn};

use crate::connection_table::Peer;
use crate::fault::{Fault, INVALID_PASSWORD, SERIALIZATION_FAILURE};

const NAME_BYTES: usize = 63;

fn name(text: &str) -> field::DebugValue<&str> {
    field::debug(&text[..text.floor_char_boundary(NAME_BYTES)])
}

fn place(peer: &Peer) -> field::DisplayValue<String> {
    field::display(peer.socket.remote.map_or("local".into(), |remote| remote.to_string()))
}

pub fn connected(peer: &Peer, user: &str, database: &str, application: Option<&str>) {
    info!(
        session = peer.id,
        from = place(peer),
        user = name(user),
        database = name(database),
        application = application.map(name),
        "connected"
    );
}

pub fn disconnected(peer: &Peer, after: Duration, is_orderly: bool) {
    info!(session = peer.id, after = %format_args!("{after:.3?}"), orderly = is_orderly, "disconnected");
}

/// For a failure of the socket or of TLS, whose message is the system's. Many a client goes without
/// a word, and a probe of the port always does.
pub fn broken(peer: &Peer, fault: &Fault) {
    debug!(session = peer.id, cause = fault.message(), "a connection has ended");
}

/// A name that is no user's is not given, since it may be a password in the wrong place.
pub fn wrong_password(peer: &Peer, user: Option<&str>) {
    match user {
        Some(user) => warn!(from = place(peer), user = name(user), "a password is wrong"),
        None => warn!(from = place(peer), "there is no such user"),
    }
}

/// Whether an error is worth finding its statement for. Conflicts are routine, and can be many.
pub fn wants(fault: &Fault) -> bool {
    match fault.sqlstate() {
        SERIALIZATION_FAILURE => enabled!(Level::DEBUG),
        _ => enabled!(Level::WARN),
    }
}

pub fn error(peer: &Peer, fault: &Fault) {
    let (session, sqlstate) = (peer.id, field::display(fault.sqlstate()));
    let statement = fault.statement().map(field::debug);
    match fault.sqlstate() {
        // It has had a line of its own.
        INVALID_PASSWORD => {}
        SERIALIZATION_FAILURE => debug!(session, sqlstate, statement, "a statement failed"),
        _ if peer.login.get().is_none() => {
            warn!(from = place(peer), sqlstate, "a connection was refused")
        }
        _ if fault.is_fatal() => warn!(session, sqlstate, statement, "a session was ended"),
        _ => warn!(session, sqlstate, statement, "a statement failed"),
    }
}

pub fn slow(peer: &Peer, took: Duration, statement: impl Fn() -> String) {
    warn!(
        session = peer.id,
        took = %format_args!("{took:.3?}"),
        statement = ?statement(),
        "a statement was slow"
    );
}
