//! How much of their data the engines may keep in memory.

use std::fmt::{self, Display};

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use koda_kernel::{Database, Options};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Caching {
    /// The cache of each peer that has one.
    pub cache_bytes: u64,
    /// `None` leaves koda its default.
    koda_cache_bytes: Option<u64>,
    /// No engine's data may pass through the system's cache.
    pub direct_io: bool,
}

impl Caching {
    /// `equal` is for every engine. Without it, the peers get `for_peers`.
    pub fn new(equal: Option<ByteSize>, for_peers: ByteSize, direct_io: bool) -> Self {
        let koda_cache_bytes = equal.map(|size| size.as_u64());
        Self { cache_bytes: equal.unwrap_or(for_peers).as_u64(), koda_cache_bytes, direct_io }
    }

    pub(super) fn koda_options(self) -> Options {
        self.koda_cache_bytes.into_iter().fold(Options::new(), Options::cache_bytes)
    }

    /// koda falls back by itself where a file system has no direct I/O.
    pub(super) fn check(self, db: &Database) -> Result<()> {
        let path = db.io_path();
        ensure!(!self.direct_io || path.starts_with("direct"), "I/O here is {path}, not direct");
        Ok(())
    }
}

impl Display for Caching {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = ByteSize(self.cache_bytes);
        let io = if self.direct_io { ", and direct I/O" } else { "" };
        match self.koda_cache_bytes {
            Some(_) => write!(f, "Each engine had a cache of {size}{io}."),
            None => write!(f, "koda had its default cache, and each peer one of {size}{io}."),
        }
    }
}
