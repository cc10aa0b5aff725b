//! The limits that several layers of the journal must agree on.

use std::time::Duration;

/// How long the last commit may go without a witness (J5).
pub(crate) const QUIET: Duration = Duration::from_millis(100);

/// A group that has grown this large is written whatever the policy says.
pub(crate) const FULL_GROUP_BYTES: usize = 1 << 20;

/// Records that no commit follows are written in pieces of about this size.
pub(crate) const WRITE_BEHIND_BYTES: usize = FULL_GROUP_BYTES / 4;
