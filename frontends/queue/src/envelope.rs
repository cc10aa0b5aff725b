//! A message before it is queued, and storing it.

use std::time::{Duration, SystemTime};

use koda_kernel::{Bytes, Result, Sequence, Table, Transaction};

use crate::message::check_delay;
use crate::tables::check_length;
use crate::{MAX_BODY_BYTES, MAX_LABEL_BYTES, Message};

/// A message to be [queued](crate::Queue::enqueue). Any bytes convert to a plain one.
#[derive(Clone, Debug)]
#[must_use]
pub struct Envelope {
    body: Bytes,
    priority: u8,
    delay: Duration,
    pub(crate) tag: Bytes,
    pub(crate) reply_to: Option<String>,
    pub(crate) sender: Option<String>,
}

impl Envelope {
    /// A message with this body, priority 0 and no delay.
    pub fn new(body: impl AsRef<[u8]>) -> Self {
        let body = Bytes::copy_from_slice(body.as_ref());
        Self {
            body,
            priority: 0,
            delay: Duration::ZERO,
            tag: Bytes::new(),
            reply_to: None,
            sender: None,
        }
    }

    /// Higher ones are delivered first.
    pub fn priority(mut self, priority: u8) -> Self {
        self.priority = priority;
        self
    }

    /// Holds it back this long from when it is queued, by the system's clock. It then goes ahead of
    /// those of its priority that were not delayed.
    pub fn delay(mut self, delay: Duration) -> Self {
        self.delay = delay;
        self
    }

    /// The sender's own name for it, such as a request number.
    pub fn tag(mut self, tag: impl AsRef<[u8]>) -> Self {
        self.tag = Bytes::copy_from_slice(tag.as_ref());
        self
    }

    /// Has the queue remember its tag as the [last](crate::Queue::last_tag) from this sender.
    pub fn sender(mut self, name: &str) -> Self {
        self.sender = Some(name.to_owned());
        self
    }

    /// Numbers it, and stores it in `messages`.
    pub(crate) fn post(
        self,
        txn: &mut Transaction,
        messages: &Table,
        ids: &Sequence,
    ) -> Result<u64> {
        let Self { body, priority, delay, tag, reply_to, .. } = self;
        check_length("a message's body", body.len(), MAX_BODY_BYTES)?;
        check_length("a message's tag", tag.len(), MAX_LABEL_BYTES)?;
        check_delay(delay)?;
        let id = txn.next_value(ids)?;
        let queued = SystemTime::now();
        let due = (!delay.is_zero()).then(|| queued + delay);
        let message = Message {
            id,
            body,
            priority,
            queued,
            due,
            tag,
            reply_to,
            failures: 0,
            last_error: None,
        };
        txn.insert(messages, message.key(), message.record()).map(|()| id)
    }
}

impl<T: AsRef<[u8]>> From<T> for Envelope {
    fn from(body: T) -> Self {
        Self::new(body)
    }
}
