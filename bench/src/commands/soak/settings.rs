//! The kernel's settings for one open.

use std::fmt::{self, Display};
use std::sync::Arc;

use anyhow::Result;
use bytesize::ByteSize;
use fastrand::Rng;
use koda_disk::{IoPath, OsDisk};
use koda_kernel::Options;
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub enum Settings {
    Defaults,
    Chosen { policy: String, cache_bytes: u64, redo_bytes: u64, direct: bool, ring: bool },
}

impl Settings {
    pub fn random(random: &mut Rng) -> Self {
        let micros = random.u32(50..2000);
        let policy = match random.u8(..6) {
            0 => "eager".into(),
            1 => format!("timer:{micros}us"),
            2 => format!("count:{}:{micros}us", random.u8(2..16)),
            3 => format!("wtw:{micros}us"),
            _ => "adaptive".into(),
        };
        // From the least that the kernel takes. The tuned I/O path comes up most often.
        Self::Chosen {
            policy,
            cache_bytes: 128 << 10 << random.u8(..10),
            redo_bytes: 256 << 10 << random.u8(..10),
            direct: random.u8(..3) > 0,
            ring: random.u8(..3) > 0,
        }
    }

    /// They never make a database, so that one that has vanished is noticed.
    pub fn options(&self) -> Result<Options> {
        let options = Options::new().create(false);
        Ok(match *self {
            Self::Defaults => options,
            Self::Chosen { ref policy, cache_bytes, redo_bytes, direct, ring } => options
                .commit_policy(policy.parse()?)
                .cache_bytes(cache_bytes)
                .max_redo_bytes(redo_bytes)
                .disk(Arc::new(OsDisk::limited_to(IoPath { direct, ring }))),
        })
    }
}

impl Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Defaults => f.write_str("the defaults"),
            Self::Chosen { ref policy, cache_bytes, redo_bytes, direct, ring } => {
                let [cache, redo] = [cache_bytes, redo_bytes].map(ByteSize);
                write!(f, "{policy}, cache {cache}, redo {redo}, {}", IoPath { direct, ring })
            }
        }
    }
}
