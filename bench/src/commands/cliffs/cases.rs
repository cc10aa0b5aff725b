//! The list of cliffs.

use std::fmt::{self, Display};
use std::path::Path;

use anyhow::Result;
use clap::ValueEnum;
use koda_kernel::Options;
use serde::{Deserialize, Serialize};

use super::rig::{Message, Rig, Timed, Variant};
use super::{journal, locks, stream, versions};
use crate::child;

/// More journal than any case writes.
const NO_CHECKPOINTS: u64 = 1 << 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cliff {
    /// Many threads get and put one row, without get_for_update
    HotGet,
    /// Small commits follow a huge delete and a middling commit
    PurgeBacklog,
    /// Snapshots come and go beside a huge commit, while another is held
    HugeCommit,
    /// The change stream is read after many transactions wrote in turn
    StreamInterleaved,
    /// The change stream is resumed again and again, past an open write
    StreamResume,
    /// Random overwrites keep checkpoints busy
    Checkpoints,
    /// One write stays uncommitted while the journal moves on
    IdleWriter,
    /// The first row is deleted again and again, under an old snapshot
    PopUnderSnapshot,
    /// Old versions are read while many snapshots are open
    SnapshotsRead,
    /// Many snapshots are taken, and then dropped oldest first
    SnapshotsDrop,
    /// Many savepoints are rolled back to, one at a time
    Savepoints,
    /// Inserts use up the last of an ext4 file system. It needs root and a loop device
    FullDisk,
    /// Two threads pipeline commits to one row
    TwoPipelines,
}

/// Sets a case up, times it, and checks what it did.
type Body = fn(&Rig) -> Result<Timed>;

impl Cliff {
    /// Its size, what that counts, and its body.
    fn definition(self) -> (u64, &'static str, Body) {
        match self {
            Self::HotGet => (256, "threads", locks::hot_get),
            Self::PurgeBacklog => (3_000_000, "rows", versions::purge_backlog),
            Self::HugeCommit => (3_000_000, "rows", versions::huge_commit),
            Self::StreamInterleaved => (100_000, "changes", stream::interleaved),
            Self::StreamResume => (100_000, "changes", stream::resume),
            Self::Checkpoints => (1_000_000, "rows", journal::checkpoints),
            Self::IdleWriter => (400_000, "commits", journal::idle_writer),
            Self::PopUnderSnapshot => (60_000, "rows", versions::pop_under_snapshot),
            Self::SnapshotsRead => (10_000, "snapshots", versions::snapshots_read),
            Self::SnapshotsDrop => (10_000, "snapshots", versions::snapshots_drop),
            Self::Savepoints => (100_000, "savepoints", journal::savepoints),
            Self::FullDisk => (journal::LAST_INSERTS, "inserts", journal::full_disk),
            Self::TwoPipelines => (1_000_000, "commits", locks::two_pipelines),
        }
    }

    pub fn size(self) -> u64 {
        self.definition().0
    }

    pub fn unit(self) -> &'static str {
        self.definition().1
    }
}

impl Display for Cliff {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().expect("no case is hidden").get_name())
    }
}

pub fn perform(dir: &Path, (cliff, variant): (Cliff, Variant)) -> Result<()> {
    let mut options = Options::new();
    if cliff == Cliff::Checkpoints && !variant.with_cause {
        options = options.max_redo_bytes(NO_CHECKPOINTS);
    }
    let rig = Rig::new(options.open(dir)?, variant);
    let (.., body) = cliff.definition();
    child::tell(&Message::Checked(body(&rig)?))?;
    // The files are of no more use, so nobody waits for a close.
    child::await_kill()
}
