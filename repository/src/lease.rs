//! Letting one keeper work on a place at a time.
//!
//! A vault cannot be locked. So a keeper stores an empty object whose name says when it expires,
//! and then looks for others. Of two that do so, at least one sees the other. A keeper that stalls
//! may outlive its lease, which wastes work and harms nothing (R2).

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use koda_kernel::{Bytes, Error, ErrorKind, Result};

use crate::key::random;
use crate::names::LEASE;
use crate::place::Place;
use crate::records::{Clock, Time};

const TERM: Duration = Duration::from_secs(60);
/// Its holder should call [`Lease::hold`] this often.
pub const RENEWAL: Duration = Duration::from_secs(10);

pub struct Lease {
    place: Place,
    pub clock: Clock,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    holder: Option<u64>,
    expires: Option<Time>,
}

fn name(expires: Time, holder: u64) -> String {
    format!("{LEASE}{:016}-{holder:016x}", expires.0)
}

fn parse(name: &str) -> Option<(Time, u64)> {
    let (expires, holder) = name.strip_prefix(LEASE)?.split_once('-')?;
    Some((Time(expires.parse().ok()?), u64::from_str_radix(holder, 16).ok()?))
}

impl Lease {
    pub fn new(place: Place, clock: Clock) -> Self {
        Self { place, clock, state: Mutex::default() }
    }

    /// Takes or renews it.
    pub fn hold(&self) -> Result<()> {
        self.hold_in(&mut self.state.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Renews it if it is held. A failure shows at the next [`Self::hold`].
    pub fn renew(&self) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if state.expires.is_some_and(|expires| self.is_live(expires)) {
            let _ = self.hold_in(&mut state);
        }
    }

    fn hold_in(&self, state: &mut State) -> Result<()> {
        let expires = self.now().plus(TERM);
        if state.expires.is_some_and(|old| old.distance(expires) < TERM / 4) {
            return Ok(());
        }
        let holder = *state.holder.get_or_insert(u64::from_le_bytes(random()?));
        let own = name(expires, holder);
        if !state.expires.is_some_and(|old| self.is_live(old)) {
            state.expires = None;
            self.check_no_rival(&self.place.list(LEASE)?, holder)?;
        }
        self.place.put(&own, Bytes::new())?;
        let is_unbroken = state.expires.is_some_and(|old| self.is_live(old));
        let names = self.place.list(LEASE)?;
        if !is_unbroken {
            state.expires = None;
            self.check_no_rival(&names, holder).inspect_err(|_| drop(self.place.remove(&own)))?;
        }
        state.expires = Some(expires);
        let is_spent = |(expires, other)| other == holder || !self.is_live(expires);
        for name in names.iter().filter(|&name| *name != own && parse(name).is_some_and(is_spent)) {
            self.place.remove(name)?;
        }
        Ok(())
    }

    fn check_no_rival(&self, names: &[String], holder: u64) -> Result<()> {
        let mut leases = names.iter().filter_map(|name| parse(name));
        if !leases.any(|(expires, other)| other != holder && self.is_live(expires)) {
            return Ok(());
        }
        let message = format!(
            "another service is keeping the repository {}, or was killed under a minute ago",
            self.place
        );
        Err(Error::new(ErrorKind::InUse, message))
    }

    /// One from a clock that is far ahead must not keep everybody out.
    fn is_live(&self, expires: Time) -> bool {
        let now = self.now();
        now < expires && expires < now.plus(TERM * 10)
    }

    pub fn now(&self) -> Time {
        Time::of((self.clock)())
    }

    /// Lets another keeper have it at once.
    pub fn release(&self) {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((expires, holder)) = state.expires.take().zip(state.holder) {
            let _ = self.place.remove(&name(expires, holder));
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.release();
    }
}
