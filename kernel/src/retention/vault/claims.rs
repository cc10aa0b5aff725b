//! Keeping two writers, on any machines, from mixing their objects in one vault.
//!
//! A vault cannot be locked, and not every store can put on a condition. So a writer stores an
//! empty object, its claim, and then lists the claims. Of two that do so, at least one sees the
//! other.
//!
//! - C1. Nobody stores a backup's or an archive's objects without a claim that has met no rival.
//! - C2. A claim goes only after its objects are stored. So a listing that is made after the
//!   claims' shows all that a rival has done.
//! - C3. Of two that see each other, the claim with the higher name gives way, and the other waits
//!   for that.

use std::collections::BTreeSet;
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use bytes::Bytes;
use koda_wal::Lsn;
use parking_lot::Mutex;

use super::Place;
use crate::base::{Error, ErrorKind, Result};

const PREFIX: &str = "claim-";
/// How many times to look whether a rival has given way, and the pause between looks.
const LOOKS: u32 = 10;
const PAUSE: Duration = Duration::from_millis(100);

/// What a claim is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    Backup,
    /// The journal up to `end`, on the branch of history where `epoch` wrote the byte before.
    Archive {
        database: u64,
        end: Lsn,
        epoch: u64,
    },
}

/// What another's claim means to a writer.
pub(crate) enum Standing {
    Rival,
    /// It will store nothing that the writer would not.
    Ally,
    /// It can lead to nothing more, and is removed.
    Spent,
}

impl Purpose {
    fn name(self, nonce: u64) -> String {
        match self {
            Self::Backup => format!("{PREFIX}{nonce:016x}"),
            Self::Archive { database, end, epoch } => {
                format!("{PREFIX}{nonce:016x}-{database:016x}-{:016x}-{epoch:016x}", end.get())
            }
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        let fields = name.strip_prefix(PREFIX)?.split('-');
        let fields: Vec<_> =
            fields.map(|hex| u64::from_str_radix(hex, 16).ok()).collect::<Option<_>>()?;
        let purpose = match fields[1..] {
            [database, end, epoch] => Self::Archive { database, end: Lsn::new(end), epoch },
            _ => Self::Backup,
        };
        (purpose.name(fields[0]) == name).then_some(purpose)
    }
}

/// Keeps rivals out of a place until it is dropped.
pub(crate) struct Claim<'a> {
    place: Place<'a>,
    name: String,
}

impl<'a> Claim<'a> {
    /// The caller must then list the place afresh (C2).
    pub fn stake(
        place: Place<'a>,
        purpose: Purpose,
        judge: impl Fn(Purpose) -> Standing,
    ) -> Result<Self> {
        // `RandomState` is seeded by the system. An application may have given any other generator
        // a fixed seed, and then two claims could have one name.
        let claim = Self { place, name: purpose.name(RandomState::new().hash_one(())) };
        place.put(&claim.name, Bytes::new())?;
        let mut looks = 1;
        while let Some((rival, purpose)) = claim.first_rival(&judge)? {
            if rival < claim.name || looks == LOOKS {
                let doing = match purpose {
                    Purpose::Backup => "another backup is being made in",
                    Purpose::Archive { .. } => {
                        "another database, or a copy of this one, is archiving to"
                    }
                };
                let message =
                    format!("{doing} {place}; if that has stopped for good, remove {rival} there");
                return Err(Error::new(ErrorKind::InUse, message));
            }
            looks += 1;
            std::thread::sleep(PAUSE);
        }
        Ok(claim)
    }

    fn first_rival(
        &self,
        judge: impl Fn(Purpose) -> Standing,
    ) -> Result<Option<(String, Purpose)>> {
        for name in self.place.list_with_claims(PREFIX, usize::MAX)? {
            let Some(purpose) = Purpose::from_name(&name).filter(|_| name != self.name) else {
                continue;
            };
            match judge(purpose) {
                Standing::Rival => return Ok(Some((name, purpose))),
                Standing::Ally => {}
                Standing::Spent => remove(self.place, &name),
            }
        }
        Ok(None)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        remove(self.place, &self.name);
    }
}

/// A writer may lack the right to remove. A claim that stays beside its objects does no harm.
fn remove(place: Place<'_>, name: &str) {
    if let Err(error) = place.remove(name) {
        tracing::warn!(%error, "cannot remove a claim");
    }
}

/// The places that this database is making backups in. With these, two of its own backups in one
/// place are refused at once, without a wait on the vault.
#[derive(Debug, Default)]
pub(crate) struct Claims(Mutex<BTreeSet<String>>);

/// Keeps a place for one backup until it is dropped.
pub(crate) struct BackupClaim<'a> {
    claims: &'a Claims,
    place: String,
    staked: Option<Claim<'a>>,
}

impl Claims {
    /// Claims an empty place, and stores nothing in any other. The caller must then list the place
    /// afresh (C2).
    pub fn claim<'a>(&'a self, place: Place<'a>) -> Result<BackupClaim<'a>> {
        if !self.0.lock().insert(place.to_string()) {
            let message = format!("another backup is being made in {place}");
            return Err(Error::new(ErrorKind::InUse, message));
        }
        let mut claim = BackupClaim { claims: self, place: place.to_string(), staked: None };
        place.check_empty()?;
        claim.staked = Some(Claim::stake(place, Purpose::Backup, |_| Standing::Rival)?);
        Ok(claim)
    }
}

impl Drop for BackupClaim<'_> {
    fn drop(&mut self) {
        self.staked = None;
        self.claims.0.lock().remove(&self.place);
    }
}
