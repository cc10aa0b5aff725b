//! What an operator does. It all goes through a [`Control`], so it works from another process too.

use std::ops::Bound::{Excluded, Unbounded};
use std::ops::ControlFlow::{Break, Continue};
use std::time::SystemTime;

use koda_kernel::{
    Bytes, Control, ControlSnapshot, Error, ErrorDetail, Exchange, Flow, KeyRange, Result,
};

use crate::Message;
use crate::tables::{FAILED, MESSAGES, no_queue, table_name};

/// A retry moves about this much in each transaction.
const BATCH_BYTES: usize = 64 << 10;

/// What a queue holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// Its name.
    pub name: String,
    /// The messages that are due, with any that are being handled.
    pub ready: u64,
    /// The messages that are not due yet.
    pub delayed: u64,
    /// The messages in its error queue.
    pub failed: u64,
    /// Since when the longest-waiting message has been due.
    pub waiting_since: Option<SystemTime>,
}

/// Every queue, in the order of their names. It reads all of their messages.
///
/// It fails as [`browse`] does.
pub fn summarize(snapshot: &mut ControlSnapshot<'_>) -> Result<Vec<Summary>> {
    let now = SystemTime::now();
    let tables = snapshot.tables()?;
    let names = tables.iter().filter_map(|table| table.name.strip_prefix(MESSAGES));
    names.map(|name| summary(snapshot, name, now)).collect()
}

pub fn summary(snapshot: &mut ControlSnapshot<'_>, name: &str, now: SystemTime) -> Result<Summary> {
    let failed = snapshot.count(&table_name(FAILED, name)?, ..)?;
    let mut summary =
        Summary { name: name.to_owned(), ready: 0, delayed: 0, failed, waiting_since: None };
    browse(snapshot, name, |message| {
        if message.due.is_some_and(|due| due > now) {
            summary.delayed += 1;
        } else {
            summary.ready += 1;
            let since = message.due.unwrap_or(message.queued);
            summary.waiting_since = summary.waiting_since.into_iter().chain([since]).min();
        }
        Ok::<_, Error>(())
    })?;
    Ok(summary)
}

/// Shows `visit` each message of the queue `name`, until that fails or [breaks](Flow). They come by
/// priority, and in each the delayed ones first.
///
/// It fails with [`NotFound`](koda_kernel::ErrorKind::NotFound) if there is no such queue, and as
/// [`Queue`](crate::Queue) says for a message that cannot be read.
pub fn browse<F: Flow, E: From<Error>>(
    snapshot: &mut ControlSnapshot<'_>,
    name: &str,
    mut visit: impl FnMut(Message) -> Result<F, E>,
) -> Result<F, E> {
    each_message(snapshot, MESSAGES, name, .., |message, _| visit(message))
}

/// Like [`browse`], for its error queue.
pub fn browse_failed<F: Flow, E: From<Error>>(
    snapshot: &mut ControlSnapshot<'_>,
    name: &str,
    mut visit: impl FnMut(Message) -> Result<F, E>,
) -> Result<F, E> {
    each_message(snapshot, FAILED, name, .., |message, _| visit(message))
}

/// Moves the `wanted` messages from the error queue of `name` back to their places, with no
/// failures counted. Returns how many they were. It may take several transactions.
///
/// It fails as [`browse`] and [`Control::exchange`] do. Those that have been moved by then stay so.
pub fn retry(
    control: &mut Control,
    name: &str,
    mut wanted: impl FnMut(&Message) -> bool,
) -> Result<u64> {
    let failed = table_name(FAILED, name)?;
    let messages = table_name(MESSAGES, name)?;
    let mut start = Unbounded;
    let mut moved = 0;
    loop {
        let mut exchanges = Vec::new();
        let mut bytes = 0;
        let mut last = Vec::new();
        let keys = (start.clone(), Unbounded);
        let _ = each_message(&mut control.snapshot()?, FAILED, name, keys, |message, record| {
            if wanted(&message) {
                last = message.key();
                bytes += record.len();
                let fresh = Message { failures: 0, ..message }.record();
                exchanges.push(Exchange::new(&failed, &last, Some(record), None));
                exchanges.push(Exchange::new(&messages, &last, None, Some(fresh.into())));
            }
            Ok::<_, Error>(if bytes < BATCH_BYTES { Continue(()) } else { Break(()) })
        })?;
        if exchanges.is_empty() {
            return Ok(moved);
        }
        let count = exchanges.len() as u64 / 2;
        // Otherwise somebody has taken one of them meanwhile, and the next snapshot will show it.
        if control.exchange(exchanges)? {
            start = Excluded(last);
            moved += count;
        }
    }
}

fn each_message<F: Flow, E: From<Error>>(
    snapshot: &mut ControlSnapshot<'_>,
    kind: &str,
    name: &str,
    keys: impl KeyRange,
    mut visit: impl FnMut(Message, Bytes) -> Result<F, E>,
) -> Result<F, E> {
    let table = table_name(kind, name)?;
    let renamed = |error: Error| {
        if error.detail() == Some(ErrorDetail::NoTable) { no_queue(name) } else { error }
    };
    snapshot.get(&table, "").map_err(renamed)?;
    snapshot.for_each(&table, keys, |key, record| {
        let record = Bytes::copy_from_slice(record);
        visit(Message::decode(name, key, &record)?, record)
    })
}
