//! The engines that koda is compared with. Each is behind a cargo feature, and has the best
//! settings that we found among those that make every commit durable.

mod caching;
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
#[cfg(feature = "sqlite")]
mod sqlite_sql;

use std::path::Path;

use anyhow::{Result, bail};
use serde::Serialize;

use crate::engine::Engine;
use crate::engine::bare::Bare;
use crate::engine::batched::Batched;
use crate::engine::koda::Koda;
use crate::engine::koda_sql::KodaSql;
use crate::failure::WrongUsage;
use crate::workload::{Case, Workload};
pub use caching::Caching;
#[cfg(feature = "sqlite")]
pub use sqlite::connect_for as connect_to_sqlite;

const KODA: Peer = Peer {
    name: "koda",
    version: || env!("CARGO_PKG_VERSION").into(),
    settings: "the defaults",
    styles: &[
        Style::Plain,
        Style::Pipelined,
        Style::Snapshot,
        Style::Get,
        Style::Async,
        Style::Waiters,
    ],
    abilities: &[Ability::KeyValue, Ability::DirectIo],
    is_log: |path| path.starts_with("journal") || path == "double.write",
    open: |dir, setup| {
        let mut koda = Koda::open(&setup.caching.koda_options().share(setup.is_shared), dir)?;
        koda.plain_get = setup.style == Style::Get;
        setup.caching.check(&koda.db)?;
        Ok(Box::new(koda))
    },
};

const KODA_SQL: Peer = Peer {
    styles: &[Style::Sql],
    open: |dir, setup| {
        let db = setup.caching.koda_options().open(dir)?;
        setup.caching.check(&db)?;
        Ok(Box::new(KodaSql::new(db)?))
    },
    ..KODA
};

const BARE: Peer = Peer {
    name: "bare",
    settings: "no engine, only one durable write for each group",
    styles: &[Style::Bare],
    open: |dir, _| Ok(Box::new(Bare::open(dir)?)),
    ..KODA
};

const PEERS: &[&[Peer]] = &[
    &[KODA, KODA_SQL, BARE],
    #[cfg(feature = "sqlite")]
    &[sqlite::PEER, sqlite_sql::PEER],
    #[cfg(feature = "redb")]
    &[redb::PEER],
    #[cfg(feature = "fjall")]
    &[fjall::PEER],
    #[cfg(shims)]
    native::PEERS,
];

pub const HOW_TO_BUILD: &str = "build with `cargo build --release -p koda-bench --features peers`, \
    or with some of the features sqlite, redb, fjall, bdb, rocksdb, lmdb and wiredtiger. On Debian \
    the last four need libdb5.3-dev, librocksdb-dev, liblmdb-dev and libwiredtiger-dev";

type Open = fn(&Path, Setup) -> Result<Box<dyn Engine>>;

/// What an engine is opened for.
#[derive(Clone, Copy)]
#[allow(dead_code, reason = "which fields are read depends on the peers that are built")]
struct Setup {
    case: Case,
    style: Style,
    caching: Caching,
    /// Other processes have it open too.
    is_shared: bool,
}

struct Peer {
    name: &'static str,
    version: fn() -> String,
    settings: &'static str,
    styles: &'static [Style],
    abilities: &'static [Ability],
    /// Whether a file, by its path within the database, holds no data after a clean close.
    is_log: fn(&str) -> bool,
    /// Opens the database in a folder that exists, and makes it if the folder is empty.
    open: Open,
}

/// What only some engines are measured with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ability {
    /// It has [`Engine::key_value`].
    KeyValue,
    /// It can go round the system's cache.
    DirectIo,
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
    /// Each client is a task, which awaits its own durable commit.
    Async,
    /// As `Async`, while other tasks' transactions wait long for a lock.
    Waiters,
    /// As `Plain`, while one snapshot is held open.
    Snapshot,
    /// As `Plain`, but a row that is about to be rewritten is read with an ordinary `get`.
    Get,
    /// As `Plain`, through prepared SQL on typed tables.
    Sql,
    /// Clients gather as in `Batched`, but nothing is stored.
    Bare,
}

impl Style {
    pub const ALL: [Self; 10] = [
        Self::Plain,
        Self::Snapshot,
        Self::Get,
        Self::Pipelined,
        Self::Async,
        Self::Waiters,
        Self::Batched,
        Self::LateSync,
        Self::Sql,
        Self::Bare,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Batched => "batched",
            Self::LateSync => "late-sync",
            Self::Pipelined => "pipelined",
            Self::Async => "async",
            Self::Waiters => "waiters",
            Self::Snapshot => "snapshot",
            Self::Get => "get",
            Self::Sql => "sql",
            Self::Bare => "bare",
        }
    }
}

