//! The run unit, and its verbs.
//!
//! U1. A verb that fails changes nothing. It writes under a savepoint, logs what it does to the set
//!     indicators, and touches the other indicators, the keeplists and the work area only at its end.
//! U2. Every record that an indicator or a keeplist names is locked, or is in the snapshot. So only
//!     this run unit's own verbs can take it away, and they mend whatever names it.
//! U3. Of several faults, a verb reports the first of: currency, record type, readiness, membership,
//!     checks, duplicates.

mod browse;
mod connect;
mod currency;
mod editor;
mod erase;
mod find;
mod keeplist;
mod memo;
mod questions;
mod readiness;
mod request;
mod search;
mod transaction;
mod update;
mod work_area;

use std::fmt;
use std::sync::Arc;

use koda_kernel::Database;

pub use browse::{Members, Record};
pub use readiness::{Access, Allow};
pub(crate) use request::Target;
pub use request::{Find, KeyId, Retain};

use crate::name::{canonical, unknown};
use crate::schema::{DEFAULT_SUBSCHEMA, SetType, Subschema, View};
use crate::store::{Base, Stored};
use crate::{DbKey, Result, catalog};
use currency::{Currency, Retained};
use keeplist::Keeplists;
use transaction::Work;
pub(crate) use work_area::Chosen;
use work_area::WorkArea;

/// One user's connection: a work area of item values, currency indicators, keeplists, and at most
/// one transaction. It may move between threads. Dropping it rolls back.
///
/// Names ignore case. An item is named as in DBQ: `QTY`, `SCORE(2)` or `NAME OF PART`.
///
/// # Errors
/// A verb that fails changes nothing, and the transaction can go on, except after `DEADLOCK`. Each
/// lists only its own [statuses](crate::Status). Any verb may also give:
///
/// | Status | When |
/// |---|---|
/// | `SYNTAX` | It is given a name that the subschema lacks |
/// | `NOT_READY`, `NOT_UPDATE` | It needs a realm that is not ready, or not for update |
/// | `CRUN_NULL`, `CRUN_POS`, and their like for a record type, set or realm | It needs an indicator that is null, or a gap |
/// | `DEADLOCK`, `TIMEOUT`, `DAMAGED`, `KERNEL` | The kernel fails |
pub struct RunUnit {
    db: Database,
    pub(crate) base: Base,
    pub(crate) view: Arc<Subschema>,
    work: Option<Work>,
    currency: Currency,
    keeplists: Keeplists,
    work_area: WorkArea,
    /// The DB-KEY register.
    register: Option<DbKey>,
    /// For the next verb that takes `RETAINING`.
    retained: Retained,
}

impl RunUnit {
    /// `BIND`, to the default subschema.
    ///
    /// # Errors
    /// `NOT_BOUND` if the database has no schema.
    pub fn bind(db: &Database) -> Result<Self> {
        Self::bind_to(db, DEFAULT_SUBSCHEMA)
    }

    /// `BIND`, to a subschema.
    ///
    /// # Errors
    /// `NOT_BOUND` if the database has no schema, and `SYNTAX` if it has no such subschema.
    pub fn bind_to(db: &Database, subschema: &str) -> Result<Self> {
        let base = Base::open(&*db.snapshot()?)?.ok_or_else(catalog::no_schema)?;
        let view = subschema_of(&base, subschema)?;
        let mut work_area = WorkArea::default();
        work_area.adapt(&base.model, &Subschema::default(), &view);
        Ok(Self {
            db: db.clone(),
            currency: Currency::new(&base.model, &view),
            base,
            view,
            work: None,
            keeplists: Keeplists::default(),
            work_area,
            register: None,
            retained: Retained::default(),
        })
    }

    /// Goes on under another version of the schema.
    fn adopt(&mut self, base: Base) -> Result<()> {
        let view = subschema_of(&base, &self.view.name)?;
        self.currency.adapt(&base.model, &self.view, &view);
        self.work_area.adapt(&base.model, &self.view, &view);
        self.base = base;
        self.view = view;
        Ok(())
    }

    #[inline]
    fn set_named(&self, word: &str) -> Result<&SetType> {
        Ok(&self.base.model.sets[self.view.sets.find(word)?])
    }

    #[inline]
    fn view_of(&self, key: DbKey) -> Result<&View> {
        let view = self.view.records.get(key.record());
        view.ok_or_else(|| error!(BadDbKey, "subschema {} shows no record {key}", self.view.name))
    }

    /// A verb that names a record only checks the current one's type.
    fn check_type(&self, current: &Stored, record: Option<&str>) -> Result<()> {
        let Some(record) = record else { return Ok(()) };
        let wanted = self.view.records.find(record)?;
        let own = self.view_of(current.key)?;
        if wanted != own.no {
            let own = &own.name;
            let wanted = canonical(record);
            bail!(WrongRecordType, "the current record is of type {own}, not {wanted}");
        }
        Ok(())
    }
}

fn subschema_of(base: &Base, word: &str) -> Result<Arc<Subschema>> {
    base.model.subschemas.get(&canonical(word)).cloned().ok_or_else(|| unknown("subschema", word))
}

impl fmt::Debug for RunUnit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("RunUnit").field(&self.view.name).finish()
    }
}
