//! A policy at work: a pure state machine over arrivals, completions and a clock.
//!
//! A moment is the time since the journal was opened.

use std::time::Duration;

use super::adaptive::Returns;
use super::device::Device;
use super::{CommitPolicy, Patience, Rule};

/// How long a group is held while each of its commits has a backlog behind it.
const BACKLOG_HOLD: Duration = Duration::from_micros(400);

/// The most groups that a cluster has in flight (N1).
const MAX_PROPOSALS: usize = 4;

/// What the open group should do now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    Write,
    /// Ask again at this later moment, or at the next arrival.
    WaitUntil(Duration),
    /// Ask again when a write ends.
    WaitForDevice,
}

/// Who would write the group.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leader {
    Committer,
    Flusher,
    /// Anyone, since the group is only sent off to a cluster.
    Proposer,
}

/// What a decision depends on, beside the pacer's own history.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Situation {
    pub leader: Leader,
    pub writes_in_flight: usize,
    /// The group is to wait for nothing but the device.
    pub urgent: bool,
    /// Threads whose commits have been acknowledged, and who have yet to get a processor.
    pub unscheduled: u32,
    /// Transactions that are under way.
    pub siblings: u32,
}

/// The commits in the open group.
#[derive(Clone, Copy, Debug)]
struct Members {
    count: u32,
    first_arrival: Duration,
    /// When the first budget runs out.
    due: Duration,
}

#[derive(Debug)]
pub(crate) struct Pacer {
    rule: Rule,
    members: Option<Members>,
    device: Device,
    returns: Returns,
}

impl Pacer {
    pub fn new(policy: CommitPolicy) -> Self {
        Self {
            rule: policy.0,
            members: None,
            device: Device::default(),
            returns: Returns::default(),
        }
    }

    pub fn policy(&self) -> CommitPolicy {
        CommitPolicy(self.rule)
    }

    pub fn set_policy(&mut self, policy: CommitPolicy) {
        self.rule = policy.0;
        // Their budgets came from the old policy, which must not hold them any longer.
        if let Some(members) = &mut self.members {
            members.due = members.first_arrival;
        }
    }

    /// A commit has joined the open group. Its work began `age` ago.
    #[inline]
    pub fn arrive(&mut self, now: Duration, age: Duration, patience: Patience) {
        let due = match self.rule {
            Rule::WillingToWait { budget, floor } => {
                now.saturating_add(patience.budget.unwrap_or(budget).max(floor).saturating_sub(age))
            }
            Rule::Adaptive if patience.has_backlog => now + BACKLOG_HOLD,
            Rule::Adaptive => Duration::ZERO,
            _ => now,
        };
        let members = self.members.get_or_insert(Members { count: 0, first_arrival: now, due });
        members.count += 1;
        members.due = members.due.min(due);
        self.returns.arrive(now, self.device.write_time());
    }

    /// The open group is being taken to be written. Returns how many commits it holds.
    pub fn start_write(&mut self, now: Duration) -> u32 {
        self.device.start(now);
        self.returns.start_write(now);
        self.members.take().map_or(0, |members| members.count)
    }

    /// A write has ended, after `took`.
    pub fn wrote(&mut self, took: Duration, overlapped: bool) {
        self.device.finish(took, overlapped);
    }

    /// This many commits have been acknowledged.
    pub fn release(&mut self, now: Duration, commits: u32) {
        self.returns.release(now, commits, self.device.write_time());
    }

    /// When the flusher may start another write beside those in flight, if at all.
    pub fn next_overlap(&self, writes_in_flight: usize) -> Option<Duration> {
        self.device
            .second_write_at()
            .filter(|_| writes_in_flight == 1 && self.rule == Rule::Adaptive)
    }

    pub fn decide(&self, now: Duration, situation: Situation) -> Decision {
        let Situation { leader, writes_in_flight, urgent, unscheduled, siblings } = situation;
        let members = self.members.filter(|_| !urgent);
        if writes_in_flight > 0 {
            let overlap = match leader {
                Leader::Committer => None,
                Leader::Flusher => self.next_overlap(writes_in_flight),
                Leader::Proposer if writes_in_flight >= MAX_PROPOSALS => None,
                Leader::Proposer if urgent || self.rule == Rule::Eager => return Decision::Write,
                Leader::Proposer => self.next_overlap(1),
            };
            return match overlap.map(|due| members.map_or(due, |members| due.max(members.due))) {
                Some(due) if due <= now => Decision::Write,
                Some(due) => Decision::WaitUntil(due),
                None => Decision::WaitForDevice,
            };
        }
        let Some(members) = members else { return Decision::Write };
        let due = match self.rule {
            Rule::Eager => now,
            Rule::Count(enough, _) if members.count >= enough => now,
            Rule::Timer(delay) | Rule::Count(_, delay) => {
                members.first_arrival.saturating_add(delay)
            }
            Rule::WillingToWait { .. } => members.due.saturating_sub(self.device.write_time()),
            Rule::Adaptive => {
                let write_time = self.device.write_time();
                self.returns
                    .wait_until(members.count, unscheduled, siblings, write_time)
                    .max(members.due)
            }
        };
        if due <= now { Decision::Write } else { Decision::WaitUntil(due) }
    }
}

