//! A snapshot that a member of a cluster takes only if a statement reads a table. On the leader
//! each costs a round trip to a quorum, and a follower has none to give.

use std::sync::OnceLock;

use koda_kernel::{Database, ErrorKind, Role, Snapshot};

use crate::{Error, Result};

pub enum Deferred {
    Taken(Snapshot),
    Later(Database, OnceLock<Snapshot>),
    /// It is never taken, even after a promotion: the session has yet to look its database up.
    Barred(Database),
}

impl Deferred {
    #[inline]
    pub fn new(db: &Database, follows: bool) -> Result<Self> {
        Ok(match db.role() {
            _ if follows => Self::Barred(db.clone()),
            Role::Leader => Self::Later(db.clone(), OnceLock::new()),
            _ => Self::Taken(db.snapshot()?),
        })
    }

    #[inline]
    pub fn take(&self) -> Result<()> {
        match self {
            Self::Later(db, place) if place.get().is_none() => drop(place.set(db.snapshot()?)),
            Self::Barred(db) => return Err(on_follower(db)),
            _ => {}
        }
        Ok(())
    }

    #[inline]
    pub fn get(&self) -> Option<&Snapshot> {
        match self {
            Self::Taken(snapshot) => Some(snapshot),
            Self::Later(_, place) => place.get(),
            Self::Barred(_) => None,
        }
    }
}

/// The refusal of a transaction that began on a follower. It names the leader.
#[cold]
pub fn on_follower(db: &Database) -> Error {
    let why = match db.snapshot() {
        Err(error) if error.kind() == ErrorKind::NotLeader => error.to_string(),
        Err(error) => return error.into(),
        Ok(_) => "this member has become the leader since the transaction began".into(),
    };
    error!(READ_ONLY_TRANSACTION, "cannot write, or read a table, on a follower: {why}")
        .with_hint("connect to the leader, as target_session_attrs=read-write does")
}
