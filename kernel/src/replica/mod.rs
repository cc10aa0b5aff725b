//! A database as one member of a cluster.
//!
//! The kernel has no network and no runtime. It gives `koda-cluster` a [`Replica`], and is given its
//! [`Peers`], and a [`Quorum`] for as long as it leads.
//!
//! ```text
//!             apply                       Quorum::propose ─► committed
//!            ┌─────┐                      Quorum::confirm ─► confirmed
//!            ▼     │                            ┌─────┐
//!  open ─► follower ──── promote ────► leader ◄─┘─────┘ ── depose ─► halted: open it again
//! ```
//!
//! - **N4** A deposed leader's cache may hold changes that were never committed. So it halts, and
//!   writes no page.
//! - **N7** Promotion journals an epoch, undoes the losers and revives the prepared transactions.
//!   Only then does it admit anyone.
//!
//! | Module | Job |
//! |---|---|
//! | this one | Following, promotion and deposition |
//! | [`role`] | What a [`Database`] tells its users of that |
//! | [`answer`] | Giving pages and journal to a member whose own are damaged (N22) |
//! | [`copy`] | Giving a whole database to a member that lacks it (N14) |
//! | [`convert`] | Making a lone database a member, and the reverse (N18) |

mod answer;
mod convert;
mod copy;
mod role;

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;
use koda_disk::Disk;
use koda_wal::{EpochStart, Lsn, Quorum};

use crate::base::ids::TxnId;
use crate::base::peers::Peers;
use crate::base::{Error, ErrorKind, Options, Result};
use crate::db::Database;
use crate::db::instance::Instance;
use crate::format::record::RecordHeader;
use crate::recovery::{self, Analysis, Follower};
use crate::retention::history::{Position, witnessed_end};
use crate::store::member::{Member, Stage};
use crate::store::{SLACK_BYTES, Store};
use crate::txn::engine::Engine;

/// About the most journal in one stretch that [`Replica::read`] gives, or that a copy sends.
const STRETCH_BYTES: u64 = 1 << 20;

/// One open of a member's database. It has no stable API.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Replica {
    db: Database,
    options: Arc<Options>,
}

impl Replica {
    /// The disk that `options` open a database on.
    pub fn disk(options: &Options) -> Arc<dyn Disk> {
        options.disk_or_default()
    }

    /// Whether a database that is opened with `options` has background threads.
    pub fn has_threads(options: &Options) -> bool {
        options.threads
    }

    /// Opens a member's database, as a follower's. It gives no snapshot until it has been
    /// [tended](Self::tend).
    pub fn open(options: &Options, path: &Path, peers: Option<Arc<dyn Peers>>) -> Result<Self> {
        let mut options = options.for_member();
        options.peers = peers;
        Ok(Self { db: options.open(path)?, options: Arc::new(options) })
    }

    /// The handle for users, in any role.
    pub fn database(&self) -> &Database {
        &self.db
    }

    fn instance(&self) -> &Instance {
        self.db.instance()
    }

    fn engine(&self) -> &Engine {
        &self.instance().engine
    }

    fn store(&self) -> &Store {
        &self.engine().store
    }

    fn member(&self) -> &Member {
        self.store().member.as_ref().expect("it was opened as a member")
    }

    /// Where what it knows to be committed ends.
    pub fn committed_to(&self) -> Position {
        let journal = &self.store().journal;
        Position::in_journal(journal, journal.durable())
    }

    /// Makes sure that no crash takes the journal before `lsn`, which is committed, from its files.
    pub fn store_to(&self, lsn: Lsn) -> Result<()> {
        self.store().journal.witness(lsn).map(drop).map_err(Error::journal)
    }

    /// Why it has stopped, if it has.
    pub fn failure(&self) -> Option<Error> {
        self.engine().stopped().or_else(|| self.store().journal.failure().map(Error::journal))
    }

    /// The damage that only a whole copy can mend, if it has met any.
    pub fn loss(&self) -> Option<Error> {
        self.store().mender().lost().map(|cause| Error::new(ErrorKind::Damaged, cause))
    }

    /// Whether its [failure](Self::failure) may only be for want of another member's answer.
    pub fn has_gone_without(&self) -> bool {
        self.store().mender().has_gone_without()
    }

    /// Whether it is a follower's that has work for [`tend`](Self::tend).
    pub fn needs_tending(&self) -> bool {
        self.store().stage() == Some(Stage::Following) && self.store().versions.is_blind()
    }

    /// Makes a follower ready to give snapshots, as far as it can be.
    pub fn tend(&self) -> Result<()> {
        self.with_follower(|follower| follower.regain_sight(self.engine()))
    }

    /// On a follower, the horizon of its oldest snapshot, open or to come (N21).
    pub fn floor(&self) -> Lsn {
        self.store().versions.oldest_horizon()
    }

    /// On the leader, puts off the purges of the commits after `lsn`. It never waits.
    pub fn set_floor(&self, lsn: Lsn) {
        self.store().versions.set_floor(lsn);
    }

    /// Scrubs it once with no pause, for a simulation, which has no thread for that.
    #[cfg(feature = "internal")]
    pub fn scrub(&self) -> Result<()> {
        use crate::store::scrub::{leave_damaged_segment, scrub};
        let engine = self.engine();
        engine.guard(|| {
            let scrubbed = scrub(&engine.store, &mut |_| engine.check_readable());
            leave_damaged_segment(&engine.store).and(scrubbed)
        })
    }