#[cfg(test)]
mod tests {
    use super::Decision::{WaitForDevice, WaitUntil, Write};
    use super::Leader::{Committer, Flusher};
    use super::*;

    const IDLE: Situation = Situation {
        leader: Committer,
        writes_in_flight: 0,
        urgent: false,
        unscheduled: 0,
        siblings: 0,
    };

    fn flusher_with(writes_in_flight: usize) -> Situation {
        Situation { leader: Flusher, writes_in_flight, ..IDLE }
    }

    const fn us(micros: u64) -> Duration {
        Duration::from_micros(micros)
    }

    fn with_arrivals(policy: &str, moments: &[u64]) -> Pacer {
        let mut pacer = Pacer::new(policy.parse().unwrap());
        moments.iter().for_each(|&at| pacer.arrive(us(at), Duration::ZERO, Patience::new()));
        pacer
    }

    #[test]
    fn eager_waits_only_for_the_device() {
        let pacer = with_arrivals("eager", &[10]);
        assert_eq!(pacer.decide(us(10), IDLE), Write);
        assert_eq!(pacer.decide(us(10), Situation { writes_in_flight: 1, ..IDLE }), WaitForDevice);
    }

    #[test]
    fn a_cluster_has_up_to_four_groups_in_flight() {
        let pacer = with_arrivals("eager", &[10]);
        let decide = |writes_in_flight| {
            pacer.decide(us(10), Situation { leader: Leader::Proposer, writes_in_flight, ..IDLE })
        };
        assert_eq!([3, 4].map(decide), [Write, WaitForDevice]);
    }

    #[test]
    fn a_timer_runs_from_the_first_arrival() {
        let pacer = with_arrivals("timer:100us", &[10, 90]);
        assert_eq!(pacer.decide(us(90), IDLE), WaitUntil(us(110)));
        assert_eq!(pacer.decide(us(90), Situation { urgent: true, ..IDLE }), Write);
        assert_eq!(pacer.decide(us(110), IDLE), Write);
    }

    #[test]
    fn count_writes_when_full_or_late() {
        let mut pacer = with_arrivals("count:3:100us", &[10, 20]);
        assert_eq!(pacer.decide(us(20), IDLE), WaitUntil(us(110)));
        assert_eq!(pacer.decide(us(110), IDLE), Write);
        pacer.arrive(us(30), Duration::ZERO, Patience::new());
        assert_eq!(pacer.decide(us(30), IDLE), Write);
        assert_eq!(pacer.start_write(us(30)), 3);
        pacer.arrive(us(40), Duration::ZERO, Patience::new());
        assert_eq!(pacer.decide(us(40), IDLE), WaitUntil(us(140)));
    }

    #[test]
    fn willing_to_wait_spends_the_tightest_budget_less_age_and_write_time() {
        let mut pacer = with_arrivals("wtw:1000us:300us", &[]);
        pacer.wrote(us(100), false);
        pacer.arrive(us(5000), us(200), Patience::new());
        assert_eq!(pacer.decide(us(5000), IDLE), WaitUntil(us(5700)));
        pacer.arrive(us(5010), us(0), Patience::new().budget(us(9000)));
        assert_eq!(pacer.decide(us(5010), IDLE), WaitUntil(us(5700)));
        pacer.arrive(us(5020), us(0), Patience::new().budget(us(1)));
        assert_eq!(pacer.decide(us(5020), IDLE), WaitUntil(us(5220)), "the floor");
        pacer.arrive(us(5030), us(2000), Patience::new());
        assert_eq!(pacer.decide(us(5030), IDLE), Write, "already over budget");
    }

    /// Runs clients that each commit `think` after their last acknowledgement, on a device that
    /// takes 150 µs for a write. Returns the commits done in 100 ms, and how long the device
    /// stood idle while someone waited.
    fn closed_loop(policy: &str, thinks: &[u64]) -> (u32, u64) {
        let mut pacer = with_arrivals(policy, &[]);
        let mut arrivals: Vec<_> = thinks.iter().map(|&think| Some(think)).collect();
        let mut waiting = Vec::new();
        let mut writing = Vec::<usize>::new();
        let mut ends = None;
        let mut commits = 0;
        let mut idle = 0;
        for now in 0..100_000 {
            if ends.take_if(|at| *at == now).is_some() {
                pacer.wrote(us(150), false);
                pacer.release(us(now), writing.len() as u32);
                commits += writing.len() as u32;
                writing.drain(..).for_each(|client| arrivals[client] = Some(now + thinks[client]));
            }
            for (client, arrival) in arrivals.iter_mut().enumerate() {
                if arrival.take_if(|at| *at == now).is_some() {
                    pacer.arrive(us(now), Duration::ZERO, Patience::new());
                    waiting.push(client);
                }
            }
            if !waiting.is_empty() && ends.is_none() {
                if pacer.decide(us(now), IDLE) == Write {
                    pacer.start_write(us(now));
                    writing = std::mem::take(&mut waiting);
                    ends = Some(now + 150);
                } else {
                    idle += 1;
                }
            }
        }
        (commits, idle)
    }

