//! Passing notifications on to a client, whenever it is outside a transaction.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use koda_sql::serving::Severity;
use pgwire::messages::response::NotificationResponse;

use super::Connection;
use crate::fault::{LIMIT_EXCEEDED, Outcome, notice};

/// A socket that can be read once its waker has been woken. So one call can wait for both the client
/// and a commit, with no other thread.
pub struct Bell {
    ear: UnixStream,
    waker: Waker,
}

struct Clapper(UnixStream);

impl Wake for Clapper {
    fn wake(self: Arc<Self>) {
        // If there is no room, it has been rung already.
        let _ = (&self.0).write(&[0]);
    }
}

impl Bell {
    fn new() -> std::io::Result<Self> {
        let (ear, clapper) = UnixStream::pair()?;
        ear.set_nonblocking(true).and(clapper.set_nonblocking(true))?;
        Ok(Self { ear, waker: Arc::new(Clapper(clapper)).into() })
    }
}

impl Connection<'_> {
    pub(super) fn send_notifications(&mut self) -> Outcome {
        loop {
            match self.session.notifications(Duration::ZERO) {
                Ok(batch) if batch.is_empty() => return Ok(()),
                Ok(batch) => batch.into_iter().try_for_each(|own| {
                    let sender = own.sender.cast_signed();
                    self.channel.send(&NotificationResponse::new(sender, own.channel, own.payload))
                })?,
                Err(error) if error.sqlstate() == LIMIT_EXCEEDED => {
                    self.channel.send(&notice(Severity::Warning, error.message()))?
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    /// If the session is listening, passes on what comes until its client sends something.
    pub(super) fn listen(&mut self) -> Outcome {
        let Some(watch) = self.session.notification_watch() else { return Ok(()) };
        loop {
            let bell = match &mut self.bell {
                Some(bell) => bell,
                none => none.insert(Bell::new()?),
            };
            let _ = bell.ear.read(&mut [0; 256]);
            let mut ring = pin!(watch.wait_async(Duration::MAX));
            match ring.as_mut().poll(&mut Context::from_waker(&bell.waker)) {
                Poll::Ready(rung) => {
                    rung.map_err(koda_sql::Error::from)?;
                    self.send_notifications()?;
                    self.channel.flush()?;
                    // A stream of commits must not keep the client from being heard.
                    self.bell.iter().for_each(|bell| bell.waker.wake_by_ref());
                }
                Poll::Pending => {}
            }
            if self.bell.as_ref().map_or(Ok(true), |bell| self.channel.await_either(&bell.ear))? {
                return Ok(());
            }
        }
    }
}
