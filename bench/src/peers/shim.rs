//! A safe face on the C and C++ shims, whose one interface is `shims/shim.h`.
//!
//! All of this crate's `unsafe` is here. It rests on three things: [`Shim`] mirrors the header; a
//! client keeps its store open; and a transaction borrows its client and stays on one thread.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::ControlFlow::Continue;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::{ptr, slice};

use anyhow::{Context as _, Result, anyhow, bail};

use crate::engine::{RangeVisitor, Transaction};
use crate::workload::{Key, Table};

const DONE: c_int = 0;
const MISSING: c_int = 1;
const CONFLICT: c_int = 2;
const SHORT_KEYS: &str = "this engine is measured only with the bank's keys";

type Handle = *mut c_void;
type Visit = unsafe extern "C" fn(*mut c_void, *const u8, usize, *const u8, usize) -> bool;
type ScanFrom = unsafe extern "C" fn(Handle, c_int, *const u8, usize, Visit, *mut c_void) -> c_int;

#[repr(C)]
pub struct Settings {
    pub clients: u32,
    pub cache_bytes: u64,
    pub direct_io: bool,
}

#[repr(C)]
pub struct Shim {
    version: unsafe extern "C" fn() -> *const c_char,
    open: unsafe extern "C" fn(*const c_char, Settings, &mut Handle) -> c_int,
    close: unsafe extern "C" fn(Handle),
    connect: unsafe extern "C" fn(Handle, &mut Handle) -> c_int,
    disconnect: unsafe extern "C" fn(Handle),
    begin: unsafe extern "C" fn(Handle, bool) -> c_int,
    get: unsafe extern "C" fn(Handle, c_int, *const u8, usize, *mut u8, &mut usize) -> c_int,
    put: unsafe extern "C" fn(Handle, c_int, *const u8, usize, *const u8, usize) -> c_int,
    scan: unsafe extern "C" fn(Handle, c_int, Visit, *mut c_void) -> c_int,
    commit: unsafe extern "C" fn(Handle, bool) -> c_int,
    abort: unsafe extern "C" fn(Handle),
    sync: unsafe extern "C" fn(Handle) -> c_int,
    begin_batch: Option<unsafe extern "C" fn(Handle) -> c_int>,
    remove: Option<unsafe extern "C" fn(Handle, c_int, *const u8, usize) -> c_int>,
    scan_from: Option<ScanFrom>,
}

// SAFETY: each static is a `const struct shim` with every field set.
unsafe extern "C" {
    #[cfg(feature = "bdb")]
    pub safe static bdb_shim: Shim;
    #[cfg(feature = "lmdb")]
    pub safe static lmdb_shim: Shim;
    #[cfg(feature = "rocksdb")]
    pub safe static rocksdb_shim: Shim;
    #[cfg(feature = "wiredtiger")]
    pub safe static wiredtiger_shim: Shim;

    safe fn shim_error() -> *const c_char;
}

/// The transaction lost to another, and should be run again.
#[derive(Debug)]
pub struct Conflict;

impl Display for Conflict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a conflict with another transaction")
    }
}

impl std::error::Error for Conflict {}

fn check(status: c_int) -> Result<()> {
    match status {
        DONE => Ok(()),
        MISSING => bail!("not found"),
        CONFLICT => bail!(Conflict),
        // SAFETY: it points to this thread's own terminated string.
        _ => Err(anyhow!("{}", unsafe { CStr::from_ptr(shim_error()) }.to_string_lossy())),
    }
}

impl Shim {
    pub fn version(&self) -> String {
        // SAFETY: it returns a static, terminated string.
        unsafe { CStr::from_ptr((self.version)()) }.to_string_lossy().into()
    }

    pub fn open(&'static self, dir: &Path, settings: Settings) -> Result<Arc<Store>> {
        let dir = CString::new(dir.as_os_str().as_bytes())?;
        let mut store = Store { shim: self, handle: ptr::null_mut() };
        // SAFETY: `dir` is terminated, and outlives the call.
        check(unsafe { (self.open)(dir.as_ptr(), settings, &mut store.handle) })?;
        Ok(Arc::new(store))
    }
}

pub struct Store {
    shim: &'static Shim,
    handle: Handle,
}

// SAFETY: each engine is opened for use by any number of threads.
unsafe impl Send for Store {}
// SAFETY: as above.
unsafe impl Sync for Store {}

impl Store {
    pub fn connect(self: &Arc<Self>) -> Result<Client> {
        let mut client = Client { store: self.clone(), handle: ptr::null_mut() };
        // SAFETY: the store is open.
        check(unsafe { (self.shim.connect)(self.handle, &mut client.handle) })?;
        Ok(client)
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if !self.handle.is_null() {
            // SAFETY: every client held this, so none is left.
            unsafe { (self.shim.close)(self.handle) }
        }
    }
}

pub struct Client {
    store: Arc<Store>,
    handle: Handle,
}

// SAFETY: a client may change threads between transactions, and a `Txn` cannot.
unsafe impl Send for Client {}

