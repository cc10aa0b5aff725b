//! Who a member is, and the folder `cluster` that says so.
//!
//! No backup holds that folder, so no restore can pass for the member (N18, N19). Nor can a copy of
//! it, whose Raft log would have forgotten all that came after (N17).

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use koda_disk::Disk;
use koda_kernel::{Error, ErrorKind, FolderVault, Options, Replica, Result, Vault};
use ring::rand::{SecureRandom, SystemRandom};
use ring::signature::{Ed25519KeyPair, KeyPair as _};
use serde::{Deserialize, Serialize};

use super::encoding::{seal, unseal};
use super::types::{Key, MemberId};

const IDENTITY: &str = "identity";
/// This file says why the member must never run again.
const BARRED: &str = "barred";
const LOG: &str = "log";
const COPY: &str = "copy";
const SOCKET: &str = "admin.sock";
const NAMES: [&str; 5] = [IDENTITY, BARRED, LOG, COPY, SOCKET];
const FORMAT_VERSION: u32 = 2;

/// A member's private key, with its public one.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeyPair {
    pub(crate) pkcs8: Vec<u8>,
    /// What the others know it by.
    pub public: Key,
}

impl KeyPair {
    /// Makes a new one.
    pub fn generate() -> Result<Self> {
        let pkcs8 = Ed25519KeyPair::generate_pkcs8(&SystemRandom::new()).map_err(no_randomness)?;
        let pair = Ed25519KeyPair::from_pkcs8(pkcs8.as_ref()).expect("it has just been made");
        let public = pair.public_key().as_ref().try_into().expect("the key is of Ed25519");
        Ok(Self { pkcs8: pkcs8.as_ref().to_vec(), public: Key(public) })
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("KeyPair").field("public", &self.public).finish_non_exhaustive()
    }
}

pub(crate) fn random_bytes<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).map_err(no_randomness).map(|()| bytes)
}

fn no_randomness(_: ring::error::Unspecified) -> Error {
    Error::new(ErrorKind::Io, "the system gives no random numbers")
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub cluster: u64,
    pub id: MemberId,
    pub address: String,
    pub keys: KeyPair,
}

/// A member's database, and the folder `cluster` in it.
#[derive(Clone, Debug)]
pub(crate) struct Home {
    pub options: Options,
    pub disk: Arc<dyn Disk>,
    pub database: PathBuf,
    pub dir: PathBuf,
}

impl Home {
    pub fn new(options: &Options, path: &Path) -> Result<Self> {
        let database = std::path::absolute(path).map_err(|cause| failed(path, cause))?;
        let dir = database.join("cluster");
        Ok(Self { options: options.clone(), disk: Replica::disk(options), database, dir })
    }

    pub fn log_dir(&self) -> PathBuf {
        self.dir.join(LOG)
    }

    /// Where a whole copy is put aside, until it can take the database's place (N14).
    pub fn copy_dir(&self) -> PathBuf {
        self.dir.join(COPY)
    }

    pub fn socket(&self) -> PathBuf {
        self.dir.join(SOCKET)
    }

    pub fn random(&self) -> Result<u64> {
        self.disk.random().map(|number| number.max(1)).map_err(Error::disk)
    }

    pub fn get(&self, dir: &Path, name: &str) -> Result<Option<Bytes>> {
        FolderVault::on(self.disk.clone(), dir).get(name).map_err(|cause| failed(dir, cause))
    }

    /// Stores a file whole and durably, for this user alone.
    pub fn put(&self, dir: &Path, name: &str, bytes: Bytes) -> Result<()> {
        FolderVault::on(self.disk.clone(), dir).put(name, bytes).map_err(|cause| failed(dir, cause))
    }

    pub fn remove(&self, dir: &Path, name: &str) -> Result<()> {
        if self.names(dir)?.iter().any(|found| found == name) {
            self.disk.remove(&dir.join(name)).map_err(Error::disk)?;
            self.disk.sync_dir(dir).map_err(Error::disk)?;
        }
        Ok(())
    }

