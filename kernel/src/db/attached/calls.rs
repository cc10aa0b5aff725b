//! What an attached process and its owner say to each other. The bytes are in `docs/format.md`.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Duration;

use koda_disk::codec::{Decoder, put_bytes};

use crate::base::key_range::{Direction, Interval, edge};
use crate::base::wire::{Wire, wire_as, wire_enum, wire_struct};
use crate::base::{
    Compression, Error, ErrorKind, Isolation, LockMode, LockWait, Organization, Result,
};
use crate::catalog::Class;
use crate::txn::Estimate;
use crate::txn::batch::{Batch, BatchRow, MAX_ROWS, Request};

/// Both sides must have the same. A new call at the end of the list needs no new version.
pub(crate) const VERSION: u32 = 1;
/// A request starts with its length, whether it wants an answer, and its transaction's handle.
pub(crate) const HEAD_BYTES: usize = 13;
/// An answer starts with its length, and that of its result.
pub(crate) const ANSWER_HEAD_BYTES: usize = 8;
/// Is set in the code of a call that was held back (H1).
pub(crate) const HELD: u8 = 0x80;
/// A scan's answer ends with the leaf that takes it past this, and so does holding calls back.
pub(crate) const BATCH_BYTES: usize = 256 << 10;
/// The owner does not see its caller go while it waits for a watch, so no wait is longer.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_secs(1);

macro_rules! calls {
    ($($name:ident),* $(,)?) => {
        /// Its code is its place in the list.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Call { $($name),* }

        impl Call {
            pub fn of(code: u8) -> Option<Self> {
                const ALL: &[Call] = &[$(Call::$name),*];
                ALL.get(usize::from(code)).copied()
            }
        }
    };
}

#[rustfmt::skip]
calls! {
    Nothing, Leave, Outcomes, Tidy, Forget, AwaitDurable, Flush,
    Begin, Commit, Rollback, Rewind, Prepare, Reopen, Savepoint, RollbackTo, Release,
    Put, Insert, InsertEntry, Append, Delete, DeleteRange, Take, SkipIds, NextValue,
    Create, Rename, Truncate, StreamChanges, DropTable,
    SetIsolation, SetLockWait, SetSurvivesDeadlock, SetEscalatesEarly, SetCommitBudget,
    AlwaysJournal, StartLocking, LockRow, LockTag, LockTable, LockArea, MarkLocks, UnlockToMark,
    Snapshot, LendSnapshot, FixSnapshot, GetCommitted,
    Get, Contains, Scan, Count, Estimate, HasChanged, NextNumber, Find, List, Describe,
    Watch, Wait, Ring,
    Prepared, FindPrepared, Decide, Interrupt,
    Checkpoint, CreateArea, DropArea, Areas, CommitPolicy, SetCommitPolicy, IoPath, Recovery,
    Stats, Role, Audit,
    CreateConsumer, ConsumerSnapshot, Consume, Acknowledge, ImportConsumer,
}

impl Call {
    /// Whether a read-only open refuses it.
    #[rustfmt::skip]
    pub fn writes(self) -> bool {
        use Call::*;
        matches!(
            self,
            Put | Insert | InsertEntry | Append | Delete | DeleteRange | Take | SkipIds | NextValue
                | Create | Rename | Truncate | StreamChanges | DropTable | AlwaysJournal | Reopen
                | Decide | Checkpoint | CreateArea | DropArea | ConsumerSnapshot
                | Acknowledge | ImportConsumer | SetCommitPolicy
        )
    }

    /// Whether the rows that a cursor has read ahead may be stale after it.
    pub fn moves_on(self) -> bool {
        use Call::*;
        matches!(self, Rewind | RollbackTo | SetIsolation | SetLockWait)
            || (self.writes() && self != NextValue)
    }
}

/// An argument of a call. Those that are long are lent, and so are copied only once.
pub(crate) trait Arg {
    fn put_in(&self, out: &mut Vec<u8>);

    /// The error if it is a table, and the owner no longer knows it.
    fn gone(&self) -> Option<Error> {
        None
    }
}

pub(crate) type Args<'a> = &'a [&'a dyn Arg];

impl<T: Wire> Arg for T {
    fn put_in(&self, out: &mut Vec<u8>) {
        self.put(out);
    }
}

impl Arg for &[u8] {
    fn put_in(&self, out: &mut Vec<u8>) {
        put_bytes(out, self);
    }
}

impl Arg for &str {
    fn put_in(&self, out: &mut Vec<u8>) {
        put_bytes(out, self.as_bytes());
    }
}

/// A request with no calls yet. The handle 0 stands for no transaction.
pub(crate) fn request(transaction: u64) -> Vec<u8> {
    let mut request = Vec::with_capacity(512);
    request.extend([0, 0, 0, 0, 1]);
    request.extend(transaction.to_le_bytes());
    request
}

pub(crate) fn push(request: &mut Vec<u8>, code: u8, args: Args<'_>) {
    request.push(code);
    args.iter().for_each(|arg| arg.put_in(request));
}

pub(crate) fn malformed() -> Error {
    Error::new(ErrorKind::InvalidInput, "a message between two processes is malformed")
}

pub(crate) fn read_only() -> Error {
    Error::new(ErrorKind::ReadOnly, "the database was opened read-only")
}

pub(crate) fn decode<R: Wire>(bytes: &[u8]) -> Result<R> {
    R::from_wire(bytes).ok_or_else(malformed)
}

/// What a connection says in order to serve an attached process.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Join {
    pub version: u32,
    /// A random number for this tenure.
    pub tenant: u64,
    /// The tenure begins and ends with this connection.
    pub is_lifeline: bool,
}
wire_struct!(Join { version, tenant, is_lifeline });

