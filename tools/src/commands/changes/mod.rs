//! `koda changes`: the change stream, as JSON lines.

mod batch;
mod line;
mod named;

use std::thread;
use std::time::{Duration, Instant};

use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{ChangeToken, Control, ErrorKind};
use koda_repository::JournalStamp;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::owner::{self, Owner};
use crate::target::{Access, Reached, Target};
use batch::Batch;
use named::Named;

const POLL_EVERY: Duration = Duration::from_millis(50);
/// With nothing to print, acknowledging this often still frees the journal of the other tables.
const IDLE_ACKNOWLEDGE_EVERY: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(after_help = r#"A key or record is a string if it is UTF-8, and otherwise {"hex":".."}.
`koda set DB --stream TABLE` makes a table stream its changes.

Examples:
  koda changes shop.koda --table orders
  koda changes shop.koda --consumer audit --follow >> audit.jsonl
  koda changes shop.koda --follow --acknowledge >> changes.jsonl"#)]
pub struct Changes {
    #[command(flatten)]
    target: Target,
    /// Print this consumer's changes and move it past them; a missing one is made, and starts now
    #[arg(long, value_name = "NAME", conflicts_with_all = ["after", "table"])]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    consumer: Option<String>,
    /// Start after the transaction that had this token [default: the last that was acknowledged]
    #[arg(long, value_name = "TOKEN")]
    after: Option<ChangeToken>,
    /// Wait for more changes, through restarts of the application, until Ctrl-C
    #[arg(long)]
    follow: bool,
    /// Only this table's changes; not with --acknowledge, which would discard the others'
    #[arg(long, value_name = "TABLE", conflicts_with = "acknowledge")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    table: Option<String>,
    /// Let the database discard the changes that have been written out, for every unnamed reader
    #[arg(long)]
    acknowledge: bool,
    /// If the stream has lost changes, go on after the gap, for the --consumer or else for every
    /// unnamed reader
    #[arg(long, conflicts_with = "after")]
    accept_loss: bool,
    /// Has no effect: the lines are always JSON
    #[arg(long)]
    json: bool,
}

/// One run of the command.
struct Feed<'a> {
    args: &'a Changes,
    out: &'a mut Output,
    named: Option<Named<'a>>,
    /// All before this has been written out.
    token: Option<ChangeToken>,
    /// Whether some of that is still to be acknowledged.
    owes: bool,
    has_begun: bool,
}

impl Changes {
    pub fn run(self, out: &mut Output) -> Result {
        let mut is_held_up = false;
        let named = loop {
            match self.set_up() {
                Err(Failure::NotLeading(why)) if self.follow => {
                    console::stop_deferring();
                    tell_of_wait(&mut is_held_up, &why);
                    thread::sleep(POLL_EVERY);
                }
                named => break named?,
            }
        };
        // Without --follow, even a run that prints nothing lets go of the other tables' journal.
        let owes = self.acknowledge && !self.follow;
        let mut feed = Feed { args: &self, out, named, token: self.after, owes, has_begun: false };
        if self.follow { feed.follow() } else { feed.catch_up() }
    }

    fn set_up(&self) -> Result<Option<Named<'_>>> {
        let named = self.consumer.as_deref();
        let named =
            named.map(|name| Named::new(&self.target, name, self.accept_loss)).transpose()?;
        if self.accept_loss && named.is_none() {
            self.target.maintain(|control| Ok(control.skip_lost_changes()?))?;
        }
        Ok(named)
    }
}

/// Only a cluster's leader serves its changes (N12).
fn tell_of_wait(is_told: &mut bool, why: &str) {
    if !std::mem::replace(is_told, true) {
        console::warn(format_args!("waiting for this member to lead: {why}"));
    }
}

