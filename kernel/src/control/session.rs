//! Carrying out one caller's verbs.

use std::cell::Cell;
use std::fmt::Display;
use std::sync::atomic::Ordering::Relaxed;

use super::Status;
use super::verbs::{self, Verb};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorDetail, ErrorKind, Result, Role};
use crate::catalog::bookmark;
use crate::db::{Database, Reader, Table};
use crate::ops::changes::{self, Consumer, Stream, register};
use crate::ops::task::{Listener, Progress};
use crate::ops::{Sources, archive, backup, compact, restore, salvage, verify};
use crate::retention::Vault;
use crate::retention::vault::Place;
use crate::store::questions::Question;
use crate::txn;

/// What a verb may call back to.
#[derive(Clone, Copy)]
pub(super) struct Caller<'a> {
    pub vaults: &'a [&'a dyn Vault],
    pub listener: Listener<'a>,
}

pub(super) struct Session {
    pub db: Database,
    changes: Option<Stream>,
    /// The last that was read.
    consumer: Option<Consumer>,
}

/// One call, on its way to the verb that it names.
struct Call<'a> {
    name: &'a str,
    arguments: &'a [u8],
    reply: Option<Result<Vec<u8>>>,
}

impl Call<'_> {
    fn on<A: Wire, R: Wire>(&mut self, verb: Verb<A, R>, body: impl FnOnce(A) -> Result<R>) {
        if verb.name == self.name {
            assert!(self.reply.is_none(), "V2: two verbs are called {:?}", verb.name);
            let arguments = A::from_wire(self.arguments)
                .ok_or_else(|| too_old(format_args!("the arguments of {:?}", verb.name)));
            self.reply = Some(arguments.and_then(body).map(|reply| reply.to_wire()));
        }
    }
}

fn too_old(what: impl Display) -> Error {
    let version = env!("CARGO_PKG_VERSION");
    let message =
        format!("the database's process has koda {version}, which is too old to know {what}");
    Error::new(ErrorKind::Unsupported, message)
}

fn misuse(name: &str) -> Error {
    Error::new(
        ErrorKind::InvalidInput,
        format!("the call of {name:?} lacks a vault, or is out of turn"),
    )
}

pub(super) fn table(reader: &Reader, name: &str) -> Result<Table> {
    let missing = || Error::new(ErrorKind::NotFound, format!("there is no table {name:?}"));
    reader.table(name)?.ok_or_else(|| missing().with(ErrorDetail::NoTable))
}

impl Session {
    pub fn new(db: Database) -> Self {
        Self { db, changes: None, consumer: None }
    }

    pub fn serve(&mut self, name: &str, arguments: &[u8], caller: Caller<'_>) -> Result<Vec<u8>> {
        let db = self.db.clone();
        let mut call = Call { name, arguments, reply: None };
        let listener = |progress: &Progress| {
            (caller.listener)(progress).and_then(|()| db.engine().check_readable())
        };
        if !verbs::ON_FOLLOWERS.contains(&name) || db.role() != Role::Follower {
            db.engine().check_running()?;
        }
        db.engine().guard(|| {
            self.watch(&mut call);
            self.maintain(&mut call, Caller { listener: &listener, ..caller });
            self.stream(&mut call);
            self.consume(&mut call);
            Ok(())
        })?;
        call.reply
            .ok_or_else(|| too_old(format_args!("{name:?}")))?
            .map_err(|error| match error.kind() {
                // A deposed leader that has yet to hear of it takes the next one's work for a fork.
                ErrorKind::Forked => db.engine().barrier().err().unwrap_or(error),
                _ => error,
            })
            .map_err(|error| db.engine().check_readable().err().unwrap_or(error))
    }

    fn watch(&self, call: &mut Call<'_>) {
        let db = &self.db;
        let engine = self.db.engine();
        call.on(verbs::STATUS, |()| Ok(Status::of(db)));
        call.on(verbs::SET_POLICY, |policy| done(|| db.set_commit_policy(policy)));
        call.on(verbs::SET_LOCK_TIMEOUT, |timeout| done(|| engine.set_lock_timeout(timeout)));
        call.on(verbs::SET_MAX_HELD, |bytes| {
            engine.store.check_writable().and_then(|()| engine.store.held.set_max_bytes(bytes))
        });
        call.on(verbs::SET_MAX_SNAPSHOT, |bytes| {
            done(|| engine.store.versions.max_bytes().store(bytes, Relaxed))
        });
        call.on(verbs::CHECKPOINT, |()| db.checkpoint());
        call.on(verbs::ABORT, |id| txn::abort(engine, crate::base::ids::TxnId(id)));
        call.on(verbs::PREPARED, |()| match db.role() {
            Role::Follower => prepared_at_leader(db),
            _ => db.prepared(),
        });
        call.on(verbs::FORCE, |(id, decision)| db.force(&id, decision));
        call.on(verbs::FORGET, |id| db.forget_forced(&id));
    }

