//! A participant that lets a test act before and after each step of the protocol.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

use koda_coordinator::{Answer, Participant};
use koda_kernel::{Decision, Error, ErrorKind, Result};

/// It is told the name of the step, and whether that has been done.
type Hook = Arc<dyn Fn(&str, bool) -> Result<()> + Send + Sync>;

pub struct Wired<P>(pub P, pub Hook);

/// As if the coordinator's process died at this point, counting from 0: nothing more gets through.
pub fn death_at(point: u32) -> (Hook, impl Fn() -> bool) {
    let passed = Arc::new(AtomicU32::new(0));
    let counter = passed.clone();
    let hook = move |_: &str, _| match counter.fetch_add(1, SeqCst) < point {
        true => Ok(()),
        false => Err(Error::new(ErrorKind::Io, "the coordinator is dead")),
    };
    (Arc::new(hook), move || passed.load(SeqCst) > point)
}

impl<P> Wired<P> {
    fn step<T>(&self, name: &str, step: impl FnOnce() -> Result<T>) -> Result<T> {
        self.1(name, false)?;
        let outcome = step();
        self.1(name, true).and(outcome)
    }
}

impl<P: Participant> Participant for Wired<P> {
    type Branch = P::Branch;

    fn identity(&self) -> Result<String> {
        self.0.identity()
    }

    fn begin(&self) -> Result<P::Branch> {
        self.0.begin()
    }

    fn has_written(&self, branch: &mut P::Branch) -> Result<bool> {
        self.step("ask", || self.0.has_written(branch))
    }

    fn commit(&self, branch: P::Branch) -> Result<()> {
        self.step("commit", || self.0.commit(branch))
    }

    fn prepare(&self, branch: P::Branch, id: &str) -> Result<()> {
        self.step("prepare", || self.0.prepare(branch, id))
    }

    fn in_doubt(&self) -> Result<Vec<String>> {
        self.0.in_doubt()
    }

    fn decide(&self, id: &str, decision: Decision) -> Result<Answer> {
        self.step("decide", || self.0.decide(id, decision))
    }
}