    /// Tells it where the leader is, for its errors to say.
    pub fn set_leader(&self, leader: Option<String>) {
        *self.member().leader.lock() = leader;
    }

    /// On a follower, journals and redoes whole records that are committed at `start`. Those that
    /// it has are skipped (N3). Unless it has [stopped](Self::failure), it may be called again after
    /// an error.
    pub fn apply(&self, start: Position, stream: &[u8]) -> Result<()> {
        let own = self.committed_to();
        if start.lsn > own.lsn || (start.lsn == own.lsn && start != own) {
            return Err(Error::forked("the cluster", start.lsn));
        }
        self.with_follower(|follower| follower.apply(self.engine(), start.lsn, stream))
    }

    fn with_follower(&self, work: impl FnOnce(&mut Follower) -> Result<()>) -> Result<()> {
        let engine = self.engine();
        let mut follower = self.instance().follower.lock();
        engine.check_readable()?;
        let done = engine.guard(|| work(follower.as_mut().expect("N9: only a follower redoes")));
        done.map_err(Error::outside_commit)
    }

    /// The next stretch of the stored journal after `start`, for a member that has fallen behind.
    /// It is empty at the end.
    pub fn read(&self, start: Position) -> Result<(Bytes, Position)> {
        let Store { journal, held, .. } = self.store();
        let end = journal.durable();
        self.store().mender().answering(|| {
            if held.position(journal, start.lsn)?.is_some_and(|own| own != start) {
                return Err(Error::forked("the member that asks", start.lsn));
            }
            if start.lsn >= end {
                return Ok((Bytes::new(), start));
            }
            let segment = held.read_stretch(journal, start.lsn, end, STRETCH_BYTES)?;
            Ok((segment.stream, segment.stretch.end))
        })
    }

    /// Makes a follower that has applied all that is committed the leader, in a new `epoch` (N7).
    /// It waits for `quorum` on the way. If it fails, the database has halted.
    pub fn promote(&self, epoch: u64, quorum: Arc<dyn Quorum>) -> Result<()> {
        let engine = self.engine();
        let promoted = engine.guard(|| {
            let mut follower = self.instance().follower.lock();
            let found = follower.take().expect("N4: one open leads only once").finish(engine)?;
            self.begin_epoch(&found, epoch, quorum)?;
            let (_, prepared) = recovery::finish(self.store(), &found, &self.options)?;
            self.instance().take_stock(prepared)?;
            witnessed_end(&self.store().journal)?;
            self.member().stage.store(Stage::Leading);
            self.store().versions.see();
            engine.admit()
        });
        promoted.inspect_err(|cause| engine.halt(cause)).map_err(Error::outside_commit)?;
        self.instance().wake_threads();
        Ok(())
    }

    /// Sets all that a lone open would have set from `found`, and journals the first record.
    fn begin_epoch(&self, found: &Analysis, id: u64, quorum: Arc<dyn Quorum>) -> Result<()> {
        let store = self.store();
        let Store { journal, held, .. } = store;
        {
            let mut unreached = self.member().unreached.lock();
            *unreached = None;
            self.member().stage.store(Stage::Promoting);
        }
        self.member().kept_from.store(found.last_keep_from);
        found.holds.iter().try_for_each(|holds| held.assume(holds))?;
        let first_txn = TxnId(found.next_txn.max(1));
        store.txn_ids.restart_at(first_txn);
        store.versions.number_from(first_txn);
        let end = Position::in_journal(journal, journal.end());
        store.stream.reopen(held.oldest(journal), end.lsn);

        journal.make_room(SLACK_BYTES)?;
        journal.lead(quorum);
        let epoch = EpochStart { id, first_lsn: end.lsn, follows: end.epoch };
        journal.note_epoch(epoch);
        journal.append(&RecordHeader::Epoch(epoch).record())?;
        held.share_through(journal.clone());
        self.options.max_held_bytes.map_or(Ok(()), |bytes| held.set_max_bytes(bytes))
    }

    /// On the leader, acknowledges records of its own that the cluster has committed. It never
    /// waits. If it cannot, the database has halted.
    pub fn committed(&self, start: Lsn, stream: &[u8]) {
        let _ = self.store().journal.apply(start, stream);
    }

    /// Answers [`Quorum::confirm`].
    pub fn confirmed(&self) {
        self.store().journal.confirmed();
    }

    /// Turns away all further calls, and waits until the commits that are under way have been
    /// acknowledged. So a planned change of leader leaves no outcome unknown.
    pub fn resign(&self) -> Result<()> {
        self.engine().turn_away(deposed("it has handed over"));
        self.store().journal.resign().map_err(Error::journal)
    }

    /// Halts a leader, for the reason `why` (N4). Commits that were waiting are told that their
    /// outcome is unknown (N5). It never waits.
    pub fn depose(&self, why: &str) {
        let error = deposed(why);
        self.engine().turn_away(error.clone());
        self.store().journal.halt(&error.to_string());
    }
}

fn deposed(why: &str) -> Error {
    let message = format!("this member no longer leads its cluster: {why}");
    Error::new(ErrorKind::NotLeader, message)
}
