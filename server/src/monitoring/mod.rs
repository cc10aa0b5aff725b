//! Metrics and a health check. None of this is part of the public API.

mod http;
pub mod metrics;
pub mod prometheus;

use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;

use crate::shared::Shared;
use crate::socket::Listener;
use http::Answer;

/// Answers requests until `stop_socket` is shut down.
pub(crate) fn run(shared: &Shared, listener: &Listener, stop_socket: &UnixStream) {
    http::run(listener, stop_socket, &|path| match path {
        "/metrics" => Answer::new("200 OK", all_metrics(shared)),
        "/health" => match ailment(shared) {
            None => Answer::new("200 OK", "ok\n"),
            Some(why) => Answer::new("503 Service Unavailable", why),
        },
        _ => Answer::new("404 Not Found", "there are only /metrics and /health\n"),
    });
}

fn all_metrics(shared: &Shared) -> String {
    let mut control = shared.db.control();
    let status = control.status().ok();
    let consumers = control.consumers().unwrap_or_default();
    let database = prometheus::of_database(status.as_ref(), &consumers);
    format!("{database}{}", prometheus::of_server(&shared.counters, shared.connections.sessions()))
}

/// Anyone may ask, so the cause is left to the log.
fn ailment(shared: &Shared) -> Option<&'static str> {
    if !shared.db.control().status().is_ok_and(|status| status.halted.is_none()) {
        Some("the database has halted\n")
    } else {
        shared.connections.is_draining.load(SeqCst).then_some("the server is stopping\n")
    }
}
