//! One machine: a disk, and a process that may be running, paused or gone.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, SystemTime};

use futures_util::future::BoxFuture;
use koda_cluster::internal::{
    self, Host, Job, KeyPair, Lane, Link, Node, Order, Outcome, Peer, Settings,
};
use koda_cluster::{MemberId, Ticket};
use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, Options, Result};
use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::oneshot;

use super::World;
use super::network::Call;

pub const PATH: &str = "/db";

#[derive(Clone, Copy, Debug)]
pub enum Crash {
    /// What was not synced may be lost or torn.
    PowerCut,
    Kill,
}

struct SimHost {
    runtime: Handle,
    settings: Settings,
    lanes: Mutex<[VecDeque<Job>; Lane::ALL.len()]>,
    calls: Mutex<Vec<Call>>,
    unix_millis: AtomicU64,
    is_dead: AtomicBool,
}

impl Host for SimHost {
    fn spawn(&self, task: BoxFuture<'static, ()>) {
        self.runtime.spawn(task);
    }

    fn run(&self, lane: Lane, job: Job) {
        if !self.is_dead.load(SeqCst) {
            self.lanes.lock()[lane as usize].push_back(job);
        }
    }

    fn connect(&self, own: &KeyPair, peer: &Peer) -> BoxFuture<'static, io::Result<Link>> {
        let (answer, answered) = oneshot::channel();
        self.calls.lock().push(Call { key: own.public, to: peer.clone(), answer });
        Box::pin(async { answered.await.map_err(|_| io::ErrorKind::ConnectionRefused.into()) })
    }

    fn now(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_millis(self.unix_millis.load(SeqCst))
    }

    fn uptime(&self) -> Duration {
        super::current().map_or(Duration::MAX, |world| world.now())
    }

    fn settings(&self) -> Settings {
        self.settings
    }

    fn stand_in_for_sleep(&self) -> bool {
        super::step_current();
        true
    }
}

struct Process {
    runtime: Runtime,
    host: Arc<SimHost>,
    node: Option<Arc<Node>>,
    /// How far its clock has come.
    ran_to: Duration,
}

pub struct Machine {
    pub number: usize,
    pub disk: RefCell<SimDisk>,
    process: RefCell<Option<Process>>,
    /// It has one once it has joined.
    pub id: Cell<Option<MemberId>>,
    pub paused_until: Cell<Duration>,
    /// Added to its time of day.
    pub clock_offset: Cell<Duration>,
    /// Whether each lane has a job on the stack. The kernel's stands for users' calls too.
    busy: [Cell<bool>; Lane::ALL.len()],
    pub is_scrapped: Cell<bool>,
}

impl Machine {
    pub fn new(number: usize, seed: u64) -> Self {
        Self {
            number,
            disk: RefCell::new(SimDisk::new(seed)),
            process: RefCell::default(),
            id: Cell::default(),
            paused_until: Cell::default(),
            clock_offset: Cell::default(),
            busy: Default::default(),
            is_scrapped: Cell::default(),
        }
    }

    pub fn address(&self) -> String {
        format!("machine{}:7400", self.number)
    }

    pub fn options(&self, world: &World) -> Options {
        world.options.borrow().clone().disk(Arc::new(self.disk.borrow().clone()))
    }

    pub fn node(&self) -> Option<Arc<Node>> {
        self.process.borrow().as_ref()?.node.clone()
    }

    pub fn database(&self) -> Option<Database> {
        self.node()?.replica().map(|replica| replica.database().clone())
    }

    /// Where its journal ends.
    pub fn end(&self) -> Option<u64> {
        self.node()?.replica().map(|replica| replica.committed_to().lsn.get())
    }

    pub fn is_up(&self) -> bool {
        self.process.borrow().is_some()
    }

    pub fn is_paused(&self, world: &World) -> bool {
        self.paused_until.get() > world.now()
    }

    pub fn is_busy(&self) -> bool {
        self.busy[Lane::Kernel as usize].get()
    }

    /// Runs `call`, which may wait, as one of this machine's threads.
    pub fn call<T>(&self, call: impl FnOnce() -> T) -> T {
        let busy = &self.busy[Lane::Kernel as usize];
        assert!(!busy.replace(true), "machine {} is busy", self.number);
        let value = call();
        busy.set(false);
        value
    }

    fn boot(&self, world: &World) -> Arc<dyn Host> {
        let runtime =
            Builder::new_current_thread().enable_time().start_paused(true).build().unwrap();
        let host = Arc::new(SimHost {
            runtime: runtime.handle().clone(),
            settings: world.settings,
            lanes: Mutex::default(),
            calls: Mutex::default(),
            unix_millis: AtomicU64::default(),
            is_dead: AtomicBool::default(),
        });
        let process = Process { runtime, host: host.clone(), node: None, ran_to: world.now() };
        assert!(self.process.replace(Some(process)).is_none());
        host
    }