    #[test]
    fn adaptive_joins_the_two_groups_that_take_turns_under_eager() {
        let thinks = [5, 10, 15, 20, 25, 30, 35, 40];
        let eager = closed_loop("eager", &thinks);
        let adaptive = closed_loop("adaptive", &thinks);
        assert!(adaptive.0 > eager.0 * 3 / 2, "{adaptive:?} against {eager:?}");
    }

    #[test]
    fn adaptive_holds_a_group_only_while_each_commit_has_a_backlog_behind_it() {
        let mut pacer = with_arrivals("adaptive", &[]);
        [10, 20]
            .map(us)
            .into_iter()
            .for_each(|at| pacer.arrive(at, us(0), Patience::new().before_backlog()));
        assert_eq!(pacer.decide(us(20), IDLE), WaitUntil(us(10) + BACKLOG_HOLD));
        assert_eq!(pacer.decide(us(20), Situation { urgent: true, ..IDLE }), Write);
        pacer.arrive(us(30), us(0), Patience::new());
        assert_eq!(pacer.decide(us(30), IDLE), Write);
    }

    #[test]
    fn adaptive_never_waits_with_one_client_or_sparse_arrivals() {
        assert_eq!(closed_loop("adaptive", &[5]).1, 0);
        assert_eq!(closed_loop("adaptive", &[3000]).1, 0);
        assert_eq!(closed_loop("adaptive", &[2000, 3100, 4700, 5300]).1, 0);
    }

    #[test]
    fn adaptive_does_not_hold_a_busy_client_for_an_occasional_one() {
        let thinks = [5, 1000];
        let eager = closed_loop("eager", &thinks);
        let adaptive = closed_loop("adaptive", &thinks);
        assert!(adaptive.0 * 100 > eager.0 * 95, "{adaptive:?} against {eager:?}");
    }

    #[test]
    fn adaptive_holds_a_group_while_woken_threads_queue_for_the_processors() {
        let mut pacer = with_arrivals("adaptive", &[]);
        pacer.wrote(us(150), false);
        pacer.release(us(0), 1);
        pacer.arrive(us(10), Duration::ZERO, Patience::new());
        pacer.release(us(1000), 500);
        (1..=50).for_each(|arrival| {
            pacer.arrive(us(1000 + 10 * arrival), Duration::ZERO, Patience::new())
        });
        let decide = |now, unscheduled| pacer.decide(us(now), Situation { unscheduled, ..IDLE });
        assert_eq!(decide(1500, 450), WaitUntil(us(11_000)));
        assert_eq!(decide(1500, 0), Write, "they have run, and have gone elsewhere");
        let blocked = Situation { siblings: 450, ..IDLE };
        assert_eq!(pacer.decide(us(1500), blocked), WaitUntil(us(11_000)), "they wait for locks");
        assert_eq!(decide(11_010, 1_000_000), Write, "the deadline");
    }

    #[test]
    fn adaptive_writes_a_large_group_while_the_last_clients_keep_the_processors_busy() {
        // Each client takes 10 µs to come back, and a write takes 150 µs.
        let group_of = |clients: u32| {
            let mut pacer = with_arrivals("adaptive", &[]);
            pacer.wrote(us(150), false);
            // One round teaches it their pace.
            pacer.release(us(0), clients);
            (1..=clients).for_each(|arrived| {
                pacer.arrive(us(10) * arrived, Duration::ZERO, Patience::new())
            });
            let released = us(10) * clients + us(150);
            pacer.start_write(us(10) * clients);
            pacer.release(released, clients);
            (1..=clients).find(|&arrived| {
                let now = released + us(10) * arrived;
                pacer.arrive(now, Duration::ZERO, Patience::new());
                pacer.decide(now, Situation { unscheduled: clients - arrived, ..IDLE }) == Write
            })
        };
        assert_eq!([8, 24, 64, 100].map(group_of), [8, 24, 50, 86].map(Some));
    }

    #[test]
    fn adaptive_overlaps_writes_only_on_a_device_that_takes_them_side_by_side() {
        for (overlapped_takes, expected) in [(210, 90..100), (300, 1..10)] {
            let mut pacer = with_arrivals("adaptive", &[]);
            let mut overlaps = 0;
            pacer.wrote(us(200), false);
            for start in (0..100).map(|round| round * 1000) {
                pacer.start_write(us(start));
                pacer.arrive(us(start + 10), Duration::ZERO, Patience::new());
                assert_ne!(pacer.decide(us(start + 10), flusher_with(1)), Write);
                assert_eq!(pacer.decide(us(start + 100), flusher_with(2)), WaitForDevice);
                if pacer.decide(us(start + 100), flusher_with(1)) == Write {
                    pacer.wrote(us(overlapped_takes), true);
                    overlaps += 1;
                }
            }
            assert!(expected.contains(&overlaps), "{overlaps}");
        }
    }
}