impl Feed<'_> {
    fn catch_up(&mut self) -> Result {
        loop {
            let caught_up = match self.args.target.reach(Access::Read)? {
                Reached::There(mut control) => self.read_live(&mut control).map(|()| true),
                closed => self.read_closed(closed),
            };
            match caught_up {
                Ok(true) => return Ok(()),
                Ok(false) | Err(Failure::OwnerGone(_)) => {}
                Err(failure) => return Err(failure),
            }
        }
    }

    fn follow(&mut self) -> Result {
        console::stop_deferring();
        let target = &self.args.target;
        let options = target.options_to_visit()?.read_only(true);
        let mut read = None;
        let mut is_held_up = false;
        if !koda_cluster::is_member(&target.path) {
            Owner::of_existing(&target.path)?;
        }
        loop {
            let stamp = JournalStamp::of(&target.path);
            let caught_up = match target.owner() {
                Err(failure) => Err(failure),
                Ok(Some(mut owner)) => self.read_live(&mut owner.control).map(|()| false),
                Ok(None) if read.is_some() && read == stamp => Ok(false),
                Ok(None) if koda_cluster::is_member(&target.path) => {
                    Err(Failure::NotLeading("it is not running".into()))
                }
                Ok(None) => match options.open(&target.path) {
                    Ok(db) => self.read_closed(Reached::Here(db)),
                    Err(error) if owner::is_held(&error) => Ok(false),
                    // Recovering it here could keep its application out for a long time.
                    Err(error) if error.kind() == ErrorKind::NeedsRecovery => {
                        console::warn(
                            "the database was not closed; waiting for its application, or for \
                             `koda recover`",
                        );
                        Ok(true)
                    }
                    Err(error) => Err(error.into()),
                },
            };
            match caught_up {
                Ok(true) => read = stamp,
                Err(Failure::NotLeading(why)) => tell_of_wait(&mut is_held_up, &why),
                Ok(false) | Err(Failure::OwnerGone(_)) => {}
                Err(failure) => return Err(failure),
            }
            thread::sleep(POLL_EVERY);
        }
    }

    /// Reads from the owner until it has caught up or, with `--follow`, until something fails.
    fn read_live(&mut self, control: &mut Control) -> Result {
        if let Some(named) = &mut self.named {
            return named.read_live(control, self.args.follow, self.out);
        }
        self.begin(control)?;
        let mut stream = control.changes(self.token)?;
        let mut acknowledged = Instant::now();
        loop {
            let batch = Batch::gather(&mut stream, self.args.table.as_deref());
            let token = batch.token;
            let caught_up = self.print(batch)?;
            let is_due = acknowledged.elapsed() >= IDLE_ACKNOWLEDGE_EVERY;
            if self.owes || (self.args.acknowledge && is_due) {
                self.out.sync()?;
                stream.acknowledge(token)?;
                self.owes = false;
                acknowledged = Instant::now();
            }
            match (caught_up, self.args.follow) {
                (true, false) => return Ok(()),
                (true, true) => thread::sleep(POLL_EVERY),
                (false, _) => {}
            }
        }
    }

    /// Reads one batch, and prints it after closing the database. Returns whether it has caught up.
    fn read_closed(&mut self, closed: Reached) -> Result<bool> {
        if let Some(named) = &mut self.named {
            return named.read_closed(closed, &self.args.target, self.out).map(|()| true);
        }
        let batch = closed.run(|control| {
            self.begin(control)?;
            Ok(Batch::gather(&mut control.changes(self.token)?, self.args.table.as_deref()))
        })?;
        let token = batch.token;
        let caught_up = self.print(batch)?;
        if self.owes {
            self.out.sync()?;
            self.args
                .target
                .maintain(|control| Ok(control.changes(Some(token))?.acknowledge(token)?))?;
            self.owes = false;
        }
        Ok(caught_up)
    }

    /// Returns whether the stream has no more for now.
    fn print(&mut self, mut batch: Batch) -> Result<bool> {
        batch.print(self.out)?;
        self.token = Some(batch.token);
        self.owes |= self.args.acknowledge && !batch.is_empty();
        batch.caught_up
    }

    /// Only warns of a `--table` that is silent now, since it may have streamed before.
    fn begin(&mut self, control: &mut Control) -> Result {
        if let Some(name) = self.args.table.as_ref().filter(|_| !self.has_begun) {
            match control.snapshot()?.tables()?.iter().find(|table| table.name == *name) {
                None => console::warn(format_args!("there is no table {name:?} now")),
                Some(table) if !table.streams_changes => {
                    console::warn(format_args!("table {name:?} does not stream its changes now"))
                }
                Some(_) => {}
            }
        }
        self.has_begun = true;
        Ok(())
    }
}