    fn maintain(&self, call: &mut Call<'_>, Caller { vaults, listener }: Caller<'_>) {
        let engine = self.db.engine();
        let store = &self.db.engine().store;
        let name = call.name;
        let place = |at: usize| vaults.get(at).copied().map(Place);
        let first = || place(0).ok_or_else(|| misuse(name));
        let last_seen = Cell::new(store.journal.last_commit());
        let patient: Listener<'_> = &|progress| {
            let competes = last_seen.get() != store.journal.last_commit();
            listener(&Progress { competes, ..progress.clone() })?;
            last_seen.set(store.journal.last_commit());
            Ok(())
        };
        call.on(verbs::BACKUP, |()| backup::make(store, first()?, place(1), patient));
        call.on(verbs::ARCHIVE, |()| archive::extend(store, first()?, patient));
        call.on(verbs::ARCHIVES_TO, |()| Ok(archive::is_held_for(store, first()?)));
        call.on(verbs::DATABASE_ID, |()| Ok(store.journal.id()));
        call.on(verbs::VERIFY, |()| verify::verify(engine, patient));
        call.on(verbs::REPAIR, |has_archive| {
            restore::repair(engine, &Sources::of(vaults, has_archive), listener)
        });
        call.on(verbs::RESTORE_AREA, |((area, has_archive), to)| {
            restore::restore_area(
                engine,
                &area,
                to.as_deref(),
                &Sources::of(vaults, has_archive),
                listener,
            )
        });
        call.on(verbs::SALVAGE, |to| salvage::salvage_open(engine, &to, patient));
        call.on(verbs::COMPACT, |()| compact::compact(&self.db, patient));
    }

    fn stream(&mut self, call: &mut Call<'_>) {
        let db = &self.db;
        let store = &self.db.engine().store;
        let name = call.name;
        call.on(verbs::STREAM, |(name, streams)| {
            db.transact(|txn| txn.stream_changes(&table(txn, &name)?, streams))
        });
        call.on(verbs::OPEN_CHANGES, |token| {
            let stream = bookmark::admit(store, || Stream::open(store, token))?;
            Ok(self.changes.insert(stream).token)
        });
        call.on(verbs::CHANGES, |()| {
            let stream = self.changes.as_mut().ok_or_else(|| misuse(name))?;
            Ok((stream.batch(db.instance())?, stream.token))
        });
        call.on(verbs::SKIP_LOST, |()| bookmark::skip_gap(store));
        call.on(verbs::ACKNOWLEDGE, |token| changes::acknowledge(db, token));
    }

    fn consume(&mut self, call: &mut Call<'_>) {
        let db = &self.db;
        call.on(verbs::CONSUMERS, |()| register::list(db));
        call.on(verbs::CREATE_CONSUMER, |name| register::create(db, &name));
        call.on(verbs::DROP_CONSUMER, |name| register::remove(db, &name));
        call.on(verbs::DROP_UNNAMED, |()| bookmark::drop_hold(&db.engine().store));
        call.on(verbs::SKIP_LOST_OF, |name| register::skip_gap(db, &name));
        call.on(verbs::CONSUME, |(name, timeout)| {
            self.consumer.take_if(|last| last.name() != name);
            self.consumer.get_or_insert_with(|| Consumer::new(db.clone(), &name)).wait(timeout)
        });
        call.on(verbs::MOVE_CONSUMER, |step| db.transact(|txn| step.take(txn)));
    }
}

fn done(step: impl FnOnce()) -> Result<()> {
    step();
    Ok(())
}

fn prepared_at_leader(db: &Database) -> Result<Vec<txn::Prepared>> {
    let peers = db.engine().store.mender().peers()?;
    let mut answers = peers.ask(&peers.others().unwrap_or_default(), Question::Prepared.encode());
    let listed = answers.find_map(|(_, answer)| Wire::from_wire(&answer.ok()?));
    listed.map_or_else(|| db.prepared(), Ok)
}
