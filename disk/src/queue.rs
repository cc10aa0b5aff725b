//! Durable writes that go on while their thread does something else.

use std::collections::VecDeque;
use std::marker::PhantomData;
use std::time::Duration;

use crate::os::Pipeline;
use crate::{DurableWrite, Error, Result};

/// Overlaps durable writes through io_uring. Where that cannot be used, each is done as it is
/// started. Dropping the queue waits for those in flight.
#[derive(Default)]
pub struct WriteQueue {
    /// Made at the first write that can use it.
    pipeline: Option<Option<Pipeline>>,
    finished: VecDeque<(DurableWrite, Result<()>)>,
    /// Requests die with the thread that made them, so the queue must stay on it.
    not_send: PhantomData<*const ()>,
}

impl WriteQueue {
    /// Whether every write has been handed back.
    pub fn is_empty(&self) -> bool {
        self.finished.is_empty() && self.pipeline.iter().flatten().all(Pipeline::is_empty)
    }

    /// Starts a write.
    pub fn start(&mut self, write: DurableWrite) {
        let usable = write
            .file
            .ring_fd()
            .and_then(|_| self.pipeline.get_or_insert_with(Pipeline::new).as_mut());
        let started = match usable {
            Some(pipeline) => pipeline.start(write),
            None => Err(write),
        };
        if let Err(write) = started {
            let outcome = write.perform();
            self.finished.push_back((write, outcome));
        }
    }

    /// Hands back a write that has ended, if one does within `limit`. They end in any order.
    pub fn finish(&mut self, limit: Option<Duration>) -> Option<(DurableWrite, Result<()>)> {
        if let Some(finished) = self.finished.pop_front() {
            return Some(finished);
        }
        let (write, result) = self.pipeline.as_mut()?.as_mut()?.finish(limit)?;
        let outcome = match result {
            Ok(bytes) if bytes == write.buf.len() => Ok(()),
            // It fell short or never began. No sync has failed, so it is safe to do it again (Q3).
            Ok(_) => write.perform(),
            Err(cause) => Err(Error::new("write", write.file.path(), cause)),
        };
        Some((write, outcome))
    }
}