/// What a report says of a contender.
#[derive(Serialize)]
pub struct Description {
    engine: String,
    pub style: Style,
    version: String,
    settings: String,
}

/// The order of one round among `count` contenders. The rounds' first places are spread over the
/// whole list.
pub fn turns(round: u32, rounds: u32, count: usize) -> impl Iterator<Item = usize> {
    let first = round as usize * (count / rounds as usize).max(1);
    (first..first + count).map(move |turn| turn % count)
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

    /// Those of `all` that are named, or all of them if none is.
    pub fn select(mut all: Vec<Self>, wanted: &[String]) -> Result<Vec<Self>> {
        let names: Vec<_> = all.iter().map(|contender| contender.name()).collect();
        if let Some(unknown) = wanted.iter().find(|name| !names.contains(name)) {
            let names = names.join(", ");
            bail!(WrongUsage(format!("this build has no engine {unknown:?}, only {names}")));
        }
        all.retain(|contender| wanted.is_empty() || wanted.contains(&contender.name()));
        Ok(all)
    }

    /// Leaves those of `all` that have `ability`. It is an error if another of them is named.
    pub fn require(all: &mut Vec<Self>, ability: Ability, wanted: &[String]) -> Result<()> {
        let lacking = all.extract_if(.., |contender| !contender.peer.abilities.contains(&ability));
        let names: Vec<_> = lacking.map(Self::name).collect();
        let Some(name) = names.iter().find(|name| wanted.contains(name)) else { return Ok(()) };
        bail!(WrongUsage(match ability {
            Ability::KeyValue => format!("{name} is measured only with the bank's keys"),
            Ability::DirectIo => format!("{name} is not measured with direct I/O"),
        }))
    }

    pub fn describe(self) -> Description {
        let engine = self.name();
        let version = (self.peer.version)();
        Description { engine, style: self.style, version, settings: self.settings() }
    }

    pub fn name(self) -> String {
        match self.style {
            Style::Plain | Style::Bare => self.peer.name.into(),
            style => format!("{}-{}", self.peer.name, style.name()),
        }
    }

    pub fn is_koda(self) -> bool {
        self.peer.name == KODA.name
    }

    fn settings(self) -> String {
        let style = match self.style {
            Style::Plain | Style::Bare => "",
            Style::Batched => "; behind a batching queue",
            Style::LateSync => "; but each client commits with no sync, then syncs the log",
            Style::Pipelined => "; pipelined commits",
            Style::Async => "; transact_async from tokio tasks",
            Style::Waiters => "; transact_async from tokio tasks, while others wait for a lock",
            Style::Snapshot => "; a snapshot held open",
            Style::Get => "; get in place of get_for_update",
            Style::Sql => "; prepared SQL on typed tables",
        };
        format!("{}{style}", self.peer.settings)
    }

    /// The styles differ only in how they write.
    pub fn takes_part_in(self, workload: Workload) -> bool {
        workload != Workload::Read || self.style == Style::Plain
    }

    pub fn is_log(self, path: &Path) -> bool {
        path.to_str().is_some_and(self.peer.is_log)
    }

    /// Only for an engine that many processes can have open, in the plain style.
    pub fn open_shared(self, dir: &Path, case: Case, caching: Caching) -> Result<Box<dyn Engine>> {
        (self.peer.open)(dir, Setup { case, style: self.style, caching, is_shared: true })
    }

    pub fn open(self, dir: &Path, case: Case, caching: Caching) -> Result<Box<dyn Engine>> {
        let setup = Setup { case, style: self.style, caching, is_shared: false };
        let engine = (self.peer.open)(dir, setup)?;
        Ok(match self.style {
            Style::Batched | Style::Bare => Box::new(Batched::new(engine)?),
            _ => engine,
        })
    }
}

/// SQLite at its best for one connection that mostly reads.
#[cfg(feature = "sqlite")]
pub fn sqlite_alone(path: &std::path::Path) -> anyhow::Result<rusqlite::Connection> {
    let db = rusqlite::Connection::open(path)?;
    db.execute_batch(
        "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; \
         PRAGMA cache_size = -1048576; PRAGMA temp_store = MEMORY",
    )?;
    Ok(db)
}
