//! Who may connect over TCP.

use bytes::Bytes;
use koda_kernel::{Control, ControlSnapshot, Database, Exchange};

use crate::scram::{self, SALT_BYTES, Verifier};
use crate::{Error, ErrorKind, Result};

const TABLE: &str = "server.users";
/// Under this key, which is no user's name, is the secret that decoys are made from.
const SECRET_KEY: &str = "\0";
/// This follows the verifier of a user who only reads.
const READ_ONLY: &str = " read-only";
const SECRET_BYTES: usize = 32;
const MAX_NAME_BYTES: usize = 63;
const MAX_PASSWORD_BYTES: usize = 1024;

/// The users who may connect over TCP. Each may do anything that SQL can, or else only read.
///
/// They are kept in the database. A change holds from the next connection on, and ends none.
///
/// A name has 1 to 63 bytes and a password 1 to 1,024, with no control character. Any other gives
/// [`InvalidInput`](ErrorKind::InvalidInput). Each call can also fail with
/// [`Kernel`](ErrorKind::Kernel).
#[derive(Debug)]
pub struct Users<'a>(&'a mut Control);

impl<'a> Users<'a> {
    /// Makes their table, unless it is there. Starting a server does this too.
    pub fn install(db: &Database) -> Result<()> {
        let secret: [u8; SECRET_BYTES] = random()?;
        Ok(db.transact(|txn| {
            let table = txn.create_table(TABLE)?;
            match txn.get_for_update(&table, SECRET_KEY)? {
                Some(_) => Ok(()),
                None => txn.put(&table, SECRET_KEY, secret),
            }
        })?)
    }

    /// The name of the kernel's table that holds them.
    pub const TABLE: &'static str = TABLE;

    /// Checks that each record is a user who could connect. It returns what is wrong, and fails
    /// only if the database cannot be read.
    pub fn verify(snapshot: &mut ControlSnapshot<'_>) -> Result<Vec<String>> {
        let mut faults = Vec::new();
        if snapshot.tables()?.iter().any(|table| table.name == TABLE) {
            snapshot.for_each(TABLE, .., |name, record| -> Result<()> {
                let is_sound = match str::from_utf8(name) {
                    Ok(SECRET_KEY) => record.len() == SECRET_BYTES,
                    name => name.is_ok_and(|name| checked(name).is_ok()) && parse(record).is_some(),
                };
                let name = name.escape_ascii();
                let fault = || format!("the record of \"{name}\" in table {TABLE:?} is malformed");
                faults.extend((!is_sound).then(fault));
                Ok(())
            })?;
        }
        Ok(faults)
    }

    /// Those of a database that is open in this process or in another.
    pub fn of(control: &'a mut Control) -> Self {
        Self(control)
    }

    /// Their names, in order.
    pub fn names(&mut self) -> Result<Vec<String>> {
        self.names_where(|_| true)
    }

    /// The names of those who [only read](Self::add_reader), in order.
    pub fn readers(&mut self) -> Result<Vec<String>> {
        self.names_where(only_reads)
    }

    fn names_where(&mut self, is_wanted: fn(&[u8]) -> bool) -> Result<Vec<String>> {
        let mut snapshot = self.0.snapshot()?;
        let mut names = Vec::new();
        if snapshot.tables()?.iter().any(|table| table.name == TABLE) {
            snapshot.for_each(TABLE, .., |name, record| -> Result<()> {
                if name != SECRET_KEY.as_bytes() && is_wanted(record) {
                    names.push(String::from_utf8_lossy(name).into());
                }
                Ok(())
            })?;
        }
        Ok(names)
    }

    /// Adds a user, or fails with [`UserExists`](ErrorKind::UserExists). Their table must have been
    /// [installed](Self::install).
    pub fn add(&mut self, name: &str, password: &str) -> Result<()> {
        self.insert(checked(name)?, record(&verifier(password)?, false))
    }

    /// Like [`add`](Self::add), for a user who can read every SQL table and change nothing.
    pub fn add_reader(&mut self, name: &str, password: &str) -> Result<()> {
        self.insert(checked(name)?, record(&verifier(password)?, true))
    }

