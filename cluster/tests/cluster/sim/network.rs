//! Connections that lose, delay and repeat messages, and links that are cut in either direction.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use fastrand::Rng;
use koda_cluster::internal::{Key, Link, Peer};
use tokio::sync::mpsc::error::{TryRecvError, TrySendError};
use tokio::sync::{mpsc, oneshot};

use super::World;

/// A wish to connect.
pub struct Call {
    pub key: Key,
    pub to: Peer,
    pub answer: oneshot::Sender<Link>,
}

/// One direction of a connection.
struct Pipe {
    route: (usize, usize),
    /// `None` once the sender has hung up.
    source: Option<mpsc::Receiver<Bytes>>,
    sink: mpsc::Sender<Bytes>,
    max_bytes: Arc<AtomicUsize>,
    /// With when each is due.
    in_flight: Vec<(Duration, Bytes)>,
    last_due: Duration,
}

pub struct Network {
    rng: Rng,
    pipes: Vec<Pipe>,
    calls: Vec<(usize, Call)>,
    /// Until when nothing gets from one machine to another. Messages wait, as in TCP.
    cuts: BTreeMap<(usize, usize), Duration>,
    /// One message in this many is lost, as many are late, and as many are repeated.
    pub mishaps: Option<u32>,
    pub least_delay: Duration,
    pub max_delay_millis: u64,
    is_idle: bool,
    pub longest_message: usize,
}

impl Network {
    pub fn new(rng: Rng) -> Self {
        let (pipes, calls, cuts) = Default::default();
        Self {
            rng,
            pipes,
            calls,
            cuts,
            mishaps: None,
            least_delay: Duration::ZERO,
            max_delay_millis: 3,
            is_idle: true,
            longest_message: 0,
        }
    }

    pub fn cut(&mut self, from: usize, to: usize, until: Duration) {
        self.cuts.insert((from, to), until);
    }

    pub fn heal(&mut self) {
        self.cuts.clear();
        self.mishaps = None;
        self.max_delay_millis = 3;
    }

    pub(super) fn is_idle(&self) -> bool {
        self.is_idle
    }

    /// Takes in what has been sent.
    pub(super) fn collect(&mut self, now: Duration) {
        for pipe in &mut self.pipes {
            while let Some(source) = &mut pipe.source {
                let message = match source.try_recv() {
                    Ok(message) => message,
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => {
                        pipe.source = None;
                        break;
                    }
                };
                self.is_idle = false;
                self.longest_message = self.longest_message.max(message.len());
                let delay = Duration::from_millis(self.rng.u64(..=self.max_delay_millis));
                pipe.last_due = pipe.last_due.max(now + self.least_delay + delay);
                let late = pipe.last_due + Duration::from_millis(self.rng.u64(..2000));
                match self.mishaps.map(|chances| self.rng.u32(..chances)) {
                    Some(0) => {}
                    Some(1) => pipe.in_flight.push((late, message)),
                    Some(2) => {
                        pipe.in_flight.extend([(pipe.last_due, message.clone()), (late, message)])
                    }
                    _ => pipe.in_flight.push((pipe.last_due, message)),
                }
            }
        }
    }

    /// Delivers what is due, and connects those who have called.
    pub(super) fn carry(&mut self, world: &World) {
        let now = world.now();
        self.cuts.retain(|_, until| *until > now);
        self.is_idle = true;
        self.pipes.retain_mut(|pipe| {
            if self.cuts.contains_key(&pipe.route) {
                return !pipe.sink.is_closed() || pipe.source.is_some();
            }
            while let Some(place) = pipe.in_flight.iter().position(|&(due, _)| due <= now) {
                let message = pipe.in_flight[place].1.clone();
                if message.len() > pipe.max_bytes.load(SeqCst) {
                    return false;
                }
                match pipe.sink.try_send(message) {
                    Ok(()) => drop(pipe.in_flight.remove(place)),
                    Err(TrySendError::Full(_)) => break,
                    Err(TrySendError::Closed(_)) => return false,
                }
                self.is_idle = false;
            }
            self.is_idle &=
                pipe.in_flight.iter().all(|&(due, _)| due > now + Duration::from_millis(10));
            !pipe.sink.is_closed() && (pipe.source.is_some() || !pipe.in_flight.is_empty())
        });
        for machine in world.machines() {
            self.calls.extend(machine.take_calls().into_iter().map(|call| (machine.number, call)));
        }
        for (from, call) in std::mem::take(&mut self.calls) {
            let waiting = self.connect(world, from, call);
            self.calls.extend(waiting.map(|call| (from, call)));
        }
    }

    /// Gives the call back if it has to wait. Dropping it refuses it.
    fn connect(&mut self, world: &World, from: usize, call: Call) -> Option<Call> {
        let callee =
            world.machines().into_iter().find(|machine| machine.address() == call.to.address)?;
        let to = callee.number;
        let is_cut = self.cuts.contains_key(&(from, to)) || self.cuts.contains_key(&(to, from));
        if is_cut || callee.is_paused(world) {
            return (!call.answer.is_closed()).then_some(call);
        }
        let node = callee.node().filter(|node| node.own_address().1.public == call.to.key)?;
        let mut pipe = |route| {
            let (outgoing, source) = mpsc::channel(16);
            let (sink, incoming) = mpsc::channel(16);
            let max_bytes = Arc::new(AtomicUsize::new(1 << 10));
            let source = Some(source);
            let limit = max_bytes.clone();
            let (in_flight, last_due) = Default::default();
            self.pipes.push(Pipe { route, source, sink, max_bytes, in_flight, last_due });
            (outgoing, incoming, limit)
        };
        let (there, back) = (pipe((from, to)), pipe((to, from)));
        let served =
            Link { outgoing: back.0, incoming: there.1, key: call.key, max_bytes: there.2 };
        drop(callee.spawn(node.serve(served, || {})));
        let _ = call.answer.send(Link {
            outgoing: there.0,
            incoming: back.1,
            key: call.to.key,
            max_bytes: back.2,
        });
        self.is_idle = false;
        None
    }
}
