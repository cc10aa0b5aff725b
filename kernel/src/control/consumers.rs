//! The named consumers of the change stream, through a [`Control`].

use std::time::{Duration, Instant};

use super::{Control, verbs};
use crate::base::Result;
use crate::ops::{ChangeBatch, ConsumerInfo};

/// A session does not see its caller go while it waits, so no one wait is longer than this.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// The consumers of the change stream. A call that names one that is missing fails with
/// [`NotFound`](crate::ErrorKind::NotFound).
impl Control {
    /// Every consumer, in the order of their names. Before them comes the position of the readers
    /// from [`changes`](Self::changes), if the database holds its journal for that.
    pub fn consumers(&mut self) -> Result<Vec<ConsumerInfo>> {
        self.ask(verbs::CONSUMERS, ())
    }

    /// Makes a consumer as [`Database::consumer`](crate::Database::consumer) does, and returns
    /// whether it was missing.
    pub fn create_consumer(&mut self, name: &str) -> Result<bool> {
        self.ask(verbs::CREATE_CONSUMER, name.to_owned())
    }

    /// Drops a consumer. The next checkpoint lets go of the journal that only it needed.
    pub fn drop_consumer(&mut self, name: &str) -> Result<()> {
        self.ask(verbs::DROP_CONSUMER, name.to_owned())
    }

    /// Stops holding journal for the readers from [`changes`](Self::changes). One with no token
    /// then gets [`JournalGap`](crate::ErrorKind::JournalGap), as does one that acknowledges, until
    /// [`skip_lost_changes`](Self::skip_lost_changes) starts them afresh.
    pub fn drop_unnamed_reader(&mut self) -> Result<()> {
        self.ask(verbs::DROP_UNNAMED, ())
    }

    /// If a consumer has a gap, has it go on after every commit so far. One that has not finished
    /// with its snapshot is left as it is.
    pub fn skip_lost_changes_of(&mut self, consumer: &str) -> Result<()> {
        self.ask(verbs::SKIP_LOST_OF, consumer.to_owned())
    }

    /// Like [`Consumer::wait`](crate::Consumer::wait).
    pub fn consume(&mut self, consumer: &str, timeout: Duration) -> Result<Option<ChangeBatch>> {
        let began = Instant::now();
        loop {
            let left = timeout.saturating_sub(began.elapsed());
            let batch = self.ask(verbs::CONSUME, (consumer.to_owned(), left.min(LONGEST_WAIT)))?;
            if batch.is_some() || left <= LONGEST_WAIT {
                return Ok(batch);
            }
        }
    }

    /// Like [`Transaction::acknowledge`](crate::Transaction::acknowledge), in a transaction of its
    /// own.
    pub fn acknowledge(&mut self, batch: &ChangeBatch) -> Result<()> {
        self.ask(verbs::MOVE_CONSUMER, batch.step.clone())
    }
}