    pub fn names(&self, dir: &Path) -> Result<Vec<String>> {
        Ok(self.disk.list(dir).map_err(Error::disk)?.unwrap_or_default())
    }

    /// Removes all that a member makes in `dir`, and then the folder if it is empty.
    pub fn clear(&self, dir: &Path) -> Result<()> {
        let mut names = self.names(dir)?;
        // A user may have put a storage area there.
        names.retain(|name| *dir != self.dir || is_own(name));
        for path in names.iter().map(|name| dir.join(name)) {
            match path == self.log_dir() || path == self.copy_dir() {
                true => self.clear(&path)?,
                false => self.disk.remove(&path).map_err(Error::disk)?,
            }
        }
        self.disk.sync_dir_if_able(dir).map_err(Error::disk)?;
        self.disk.discard_dir(dir);
        Ok(())
    }

    fn folder_identity(&self) -> Result<u64> {
        self.disk.identity(&self.dir).map_err(Error::disk)
    }

    /// The folder must have been made.
    pub fn write_identity(&self, identity: &Identity) -> Result<()> {
        self.put(&self.dir, IDENTITY, seal(&(FORMAT_VERSION, self.folder_identity()?, identity)))
    }

    pub fn read_identity(&self) -> Result<Identity> {
        let database = self.database.display();
        let refusal = |kind, flaw: &str| Err(Error::new(kind, format!("{database} {flaw}")));
        let Some(bytes) = self.get(&self.dir, IDENTITY)? else {
            return match Replica::is_enlisted(&self.options, &self.database)? {
                true => refusal(ErrorKind::Damaged, &format!("has lost its key: {REJOIN}")),
                false => refusal(ErrorKind::InvalidInput, "is in no cluster"),
            };
        };
        if let Some(why) = self.get(&self.dir, BARRED)? {
            return refusal(ErrorKind::InvalidInput, &String::from_utf8_lossy(&why));
        }
        match unseal::<(u32, u64, Identity)>(&bytes) {
            Some((FORMAT_VERSION, folder, identity)) if folder == self.folder_identity()? => {
                Ok(identity)
            }
            Some((FORMAT_VERSION, ..)) => refusal(
                ErrorKind::InvalidInput,
                &format!("is a copy of a member, and may have forgotten its votes: {REJOIN}"),
            ),
            Some((version, ..)) => refusal(
                ErrorKind::Unsupported,
                &format!("needs format version {version}, which this version lacks"),
            ),
            None => refusal(ErrorKind::Damaged, &format!("has a damaged key: {REJOIN}")),
        }
    }

    pub fn destroy_key(&self) -> Result<()> {
        self.remove(&self.dir, IDENTITY)
    }

    /// Keeps the member from ever running again. `why` follows its path in the message.
    pub fn bar(&self, why: &str) -> Result<()> {
        self.put(&self.dir, BARRED, Bytes::copy_from_slice(why.as_bytes()))
    }
}

/// The remedy for a member that cannot be trusted to vote.
pub(crate) const REJOIN: &str = "remove the member from its cluster, and join afresh";

/// A file is a draft until it is whole.
fn is_own(name: &str) -> bool {
    NAMES.contains(&name) || name.ends_with(".draft")
}

fn failed(path: &Path, cause: io::Error) -> Error {
    let is_full = cause.kind() == io::ErrorKind::StorageFull;
    let kind = if is_full { ErrorKind::DiskFull } else { ErrorKind::Io };
    let source = cause.get_ref().and_then(|source| source.downcast_ref::<Arc<io::Error>>());
    let number = source.and_then(|source| source.raw_os_error()).map(io::Error::from_raw_os_error);
    let is_shortage = is_full
        || number.is_some_and(|cause| koda_disk::Error::new("use", path, cause).is_shortage());
    Error::new(kind, format!("cannot use {}: {cause}", path.display())).with_shortage(is_shortage)
}
