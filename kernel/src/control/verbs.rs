//! All that can be asked of a session. Each name, with its arguments and its reply, is part of the
//! control socket's protocol.

use std::marker::PhantomData;
use std::path::PathBuf;
use std::time::Duration;

use bytes::Bytes;

use super::reading::{Keys, Rows, Scan};
use crate::control::{Exchange, Status, TableInfo};
use crate::ops::changes::{ChangeBatch, ConsumerInfo, Step};
use crate::ops::{
    ArchiveInfo, BackupInfo, Change, ChangeToken, Compaction, Repair, Salvage, Verification,
};
use crate::txn::{Decision, Prepared};
use koda_wal::CommitPolicy;

pub(super) struct Verb<Arguments, Reply> {
    pub name: &'static str,
    types: PhantomData<fn(Arguments) -> Reply>,
}

const fn verb<A, R>(name: &'static str) -> Verb<A, R> {
    Verb { name, types: PhantomData }
}

/// Whether the last of the caller's vaults is an archive.
type HasArchive = bool;

pub(super) const STATUS: Verb<(), Status> = verb("status");
pub(super) const SET_POLICY: Verb<CommitPolicy, ()> = verb("set-commit-policy");
pub(super) const SET_LOCK_TIMEOUT: Verb<Duration, ()> = verb("set-lock-timeout");
pub(super) const SET_MAX_HELD: Verb<u64, ()> = verb("set-max-held");
pub(super) const SET_MAX_SNAPSHOT: Verb<u64, ()> = verb("set-max-snapshot");
pub(super) const CHECKPOINT: Verb<(), ()> = verb("checkpoint");
pub(super) const ABORT: Verb<u64, ()> = verb("abort");
pub(super) const EXCHANGE: Verb<Vec<Exchange>, bool> = verb("exchange");

pub(super) const PREPARED: Verb<(), Vec<Prepared>> = verb("prepared");
pub(super) const FORCE: Verb<(String, Decision), ()> = verb("force");
pub(super) const FORGET: Verb<String, ()> = verb("forget");

/// Takes a snapshot for the verbs that follow, or ends it.
pub(super) const SNAPSHOT: Verb<bool, ()> = verb("snapshot");
pub(super) const TABLES: Verb<(), Vec<TableInfo>> = verb("tables");
pub(super) const SEQUENCES: Verb<(), Vec<String>> = verb("sequences");
pub(super) const NEXT_ID: Verb<String, u64> = verb("next-id");
pub(super) const NEXT_VALUE: Verb<String, u64> = verb("next-value");
pub(super) const GET: Verb<(String, Bytes), Option<Bytes>> = verb("get");
pub(super) const COUNT: Verb<(String, Keys), (u64, Option<Keys>)> = verb("count");
pub(super) const SCAN: Verb<Scan, Rows> = verb("scan");

pub(super) const BACKUP: Verb<(), BackupInfo> = verb("backup");
pub(super) const ARCHIVE: Verb<(), ArchiveInfo> = verb("archive");
pub(super) const ARCHIVES_TO: Verb<(), bool> = verb("archives-to");
pub(super) const DATABASE_ID: Verb<(), u64> = verb("database-id");
pub(super) const VERIFY: Verb<(), Verification> = verb("verify");
pub(super) const REPAIR: Verb<HasArchive, Repair> = verb("repair");
pub(super) const RESTORE_AREA: Verb<((String, HasArchive), Option<PathBuf>), ()> =
    verb("restore-area");
pub(super) const SALVAGE: Verb<PathBuf, Salvage> = verb("salvage");
pub(super) const COMPACT: Verb<(), Compaction> = verb("compact");

pub(super) const STREAM: Verb<(String, bool), ()> = verb("stream-changes");
pub(super) const OPEN_CHANGES: Verb<Option<ChangeToken>, ChangeToken> = verb("open-changes");
pub(super) const CHANGES: Verb<(), (Vec<Change>, ChangeToken)> = verb("changes");
pub(super) const SKIP_LOST: Verb<(), ()> = verb("skip-lost-changes");
pub(super) const ACKNOWLEDGE: Verb<ChangeToken, ()> = verb("acknowledge");

pub(super) const CONSUMERS: Verb<(), Vec<ConsumerInfo>> = verb("consumers");
pub(super) const CREATE_CONSUMER: Verb<String, bool> = verb("create-consumer");
pub(super) const DROP_CONSUMER: Verb<String, ()> = verb("drop-consumer");
pub(super) const DROP_UNNAMED: Verb<(), ()> = verb("drop-unnamed-reader");
pub(super) const SKIP_LOST_OF: Verb<String, ()> = verb("skip-lost-changes-of");
pub(super) const CONSUME: Verb<(String, Duration), Option<ChangeBatch>> = verb("consume");
pub(super) const MOVE_CONSUMER: Verb<Step, ()> = verb("move-consumer");
