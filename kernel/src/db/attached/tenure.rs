//! The time that an attached process has with one owner.
//!
//! Each call takes a connection to itself, which the owner serves with a thread. So a call can wait
//! for a lock, and a message costs no hand-over. One more connection, the *lifeline*, is idle: its
//! end tells the owner at once that this process has gone.

use std::collections::HashMap;
use std::io::Write;
use std::net::Shutdown;
use std::ops::{Deref, Range};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::calls::{self, ANSWER_HEAD_BYTES, Args, Call, Ending, Join, Marker, VERSION, Welcome};
use super::claim::Claim;
use super::pipe::{self, MAX_FRAME_BYTES, Pipe};
use super::succession::{Host, Tenant};
use crate::base::wire::Wire;
use crate::base::{Error, ErrorDetail, ErrorKind, Result};
use crate::db::Database;

const MAX_IDLE: usize = 64;
/// Is set in the count of stays once no more may begin.
const SHUT: u64 = 1 << 63;

pub(crate) struct Tenure {
    pub tenant: u64,
    pub welcome: Welcome,
    /// The journal is known to be durable this far.
    pub durable: Arc<AtomicU64>,
    /// The end of its last pipelined commit.
    pub issued: AtomicU64,
    /// An application wants the database, which is open here.
    pub is_wanted: AtomicBool,
    /// Each slot's last serial that was kept. The next owner tells these (H2).
    pub outcomes: OnceLock<HashMap<u32, u64>>,
    dir: PathBuf,
    way: Way,
    is_lost: AtomicBool,
    stays: AtomicU64,
    slots: Mutex<Slots>,
}

enum Way {
    Socket {
        host: &'static Host,
        lifeline: UnixStream,
        idle: Mutex<Vec<Pipe>>,
        turn: Mutex<()>,
    },
    /// This process is the owner.
    Here {
        db: Database,
        tenant: Arc<dyn Tenant>,
        closed: OnceLock<Result<()>>,
    },
}

#[derive(Default)]
struct Slots {
    claim: Option<Claim>,
    free: Vec<u32>,
    made: u32,
    serial: u64,
}

/// Why a call has no result.
pub(crate) enum Trouble {
    /// The tenure has ended. The call may have been carried out.
    Lost,
    Failed(Error),
}

impl From<Error> for Trouble {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

pub(crate) struct Answer {
    /// Where the result is in the answer's bytes.
    pub result: Range<usize>,
    pub ending: Ending,
}

impl Answer {
    /// `args` are those of its call.
    pub fn outcome(self, args: Args<'_>) -> Result<Range<usize>> {
        match self.ending.error {
            None => Ok(self.result),
            Some(error) if error.detail() == Some(ErrorDetail::NoTable) => {
                Err(args.iter().find_map(|arg| arg.gone()).unwrap_or(error))
            }
            Some(error) => Err(error),
        }
    }
}

/// Stands for a transaction, a snapshot or a call that is under way.
pub(crate) struct Stay(pub Arc<Tenure>);

impl Deref for Stay {
    type Target = Tenure;

    fn deref(&self) -> &Tenure {
        &self.0
    }
}

impl Drop for Stay {
    fn drop(&mut self) {
        self.0.stays.fetch_sub(1, SeqCst);
    }
}

/// Beginning and ending.
impl Tenure {
    /// Attaches to the owner, if one listens.
    pub fn join(dir: &Path, host: &'static Host) -> Result<Option<Arc<Self>>> {
        let tenant = new_tenant();
        let joined = (host.dial)(dir, Join { version: VERSION, tenant, is_lifeline: true })?;
        Ok(joined.map(|(lifeline, welcome)| {
            let way = Way::Socket { host, lifeline, idle: Mutex::default(), turn: Mutex::new(()) };
            Self::new(dir, tenant, welcome, way)
        }))
    }

    pub fn here(db: Database, host: &Host, mirror: Option<PathBuf>) -> Arc<Self> {
        let (dir, number) = (db.path().to_owned(), new_tenant());
        let welcome =
            Welcome { database: db.id(), mirror, is_member: db.engine().store.member.is_some() };
        let tenant = (host.lodge)(db.clone(), number);
        Self::new(&dir, number, welcome, Way::Here { db, tenant, closed: OnceLock::new() })
    }

