//! The handle to a table of another process's. It names the table by number, so it outlasts tenures.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Weak};

use koda_buffer::PageId;

use super::Attachment;
use super::calls::{Arg, Call, TableFacts};
use super::tenure::Tenure;
use crate::base::ids::{CATALOG_ROOT, MAIN_AREA, NOBODY, TreeId};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::catalog::table_state::TableState;
use crate::catalog::{Entry, TreeRef};
use crate::db::Table;

/// Where a handle came from.
#[derive(Debug)]
pub(crate) struct Origin {
    attachment: Weak<Attachment>,
    tenant: u64,
    /// How far that tenure's journal is known to be durable.
    durable: Arc<AtomicU64>,
}

/// A table, as the argument of a call.
#[derive(Clone, Copy)]
pub(crate) struct Named<'a> {
    pub state: &'a TableState,
    origin: &'a Origin,
}

impl Arg for Named<'_> {
    /// A table's number is an LSN. If that was not durable when its owner died, another table may
    /// get the same number, so a later owner must compare the names too.
    fn put_in(&self, out: &mut Vec<u8>) {
        let number = self.state.id.number;
        let may_be_lost = number >= self.origin.durable.load(SeqCst);
        number.put(out);
        may_be_lost.then(|| (self.origin.tenant, self.state.name())).put(out);
    }

    fn gone(&self) -> Option<Error> {
        Some(Error::new(ErrorKind::TableGone, format!("{} no longer exists", self.state)))
    }
}

impl TableFacts {
    pub fn of(table: &Table) -> Self {
        let state = &table.state;
        Self {
            number: state.id.number,
            class: state.class,
            name: state.name(),
            name_then: table.name_then.as_deref().map(str::to_owned),
            area: state.area.to_string(),
            organization: state.organization,
            compression: state.compression,
            streams: state.streams(),
        }
    }
}

impl Attachment {
    /// The handle to a table that the owner of `tenure` has described.
    pub fn table(self: &Arc<Self>, tenure: &Tenure, facts: TableFacts) -> Table {
        let TableFacts { number, class, name, name_then, area, organization, compression, streams } =
            facts;
        // Only the owner reads pages, so any tree will do.
        let root = PageId { area: MAIN_AREA, number: CATALOG_ROOT };
        let tree = TreeRef { id: TreeId(number), root };
        let entry = Entry { number, tree, organization, compression, streams };
        let state = TableState::new(self.opening, class, &name, area.into(), entry, NOBODY);
        let attachment = Arc::downgrade(self);
        let origin = Origin { attachment, tenant: tenure.tenant, durable: tenure.durable.clone() };
        let name_then = name_then.map(Arc::from);
        Table { state: Arc::new(state), name_then, origin: Some(Arc::new(origin)) }
    }

    /// Fails if the handle is from another open.
    pub fn name<'a>(&self, table: &'a Table) -> Result<Named<'a>> {
        match table.origin.as_deref().filter(|_| table.state.opening == self.opening) {
            Some(origin) => Ok(Named { state: &table.state, origin }),
            None => Err(table.foreign()),
        }
    }
}

impl Table {
    /// If it is another process's, asks for the settings that can change. One that has gone keeps
    /// its last.
    #[inline]
    pub(crate) fn refresh(&self) {
        if let Some(origin) = &self.origin
            && let Some(attachment) = origin.attachment.upgrade()
            && let Ok(facts) = attachment
                .ask::<TableFacts>(Call::Describe, &[&Named { state: &self.state, origin }])
        {
            self.state.set_name(facts.name);
            self.state.streams.store(facts.streams, SeqCst);
        }
    }
}