impl Client {
    pub fn begin(&mut self, writes: bool) -> Result<Txn<'_>> {
        let shim = self.store.shim;
        let handle = self.handle;
        // SAFETY: the client is connected, and the borrow shows that it has no transaction.
        check(unsafe { (shim.begin)(handle, writes) })?;
        Ok(Txn { shim, handle, writes, client: PhantomData })
    }

    /// Begins a transaction that only puts and removes, while no other writes.
    pub fn begin_batch(&mut self) -> Result<Txn<'_>> {
        let shim = self.store.shim;
        let handle = self.handle;
        let begin_batch = shim.begin_batch.context(SHORT_KEYS)?;
        // SAFETY: as in `begin`.
        check(unsafe { begin_batch(handle) })?;
        Ok(Txn { shim, handle, writes: true, client: PhantomData })
    }

    /// Makes every earlier commit durable.
    pub fn sync(&mut self) -> Result<()> {
        // SAFETY: as in `begin`.
        check(unsafe { (self.store.shim.sync)(self.handle) })
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        if !self.handle.is_null() {
            // SAFETY: it has no transaction, and its store is still open.
            unsafe { (self.store.shim.disconnect)(self.handle) }
        }
    }
}

/// Dropping it aborts it.
pub struct Txn<'a> {
    shim: &'static Shim,
    handle: Handle,
    writes: bool,
    client: PhantomData<&'a mut Client>,
}

impl Txn<'_> {
    /// Copies what fits of a record, and returns its whole length.
    pub fn get(&mut self, table: Table, key: &[u8], record: &mut [u8]) -> Result<Option<usize>> {
        let table = table as c_int;
        let place = record.as_mut_ptr();
        let mut len = record.len();
        let get = self.shim.get;
        // SAFETY: the transaction is live, and the shim writes at most `len` bytes.
        match unsafe { get(self.handle, table, self.checked(key), key.len(), place, &mut len) } {
            MISSING => Ok(None),
            status => check(status).map(|()| Some(len)),
        }
    }

    pub fn put(&mut self, table: Table, key: &[u8], record: &[u8]) -> Result<()> {
        assert!(self.writes, "a put in a transaction that only reads");
        let table = table as c_int;
        let bytes = record.as_ptr();
        let put = self.shim.put;
        // SAFETY: the transaction is live and writes, and the shim only reads the two slices.
        check(unsafe { put(self.handle, table, self.checked(key), key.len(), bytes, record.len()) })
    }

    pub fn remove(&mut self, table: Table, key: &[u8]) -> Result<()> {
        assert!(self.writes, "a delete in a transaction that only reads");
        let remove = self.shim.remove.context(SHORT_KEYS)?;
        // SAFETY: as in `put`.
        check(unsafe { remove(self.handle, table as c_int, key.as_ptr(), key.len()) })
    }

    /// Visits the rows from the key `from`, or from the first, while `visit` says to go on.
    pub fn scan(
        &mut self,
        table: Table,
        from: Option<&[u8]>,
        visit: &mut RangeVisitor<'_>,
    ) -> Result<()> {
        type Context<'a> = (&'a mut RangeVisitor<'a>, Result<()>);
        unsafe extern "C" fn relay(
            context: *mut c_void,
            key: *const u8,
            key_len: usize,
            record: *const u8,
            len: usize,
        ) -> bool {
            // SAFETY: the shim hands back the context below, with bytes that last for this call.
            let ((visit, outcome), key, record) = unsafe {
                let context = &mut *context.cast::<Context<'_>>();
                (context, slice::from_raw_parts(key, key_len), slice::from_raw_parts(record, len))
            };
            visit(key, record).map_err(|error| *outcome = Err(error)) == Ok(Continue(()))
        }
        let mut context: Context<'_> = (visit, Ok(()));
        let pointer = (&raw mut context).cast();
        let table = table as c_int;
        check(match from {
            // SAFETY: the transaction is live, and `context` outlives the call.
            None => unsafe { (self.shim.scan)(self.handle, table, relay, pointer) },
            Some(key) => {
                let scan_from = self.shim.scan_from.context(SHORT_KEYS)?;
                // SAFETY: as above, and the shim only reads `key`.
                unsafe { scan_from(self.handle, table, key.as_ptr(), key.len(), relay, pointer) }
            }
        })?;
        context.1
    }

    /// A shim that has only the bank's keys may read that many bytes, whatever it is told.
    fn checked(&self, key: &[u8]) -> *const u8 {
        assert!(self.shim.scan_from.is_some() || key.len() == size_of::<Key>(), "{SHORT_KEYS}");
        key.as_ptr()
    }

    pub fn commit(self, sync: bool) -> Result<()> {
        let txn = ManuallyDrop::new(self);
        // SAFETY: the transaction is live, and is not aborted afterwards.
        check(unsafe { (txn.shim.commit)(txn.handle, sync) })
    }
}

impl Transaction for Txn<'_> {
    fn get_for_update(&mut self, table: Table, key: Key, record: &mut [u8]) -> Result<bool> {
        Ok(self.get(table, &key.bytes(), record)? == Some(record.len()))
    }

    fn put(&mut self, table: Table, key: Key, record: &[u8]) -> Result<()> {
        self.put(table, &key.bytes(), record)
    }
}

impl Drop for Txn<'_> {
    fn drop(&mut self) {
        // SAFETY: the transaction is live, since `commit` skips this.
        unsafe { (self.shim.abort)(self.handle) }
    }
}
