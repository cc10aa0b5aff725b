//! Waiting for a pipelined commit that the owner has made for this process.
//!
//! A receipt speaks for the commits before it. A new owner may have lost some of those, and yet
//! takes more. So a thread's next commit tells of such a loss, unless a receipt of their own has.
//! Failing that, the close does.

use std::collections::HashMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Context, Poll, ready};
use std::thread::{self, ThreadId};

use parking_lot::Mutex;

use super::Attachment;
use super::calls::{Call, Marker};
use super::tenure::{Tenure, Trouble};
use super::transaction::unknown;
use crate::base::{Error, ErrorKind, Result};
use crate::db::Pending;

/// A commit on its way to the disk.
#[derive(Clone)]
pub(crate) struct Passage {
    pub tenure: Arc<Tenure>,
    pub lsn: u64,
    pub marker: Option<Marker>,
    pub has_written: bool,
}

/// Says whether anyone has been told that some of a thread's commits in one tenure were lost.
type Told = Arc<AtomicBool>;

/// Each thread's last pipelined commit that has written.
#[derive(Default)]
pub(super) struct Chains(Mutex<HashMap<ThreadId, Link>>);

#[derive(Clone)]
struct Link {
    passage: Passage,
    told: Told,
    /// That of an earlier tenure, in which the thread lost a commit.
    loss: Option<Told>,
}

pub(crate) struct RemoteReceipt {
    attachment: Arc<Attachment>,
    link: Link,
    /// A worker that waits in place of a caller who must not.
    waiter: Mutex<Option<Pending<()>>>,
}

impl Passage {
    /// Its outcome, if that is known with no call.
    fn known(&self, attachment: &Attachment) -> Option<Result<()>> {
        if self.tenure.durable.load(SeqCst) >= self.lsn {
            return Some(Ok(()));
        }
        self.tenure.outcomes.get()?;
        Some(match self.marker.and_then(|marker| self.tenure.has_kept(marker)) {
            Some(true) => Ok(()),
            None if self.has_written => Err(unknown(None)),
            _ => Err(attachment.gone(ErrorKind::OwnerChanged, "a transaction was rolled back")),
        })
    }

    fn wait(&self, attachment: &Attachment) -> Result<()> {
        self.known(attachment).unwrap_or_else(|| {
            let cause = match self.tenure.ask::<()>(Call::AwaitDurable, &[&self.lsn]) {
                Ok(()) => return Ok(()),
                Err(Trouble::Failed(error)) => return Err(error.in_commit(self.has_written)),
                Err(Trouble::Lost) => attachment.tenure().err(),
            };
            self.known(attachment).unwrap_or_else(|| Err(unknown(cause)))
        })
    }
}

impl Link {
    fn untold_loss(&self) -> Option<Told> {
        self.loss.clone().filter(|told| !told.load(SeqCst))
    }
}

impl Attachment {
    pub fn receipt(self: &Arc<Self>, passage: Passage) -> RemoteReceipt {
        passage.tenure.issued.fetch_max(passage.lsn, SeqCst);
        let thread = thread::current().id();
        let mut chains = self.chains.0.lock();
        let (told, loss) = match chains.get(&thread) {
            None => (Told::default(), None),
            Some(last) if Arc::ptr_eq(&last.passage.tenure, &passage.tenure) => {
                (last.told.clone(), last.untold_loss())
            }
            Some(last) => {
                let is_lost = !matches!(last.passage.known(self), Some(Ok(())));
                let loss = last.untold_loss().or_else(|| is_lost.then(|| last.told.clone()));
                (Told::default(), loss)
            }
        };
        let link = Link { passage, told, loss };
        if link.passage.has_written
            && chains.insert(thread, link.clone()).is_none()
            && chains.len().is_power_of_two()
        {
            chains.retain(|_, last| {
                last.untold_loss().is_some() || !matches!(last.passage.known(self), Some(Ok(())))
            });
        }
        RemoteReceipt { attachment: self.clone(), link, waiter: Mutex::new(None) }
    }

    /// Finds the outcome of every pipelined commit, since none can be asked for after a close.
    pub(super) fn settle_receipts(&self) -> Result<()> {
        let tenure = self.tenure.lock().clone();
        if self.check_open().is_err() {
            return Ok(());
        }
        if tenure.issued.load(SeqCst) > tenure.durable.load(SeqCst) {
            self.ask::<()>(Call::Flush, &[])?;
        }
        let hides_loss = |last: &Link| {
            let is_lost = matches!(last.passage.known(self), Some(Err(_)));
            last.untold_loss().is_some() || (is_lost && !last.told.load(SeqCst))
        };
        if !self.chains.0.lock().values().any(hides_loss) {
            return Ok(());
        }
        let message = "a pipelined commit was lost with the database's owner, and its receipt has \
                       not been waited for";
        Err(Error::new(ErrorKind::OutcomeUnknown, message))
    }

    /// A commit that has waited speaks for its thread's pipelined ones, as a receipt does.
    pub(super) fn vouch_for_earlier(self: &Arc<Self>, passage: &Passage) -> Result<()> {
        let has_earlier = self.chains.0.lock().contains_key(&thread::current().id());
        if passage.has_written && has_earlier {
            self.receipt(passage.clone()).wait()
        } else {
            Ok(())
        }
    }
}

impl RemoteReceipt {
    pub fn is_durable(&self) -> bool {
        let known = self.link.passage.known(&self.attachment);
        if known.is_none() {
            self.waiter.lock().get_or_insert_with(|| self.start_waiter());
        }
        matches!(known, Some(Ok(()))) && self.link.untold_loss().is_none()
    }

    pub fn wait(&self) -> Result<()> {
        self.tell(self.link.passage.wait(&self.attachment))
    }

    pub fn poll(&self, context: &mut Context<'_>) -> Poll<Result<()>> {
        let known = || self.link.passage.known(&self.attachment);
        let outcome = match known() {
            Some(outcome) => outcome,
            None => {
                let mut waiter = self.waiter.lock();
                let pending = waiter.get_or_insert_with(|| self.start_waiter());
                let waited = ready!(Pin::new(pending).poll(context));
                *waiter = None;
                // A close refuses the waiter, but settles the commit.
                known().unwrap_or(waited)
            }
        };
        Poll::Ready(self.tell(outcome))
    }

    fn start_waiter(&self) -> Pending<()> {
        let (attachment, passage) = (self.attachment.clone(), self.link.passage.clone());
        self.attachment.workers.on_reader(move || passage.wait(&attachment))
    }

    fn tell(&self, outcome: Result<()>) -> Result<()> {
        outcome.inspect_err(|_| self.link.told.store(true, SeqCst))?;
        if self.link.loss.as_ref().is_none_or(|told| told.swap(true, SeqCst)) {
            return Ok(());
        }
        let message = "this commit is durable, but an earlier one from the same thread was lost \
                       with the database's owner, and its receipt has not been waited for";
        Err(Error::new(ErrorKind::OutcomeUnknown, message))
    }
}

impl fmt::Debug for RemoteReceipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RemoteReceipt").field("lsn", &self.link.passage.lsn).finish()
    }
}