    fn new(dir: &Path, tenant: u64, welcome: Welcome, way: Way) -> Arc<Self> {
        Arc::new(Self {
            tenant,
            welcome,
            durable: Arc::default(),
            issued: AtomicU64::new(0),
            is_wanted: AtomicBool::new(false),
            outcomes: OnceLock::new(),
            dir: dir.to_owned(),
            way,
            is_lost: AtomicBool::new(false),
            stays: AtomicU64::new(0),
            slots: Mutex::default(),
        })
    }

    /// The database, if it is open in this process.
    pub fn hosted(&self) -> Option<&Database> {
        match &self.way {
            Way::Here { db, .. } => Some(db),
            Way::Socket { .. } => None,
        }
    }

    pub fn lifeline(&self) -> Option<&UnixStream> {
        match &self.way {
            Way::Socket { lifeline, .. } => Some(lifeline),
            Way::Here { .. } => None,
        }
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost.load(SeqCst)
    }

    /// There is none if it has been given up for an application, which this may do.
    pub fn stay(self: Arc<Self>) -> Option<Stay> {
        if self.is_wanted.load(Relaxed) {
            self.end_if_quiet();
        }
        let is_shut = self.stays.fetch_add(1, SeqCst) & SHUT != 0;
        Some(Stay(self)).filter(|_| !is_shut)
    }

    pub fn end_if_quiet(&self) {
        if self.stays.compare_exchange(0, SHUT, SeqCst, SeqCst).is_ok() {
            self.end_or_warn();
        }
    }

    pub fn end_or_warn(&self) {
        if let Err(error) = self.end() {
            tracing::warn!(%error, "the database did not close cleanly");
        }
    }

    /// Hangs up, or closes the database. Its markers stay.
    pub fn end(&self) -> Result<()> {
        self.is_lost.store(true, SeqCst);
        match &self.way {
            Way::Socket { lifeline, idle, .. } => {
                let _ = lifeline.shutdown(Shutdown::Both);
                idle.lock().clear();
                Ok(())
            }
            Way::Here { db, tenant, closed } => {
                let close = || {
                    tenant.end();
                    db.clone().close().map(|()| self.durable.store(u64::MAX, SeqCst))
                };
                closed.get_or_init(close).clone()
            }
        }
    }

    /// Ends it for good. On return the owner has rolled back what was open.
    pub fn leave(&self) -> Result<()> {
        let has_left = self.hosted().is_none() && self.ask::<()>(Call::Leave, &[]).is_ok();
        if self.drop_claim() && has_left {
            let _ = self.ask::<()>(Call::Tidy, &[]);
        }
        self.end()
    }
}

/// Calls.
impl Tenure {
    /// Makes a call that belongs to no transaction.
    pub fn ask<R: Wire>(&self, call: Call, args: Args<'_>) -> Result<R, Trouble> {
        let mut answer = Vec::new();
        let result = self.call(&mut lone_request(call, args), &mut answer)?.outcome(args)?;
        Ok(calls::decode(&answer[result])?)
    }

    /// Sends `request`, and puts the answer's bytes in `answer`. If that has failed, and the tenure
    /// has not been lost, nothing has been sent.
    pub fn call(&self, request: &mut [u8], answer: &mut Vec<u8>) -> Result<Answer, Trouble> {
        let Way::Here { tenant, .. } = &self.way else {
            return self.collect(self.send(request)?, answer);
        };
        self.seal(request)?;
        tenant.serve(request, answer);
        self.read(answer)
    }

    /// The first half of [`call`](Self::call). The owner must be another process.
    pub fn send(&self, request: &mut [u8]) -> Result<Pipe, Trouble> {
        let Way::Socket { host, idle, turn, .. } = &self.way else { return Err(Trouble::Lost) };
        self.seal(request)?;
        let last_used = idle.lock().pop();
        let pipe = match last_used {
            Some(pipe) => pipe,
            None => {
                // The owner takes only so many connections that have yet to say what they are for.
                let _one_at_a_time = turn.lock();
                let join = Join { version: VERSION, tenant: self.tenant, is_lifeline: false };
                let (stream, _) = (host.dial)(&self.dir, join)?.ok_or_else(|| self.lose())?;
                Pipe::new(stream.into())
            }
        };
        pipe.send(request).map_err(|_| self.lose())?;
        Ok(pipe)
    }

