//! Metrics and a health check. None of this is part of the public API.

mod http;
pub mod metrics;
pub mod prometheus;

use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;

use koda_kernel::{Database, Role};

use crate::shared::Shared;
use crate::socket::Listener;
use http::Answer;

/// Answers requests until `stop_socket` is shut down.
pub(crate) fn run(shared: &Shared, listener: &Listener, stop_socket: &UnixStream) {
    http::run(listener, stop_socket, &|path| match path {
        "/metrics" => Answer::new("200 OK", all_metrics(shared)),
        "/health" => match health(shared) {
            Ok(role) => Answer::new("200 OK", role),
            Err(why) => Answer::new("503 Service Unavailable", why),
        },
        _ => Answer::new("404 Not Found", "there are only /metrics and /health\n"),
    });
}

fn all_metrics(shared: &Shared) -> String {
    let db = shared.source.database().ok();
    let mut control = db.as_ref().map(Database::control);
    let status = control.as_mut().and_then(|control| control.status().ok());
    let consumers = control.and_then(|mut control| control.consumers().ok()).unwrap_or_default();
    format!(
        "{}{}{}",
        prometheus::of_database(status.as_ref(), &consumers),
        prometheus::of_role(db.map_or(Role::Stopped, |db| db.role())),
        prometheus::of_server(&shared.counters, shared.connections.sessions())
    )
}

/// Anyone may ask, so the cause of an ailment is left to the log.
fn health(shared: &Shared) -> Result<&'static str, &'static str> {
    let db = shared.source.database().map_err(|_| "the member has stopped\n")?;
    let is_sound = db.control().status().is_ok_and(|status| status.halted.is_none());
    let answer = match db.role() {
        Role::Follower if is_sound => "ok follower\n",
        Role::Leader if is_sound => "ok leader\n",
        Role::Lone if is_sound => "ok\n",
        _ => return Err("the database has halted\n"),
    };
    match shared.connections.is_draining.load(SeqCst) {
        true => Err("the server is stopping\n"),
        false => Ok(answer),
    }
}