    /// Runs a program that is no member, such as `koda cluster join`, to its end.
    pub fn run_program<T>(
        &self,
        world: &World,
        run: impl FnOnce(Arc<dyn Host>, &Options) -> T,
    ) -> T {
        let host = self.boot(world);
        let options = self.options(world);
        let value = self.call(|| run(host, &options));
        self.crash(world, Crash::Kill);
        value
    }

    /// Makes a cluster of one, and starts it.
    pub fn found(&self, world: &World) {
        self.options(world).open(PATH).unwrap().close().unwrap();
        let address = self.address();
        let init = |host, options: &_| internal::init(host, options, Path::new(PATH), &address);
        self.run_program(world, init).unwrap();
        self.id.set(Some(1.into()));
        self.start(world).unwrap();
    }

    pub fn join(&self, world: &World, ticket: &Ticket) -> Result<()> {
        let join = |host, options: &_| internal::join(host, options, Path::new(PATH), ticket);
        self.run_program(world, join).map(|id| self.id.set(Some(id)))
    }

    pub fn detach(&self, world: &World) -> Result<Database> {
        self.run_program(world, |host, options| internal::detach(host, options, Path::new(PATH)))?;
        self.options(world).open(PATH)
    }

    pub fn start(&self, world: &World) -> Result<()> {
        let host = self.boot(world);
        let options = self.options(world);
        let started = self.call(|| Node::start(host, &options, Path::new(PATH)));
        world.note(format_args!("machine {} starts: {:?}", self.number, started.as_ref().err()));
        let node = started.inspect_err(|_| self.crash(world, Crash::Kill))?;
        // It may have crashed meanwhile.
        self.process.borrow_mut().iter_mut().for_each(|process| process.node = Some(node.clone()));
        Ok(())
    }

    /// Whatever of the process is on the stack goes on, but on a disk that takes nothing more.
    pub fn crash(&self, world: &World, crash: Crash) {
        let Some(Process { runtime, host, node, .. }) = self.process.take() else { return };
        let old = self.disk.borrow().clone();
        self.disk.replace(match crash {
            Crash::PowerCut => old.after_power_cut(world.rng.borrow_mut().u64(..)),
            Crash::Kill => old.after_kill(),
        });
        old.fail_after(0, Fault::PowerCut);
        self.paused_until.set(Duration::ZERO);
        host.is_dead.store(true, SeqCst);
        drop(runtime);
        let jobs = std::mem::take(&mut *host.lanes.lock());
        drop((jobs, node));
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (sender, receiver) = oneshot::channel();
        if let Some(process) = &*self.process.borrow() {
            process.runtime.spawn(async move { drop(sender.send(task.await)) });
        }
        receiver
    }

    /// The outcome never comes if it is not running.
    pub fn begin_order(&self, order: Order) -> oneshot::Receiver<Result<Outcome>> {
        match self.node() {
            Some(node) => self.spawn(async move { node.obey(order).await }),
            None => oneshot::channel().1,
        }
    }

    pub fn order(&self, world: &World, order: Order) -> Result<Outcome> {
        let mut receiver = self.begin_order(order);
        let mut outcome = None;
        world.run_until("an order has been obeyed", || {
            outcome = receiver.try_recv().ok();
            outcome.is_some()
        });
        outcome.unwrap()
    }

    pub(super) fn take_calls(&self) -> Vec<Call> {
        let process = self.process.borrow();
        process
            .as_ref()
            .map(|process| std::mem::take(&mut *process.host.calls.lock()))
            .unwrap_or_default()
    }

    pub(super) fn has_jobs(&self) -> bool {
        let process = self.process.borrow();
        process
            .as_ref()
            .is_some_and(|process| !process.host.lanes.lock()[Lane::Log as usize].is_empty())
    }

    pub(super) fn run_tasks(&self, world: &World) {
        let mut process = self.process.borrow_mut();
        let Some(process) = process.as_mut().filter(|_| !self.is_paused(world)) else { return };
        let time = world.now() - std::mem::replace(&mut process.ran_to, world.now());
        process
            .host
            .unix_millis
            .store((world.now() + self.clock_offset.get()).as_millis() as u64, SeqCst);
        process.runtime.block_on(async {
            // After a pause the clock jumps, with no task running meanwhile.
            let last = time.min(Duration::from_millis(10));
            if time > last {
                tokio::time::advance(time - last).await;
            }
            tokio::time::sleep(last).await;
        });
    }

    pub(super) fn run_jobs(&self, world: &World) {
        for lane in Lane::ALL {
            // A copy takes the kernel's locks, and waits with them held.
            let busy = &self.busy[if lane == Lane::Copy { Lane::Kernel } else { lane } as usize];
            if busy.get() || self.is_paused(world) {
                continue;
            }
            let host = self.process.borrow().as_ref().map(|process| process.host.clone());
            let Some(host) = host.filter(|host| !host.lanes.lock()[lane as usize].is_empty())
            else {
                continue;
            };
            if !world.one_in(3) {
                let job = host.lanes.lock()[lane as usize].pop_front().unwrap();
                busy.set(true);
                job();
                busy.set(false);
            }
        }
    }
}
