//! A watch that the owner keeps for this process. With a new owner it rings once, since anything
//! may have changed meanwhile.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Attachment;
use super::calls::{Call, LONGEST_WAIT};
use super::tenure::{Tenure, Trouble};
use crate::base::Result;
use crate::db::Table;

/// A worker waits in place of a task. If the task gives up, the worker goes on for this long.
const LONGEST_ASYNC_WAIT: Duration = Duration::from_millis(200);

pub(crate) struct RemoteWatch {
    attachment: Arc<Attachment>,
    /// `None` stands for the change stream.
    table: Option<Table>,
    handle: u64,
    /// Where it has been made, if it has.
    tenure: Mutex<Option<Arc<Tenure>>>,
}

/// A ring that a worker has taken for a task. It is put back unless the task takes it.
struct Ring(Option<Arc<RemoteWatch>>);

impl Drop for Ring {
    fn drop(&mut self) {
        self.0.iter().for_each(|watch| watch.ring());
    }
}

impl RemoteWatch {
    /// Its first wait makes it at the owner, and rings, unless it is [placed](Self::place) first.
    pub fn new(attachment: &Arc<Attachment>, table: Option<Table>) -> Arc<Self> {
        let (attachment, handle) = (attachment.clone(), attachment.new_handle());
        Arc::new(Self { attachment, table, handle, tenure: Mutex::new(None) })
    }

    /// The tenure that has it. There is none if it has had to be made afresh.
    pub fn place(&self) -> Result<Option<Arc<Tenure>>> {
        loop {
            let tenure = self.attachment.tenure()?;
            let mut place = self.tenure.lock();
            if place.as_ref().is_some_and(|place| !place.is_lost()) {
                return Ok(place.clone());
            }
            let made = match &self.table {
                Some(table) => {
                    tenure.ask(Call::Watch, &[&self.handle, &true, &self.attachment.name(table)?])
                }
                None => tenure.ask(Call::Watch, &[&self.handle, &false]),
            };
            match made {
                Ok(()) => {
                    *place = Some(tenure);
                    return Ok(None);
                }
                Err(Trouble::Failed(error)) => return Err(error),
                Err(Trouble::Lost) => {}
            }
        }
    }

    pub fn wait(&self, timeout: Duration, unlocked: bool) -> Result<bool> {
        let began = Instant::now();
        loop {
            let Some(tenure) = self.place()? else { return Ok(true) };
            let left = timeout.saturating_sub(began.elapsed());
            match tenure
                .ask::<bool>(Call::Wait, &[&self.handle, &left.min(LONGEST_WAIT), &unlocked])
            {
                Ok(has_rung) if has_rung || left <= LONGEST_WAIT => return Ok(has_rung),
                Ok(_) | Err(Trouble::Lost) => {}
                Err(Trouble::Failed(error)) => return Err(error),
            }
        }
    }

    pub async fn wait_async(self: &Arc<Self>, timeout: Duration, unlocked: bool) -> Result<bool> {
        let began = Instant::now();
        loop {
            let left = timeout.saturating_sub(began.elapsed());
            let watch = self.clone();
            let wait = move || {
                let has_rung = watch.wait(left.min(LONGEST_ASYNC_WAIT), unlocked)?;
                Ok(Ring(has_rung.then_some(watch)))
            };
            let has_rung = self.attachment.workers.on_reader(wait).await?.0.take().is_some();
            if has_rung || left <= LONGEST_ASYNC_WAIT {
                return Ok(has_rung);
            }
        }
    }

    /// If its owner has gone, the next wait rings in any case.
    pub fn ring(&self) {
        let tenure = self.tenure.lock().clone();
        if let Some(tenure) = tenure {
            let _ = tenure.ask::<()>(Call::Ring, &[&self.handle]);
        }
    }
}

impl Drop for RemoteWatch {
    fn drop(&mut self) {
        self.tenure.get_mut().iter().for_each(|tenure| tenure.forget(self.handle));
    }
}

impl fmt::Debug for RemoteWatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RemoteWatch").field(&self.handle).finish()
    }
}