    fn insert(&mut self, name: &str, record: Bytes) -> Result<()> {
        match self.0.exchange(vec![Exchange::new(TABLE, name, None, Some(record))])? {
            true => Ok(()),
            false => {
                Err(Error::new(ErrorKind::UserExists, format!("there is a user {name:?} already")))
            }
        }
    }

    /// Gives a user a new password, or fails with [`NotFound`](ErrorKind::NotFound).
    pub fn set_password(&mut self, name: &str, password: &str) -> Result<()> {
        let verifier = verifier(password)?;
        self.replace(name, |old| Some(record(&verifier, only_reads(old))))
    }

    /// Removes a user, or fails with [`NotFound`](ErrorKind::NotFound).
    pub fn remove(&mut self, name: &str) -> Result<()> {
        self.replace(name, |_| None)
    }

    fn replace(&mut self, name: &str, new: impl Fn(&[u8]) -> Option<Bytes>) -> Result<()> {
        while self.names()?.iter().any(|own| own == name) {
            let old = self.0.snapshot()?.get(TABLE, name)?;
            if let Some(new) = old.as_deref().map(&new)
                && self.0.exchange(vec![Exchange::new(TABLE, name, old, new)])?
            {
                return Ok(());
            }
        }
        Err(Error::new(ErrorKind::NotFound, format!("there is no user {name:?}")))
    }
}

fn random<const N: usize>() -> Result<[u8; N]> {
    scram::random().map_err(|cause| Error::new(ErrorKind::Io, cause))
}

fn checked(name: &str) -> Result<&str> {
    if (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains(char::is_control) {
        return Ok(name);
    }
    Err(Error::new(
        ErrorKind::InvalidInput,
        format!("a user's name must have 1 to {MAX_NAME_BYTES} bytes, and no control character"),
    ))
}

fn record(verifier: &Verifier, only_reads: bool) -> Bytes {
    format!("{verifier}{}", if only_reads { READ_ONLY } else { "" }).into()
}

fn only_reads(record: &[u8]) -> bool {
    record.ends_with(READ_ONLY.as_bytes())
}

fn verifier(password: &str) -> Result<Verifier> {
    if (1..=MAX_PASSWORD_BYTES).contains(&password.len()) && !password.contains(char::is_control) {
        return Ok(Verifier::new(password, &random::<SALT_BYTES>()?));
    }
    Err(Error::new(
        ErrorKind::InvalidInput,
        format!("a password must have 1 to {MAX_PASSWORD_BYTES} bytes, and no control character"),
    ))
}

pub struct Account {
    /// For a name that is no user's it is a decoy, so that a stranger cannot tell who the users are.
    pub verifier: Verifier,
    pub exists: bool,
    pub only_reads: bool,
}

pub fn is_installed(db: &Database) -> bool {
    matches!(get_local(db, SECRET_KEY), Ok(Some(_)))
}

/// A member of a cluster answers from its own copy, in any role (N8).
pub fn account(db: &Database, name: &str) -> koda_kernel::Result<Account> {
    let get = |key: &str| get_local(db, key);
    let decoy = Verifier::decoy(&get(SECRET_KEY)?.unwrap_or_default(), name);
    let record = checked(name).map_or(Ok(None), get)?.unwrap_or_default();
    let found = parse(&record);
    Ok(Account {
        exists: found.is_some(),
        verifier: found.unwrap_or(decoy),
        only_reads: only_reads(&record),
    })
}

fn parse(record: &[u8]) -> Option<Verifier> {
    let text = str::from_utf8(record).ok()?;
    Verifier::parse(text.strip_suffix(READ_ONLY).unwrap_or(text))
}

/// Asks no other member of a cluster, so that a client can always log in and look for the leader.
fn get_local(db: &Database, key: &str) -> koda_kernel::Result<Option<koda_kernel::Bytes>> {
    let snapshot = db.stale_snapshot(std::time::Duration::MAX)?;
    snapshot.table(TABLE)?.map_or(Ok(None), |table| snapshot.get(&table, key))
}
