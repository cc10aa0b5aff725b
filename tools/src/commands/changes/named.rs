//! Printing the changes of a named consumer, and moving it past them.

use std::time::Duration;

use koda_kernel::{ChangeBatch, Control, ErrorDetail};

use super::line;
use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::target::{Reached, Target};

pub struct Named<'a> {
    name: &'a str,
    /// It has been written out, and is still to be acknowledged.
    owed: Option<ChangeBatch>,
    /// An acknowledgement of that has been sent, and its answer was lost.
    has_tried: bool,
}

impl<'a> Named<'a> {
    /// Makes the consumer if it is missing.
    pub fn new(target: &Target, name: &'a str, accepts_loss: bool) -> Result<Self> {
        let begin = |control: &mut Control| {
            if control.create_consumer(name)? {
                console::say(format_args!("made consumer {name:?}, which starts from now"));
            }
            if accepts_loss {
                control.skip_lost_changes_of(name)?;
            }
            Ok(())
        };
        loop {
            match target.maintain(begin) {
                Err(Failure::OwnerGone(_)) => {}
                outcome => return outcome.map(|()| Self { name, owed: None, has_tried: false }),
            }
        }
    }

    /// Reads from the owner until it has caught up or, if it `follows`, until something fails.
    pub fn read_live(&mut self, control: &mut Control, follows: bool, out: &mut Output) -> Result {
        let timeout = if follows { Duration::MAX } else { Duration::ZERO };
        while let Some(batch) = self.next(control, timeout)? {
            self.print(batch, out)?;
        }
        Ok(())
    }

    /// Reads until it has caught up. The database is closed while each batch is printed.
    pub fn read_closed(&mut self, closed: Reached, target: &Target, out: &mut Output) -> Result {
        let first = closed.run(|control| match self.owed {
            Some(_) => Ok(None),
            None => self.next(control, Duration::ZERO),
        })?;
        first.map_or(Ok(()), |batch| self.print(batch, out))?;
        while self.owed.is_some() {
            let next = target.maintain(|control| self.next(control, Duration::ZERO))?;
            next.map_or(Ok(()), |batch| self.print(batch, out))?;
        }
        Ok(())
    }

    fn next(&mut self, control: &mut Control, timeout: Duration) -> Result<Option<ChangeBatch>> {
        if let Some(batch) = &self.owed {
            let is_retry = std::mem::replace(&mut self.has_tried, true);
            match control.acknowledge(batch) {
                Err(error) if is_retry && error.detail() == Some(ErrorDetail::Overtaken) => {}
                outcome => outcome?,
            }
        }
        (self.owed, self.has_tried) = (None, false);
        Ok(control.consume(self.name, timeout)?)
    }

    fn print(&mut self, batch: ChangeBatch, out: &mut Output) -> Result {
        let mut lines = Vec::new();
        batch
            .changes()
            .iter()
            .try_for_each(|change| line::write(&mut lines, change, change.token))?;
        out.write(&lines)?;
        out.sync()?;
        self.owed = Some(batch);
        Ok(())
    }
}
