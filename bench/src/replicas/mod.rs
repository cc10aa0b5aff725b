//! Groups of processes that keep one store between them, on loopback.

#[cfg(feature = "etcd")]
mod etcd;
pub mod koda;
mod writers;

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::interrupt;
pub use writers::{Pace, Writers};

pub const MEMBERS: usize = 3;
pub const VALUE: &[u8] = &[b'v'; 256];
/// Only so that a hang becomes a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);
const POLL_EVERY: Duration = Duration::from_millis(10);

/// One client's connection to one member.
pub trait Store: Send {
    /// A majority has it durably when this returns.
    fn put(&mut self, key: &str, value: &[u8]) -> Result<()>;

    /// Whether the key has a value, by a linearizable read.
    fn has(&mut self, key: &str) -> Result<bool>;

    /// After an error, whether it must connect again.
    fn is_broken(&self) -> bool;
}

/// Connects to one member. A follower that passes calls on to the leader is given up after the time.
pub type Dial = Arc<dyn Fn(Duration) -> Result<Box<dyn Store>> + Send + Sync>;

pub trait Replicas {
    fn dial(&self, member: usize) -> Dial;

    /// The leader and its term, if all of the members are running and up to date.
    fn settled(&self) -> Result<(usize, u64)>;

    fn process(&self, member: usize) -> u32;

    /// Starts a member that has been killed.
    fn restart(&mut self, member: usize) -> Result<()>;

    /// Waits until it has [settled](Self::settled).
    fn leader(&self) -> Result<(usize, u64)> {
        eventually(|| self.settled()).context("the members never settled on a leader")
    }
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Side {
    /// Three members of koda
    Koda,
    /// Three members of etcd, with its own timers
    Etcd,
    /// The same, with timers as short as koda's
    EtcdQuick,
}

impl Side {
    pub fn name(self) -> &'static str {
        match self {
            Self::Koda => "koda",
            Self::Etcd => "etcd",
            Self::EtcdQuick => "etcd-quick",
        }
    }

    pub fn start(self, dir: &Path, clients: u32) -> Result<Box<dyn Replicas>> {
        let dir = dir.join(self.name());
        match self {
            Self::Koda => {
                let members = koda::Members::start(&dir, clients)?;
                members.make_store()?;
                Ok(Box::new(members))
            }
            #[cfg(feature = "etcd")]
            _ => Ok(Box::new(etcd::Etcd::start(&dir, self == Self::EtcdQuick)?)),
            #[cfg(not(feature = "etcd"))]
            _ => anyhow::bail!("etcd's client is in a build with `--features etcd`, or `peers`"),
        }
    }
}

/// Tries until it works, or gives the last error when patience runs out.
pub fn eventually<T>(mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
    let began = Instant::now();
    loop {
        interrupt::check()?;
        match attempt() {
            Err(_) if began.elapsed() < PATIENCE => thread::sleep(POLL_EVERY),
            outcome => return outcome,
        }
    }
}

/// It is below those that the system gives to clients, so it stays free while its member restarts.
fn free_port() -> Result<u16> {
    let mut ports = (0..1000).map(|_| fastrand::u16(10_000..32_000));
    let is_free = |port: &u16| TcpListener::bind((Ipv4Addr::LOCALHOST, *port)).is_ok();
    ports.find(is_free).context("there is no free port on loopback")
}
