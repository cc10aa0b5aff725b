//! The places where backups and archives are kept.

mod claims;
mod folder;
pub(crate) mod object;

use std::io;

use bytes::Bytes;

use crate::base::{Error, ErrorDetail, ErrorKind, Result};
pub(crate) use claims::{Claim, Claims, Purpose, Standing};
pub use folder::FolderVault;

/// A place that keeps named objects, such as a [folder](FolderVault) or a bucket. It holds one
/// backup, or one archive.
///
/// Names are made of ASCII letters, digits, `-` and `.`. No object is much over 8 MiB, apart from
/// the manifest of a backup of many terabytes.
///
/// Any error of its own is passed on as [`Io`](ErrorKind::Io), or as
/// [`DiskFull`](ErrorKind::DiskFull) if it is of the kind
/// [`StorageFull`](io::ErrorKind::StorageFull). One of the kind
/// [`PermissionDenied`](io::ErrorKind::PermissionDenied) says that waiting will not help: it gains
/// the detail [`Denied`](ErrorDetail::Denied), and stops a standby. Methods that are added later
/// will have defaults.
pub trait Vault: Send + Sync {
    /// Where it is, for messages. The same place should always give the same text, and no other
    /// place should, since a database knows its archives by it.
    fn place(&self) -> String;

    /// Stores an object durably. After any failure it is there whole, or not at all.
    fn put(&self, name: &str, bytes: Bytes) -> io::Result<()>;

    /// An object, or `None` if there is none by that name.
    fn get(&self, name: &str) -> io::Result<Option<Bytes>>;

    /// The names of its objects, in any order. A place that does not exist has none. What is listed
    /// is taken to be durable. It must show every object that anyone had stored before the call,
    /// since that is how two writers find each other.
    fn list(&self) -> io::Result<Vec<String>>;

    /// The first `limit` of the names that sort after `name`, in order. A store that can start a
    /// listing anywhere should do so here, since archivers and standbys ask this again and again.
    fn list_after(&self, name: &str, limit: usize) -> io::Result<Vec<String>> {
        self.list().map(|names| first_after(names, name, limit))
    }

    /// Removes an object, if it is there.
    fn remove(&self, name: &str) -> io::Result<()>;
}

/// A vault whose failures are the kernel's errors, and name the place.
#[derive(Clone, Copy)]
pub(crate) struct Place<'a>(pub &'a dyn Vault);

impl Place<'_> {
    pub fn put(self, name: &str, bytes: Bytes) -> Result<()> {
        self.0.put(name, bytes).map_err(|cause| self.failed("store", name, &cause))
    }

    pub fn get(self, name: &str) -> Result<Option<Bytes>> {
        self.0.get(name).map_err(|cause| self.failed("fetch", name, &cause))
    }

    /// The names of all its objects, except claims.
    pub fn list(self) -> Result<Vec<String>> {
        self.0.list().map(without_claims).map_err(|cause| self.failed("list", "what is", &cause))
    }

    pub fn check_empty(self) -> Result<()> {
        let Some(name) = self.list()?.into_iter().next() else { return Ok(()) };
        Err(Error::new(ErrorKind::TargetExists, format!("{self} is not empty: it holds {name:?}")))
    }

    pub fn list_after(self, name: &str, limit: usize) -> Result<Vec<String>> {
        self.list_with_claims(name, limit).map(without_claims)
    }

    fn list_with_claims(self, name: &str, limit: usize) -> Result<Vec<String>> {
        self.0.list_after(name, limit).map_err(|cause| self.failed("list", "what is", &cause))
    }

    pub fn remove(self, name: &str) -> Result<()> {
        self.0.remove(name).map_err(|cause| self.failed("remove", name, &cause))
    }

    pub fn damaged(self, name: &str, what: &str) -> Error {
        Error::new(ErrorKind::Damaged, format!("{self}/{name} is damaged: {what}"))
    }

    fn failed(self, action: &str, name: &str, cause: &io::Error) -> Error {
        error_of(cause, format_args!("cannot {action} {name} in {self}: {cause}"))
    }
}

fn without_claims(mut names: Vec<String>) -> Vec<String> {
    names.retain(|name| Purpose::from_name(name).is_none());
    names
}

impl Error {
    /// The error for a [`Vault`]'s failure, of the kind that that trait gives for `cause`.
    pub fn of_vault(cause: &io::Error, message: impl std::fmt::Display) -> Self {
        error_of(cause, message)
    }
}

/// The kernel's error for a vault's.
pub(crate) fn error_of(cause: &io::Error, message: impl std::fmt::Display) -> Error {
    match cause.kind() {
        io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
            Error::new(ErrorKind::DiskFull, message)
        }
        io::ErrorKind::PermissionDenied => {
            Error::new(ErrorKind::Io, message).with(ErrorDetail::Denied)
        }
        _ => Error::new(ErrorKind::Io, message),
    }
}

/// What [`Vault::list_after`] gives, out of all `names`.
pub(crate) fn first_after(mut names: Vec<String>, name: &str, limit: usize) -> Vec<String> {
    names.retain(|other| other.as_str() > name);
    names.sort_unstable();
    names.truncate(limit);
    names
}

impl std::fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0.place())
    }
}
