//! Putting a whole copy aside, and switching to it (N14).
//!
//! The pieces are kept as files until all have come. A mark then says that they are the database,
//! and each open lays them out afresh until the mark has gone. So a crash leaves one whole copy:
//! the old one before the mark, and the new one after.

use std::sync::Arc;

use bytes::Bytes;
use koda_kernel::{Error, ErrorKind, Peers, Replica, Result};

use crate::base::encoding::{seal, unseal};
use crate::base::identity::Home;

const WHOLE: &str = "whole";

fn name(number: u64) -> String {
    format!("{number:08}.piece")
}

pub(super) fn put(home: &Home, number: u64, piece: &Bytes) -> Result<()> {
    home.put(&home.copy_dir(), &name(number), seal(piece))
}

pub(super) fn mark_whole(home: &Home) -> Result<()> {
    home.put(&home.copy_dir(), WHOLE, Bytes::new())
}

pub(super) fn discard(home: &Home) -> Result<()> {
    home.remove(&home.copy_dir(), WHOLE)?;
    home.clear(&home.copy_dir())
}

pub(super) fn is_whole(home: &Home) -> Result<bool> {
    Ok(home.names(&home.copy_dir())?.iter().any(|name| name == WHOLE))
}

/// Removes the pieces of a copy that was never finished.
pub(super) fn tidy(home: &Home) -> Result<()> {
    if is_whole(home)? { Ok(()) } else { home.clear(&home.copy_dir()) }
}

/// Opens the member's kernel, after any switch that is due.
pub(super) fn open(home: &Home, peers: Option<Arc<dyn Peers>>) -> Result<Replica> {
    let dir = home.copy_dir();
    if is_whole(home)? {
        let mut number = 0;
        Replica::lay_copy(&home.options, &home.database, || {
            let name = name(number);
            number += 1;
            let damaged = || format!("{} is damaged", dir.join(&name).display());
            let piece = home.get(&dir, &name)?.and_then(|bytes| unseal(&bytes));
            piece.ok_or_else(|| Error::new(ErrorKind::Damaged, damaged()))
        })?;
        discard(home)?;
    }
    Replica::open(&home.options, &home.database, peers)
}
