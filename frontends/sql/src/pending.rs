//! What a transaction has left to do when it commits. A savepoint can take any of it back.

use std::sync::Arc;

use foldhash::HashSet;

use crate::Result;
use crate::catalog::{Oid, Standing};
use crate::ledger::Ledger;
use crate::limits::{NOTIFICATION_BYTES, NOTIFICATIONS, PAYLOAD_BYTES};
use crate::notifications::Listening;
use crate::syntax::Timing;

#[derive(Default)]
pub struct Pending {
    /// The keys for which a deferred constraint is not known to hold.
    pub doubts: Ledger,
    pub modes: Modes,
    /// Channels and payloads, each pair once.
    pub notifications: Vec<Arc<[String; 2]>>,
    seen: HashSet<Arc<[String; 2]>>,
    bytes: usize,
    pub listening: Vec<Listening>,
}

/// What `SET CONSTRAINTS` has done.
#[derive(Clone, Default)]
pub struct Modes {
    /// Whether they are deferred: all, and then some by their numbers.
    pub all: Option<bool>,
    pub named: Vec<(Oid, bool)>,
    /// The doubts before this place have been settled.
    pub settled: u64,
}

pub struct PendingMark {
    doubts: u64,
    modes: Modes,
    notifications: usize,
    listening: usize,
}

impl Modes {
    pub fn defers(&self, constraint: &Standing) -> bool {
        let named = self.named.iter().find(|(oid, _)| *oid == constraint.oid).map(|own| own.1);
        constraint.timing != Timing::Immediate
            && named.or(self.all).unwrap_or(constraint.timing == Timing::Deferred)
    }
}

impl Pending {
    #[inline]
    pub fn clear(&mut self) {
        let has_modes = self.modes.all.is_some() || !self.modes.named.is_empty();
        if has_modes || self.doubts.end() > 0 || self.bytes > 0 || !self.listening.is_empty() {
            *self = Self::default();
        }
    }

    pub fn notify(&mut self, channel: &str, payload: &str) -> Result<()> {
        let item = Arc::new([channel.to_owned(), payload.to_owned()]);
        let bytes = self.bytes + channel.len() + payload.len();
        if channel.is_empty() || channel.len() > crate::limits::NAME_BYTES {
            bail!(INVALID_PARAMETER_VALUE, "a channel's name is empty or too long");
        } else if payload.len() > PAYLOAD_BYTES {
            bail!(INVALID_PARAMETER_VALUE, "payload string too long");
        } else if self.seen.contains(&item) {
            return Ok(());
        } else if self.notifications.len() == NOTIFICATIONS || bytes > NOTIFICATION_BYTES {
            bail!(
                PROGRAM_LIMIT_EXCEEDED,
                "a transaction can send at most {NOTIFICATIONS} notifications, of {} MiB in all",
                NOTIFICATION_BYTES >> 20
            );
        }
        self.bytes = bytes;
        self.seen.insert(item.clone());
        self.notifications.push(item);
        Ok(())
    }

    pub fn mark(&self) -> PendingMark {
        PendingMark {
            doubts: self.doubts.end(),
            modes: self.modes.clone(),
            notifications: self.notifications.len(),
            listening: self.listening.len(),
        }
    }

    pub fn roll_back_to(&mut self, mark: &PendingMark) {
        self.doubts.truncate(mark.doubts);
        self.modes = mark.modes.clone();
        self.listening.truncate(mark.listening);
        for item in self.notifications.drain(mark.notifications..) {
            self.bytes -= item[0].len() + item[1].len();
            self.seen.remove(&item);
        }
    }
}
