//! Finding a database's owner, becoming it, and giving way to an application.
//!
//! Nobody is elected. Each process that has lost its owner calls the socket and tries the
//! database's lock in turn, until one of them has the lock and listens.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use super::Attachment;
use super::calls::{Call, Join, Welcome};
use super::tenure::{Tenure, Trouble};
use crate::base::layout::{self, Layout};
use crate::base::{Error, ErrorDetail, ErrorKind, Guest, Options, Result, worker};
use crate::db::Database;
use crate::db::database::StartService;
use crate::db::guest::{self, Visit};

const RETRY_AFTER: Duration = Duration::from_millis(5);
/// How long an application lets a guest finish, before it attaches to that instead.
const KNOCK: Duration = Duration::from_millis(250);
/// How long a guest waits for a process that holds the database, but does not listen.
const GUEST_PATIENCE: Duration = Duration::from_secs(3);
/// The least that a call waits for the next owner, which may have much to recover.
const PATIENCE: Duration = Duration::from_secs(60);

/// Makes a connection to the owner of the database in a folder, if one listens and will have it.
pub(crate) type Dial = fn(&Path, Join) -> Result<Option<(UnixStream, Welcome)>>;

/// What a higher layer provides.
pub(crate) struct Host {
    pub dial: Dial,
    pub listen: StartService,
    /// Makes the owner's side of a tenure.
    pub lodge: fn(Database, u64) -> Arc<dyn Tenant>,
    /// Fails unless this process may share the database with the one at the other end.
    pub check_user: fn(&Path, &UnixStream) -> Result<()>,
}

/// The owner's side of a tenure.
pub(crate) trait Tenant: Send + Sync {
    /// Carries out a request, and puts a frame in place of what `answer` has.
    fn serve(&self, request: &[u8], answer: &mut Vec<u8>);

    /// Rolls back what is open, and refuses more. On return none of its commits is under way.
    fn end(&self);
}

impl Database {
    /// Opens a database that may be open elsewhere.
    pub(crate) fn open_shared(options: &Options, path: &Path, host: &'static Host) -> Result<Self> {
        let files = Layout::new(path)?;
        // A read-only open does not listen, so it must not keep a writer out.
        let guest = options.guest.or(options.read_only.then_some(Guest::Leaves));
        let options = &guest.into_iter().fold(options.clone(), Options::guest);
        let patience = if guest.is_some() { GUEST_PATIENCE } else { options.lock_timeout };
        let began = Instant::now();
        let tenure = loop {
            let held = match open_alone(options, &files, host) {
                Ok(db) if guest.is_none() => return Ok(db),
                Ok(db) => break host_it(db, options, &files, host)?,
                Err(error) if is_locked(&error) => error,
                Err(error) => return Err(error),
            };
            match join(&files, host)? {
                Some(tenure) => break tenure,
                None if began.elapsed() >= patience => return Err(unheard(&held)),
                None => thread::sleep(RETRY_AFTER),
            }
        };
        Ok(Self::attached(Attachment::new(options, files, host, tenure)))
    }

    /// Attaches to the owner for as long as that stays.
    pub(crate) fn visit_owner(dir: &Path, host: &'static Host) -> Result<Option<Self>> {
        let files = Layout::new(dir)?;
        let tenure = Tenure::join(&files.dir, host)?;
        Ok(tenure.map(|it| Self::attached(Attachment::new(&Options::new(), files, host, it))))
    }
}

impl Attachment {
    /// The present tenure. If the last has ended, this finds the next owner or becomes it.
    pub fn tenure(&self) -> Result<Arc<Tenure>> {
        self.check_open()?;
        let tenure = self.tenure.lock().clone();
        if tenure.is_lost() { self.succeed() } else { Ok(tenure) }
    }

    #[cold]
    fn succeed(&self) -> Result<Arc<Tenure>> {
        if !self.options.shares {
            return Err(self.gone(ErrorKind::Closed, ""));
        }
        let began = Instant::now();
        let _succession = self.succession.lock();
        let old = self.tenure.lock().clone();
        if !old.is_lost() {
            return Ok(old);
        }
        let _ = old.end();
        // Another member may have led meanwhile, and tidied away the markers (H2).
        if old.welcome.is_member {
            return Err(self.not_leader("no longer leads its cluster, or has stopped"));
        }
        let mut options = self.options.for_successor(old.welcome.mirror.clone());
        loop {
            self.check_open()?;
            let held = match self.find_owner(&options) {
                Ok(new) if self.settle(&old, &new)? => return Ok(new),
                Ok(new) => {
                    options = self.options.for_successor(new.welcome.mirror.clone());
                    layout::locked(format!("{} keeps changing hands", self.files.dir.display()))
                }
                Err(error) if is_locked(&error) => unheard(&error),
                // Only a writer can recover it, and one may be about to.
                Err(error) if error.kind() == ErrorKind::NeedsRecovery => {
                    (began.elapsed() < GUEST_PATIENCE).then(|| error.clone()).ok_or(error)?
                }
                Err(error) => return Err(error),
            };
            if began.elapsed() >= PATIENCE.max(self.options.lock_timeout) {
                return Err(held);
            }
            // A reader may have taken over, and that does not listen. An application knocks anyway.
            let knocks = options.guest.is_some() && !options.read_only && began.elapsed() > KNOCK;
            if knocks {
                drop(guest::knock(&self.files, KNOCK));
            }
            thread::sleep(RETRY_AFTER);
        }
    }

