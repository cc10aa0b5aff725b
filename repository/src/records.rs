//! The repository's own small objects. Each is stored as MessagePack, and sealed like any other.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::names::BackupId;

pub type Clock = Arc<dyn Fn() -> SystemTime + Send + Sync>;

/// Microseconds since 1970, as the kernel keeps the times of commits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

impl Time {
    /// The end of the year 9999.
    const LAST: u64 = 253_402_300_799_999_999;

    pub fn of(time: SystemTime) -> Self {
        Self(0).plus(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
    }

    pub fn system(self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_micros(self.0.min(Self::LAST))
    }

    pub fn plus(self, span: Duration) -> Self {
        Self(self.0.saturating_add(micros(span)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(micros(span)))
    }

    /// It counts both ways, so that a clock that was once far ahead puts nothing off for good.
    pub fn distance(self, other: Self) -> Duration {
        Duration::from_micros(self.0.abs_diff(other.0))
    }
}

fn micros(span: Duration) -> u64 {
    span.as_micros().try_into().unwrap_or(u64::MAX)
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        humantime::format_rfc3339_micros(self.system()).fmt(f)
    }
}

/// Every commit that was made by `time` is before `lsn`, and has been archived.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Reach {
    pub time: Time,
    pub lsn: u64,
}

/// A finished backup (R1).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BackupRecord {
    /// The backup that it adds to.
    pub base: Option<BackupId>,
    pub finished: Time,
    pub end_lsn: u64,
    /// The size of its objects, as they are stored.
    pub stored_bytes: u64,
    /// The kernel's names for those.
    pub objects: Vec<String>,
}

/// The last periodic check.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct CheckRecord {
    pub began: Time,
    /// If it failed, the latest full backup then. Another is due for as long as that is the latest.
    pub distrusted: Option<BackupId>,
}
