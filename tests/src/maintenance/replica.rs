//! A copy of the data that is made from the change stream alone.

use koda_kernel::{Change, ChangeKind, ChangeToken, Database, ErrorKind, Result};

use super::traffic::Traffic;
use crate::Contents;

#[derive(Default)]
pub(super) struct Replica {
    contents: Contents,
    token: Option<ChangeToken>,
}

impl Replica {
    /// Resumes from its token, and must then hold what has been committed. That must be durable.
    pub fn catch_up(&mut self, db: &Database, traffic: &Traffic) -> Result<()> {
        let (streams, mut expected) = traffic.with(|history| (history.streams, history.contents()));
        let mut control = db.control();
        let mut pending = Vec::new();
        let token = self.token.map(|token| token.to_string().parse().unwrap());
        let mut changes = match control.changes(token) {
            Err(error) if error.kind() == ErrorKind::NotFound && token.is_none() => return Ok(()),
            changes => changes?,
        };
        assert!(streams);
        while let Some(change) = changes.poll()? {
            let token = change.token;
            pending.push(change);
            if token.is_some() {
                pending.drain(..).for_each(|change| self.apply(change));
                self.token = token;
            }
        }
        // The stream does not tell of a table until that has a record.
        [&mut expected, &mut self.contents]
            .into_iter()
            .for_each(|tables| tables.retain(|_, rows| !rows.is_empty()));
        assert!(pending.is_empty() && self.contents == expected, "the change stream is wrong");
        // With no table left to ask for it, acknowledging all would end the stream.
        self.token = Some(changes.token());
        if expected.is_empty() { Ok(()) } else { changes.acknowledge(changes.token()) }
    }

    fn apply(&mut self, change: Change) {
        let mut rows = self.contents.remove(&change.table).unwrap_or_default();
        let name = match change.kind {
            ChangeKind::Truncate | ChangeKind::Drop => return,
            ChangeKind::Rename => String::from_utf8(change.key.into()).unwrap(),
            _ => {
                assert!(rows.remove(&change.key) == change.old, "an old row is wrong");
                rows.extend(change.new.map(|new| (change.key, new)));
                change.table
            }
        };
        self.contents.insert(name, rows);
    }
}
