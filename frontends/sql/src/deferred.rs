//! A snapshot that a member of a cluster takes only if a statement reads a table, since each may cost
//! a round trip.

use std::sync::OnceLock;
use std::time::Duration;

use koda_kernel::{Database, ErrorKind, Role, Snapshot};

use crate::{Error, Result};

pub enum Deferred {
    Taken(Snapshot),
    /// With the staleness that is allowed.
    Later(Database, Duration, OnceLock<Snapshot>),
    /// It is never taken, for this reason: the session has yet to look its database up.
    Barred(Error),
}

impl Deferred {
    #[inline]
    pub fn new(db: &Database, staleness: Duration) -> Result<Self> {
        Ok(match db.role() {
            Role::Lone => Self::Taken(db.snapshot()?),
            _ => Self::Later(db.clone(), staleness, OnceLock::new()),
        })
    }

    #[inline]
    pub fn take(&self) -> Result<()> {
        match self {
            Self::Later(db, staleness, place) if place.get().is_none() => {
                drop(place.set(snapshot(db, *staleness)?))
            }
            Self::Barred(why) => return Err(why.clone()),
            _ => {}
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self) -> Option<&Snapshot> {
        match self {
            Self::Taken(snapshot) => Some(snapshot),
            Self::Later(.., place) => place.get(),
            Self::Barred(_) => None,
        }
    }
}

/// A snapshot for statements that only read.
#[inline]
pub fn snapshot(db: &Database, staleness: Duration) -> Result<Snapshot> {
    db.stale_snapshot(staleness).map_err(|error| match error.kind() {
        ErrorKind::NotLeader if db.role() == Role::Follower => {
            error!(CANNOT_CONNECT_NOW, "{error}").with_hint(
                "connect to another member, or allow stale reads with koda.max_staleness",
            )
        }
        _ => error.into(),
    })
}

/// The refusal of a write in a transaction that began on a follower. It names the leader.
#[cold]
pub fn on_follower(db: &Database) -> Error {
    let why = match db.begin() {
        Err(error) if error.kind() == ErrorKind::NotLeader => error.to_string(),
        Err(error) => return error.into(),
        Ok(_) => "this member has become the leader since the transaction began".into(),
    };
    error!(READ_ONLY_TRANSACTION, "cannot write on a follower: {why}")
        .with_hint("connect to the leader, as target_session_attrs=read-write does")
}
