//! Whole clusters in one thread, on simulated disks, a simulated network and paused clocks. A seed
//! decides everything.
//!
//! The kernel's calls block. So a call that waits for the cluster takes the next [step](World::step)
//! of the world itself, from inside its wait, and that step may start a call on another machine. A
//! machine with a call on the stack is *busy*, and gets no other until that has returned.

mod clients;
mod damage;
mod faults;
mod history;
mod logging;
mod machine;
mod network;
mod operator;
mod readers;

use std::cell::{Cell, RefCell};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::{Rc, Weak};
use std::time::Duration;

use fastrand::Rng;
use koda_cluster::internal::Settings;
use koda_kernel::{CommitPolicy, Database, Options, Role};

pub use clients::{Clients, contents};
pub use damage::Damage;
pub use faults::Faults;
pub use machine::{Crash, Machine, PATH};
use network::Network;
pub use operator::Operator;
pub use readers::Readers;

thread_local! {
    static WORLD: RefCell<Weak<World>> = const { RefCell::new(Weak::new()) };
}

fn current() -> Option<Rc<World>> {
    WORLD.with_borrow(Weak::upgrade)
}

/// Takes a step of this thread's world, for a call that waits.
fn step_current() {
    let world = current().expect("nothing waits once the world has ended");
    koda_buffer::as_another_thread(|| world.step());
}

/// One that does something at some steps, such as a client or a fault.
pub trait Actor {
    fn act(&self, world: &World);
}

pub struct World {
    pub rng: RefCell<Rng>,
    pub network: RefCell<Network>,
    machines: RefCell<Vec<Rc<Machine>>>,
    actors: RefCell<Vec<Rc<dyn Actor>>>,
    now: Cell<Duration>,
    /// Past this, the run is taken to be stuck.
    deadline: Cell<Duration>,
    trace: RefCell<DefaultHasher>,
    is_verbose: bool,
    pub settings: Settings,
    pub options: RefCell<Options>,
}

impl World {
    /// Sizes are tiny, so that checkpoints, snapshots and purges come all the time.
    pub fn new(seed: u64) -> Rc<Self> {
        fastrand::seed(seed);
        let mut rng = Rng::with_seed(seed);
        let settings = Settings {
            snapshot_bytes: 64 << rng.u32(9..13),
            max_lag_bytes: 64 << rng.u32(11..15),
            cache_bytes: 64 << rng.u32(8..14),
            max_backlog_bytes: 64 << rng.u32(10..15),
            queued_pieces: 1 << 20,
        };
        let options = Options::new()
            .threads(false)
            .commit_policy(CommitPolicy::eager())
            .lock_timeout(Duration::ZERO)
            .cache_bytes(256 << rng.u32(10..13))
            .max_redo_bytes(256 << 10);
        let world = Rc::new(Self {
            network: RefCell::new(Network::new(rng.fork())),
            rng: RefCell::new(rng),
            machines: RefCell::default(),
            actors: RefCell::default(),
            now: Cell::default(),
            deadline: Cell::new(Duration::from_secs(120)),
            trace: RefCell::default(),
            is_verbose: std::env::var_os("KODA_TRACE").is_some(),
            settings,
            options: RefCell::new(options),
        });
        WORLD.set(Rc::downgrade(&world));
        if world.is_verbose {
            logging::show();
        }
        world
    }

    /// A world with a cluster of `count` voters, and a leader.
    pub fn with_cluster(seed: u64, count: usize) -> Rc<Self> {
        let world = Self::new(seed);
        world.add_machine().found(&world);
        let operator = Operator::default();
        for _ in 1..count {
            operator.grow(&world);
            world.run_until("a member has joined", || operator.advance(&world));
        }
        world.await_leader();
        world
    }

    pub fn now(&self) -> Duration {
        self.now.get()
    }

    pub fn one_in(&self, chances: u32) -> bool {
        self.rng.borrow_mut().u32(..chances) == 0
    }

    pub fn pick<T>(&self, items: impl IntoIterator<Item = T>) -> Option<T> {
        self.rng.borrow_mut().choice(Vec::from_iter(items))
    }

    pub fn millis(&self, range: std::ops::Range<u64>) -> Duration {
        Duration::from_millis(self.rng.borrow_mut().u64(range))
    }

    /// Notes an event, for [`World::digest`]. `KODA_TRACE=1` prints it.
    pub fn note(&self, event: impl std::fmt::Display) {
        let line = format!("{:>9.3} {event}", self.now().as_secs_f64());
        line.hash(&mut *self.trace.borrow_mut());
        if self.is_verbose {
            eprintln!("{line}");
        }
    }

    /// Sums up all that has happened, and when.
    pub fn digest(&self) -> u64 {
        self.trace.borrow().finish()
    }

    pub fn add_machine(&self) -> Rc<Machine> {
        let number = self.machines.borrow().len();
        let machine = Rc::new(Machine::new(number, self.rng.borrow_mut().u64(..)));
        self.machines.borrow_mut().push(machine.clone());
        machine
    }

    pub fn machine(&self, number: usize) -> Rc<Machine> {
        self.machines.borrow()[number].clone()
    }

    /// Those that have not been scrapped.
    pub fn machines(&self) -> Vec<Rc<Machine>> {
        self.machines
            .borrow()
            .iter()
            .filter(|machine| !machine.is_scrapped.get())
            .cloned()
            .collect()
    }

    /// Those whose kernels take themselves for the leader.
    pub fn leaders(&self) -> Vec<(Rc<Machine>, Database)> {
        let leading = |machine: Rc<Machine>| {
            let db = machine.database().filter(|db| db.role() == Role::Leader)?;
            Some((machine, db))
        };
        self.machines().into_iter().filter_map(leading).collect()
    }

    pub fn await_leader(&self) -> (Rc<Machine>, Database) {
        self.run_until("one member leads", || self.leaders().len() == 1);
        self.leaders().remove(0)
    }

    pub fn set_actors(&self, actors: Vec<Rc<dyn Actor>>) {
        *self.actors.borrow_mut() = actors;
    }

    pub fn run_for(&self, time: Duration) {
        let end = self.now() + time;
        self.deadline.set(end + Duration::from_secs(120));
        while self.now() < end {
            self.step();
        }
    }

    pub fn run_until(&self, what: &str, mut is_done: impl FnMut() -> bool) {
        let end = self.now() + Duration::from_secs(120);
        self.deadline.set(end + Duration::from_secs(120));
        while !is_done() {
            assert!(self.now() < end, "two minutes were not enough until {what}");
            self.step();
        }
    }

    /// Lets a little time pass. No borrow is held across a call that may come back here.
    pub fn step(&self) {
        assert!(self.now() < self.deadline.get(), "a call never returns");
        let machines = self.machines();
        let is_hurried = !self.network.borrow().is_idle() || machines.iter().any(|m| m.has_jobs());
        self.now.set(self.now() + Duration::from_millis(if is_hurried { 2 } else { 10 }));
        self.network.borrow_mut().carry(self);
        for machine in &machines {
            machine.run_tasks(self);
        }
        self.network.borrow_mut().collect(self.now());
        for machine in &machines {
            machine.run_jobs(self);
        }
        let actors = self.actors.borrow().clone();
        actors.iter().for_each(|actor| actor.act(self));
    }
}

impl Drop for World {
    fn drop(&mut self) {
        let machines = self.machines.take();
        machines.iter().for_each(|machine| machine.crash(self, Crash::Kill));
    }
}
