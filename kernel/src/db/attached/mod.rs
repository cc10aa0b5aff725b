//! Using a database that another process owns.
//!
//! An attached [`Database`] holds no engine. Its handles turn each call into a message, which the
//! owner carries out on a handle of its own ([`control::tenant`](crate::control)). The time with
//! one owner is a *tenure*. When that ends, the next call finds the new owner, or opens the
//! database and so becomes it. The same messages then go to that open directly, with no socket.
//!
//! | Modules | Job |
//! |---|---|
//! | [`calls`], [`pipe`] | The messages, and their frames on a socket |
//! | [`tenure`], [`claim`] | The connections to one owner, and the markers that it keeps for us |
//! | [`succession`] | Finding an owner, becoming it, and giving way |
//! | [`transaction`], [`reader`], [`table`], [`receipt`], [`prepared`], [`watch`] | The handles |
//!
//! # Rules
//!
//! - **H1** A call is held back, to go with a later one, only if its caller could do nothing about
//!   its failure: the transaction then ends, or `transact` runs it again with nothing held back.
//! - **H2** A commit writes a *marker* in its own transaction. The next owner is asked for the
//!   markers before anything else, and they say which commits in flight were kept.
//! - **H3** Markers stay for as long as their process holds its claim, and no longer.
//! - **H4** A transaction or a snapshot that has had an answer lasts no longer than its tenure.

pub(crate) mod calls;
pub(crate) mod claim;
pub(crate) mod pipe;
mod prepared;
pub(crate) mod reader;
pub(crate) mod receipt;
pub(crate) mod succession;
pub(crate) mod table;
pub(crate) mod tenure;
pub(crate) mod transaction;
pub(crate) mod watch;

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

use crate::base::layout::Layout;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Options, Result, Role};
use crate::catalog::Opening;
use crate::db::Database;
use crate::db::clients::Servers;
use crate::db::fallback::Fallback;
use crate::db::workers::Workers;
use calls::{Args, Call};
use succession::Host;
use tenure::{Stay, Tenure, Trouble};

/// What the clones of an attached database share.
pub(crate) struct Attachment {
    pub opening: Opening,
    pub files: Layout,
    pub options: Options,
    pub database: u64,
    pub workers: Workers,
    pub servers: Servers,
    host: &'static Host,
    /// The latest, which may have ended.
    tenure: Mutex<Arc<Tenure>>,
    /// Held by the thread that is looking for the next owner.
    succession: Mutex<()>,
    is_closed: AtomicBool,
    /// Its owner has been seen to lead a cluster, and so will until the tenure ends.
    has_led: AtomicBool,
    handles: AtomicU64,
    chains: receipt::Chains,
    /// The fallbacks of the transactions that it has prepared, by global id, with their numbers.
    fallbacks: Mutex<HashMap<String, (u64, Vec<Fallback>)>>,
}

impl Attachment {
    fn new(options: &Options, files: Layout, host: &'static Host, tenure: Arc<Tenure>) -> Self {
        Self {
            opening: Opening::next(),
            files,
            options: options.clone(),
            database: tenure.welcome.database,
            workers: Workers::new(options),
            servers: Servers::default(),
            host,
            tenure: Mutex::new(tenure),
            succession: Mutex::new(()),
            is_closed: AtomicBool::new(false),
            has_led: AtomicBool::new(false),
            handles: AtomicU64::new(1),
            chains: receipt::Chains::default(),
            fallbacks: Mutex::default(),
        }
    }

    pub fn role(&self) -> Role {
        let tenure = self.tenure.lock().clone();
        match tenure.welcome.is_member {
            false => Role::Lone,
            true if tenure.is_lost() => Role::Stopped,
            true if self.has_led.load(Relaxed) => Role::Leader,
            true => {
                let role = tenure.ask(Call::Role, &[]).unwrap_or(Role::Stopped);
                self.has_led.store(role == Role::Leader, Relaxed);
                role
            }
        }
    }

    /// A number for the owner to keep a transaction, a snapshot or a watch under.
    pub fn new_handle(&self) -> u64 {
        self.handles.fetch_add(1, Relaxed)
    }

    pub fn check_open(&self) -> Result<()> {
        if !self.is_closed.load(Relaxed) {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Closed, format!("{} is closed", self.files.dir.display())))
    }

    pub fn check_allowed(&self, call: Call) -> Result<()> {
        if call.writes() { self.check_writable() } else { Ok(()) }
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.options.read_only { Err(calls::read_only()) } else { Ok(()) }
    }

    /// The error for something that has ended with its tenure: `what` became of it.
    pub fn gone(&self, kind: ErrorKind, what: &str) -> Error {
        let owner = format!("the process that had {} open", self.files.dir.display());
        match self.check_open() {
            Err(closed) => closed,
            Ok(()) if self.options.shares => Error::new(kind, format!("{what}: {owner} has gone")),
            Ok(()) => Error::new(ErrorKind::Closed, format!("{owner} has closed it, or has ended")),
        }
    }

    /// The present tenure, which cannot be given up between transactions while this is held.
    pub fn enter(&self) -> Result<Stay> {
        loop {
            if let Some(stay) = self.tenure()?.stay() {
                return Ok(stay);
            }
        }
    }

    /// Makes a call that belongs to no transaction. If the owner goes, the next one is asked.
    pub fn ask<R: Wire>(&self, call: Call, args: Args<'_>) -> Result<R> {
        self.ask_at(call, args).map(|(answer, _)| answer)
    }

    /// Like [`ask`](Self::ask), and also says who answered.
    pub fn ask_at<R: Wire>(&self, call: Call, args: Args<'_>) -> Result<(R, Stay)> {
        self.repeat(call, args, &mut false)
    }

    /// Like [`ask`](Self::ask), for a call that fails with `done` if it has been carried out
    /// before. That is no failure if an owner has gone without answering it.
    pub fn ensure(&self, call: Call, args: Args<'_>, done: Option<ErrorKind>) -> Result<()> {
        let mut is_repeated = false;
        match self.repeat::<()>(call, args, &mut is_repeated) {
            Err(error) if is_repeated && Some(error.kind()) == done => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    fn repeat<R: Wire>(
        &self,
        call: Call,
        args: Args<'_>,
        is_repeated: &mut bool,
    ) -> Result<(R, Stay)> {
        self.check_allowed(call)?;
        loop {
            let may_be_done = *is_repeated && call.writes();
            let doubt = |cause| if may_be_done { transaction::unknown(Some(cause)) } else { cause };
            let stay = self.enter().map_err(doubt)?;
            match stay.ask(call, args) {
                Ok(answer) => return Ok((answer, stay)),
                Err(Trouble::Failed(error)) => return Err(error),
                Err(Trouble::Lost) => *is_repeated = true,
            }
        }
    }

    /// Leaves the owner, or closes the database if it is open here.
    pub fn close(&self) -> Result<()> {
        let settled = self.settle_receipts();
        self.is_closed.store(true, SeqCst);
        let succession = self.succession.lock();
        let tenure = self.tenure.lock().clone();
        let left = tenure.leave();
        // This drops closures, whose own drops might call `close`.
        drop(succession);
        self.workers.stop(&self.gone(ErrorKind::Closed, ""));
        drop(std::mem::take(&mut *self.fallbacks.lock()));
        settled.and(left)
    }
}

impl fmt::Debug for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Attachment").field(&self.files.dir).finish()
    }
}

impl Database {
    /// Whether it [shares](crate::Options::share) the database through its owner. That stays so if
    /// this process takes over.
    pub fn is_attached(&self) -> bool {
        self.attachment().is_some()
    }
}