    fn not_leader(&self, why: &str) -> Error {
        let message = format!("the member in {} {why}", self.files.dir.display());
        Error::new(ErrorKind::NotLeader, message)
    }

    fn find_owner(&self, options: &Options) -> Result<Arc<Tenure>> {
        if let Some(tenure) = join(&self.files, self.host)? {
            return Ok(tenure);
        }
        guest::check_no_knock(&self.files)?;
        let db = open_alone(options, &self.files, self.host)?;
        tracing::info!(path = %self.files.dir.display(), "took the database over");
        host_it(db, options, &self.files, self.host)
    }

    /// Learns what became of the commits of `old` (H2), and puts `new` in its place. Returns
    /// `false` if that has ended already.
    fn settle(&self, old: &Tenure, new: &Arc<Tenure>) -> Result<bool> {
        let outcomes = match new.welcome.database == self.database {
            true if new.welcome.is_member => {
                Err(self.not_leader("has joined a cluster since this process attached").into())
            }
            true => new.ask::<Vec<(u32, u64)>>(Call::Outcomes, &[&old.tenant]),
            false => Err(Error::foreign(format_args!("{} now", self.files.dir.display())).into()),
        };
        match outcomes.inspect_err(|_| new.end_or_warn()) {
            Ok(outcomes) => _ = old.outcomes.set(outcomes.into_iter().collect()),
            Err(Trouble::Lost) => return Ok(false),
            Err(Trouble::Failed(error)) => return Err(error),
        }
        if old.drop_claim() {
            let _ = new.ask::<()>(Call::Tidy, &[]);
        }
        *self.tenure.lock() = new.clone();
        Ok(true)
    }
}

fn join(files: &Layout, host: &'static Host) -> Result<Option<Arc<Tenure>>> {
    let tenure = Tenure::join(&files.dir, host)?;
    let lifeline = tenure.as_ref().and_then(|tenure| tenure.lifeline());
    lifeline.map_or(Ok(()), |lifeline| (host.check_user)(&files.dir, lifeline))?;
    Ok(tenure)
}

fn open_alone(options: &Options, files: &Layout, host: &Host) -> Result<Database> {
    let open =
        |visit| Database::start(options, files, visit, options.listens().then_some(host.listen));
    match options.guest {
        None => guest::open_past_guests(files, KNOCK.min(options.lock_timeout), || open(None)),
        Some(_) => open(Some(Visit::begin(files)?)),
    }
}

/// Begins a tenure with a database that this process has opened.
fn host_it(db: Database, options: &Options, files: &Layout, host: &Host) -> Result<Arc<Tenure>> {
    let tenure = Tenure::here(db, host, options.mirror_dir(files));
    if let Some(guest) = options.guest {
        let (tenure, files) = (Arc::downgrade(&tenure), files.clone());
        worker::spawn("koda-guest", move || give_way_at_a_knock(&tenure, &files, guest))?;
    }
    Ok(tenure)
}

fn give_way_at_a_knock(tenure: &Weak<Tenure>, files: &Layout, guest: Guest) {
    while let Some(tenure) = tenure.upgrade().filter(|tenure| !tenure.is_lost()) {
        let is_wanted = guest::is_knocking(files);
        tenure.is_wanted.store(is_wanted, Relaxed);
        match guest {
            _ if !is_wanted => {}
            Guest::Leaves => tenure.end_or_warn(),
            Guest::Finishes => tenure.end_if_quiet(),
        }
        drop(tenure);
        thread::sleep(guest::POLL_INTERVAL);
    }
}

fn is_locked(error: &Error) -> bool {
    error.detail() == Some(ErrorDetail::Locked)
}

fn unheard(held: &Error) -> Error {
    layout::locked(format!(
        "{held}, which has no control socket: it is still opening or closing the database, only \
         reads it, or has the socket turned off"
    ))
}
