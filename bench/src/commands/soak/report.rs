//! The results of `koda-bench soak`.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use serde::Serialize;

use crate::driver::median;
use crate::output::{time, whole};

#[derive(Default, Serialize)]
pub struct Report {
    pub seed: u64,
    pub power_cut: bool,
    /// Those that passed their check.
    pub rounds: u32,
    pub kills: u32,
    /// Kills that came before the child had finished recovering.
    pub kills_in_recovery: u32,
    pub commits_acknowledged: u64,
    pub snapshots_checked: u64,
    /// The rounds that ran on each kind of I/O.
    pub io_paths: BTreeMap<String, u32>,
    pub most_redone_records: u64,
    pub undone_transactions: u64,
    pub reopen_median_seconds: Option<f64>,
    pub reopen_longest_seconds: Option<f64>,
    pub reopen_seconds: Vec<f64>,
    /// Every round passed its check.
    pub sound: bool,
}

impl Report {
    pub fn sum_up_reopens(&mut self) {
        let times = &self.reopen_seconds;
        self.reopen_median_seconds = (!times.is_empty()).then(|| median(times.clone()));
        self.reopen_longest_seconds = times.iter().copied().reduce(f64::max);
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { seed, rounds, kills, kills_in_recovery, .. } = self;
        let [commits, snapshots, redone, undone] = [
            self.commits_acknowledged,
            self.snapshots_checked,
            self.most_redone_records,
            self.undone_transactions,
        ]
        .map(|count| whole(count as f64));
        let paths: Vec<_> = self.io_paths.iter().map(|(path, n)| format!("{path} {n}")).collect();
        let label = if self.power_cut { "power cuts" } else { "kills" };
        writeln!(f, "soak, seed {seed}")?;
        writeln!(f, "  rounds        {rounds}")?;
        writeln!(f, "  {label:<13} {kills}, with {kills_in_recovery} during recovery")?;
        writeln!(f, "  I/O           {}", paths.join(", "))?;
        writeln!(f, "  acknowledged  {commits} commits")?;
        writeln!(f, "  snapshots     {snapshots} added up")?;
        writeln!(
            f,
            "  recovery      at most {redone} records redone; {undone} transactions undone"
        )?;
        if let Some(times) = self.reopen_median_seconds.zip(self.reopen_longest_seconds) {
            let [median, longest] = [times.0, times.1].map(|seconds| time(seconds * 1e6));
            writeln!(f, "  reopen        median {median}, longest {longest}")?;
        }
        write!(f, "  sound         {}", if self.sound { "yes" } else { "NO" })
    }
}
