//! Temporary relations.
//!
//! They are stored as any others are, in a schema that only their session can name. That session
//! holds a tag with the schema's name for as long as it lives. So whoever can take the tag knows that
//! the schema was left by a crash, and drops it.

use std::collections::BTreeSet;
use std::sync::Arc;

use koda_kernel::{LockMode, LockWait};

use crate::Result;
use crate::access::Access;
use crate::advisory::try_tag;
use crate::catalog::schemas::{TEMPORARY, TEMPORARY_PREFIX};
use crate::exec::{Context, State};
use crate::syntax::{Level, Name, full_name, schema_of, split_written};

impl Context<'_> {
    /// The session's own, which is made if it has none.
    pub(super) fn temporary_schema(&mut self) -> Result<String> {
        let session = &mut self.state.session;
        if let Some(schema) = &session.cache.naming.temporary {
            return Ok(schema.clone());
        }
        let tags = session.locks.table(&session.db)?;
        loop {
            let session = &mut self.state.session;
            let mut keeper = session.db.begin()?;
            let schema = format!("{TEMPORARY_PREFIX}{}", keeper.id());
            keeper.lock_tag(&tags, &schema, LockMode::Exclusive)?;
            // A transaction that wrote nothing before a crash may have had the same number.
            if self.catalog().members(&schema)?.is_empty() {
                let session = &mut self.state.session;
                session.temporary_keeper = Some(keeper);
                Arc::make_mut(&mut session.cache.naming).temporary = Some(schema.clone());
                return Ok(schema);
            }
        }
    }

    /// The full name of a new relation.
    pub(super) fn place(&mut self, written: &Name) -> Result<Name> {
        let (schema, name) = split_written(&written.text);
        let first = self.state.session.settings.search_path.first().map(String::as_str);
        if schema.or(first) != Some(TEMPORARY) {
            return self.catalog().place(written);
        }
        Ok(Name { text: full_name(&self.temporary_schema()?, name), at: written.at })
    }

    pub(super) fn drop_temporary(&mut self, schema: &str) -> Result<()> {
        let notices = self.state.session.notices.len();
        let members = self.catalog().members(schema)?;
        self.drop_members(&members)?;
        self.state.session.notices.truncate(notices);
        Ok(())
    }
}

impl State {
    /// Drops the session's own temporary relations, outside any transaction.
    pub fn discard_temporary(&mut self) -> Result<()> {
        let Some(schema) = self.session.cache.naming.temporary.clone() else { return Ok(()) };
        self.transact(Level::ReadCommitted, |cx| cx.drop_temporary(&schema))
    }

    /// Drops those of sessions that have ended without doing so. It waits for nobody.
    pub fn sweep_temporary(&mut self) -> Result<()> {
        let snapshot = self.session.db.snapshot()?;
        let mut cx = Context { access: Access::snapshot(&snapshot), state: self };
        let found = cx.catalog().starting_with(TEMPORARY_PREFIX)?;
        let mut schemas = BTreeSet::from_iter(found.iter().map(|(name, _)| schema_of(name)));
        schemas.retain(|schema| schema.starts_with(TEMPORARY_PREFIX));
        for schema in schemas {
            let tags = self.session.locks.table(&self.session.db)?;
            self.transact(Level::ReadCommitted, |cx| {
                let txn = cx.access.transaction()?;
                txn.set_lock_wait(LockWait::Never);
                match try_tag(txn, &tags, schema.as_bytes(), LockMode::Exclusive, LockWait::Never)?
                {
                    true => cx.drop_temporary(schema),
                    false => Ok(()),
                }
            })?;
        }
        Ok(())
    }
}
