//! `koda-bench` with no arguments: the bank under each commit policy.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use koda_kernel::{CommitPolicy, Options};

use super::check;
use crate::engine::koda::{Activity, Koda};
use crate::folder;
use crate::output::{self, time, whole};
use crate::trial::{Load, Trial};
use crate::workload::{Case, Workload};

const CLIENTS: [u32; 3] = [1, 8, 64];
const EACH: Duration = Duration::from_secs(1);
const POLICIES: [(CommitPolicy, &str); 5] = [
    (CommitPolicy::eager(), "as soon as the disk is free"),
    (CommitPolicy::timer(Duration::from_micros(200)), "200us after its first commit arrives"),
    (CommitPolicy::count(8, Duration::from_millis(1)), "once it has 8 commits, or after 1ms"),
    (
        CommitPolicy::willing_to_wait(Duration::from_millis(2), Duration::ZERO),
        "just in time for each transaction to finish within 2ms",
    ),
    (CommitPolicy::adaptive(), "when waiting longer would cost more than it saves (the default)"),
];

pub fn execute() -> Result<()> {
    let folder = folder::temporary(Path::new("."))?;
    folder::warn_if_in_memory(folder.path());
    let koda = Koda::open(&Options::new(), folder.path())?;
    output::print(introduction(&koda.db.io_path()))?;

    let case = Case { workload: Workload::Tpcb, clients: CLIENTS[CLIENTS.len() - 1], scale: 1 };
    let mut trial = Trial::prepare(&koda, case)?;
    for clients in CLIENTS {
        let title = format!("{clients} client{}", if clients == 1 { "" } else { "s" });
        let header = [&title, "payments a second", "median wait", "99% within", "commits a write"];
        let mut table = output::table(&header, 1);
        for (policy, _) in POLICIES {
            output::progress(format_args!("running {title} under {policy}"));
            // So that no policy pays for writing out another's pages.
            koda.db.checkpoint()?;
            koda.db.set_commit_policy(policy);
            let before = koda.db.stats();
            let measured = trial.run(clients, Load::ClosedLoop, EACH)?;
            let group = Activity::between(before, koda.db.stats()).mean_group;
            table.add_row([
                policy.to_string(),
                whole(measured.tps),
                time(measured.p50_us),
                time(measured.p99_us),
                format!("{group:.1}"),
            ]);
        }
        output::print(format_args!("{}\n", table.trim_fmt()))?;
    }

    output::progress("checking the money");
    let books = trial.verify()?;
    koda.close()?;
    output::print(check::summary(&books))
}

fn introduction(io_path: &str) -> String {
    let policies = POLICIES.map(|(policy, when)| format!("  {policy:<12} {when}\n")).concat();
    format!(
        "A small bank (TPC-B) on the disk that holds this folder; I/O is {io_path}.\n\
         Each payment updates an account, a teller and the one branch, and is durable before\n\
         its client goes on. Commits that are ready together share one write to the disk.\n\
         The policy says when such a group is written:\n\n{policies}"
    )
}
