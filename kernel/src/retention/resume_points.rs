//! What readers of the change stream knew when they last resumed.
//!
//! A reader that resumes must find the notes of the transactions that were open at its token. While
//! an old one stays open, each resume would read all of the journal since. With this it reads only
//! from the resume before.

use koda_wal::Lsn;
use parking_lot::Mutex;

use super::open_notes::OpenNotes;

/// One for each consumer.
const MAX_POINTS: usize = 4;

/// The notes that are open `at` some LSN, as found by reading `from` an earlier one.
#[derive(Debug)]
pub(crate) struct ResumePoint {
    pub from: Lsn,
    pub at: Lsn,
    pub notes: OpenNotes,
}

/// Oldest first.
#[derive(Debug, Default)]
pub(crate) struct ResumePoints(Mutex<Vec<ResumePoint>>);

impl ResumePoints {
    /// The point that saves most of the reading from `from` to `to`.
    pub fn take(&self, from: Lsn, to: Lsn) -> Option<ResumePoint> {
        let mut points = self.0.lock();
        let helps = |point: &ResumePoint| point.from <= from && from < point.at && point.at <= to;
        let best = (0..points.len()).filter(|&n| helps(&points[n])).max_by_key(|&n| points[n].at);
        Some(points.remove(best?))
    }

    pub fn keep(&self, point: ResumePoint) {
        let mut points = self.0.lock();
        if points.len() == MAX_POINTS {
            points.remove(0);
        }
        points.push(point);
    }

    /// No reader needs the journal before `lsn` any more.
    pub fn forget_before(&self, lsn: Lsn) {
        self.0.lock().retain(|point| point.at > lsn);
    }
}
