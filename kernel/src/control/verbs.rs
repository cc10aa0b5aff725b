//! All that can be asked of a session. Each name, with its arguments and its reply, is part of the
//! control socket's protocol.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::time::Duration;

use crate::control::Status;
use crate::db::attached::calls::{Join, Welcome};
use crate::ops::changes::{ChangeBatch, ConsumerInfo, Step};
use crate::ops::{
    ArchiveInfo, BackupInfo, Change, ChangeToken, Compaction, Repair, Salvage, Verification,
};
use crate::txn::{Decision, Prepared};
use koda_wal::CommitPolicy;

pub(super) struct Verb<Arguments, Reply> {
    pub name: &'static str,
    /// Doing it twice does no harm, so an attached process asks again if its owner goes.
    pub repeats: bool,
    /// A process that has attached only to read may ask for it.
    pub only_reads: bool,
    types: PhantomData<fn(Arguments) -> Reply>,
}

const fn verb<A, R>(name: &'static str) -> Verb<A, R> {
    Verb { name, repeats: false, only_reads: false, types: PhantomData }
}

const fn repeating<A, R>(name: &'static str) -> Verb<A, R> {
    Verb { name, repeats: true, only_reads: false, types: PhantomData }
}

impl<A, R> Verb<A, R> {
    const fn reading(self) -> Self {
        Self { only_reads: true, ..self }
    }
}

/// Whether the last of the caller's vaults is an archive.
type HasArchive = bool;

pub(super) const STATUS: Verb<(), Status> = repeating("status").reading();
pub(super) const SET_POLICY: Verb<CommitPolicy, ()> = repeating("set-commit-policy");
pub(super) const SET_LOCK_TIMEOUT: Verb<Duration, ()> = repeating("set-lock-timeout");
pub(super) const SET_MAX_HELD: Verb<u64, ()> = repeating("set-max-held");
pub(super) const SET_MAX_SNAPSHOT: Verb<u64, ()> = repeating("set-max-snapshot");
pub(super) const CHECKPOINT: Verb<(), ()> = repeating("checkpoint");
pub(super) const ABORT: Verb<u64, ()> = repeating("abort");

pub(super) const PREPARED: Verb<(), Vec<Prepared>> = repeating("prepared").reading();
pub(super) const FORCE: Verb<(String, Decision), ()> = verb("force");
pub(super) const FORGET: Verb<String, ()> = verb("forget");

/// After its reply, the connection carries the calls of an [attached](crate::db::attached) process.
pub(super) const ATTACH: Verb<Join, Welcome> = verb("attach");

pub(super) const BACKUP: Verb<(), BackupInfo> = verb("backup");
pub(super) const ARCHIVE: Verb<(), ArchiveInfo> = repeating("archive");
pub(super) const VERIFY: Verb<(), Verification> = repeating("verify").reading();
pub(super) const REPAIR: Verb<HasArchive, Repair> = repeating("repair");
pub(super) const ARCHIVES_TO: Verb<(), bool> = repeating("archives-to").reading();
pub(super) const DATABASE_ID: Verb<(), u64> = repeating("database-id").reading();
pub(super) const RESTORE_AREA: Verb<((String, HasArchive), Option<PathBuf>), ()> =
    verb("restore-area");
pub(super) const SALVAGE: Verb<PathBuf, Salvage> = verb("salvage").reading();
pub(super) const COMPACT: Verb<(), Compaction> = repeating("compact");

pub(super) const STREAM: Verb<(String, bool), ()> = repeating("stream-changes");
pub(super) const OPEN_CHANGES: Verb<Option<ChangeToken>, ChangeToken> =
    repeating("open-changes").reading();
pub(super) const CHANGES: Verb<(), (Vec<Change>, ChangeToken)> = verb("changes").reading();
pub(super) const SKIP_LOST: Verb<(), ()> = repeating("skip-lost-changes");
pub(super) const ACKNOWLEDGE: Verb<ChangeToken, ()> = repeating("acknowledge");

pub(super) const CONSUMERS: Verb<(), Vec<ConsumerInfo>> = repeating("consumers").reading();
pub(super) const CREATE_CONSUMER: Verb<String, bool> = repeating("create-consumer");
pub(super) const DROP_CONSUMER: Verb<String, ()> = verb("drop-consumer");
pub(super) const DROP_UNNAMED: Verb<(), ()> = repeating("drop-unnamed-reader");
pub(super) const SKIP_LOST_OF: Verb<String, ()> = repeating("skip-lost-changes-of");
pub(super) const CONSUME: Verb<(String, Duration), Option<ChangeBatch>> =
    repeating("consume").reading();
pub(super) const MOVE_CONSUMER: Verb<Step, ()> = verb("move-consumer");

/// What a cluster's follower answers too. None of it journals there (N9).
pub(super) const ON_FOLLOWERS: [&str; 7] = [
    STATUS.name,
    SET_MAX_SNAPSHOT.name,
    BACKUP.name,
    VERIFY.name,
    DATABASE_ID.name,
    CONSUMERS.name,
    PREPARED.name,
];