/// What a successor must know.
#[derive(Clone, Debug)]
pub(crate) struct Welcome {
    pub database: u64,
    pub mirror: Option<PathBuf>,
    /// The owner is a member of a cluster.
    pub is_member: bool,
}
wire_struct!(Welcome { database, mirror, is_member });

/// What follows the result in each answer.
pub(crate) struct Ending {
    pub durable: u64,
    /// There are none if the owner holds no such transaction, or no longer does.
    pub facts: Option<Facts>,
    /// The call that has failed was held back, so the transaction has been rolled back.
    pub was_held: bool,
    pub error: Option<Error>,
}
wire_struct!(Ending { durable, facts, was_held, error });

/// All that a transaction's handle can be asked with no call.
#[derive(Debug, Default)]
pub(crate) struct Facts {
    pub id: u64,
    pub has_written: bool,
    /// `SerializableSnapshot` would now lock what it reads.
    pub locks: bool,
    pub savepoints: u64,
    pub lock_wait: Option<LockWait>,
    /// It has been rolled back, for this reason.
    pub failure: Option<Error>,
    /// Why `transact` should run it again, whatever its body returns, or if that fails.
    pub conflict: Option<Error>,
    pub setback: Option<Error>,
}
wire_struct!(Facts { id, has_written, locks, savepoints, lock_wait, failure, conflict, setback });

pub(crate) struct TableFacts {
    pub number: u64,
    pub class: Class,
    pub name: String,
    pub name_then: Option<String>,
    pub area: String,
    pub organization: Organization,
    pub compression: Compression,
    pub streams: bool,
}
wire_struct!(TableFacts {
    number,
    class,
    name,
    name_then,
    area,
    organization,
    compression,
    streams
});

/// Names one commit. No two commits that have the same slot overlap, and serials only rise (H2).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Marker {
    pub slot: u32,
    pub serial: u64,
}
wire_struct!(Marker { slot, serial });

wire_struct!(Estimate { rows, bytes });
wire_enum!(Class { Table, Sequence });
wire_enum!(Direction { Forward, Backward });
wire_enum!(Isolation {
    Serializable,
    RepeatableRead,
    ReadCommitted,
    SerializableSnapshot,
    Snapshot
});
wire_enum!(LockMode {
    IntentShared,
    IntentExclusive,
    Shared,
    Update,
    SharedIntentExclusive,
    Exclusive
});

wire_as! {
    LockWait as (u64, Duration):
        |wait| match *wait {
            LockWait::Forever => (0, Duration::ZERO),
            LockWait::Timeout(limit) => (1, limit),
            LockWait::Never => (2, Duration::ZERO),
            LockWait::SkipLocked => (3, Duration::ZERO),
        },
        |(kind, limit): (u64, Duration)| {
            let kinds =
                [LockWait::Forever, LockWait::Timeout(limit), LockWait::Never, LockWait::SkipLocked];
            kinds.get(usize::try_from(kind).ok()?).copied()
        };
    Request as ((Direction, u64), (bool, bool)):
        |it| ((it.direction, it.limit as u64), (it.records, it.for_update)),
        |((direction, limit), (records, for_update)): ((Direction, u64), (bool, bool))| {
            let limit = limit.clamp(1, MAX_ROWS as u64) as usize;
            Some(Request { direction, limit, records, for_update })
        };
}

impl Wire for Interval {
    fn put(&self, out: &mut Vec<u8>) {
        put_bytes(out, &self.start);
        self.end.is_some().put(out);
        self.end.iter().for_each(|end| put_bytes(out, end));
    }

    fn get(input: &mut Decoder<'_>) -> Option<Self> {
        let start = edge(input.bytes()?);
        let end = if bool::get(input)? { Some(edge(input.bytes()?)) } else { None };
        Some(Self { start, end })
    }
}

/// Adds one leaf's rows to a scan's result. An empty batch ends the list.
pub(crate) fn put_rows(out: &mut Vec<u8>, batch: &Batch) {
    let number = |number: usize| (number as u32).to_le_bytes();
    out.reserve(8 + batch.bytes.len() + 16 * batch.rows.len());
    out.extend_from_slice([batch.rows.len(), batch.bytes.len()].map(number).as_flattened());
    out.extend_from_slice(&batch.bytes);
    for BatchRow { key, record } in &batch.rows {
        let bounds = [key.start, key.end, record.start, record.end];
        out.extend_from_slice(bounds.map(number).as_flattened());
    }
}

/// Lists the rows of the `result` that lies in the batch's bytes. Returns what is left to scan.
pub(crate) fn list_rows(batch: &mut Batch, result: Range<usize>) -> Option<Interval> {
    let mut input = Decoder::new(&batch.bytes[result.clone()]);
    loop {
        let (count, len) = (input.u32()? as usize, input.u32()? as usize);
        let base = result.end - input.rest().len();
        input.take(len)?;
        if count == 0 {
            return Interval::get(&mut input);
        }
        let (numbers, _) = input.take(count.checked_mul(16)?)?.as_chunks::<4>();
        for bounds in numbers.as_chunks::<4>().0 {
            let [a, b, c, d] = bounds.map(|number| u32::from_le_bytes(number) as usize);
            if a > b || b > c || c > d || d > len {
                return None;
            }
            batch.rows.push(BatchRow { key: base + a..base + b, record: base + c..base + d });
        }
    }
}
