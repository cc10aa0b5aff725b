//! Trying a request again, with exponential backoff and jitter.
//!
//! `object_store` can retry too, but it passes over S3's `RequestTimeout` and a listing that is cut
//! off, does not sign the request afresh, and cannot be cancelled.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use koda_kernel::Task;

use crate::failure::{Cause, Failure};

const FIRST_PAUSE: Duration = Duration::from_millis(100);
/// As in Amazon's own clients.
const MAX_PAUSE: Duration = Duration::from_secs(20);
/// Even with no patience there are this many tries, if they are quick.
const FEW_TRIES: u32 = 5;
const FEW_TRIES_WITHIN: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Contact {
    /// A store that has never answered is more likely misnamed than down.
    Untried,
    Made,
    /// The patience has run out once. Tidying up after that must not take as long again.
    Lost,
}

pub(crate) struct Retry {
    pub patience: Duration,
    pub task: Task,
    contact: Mutex<Contact>,
}

impl Retry {
    pub fn new() -> Self {
        let patience = Duration::from_secs(10 * 60);
        Self { patience, task: Task::new(), contact: Mutex::new(Contact::Untried) }
    }

    /// `request` must do no harm if it is carried out twice.
    pub fn run<T>(&self, request: impl Fn() -> Result<T, Failure>) -> Result<T, Failure> {
        let began = Instant::now();
        let mut pause = FIRST_PAUSE;
        let mut tries = 0;
        loop {
            tries += 1;
            let outcome = request();
            let mut contact = self.contact.lock().expect("nothing panics under this lock");
            match outcome.as_ref().err().map(|failure| failure.cause) {
                Some(Cause::Busy) if *contact == Contact::Untried => *contact = Contact::Made,
                Some(Cause::Busy | Cause::Silence) => {}
                _ => {
                    *contact = Contact::Made;
                    return outcome;
                }
            }
            let is_patient = *contact == Contact::Made && began.elapsed() < self.patience;
            if !is_patient && (tries >= FEW_TRIES || began.elapsed() >= FEW_TRIES_WITHIN) {
                *contact = Contact::Lost;
                return outcome;
            }
            drop(contact);
            if self.task.rest(pause.mul_f64(0.5 + fastrand::f64() / 2.0)).is_err() {
                return outcome;
            }
            pause = MAX_PAUSE.min(pause * 2);
        }
    }
}
