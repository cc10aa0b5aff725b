//! The resources that this process has used.

use anyhow::{Context, Result};
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

/// What the whole process has used, so an engine's background threads count too.
#[derive(Clone, Copy)]
pub struct Usage {
    pub cpu_us: u64,
    pub context_switches: u64,
}

impl Usage {
    pub fn now() -> Result<Self> {
        let usage = getrusage(UsageWho::RUSAGE_SELF).context("cannot read the processor time")?;
        let switches = usage.voluntary_context_switches() + usage.involuntary_context_switches();
        Ok(Self {
            cpu_us: (usage.user_time() + usage.system_time()).num_microseconds() as u64,
            context_switches: switches as u64,
        })
    }

    pub fn since(self, earlier: Self) -> Self {
        Self {
            cpu_us: self.cpu_us.saturating_sub(earlier.cpu_us),
            context_switches: self.context_switches.saturating_sub(earlier.context_switches),
        }
    }
}
