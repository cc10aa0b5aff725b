//! How group commit calls on the maintenance thread.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use crate::sync::Gate;

/// Requests to the maintenance thread.
#[derive(Debug, Default)]
pub(crate) struct MaintenanceRequests {
    pub gate: Gate,
    pub segment_wanted: AtomicBool,
    /// The maintenance thread sleeps with no alarm, so the next write must wake it.
    pub idle: AtomicBool,
    pub stop: AtomicBool,
}

impl MaintenanceRequests {
    pub fn ask_for_segment(&self) {
        self.segment_wanted.store(true, SeqCst);
        self.gate.wake_one();
    }

    /// Each write needs a witness in time (J5), so an idle maintenance thread must set its alarm.
    pub fn note_write(&self) {
        if self.idle.swap(false, SeqCst) {
            self.gate.wake_one();
        }
    }
}
