//! Checking that each queue is whole, and that its messages can be taken.

use std::collections::{BTreeMap, BTreeSet};

use koda_kernel::{ControlSnapshot, Error, ErrorKind, Organization, Result};

use crate::message::Place;
use crate::tables::{IDS, KINDS, MESSAGES, SENDERS, SETTINGS, queue_in};
use crate::{Message, Settings, browse, browse_failed};

/// What [`verify`] found.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verification {
    /// How many queues it checked.
    pub queues: u64,
    /// How many messages they have, with those that have failed.
    pub messages: u64,
    /// What is wrong. Each names its queue.
    pub faults: Vec<String>,
}

/// Checks that each queue has all of its tables, that its settings and each message can be read, and
/// that no id is in a queue twice or has yet to be given out. It takes 8 bytes for each message of
/// one queue.
///
/// What is wrong is listed in [`Verification::faults`]. It fails only if the database cannot be
/// read.
pub fn verify(snapshot: &mut ControlSnapshot<'_>) -> Result<Verification> {
    QueueCheck::begin(snapshot, |_| true)?.finish(snapshot)
}

/// The queues, each with the highest id that it holds.
pub struct QueueCheck {
    pub last_ids: BTreeMap<String, u64>,
    found: Verification,
}

impl QueueCheck {
    /// Reads the queues with chosen names.
    pub fn begin(
        snapshot: &mut ControlSnapshot<'_>,
        is_chosen: impl Fn(&str) -> bool,
    ) -> Result<Self> {
        let tables = snapshot.tables()?.into_iter().map(|table| (table.name, table.organization));
        let tables = BTreeMap::from_iter(tables);
        let names = BTreeSet::from_iter(tables.keys().filter_map(|table| queue_in(table)));
        let mut check = Self { last_ids: BTreeMap::new(), found: Verification::default() };
        for name in names.into_iter().filter(|name| is_chosen(name)) {
            let own = KINDS.map(|kind| format!("{kind}{name}"));
            let is_alone = own.iter().filter(|table| tables.contains_key(*table)).eq([&own[0]]);
            if is_alone && !starts_with_message(snapshot, name)? {
                // It is an application's own table, which only happens to be named so.
                continue;
            }
            check.found.queues += 1;
            match own.iter().find(|table| tables.get(*table) != Some(&Organization::ByKey)) {
                Some(table) => check
                    .found
                    .faults
                    .push(format!("queue {name:?} has no table {table:?} that is by key")),
                None => check.read(snapshot, name)?,
            }
        }
        Ok(check)
    }

    fn read(&mut self, snapshot: &mut ControlSnapshot<'_>, name: &str) -> Result<()> {
        let mut ids = Vec::new();
        let mut note = |message: Message| {
            ids.push(message.id);
            Ok::<_, Error>(())
        };
        let settings = snapshot.get(&format!("{SENDERS}{name}"), SETTINGS)?;
        let read = browse(snapshot, name, &mut note);
        let read = read.and(Settings::decode(name, settings.as_deref()).map(drop));
        match read.and_then(|()| browse_failed(snapshot, name, &mut note)) {
            Err(error) if matches!(error.kind(), ErrorKind::Damaged | ErrorKind::Unsupported) => {
                self.found.faults.push(error.to_string());
            }
            outcome => outcome?,
        }
        ids.sort_unstable();
        if let Some([id, _]) = ids.array_windows().find(|[a, b]| a == b) {
            self.found.faults.push(format!("queue {name:?} has two messages with the id {id}"));
        }
        self.found.messages += ids.len() as u64;
        self.last_ids.insert(name.to_owned(), ids.last().copied().unwrap_or_default());
        Ok(())
    }

    /// Holds the ids against their sequence.
    pub fn finish(mut self, snapshot: &mut ControlSnapshot<'_>) -> Result<Verification> {
        if self.last_ids.is_empty() {
            return Ok(self.found);
        }
        let next = match snapshot.next_value(IDS) {
            // Opening a queue would make it again.
            Err(error) if error.kind() == ErrorKind::NotFound => 1,
            next => next?,
        };
        for (name, id) in self.last_ids.iter().filter(|(_, id)| **id >= next) {
            let fault =
                format!("queue {name:?} has message {id}, an id that {IDS:?} would give again");
            self.found.faults.push(fault);
        }
        Ok(self.found)
    }
}

fn starts_with_message(snapshot: &mut ControlSnapshot<'_>, name: &str) -> Result<bool> {
    let first = snapshot.for_each(&format!("{MESSAGES}{name}"), .., |key, _| {
        Ok::<_, Error>(std::ops::ControlFlow::Break(Place::of(key).is_some()))
    })?;
    Ok(first.break_value().unwrap_or_default())
}
