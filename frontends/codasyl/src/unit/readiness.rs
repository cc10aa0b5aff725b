//! The modes of `READY`, and what they let a verb do.

use koda_kernel::LockMode;

use crate::schema::{AreaNo, Subschema};
use crate::{DbKey, Result};

/// What other run units may do in a realm meanwhile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Allow {
    /// Anything, under locks on records.
    Concurrent,
    /// Only read.
    Protected,
    /// Nothing.
    Exclusive,
    /// For retrieval, it reads a snapshot and locks no records. For update, it is like `Exclusive`.
    Batch,
}

/// What this run unit may do in a realm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// Only read.
    Retrieval,
    /// Read and write.
    Update,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mode {
    pub allow: Allow,
    pub access: Access,
}

impl Mode {
    pub const SNAPSHOT: Self = Self { allow: Allow::Batch, access: Access::Retrieval };

    pub fn lock(self) -> LockMode {
        match (self.allow, self.access) {
            (Allow::Concurrent | Allow::Batch, Access::Retrieval) => LockMode::IntentShared,
            (Allow::Concurrent, Access::Update) => LockMode::IntentExclusive,
            (Allow::Protected, Access::Retrieval) => LockMode::Shared,
            (Allow::Protected, Access::Update) => LockMode::SharedIntentExclusive,
            (Allow::Exclusive, _) | (Allow::Batch, Access::Update) => LockMode::Exclusive,
        }
    }

    pub fn can_join(self, other: Self) -> bool {
        self == other || self.allow != Allow::Batch && other.allow != Allow::Batch
    }
}

/// The mode of each area that is ready, by its number.
#[derive(Clone, Default)]
pub struct Readiness(Vec<Option<Mode>>);

impl Readiness {
    #[inline]
    pub fn mode(&self, area: AreaNo) -> Option<Mode> {
        *self.0.get(usize::from(area.0))?
    }

    pub fn add(&mut self, area: AreaNo, mode: Mode) {
        self.0.resize(self.0.len().max(usize::from(area.0) + 1), None);
        self.0[usize::from(area.0)] = Some(mode);
    }

    pub fn areas(&self) -> impl Iterator<Item = (AreaNo, Mode)> {
        (0..).zip(&self.0).filter_map(|(number, mode)| Some((AreaNo(number), (*mode)?)))
    }

    pub fn updates(&self) -> bool {
        self.areas().any(|(_, mode)| mode.access == Access::Update)
    }

    /// An area that is in no realm cannot be readied. Hidden sets reach it under record locks.
    #[inline]
    pub fn check(&self, view: &Subschema, area: AreaNo, access: Access) -> Result<()> {
        let mode = self.mode(area);
        if mode.is_some_and(|mode| access == Access::Retrieval || mode.access == Access::Update) {
            return Ok(());
        }
        match (view.realm_of(area).map(|place| &view.realms[place].name), access) {
            (None, Access::Retrieval) => Ok(()),
            (None, Access::Update) if self.updates() => Ok(()),
            (None, Access::Update) => bail!(NotUpdate),
            (Some(realm), _) if mode.is_none() => bail!(NotReady, "realm {realm} is not ready"),
            (Some(realm), _) => bail!(NotUpdate, "realm {realm} is not ready for UPDATE"),
        }
    }

    /// To change a record, or an occurrence that it owns.
    pub fn check_update(&self, view: &Subschema, key: DbKey) -> Result<()> {
        if key == DbKey::SYSTEM { Ok(()) } else { self.check(view, key.area(), Access::Update) }
    }
}
