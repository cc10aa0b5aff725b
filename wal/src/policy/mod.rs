//! When to write a group.

mod adaptive;
mod average;
mod device;
mod pacer;
mod text;

use std::time::{Duration, Instant};

pub(crate) use pacer::{Decision, Leader, Pacer, Situation};

/// Decides when a group of commits is written. Every policy has a deadline, so a lone commit
/// always finishes, and none affects durability.
///
/// As text, a policy is `eager`, `timer:T`, `count:N:T`, `wtw:T`, `wtw:T:FLOOR` or `adaptive`,
/// where each time has a unit:
///
/// ```
/// # use {koda_wal::CommitPolicy, std::time::Duration};
/// let policy: CommitPolicy = "count:8:200us".parse()?;
/// assert_eq!(policy, CommitPolicy::count(8, Duration::from_micros(200)));
/// # Ok::<(), koda_wal::Error>(())
/// ```
///
/// Other text fails with [`InvalidInput`](crate::ErrorKind::InvalidInput).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct CommitPolicy(Rule);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Rule {
    Eager,
    Timer(Duration),
    Count(u32, Duration),
    WillingToWait {
        budget: Duration,
        floor: Duration,
    },
    #[default]
    Adaptive,
}

impl CommitPolicy {
    /// Writes whenever the device is free.
    pub const fn eager() -> Self {
        Self(Rule::Eager)
    }

    /// Writes once `delay` has passed since the group's first commit arrived.
    pub const fn timer(delay: Duration) -> Self {
        Self(Rule::Timer(delay))
    }

    /// Writes once `commits` have arrived, or `delay` has passed since the first did.
    pub const fn count(commits: u32, delay: Duration) -> Self {
        Self(Rule::Count(commits, delay))
    }

    /// Writes when some member's budget runs out: that is its budget, less its age, less the
    /// time that a write takes. A commit has `budget` unless its [`Patience`] sets another, and
    /// never less than `floor`.
    pub const fn willing_to_wait(budget: Duration, floor: Duration) -> Self {
        Self(Rule::WillingToWait { budget, floor })
    }

    /// Waits only while that is expected to save more time than it costs. It learns how long a
    /// write takes, and how soon the clients that a write releases come back. This is the
    /// default.
    pub const fn adaptive() -> Self {
        Self(Rule::Adaptive)
    }
}

/// What one commit tells the policy. Only [`CommitPolicy::willing_to_wait`] heeds its budget.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Patience {
    began: Option<Instant>,
    pub(crate) budget: Option<Duration>,
    pub(crate) siblings: u32,
    pub(crate) has_backlog: bool,
}

impl Patience {
    /// The policy's own budget, counted from the moment of the commit.
    pub fn new() -> Self {
        Self::default()
    }

    /// Counts the budget from when the work began.
    pub fn since(mut self, began: Instant) -> Self {
        self.began = Some(began);
        self
    }

    /// Uses this budget in place of the policy's.
    pub fn budget(mut self, budget: Duration) -> Self {
        self.budget = Some(budget);
        self
    }

    /// How many other transactions are under way, and so may commit soon. Only
    /// [`CommitPolicy::adaptive`] heeds it.
    pub fn siblings(self, count: u32) -> Self {
        Self { siblings: count, ..self }
    }

    /// Says that much more work is queued behind it, so that the processors are the limit, and
    /// fewer writes would spare them. Only [`CommitPolicy::adaptive`] heeds it.
    pub fn before_backlog(self) -> Self {
        Self { has_backlog: true, ..self }
    }

    pub(crate) fn age(&self, now: Instant) -> Duration {
        self.began.map_or(Duration::ZERO, |began| now.saturating_duration_since(began))
    }
}
