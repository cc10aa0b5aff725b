//! A connection whose ends have been introduced. It numbers its messages, so that one which is
//! repeated is dropped, and one which is lost ends it.

use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::message::{Envelope, Reply, Request, malformed};
use crate::base::encoding::{decode, encode};
use crate::base::host::{Link, MAX_MESSAGE_BYTES};

/// The lengths of the two ends' Raft logs, which each message tells and is told (N17).
pub(crate) trait Lookout: Send + Sync {
    fn own_durable(&self) -> u64;
    fn note_durable(&self, durable: u64);
}

pub(crate) struct Channel {
    link: Link,
    /// A newcomer has no log, and nobody keeps track of it.
    lookout: Option<Arc<dyn Lookout>>,
    sent: u64,
    received: u64,
}

impl Channel {
    pub fn new(link: Link, lookout: Option<Arc<dyn Lookout>>) -> Self {
        link.trust();
        Self { link, lookout, sent: 0, received: 0 }
    }

    /// Whether it is still connected, and has had as many messages as it has sent.
    pub fn is_idle(&self) -> bool {
        self.sent == self.received && !self.is_closed()
    }

    pub fn is_closed(&self) -> bool {
        self.link.outgoing.is_closed()
    }

    /// Returns the message's length.
    pub async fn send(&mut self, body: impl Serialize) -> Result<usize> {
        self.sent += 1;
        let durable = self.lookout.as_ref().map_or(0, |lookout| lookout.own_durable());
        let message = encode(&Envelope { number: self.sent, durable, body });
        let len = message.len();
        assert!(len <= MAX_MESSAGE_BYTES, "N20: a message of {len} bytes would be refused");
        self.link.outgoing.send(message.into()).await.map_err(|_| hung_up())?;
        Ok(len)
    }

    /// It loses no message if it is cancelled.
    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T> {
        loop {
            let message = self.link.incoming.recv().await.ok_or_else(hung_up)?;
            let Envelope { number, durable, body } = decode(&message).ok_or_else(malformed)?;
            if number == self.received + 1 {
                self.received = number;
                self.lookout.iter().for_each(|lookout| lookout.note_durable(durable));
                return Ok(body);
            } else if number > self.received {
                return Err(malformed());
            }
        }
    }

    pub async fn call(&mut self, request: Request, limit: Duration) -> Result<Reply> {
        within(limit, async {
            self.send(request).await?;
            self.receive().await
        })
        .await
    }
}

pub(crate) async fn within<T>(limit: Duration, task: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, task).await.unwrap_or_else(|_| Err(timed_out()))
}

pub(crate) fn timed_out() -> Error {
    Error::new(ErrorKind::Io, "no answer came in time")
}

pub(crate) fn hung_up() -> Error {
    Error::new(ErrorKind::Io, "the connection has ended")
}
