//! A vault cannot be locked, so a database keeps its own backups out of each other's way.

use std::collections::BTreeSet;

use parking_lot::Mutex;

use super::Place;
use crate::{Error, ErrorKind, Result};

/// The places that backups are being made in.
#[derive(Debug, Default)]
pub(crate) struct Claims(Mutex<BTreeSet<String>>);

/// Keeps a place until it is dropped.
pub(crate) struct Claim<'a>(&'a Claims, String);

impl Claims {
    pub fn claim(&self, place: Place<'_>) -> Result<Claim<'_>> {
        let place = place.to_string();
        if !self.0.lock().insert(place.clone()) {
            let message = format!("another backup is being made in {place}");
            return Err(Error::new(ErrorKind::InUse, message));
        }
        Ok(Claim(self, place))
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.0.lock().remove(&self.1);
    }
}
