//! The engines that koda is compared with. Each is behind a cargo feature, and has the best
//! settings that we found among those that make every commit durable.

#[cfg(feature = "fjall")]
mod fjall;
#[cfg(shims)]
mod native;
#[cfg(feature = "redb")]
mod redb;
#[cfg(shims)]
mod shim;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::path::Path;

use anyhow::Result;
use koda_kernel::Options;
use serde::Serialize;

use crate::engine::Engine;
use crate::engine::batched::Batched;
use crate::engine::koda::Koda;
use crate::workload::{Case, Workload};

/// For every engine that has a cache. `shims/shim.h` has the same.
const CACHE_BYTES: u64 = 1 << 30;

const KODA: Peer = Peer {
    name: "koda",
    version: || env!("CARGO_PKG_VERSION").into(),
    settings: "the defaults; 1 GiB cache",
    styles: &[Style::Plain, Style::Pipelined],
    open: |dir, _, _| Ok(Box::new(Koda::open(&Options::new().cache_bytes(CACHE_BYTES), dir)?)),
};

const PEERS: &[&[Peer]] = &[
    &[KODA],
    #[cfg(feature = "sqlite")]
    &[sqlite::PEER],
    #[cfg(feature = "redb")]
    &[redb::PEER],
    #[cfg(feature = "fjall")]
    &[fjall::PEER],
    #[cfg(shims)]
    native::PEERS,
];

type Open = fn(&Path, Case, Style) -> Result<Box<dyn Engine>>;

struct Peer {
    name: &'static str,
    version: fn() -> String,
    settings: &'static str,
    styles: &'static [Style],
    /// Opens the database in a folder that exists, and makes it if the folder is empty.
    open: Open,
}

/// How an application uses an engine. In each, work counts only once it is durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Style {
    /// Each client makes its own durable commit.
    Plain,
    /// Many clients' work shares one durable transaction.
    Batched,
    /// Each client commits with no sync, which frees its locks, and then syncs the log itself.
    /// Meanwhile, others can read what is not yet durable.
    LateSync,
    /// A thread goes on without waiting, and counts each commit when its receipt comes in.
    Pipelined,
}

impl Style {
    pub const ALL: [Self; 4] = [Self::Plain, Self::Pipelined, Self::Batched, Self::LateSync];

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Batched => "batched",
            Self::LateSync => "late-sync",
            Self::Pipelined => "pipelined",
        }
    }
}

/// An engine, used in one style: a row of the comparison.
#[derive(Clone, Copy)]
pub struct Contender {
    peer: &'static Peer,
    pub style: Style,
}

impl Contender {
    /// All that were built, koda first.
    pub fn all() -> Vec<Self> {
        let in_style = |style| {
            let peers = PEERS.iter().copied().flatten();
            peers
                .filter(move |peer| peer.styles.contains(&style))
                .map(move |peer| Self { peer, style })
        };
        Style::ALL.into_iter().flat_map(in_style).collect()
    }

    pub fn name(self) -> String {
        match self.style {
            Style::Plain => self.peer.name.into(),
            style => format!("{}-{}", self.peer.name, style.name()),
        }
    }

    pub fn is_koda(self) -> bool {
        self.peer.name == KODA.name
    }

    pub fn version(self) -> String {
        (self.peer.version)()
    }

    pub fn settings(self) -> String {
        let style = match self.style {
            Style::Plain => "",
            Style::Batched => "; behind a batching queue",
            Style::LateSync => "; but each client commits with no sync, then syncs the log",
            Style::Pipelined => "; pipelined commits",
        };
        format!("{}{style}", self.peer.settings)
    }

    /// The styles differ only in how they write.
    pub fn takes_part_in(self, workload: Workload) -> bool {
        workload != Workload::Read || self.style == Style::Plain
    }

    pub fn open(self, dir: &Path, case: Case) -> Result<Box<dyn Engine>> {
        let engine = (self.peer.open)(dir, case, self.style)?;
        Ok(if self.style == Style::Batched { Box::new(Batched::new(engine)?) } else { engine })
    }
}