    /// The second half.
    pub fn collect(&self, mut pipe: Pipe, answer: &mut Vec<u8>) -> Result<Answer, Trouble> {
        pipe.receive(answer).map_err(|_| self.lose())?;
        self.put_back(pipe);
        self.read(answer)
    }

    /// Has the owner drop a transaction, a snapshot or a watch. It needs no answer, and no new
    /// connection.
    pub fn forget(&self, handle: u64) {
        let request = &mut lone_request(Call::Forget, &[&handle]);
        request[4] = 0;
        if self.seal(request).is_err() {
            return;
        }
        let sent = match &self.way {
            Way::Here { tenant, .. } => return tenant.serve(request, &mut Vec::new()),
            Way::Socket { lifeline, idle, turn, .. } => {
                let last_used = idle.lock().pop();
                match last_used {
                    Some(pipe) => pipe.send(request).map(|()| self.put_back(pipe)),
                    None => (turn.lock(), (&mut &*lifeline).write_all(request)).1,
                }
            }
        };
        if sent.is_err() {
            self.lose();
        }
    }

    fn seal(&self, request: &mut [u8]) -> Result<(), Trouble> {
        if request.len() > MAX_FRAME_BYTES {
            let what = "a message to the database's owner";
            return Err(Error::too_long(what, request.len(), MAX_FRAME_BYTES).into());
        }
        pipe::seal(request);
        if self.is_lost() { Err(Trouble::Lost) } else { Ok(()) }
    }

    fn put_back(&self, pipe: Pipe) {
        if let Way::Socket { idle, .. } = &self.way {
            let mut idle = idle.lock();
            if idle.len() < MAX_IDLE && !self.is_lost() {
                idle.push(pipe);
            }
        }
    }

    fn read(&self, answer: &[u8]) -> Result<Answer, Trouble> {
        let parse = || {
            let len = u32::from_le_bytes(*answer.get(4..)?.first_chunk()?) as usize;
            let result = ANSWER_HEAD_BYTES..ANSWER_HEAD_BYTES + len;
            Some(Answer { ending: Ending::from_wire(answer.get(result.end..)?)?, result })
        };
        let is_closed = |error: &Error| error.kind() == ErrorKind::Closed;
        let answer = parse().filter(|answer| !answer.ending.error.as_ref().is_some_and(is_closed));
        let answer = answer.ok_or_else(|| self.lose())?;
        if answer.ending.durable > self.durable.load(Relaxed) {
            self.durable.fetch_max(answer.ending.durable, SeqCst);
        }
        Ok(answer)
    }

    fn lose(&self) -> Trouble {
        // Whoever is closing the database here may be waiting for this very call.
        match self.way {
            Way::Socket { .. } => self.end_or_warn(),
            Way::Here { .. } => self.is_lost.store(true, SeqCst),
        }
        Trouble::Lost
    }
}

/// Markers.
impl Tenure {
    /// A marker for a commit, whose slot is the caller's until it is [freed](Self::free). An owner
    /// that is this process cannot go without answering, so it needs none.
    pub fn marker(&self) -> Result<Option<Marker>> {
        if self.hosted().is_some() {
            return Ok(None);
        }
        let mut slots = self.slots.lock();
        if slots.claim.is_none() && !self.is_lost() {
            slots.claim = Some(Claim::make(&self.dir, self.tenant)?);
        }
        slots.serial += 1;
        let slot = slots.free.pop().unwrap_or_else(|| {
            slots.made += 1;
            slots.made
        });
        Ok(Some(Marker { slot, serial: slots.serial }))
    }

    pub fn free(&self, marker: Marker) {
        self.slots.lock().free.push(marker.slot);
    }

    /// Whether the commit with this marker was kept. It is not known until there is a new owner.
    pub fn has_kept(&self, Marker { slot, serial }: Marker) -> Option<bool> {
        Some(self.outcomes.get()?.get(&slot).is_some_and(|&kept| kept >= serial))
    }

    /// Lets its markers go, and returns whether it may have any.
    pub fn drop_claim(&self) -> bool {
        self.slots.lock().claim.take().is_some()
    }
}

pub(super) fn lone_request(call: Call, args: Args<'_>) -> Vec<u8> {
    let mut request = calls::request(0);
    calls::push(&mut request, call as u8, args);
    request
}

/// The hasher's keys come from the system, so no two processes draw alike.
fn new_tenant() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), std::process::id())
}
