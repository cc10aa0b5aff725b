//! `koda-bench failover`: processes share a bank while any of them, the owner included, is killed.
//!
//! A client reports each payment once that is acknowledged. In the end its history must have those,
//! and at most the one that was under way when it died. A payment that was made twice would leave
//! its account at odds with the history.

use std::collections::HashMap;
use std::ops::Range;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Result, bail, ensure};
use koda_kernel::{Control, Options};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::child::{self, Child};
use crate::driver::median;
use crate::engine::Connection;
use crate::engine::koda::Koda;
use crate::failure::{Damage, WrongUsage};
use crate::workload::{Books, Case, ClientId, Script, Step, Workload};
use crate::{arguments, output};

/// A history's key has room for so many.
const MAX_CLIENTS: u64 = 1 << 16;
/// Only so that a hang becomes a failure.
const PATIENCE: Duration = Duration::from_secs(120);
/// How long each process is listened to in its turn.
const TURN: Duration = Duration::from_millis(2);

#[derive(clap::Args)]
pub struct Args {
    /// How many processes to kill. Every other one is the owner
    #[arg(long, value_name = "N", default_value = "20", value_parser = arguments::kills)]
    kills: u32,
    /// Processes that run the bank at a time
    #[arg(long, value_name = "N", default_value = "4", value_parser = clap::value_parser!(u32).range(2..=100))]
    processes: u32,
    /// Clients in each process. Every other one commits pipelined
    #[arg(long, value_name = "N", default_value = "8", value_parser = arguments::rounds)]
    threads: u32,
    /// Branches in the bank, each with 100,000 accounts
    #[arg(long, value_name = "N", default_value = "1", value_parser = arguments::scale)]
    scale: u32,
    /// The longest time between two kills
    #[arg(long, value_name = "S", default_value = "0.5", value_parser = arguments::seconds)]
    seconds: Duration,
    #[command(flatten)]
    common: arguments::Common,
}

#[derive(Serialize, Deserialize)]
pub struct Job {
    scale: u32,
    clients: Range<u32>,
}

/// A payment that has been acknowledged.
#[derive(Serialize, Deserialize)]
struct Paid {
    client: u32,
    began: SystemTime,
    ended: SystemTime,
}

fn case(scale: u32) -> Case {
    Case { workload: Workload::Tpcb, clients: 1, scale }
}

/// The child's side.
pub fn perform(dir: &Path, job: Job) -> Result<()> {
    let bank = Koda::open_existing(&Options::new().share(true).lock_timeout(PATIENCE), dir)?;
    let (failed, failure) = std::sync::mpsc::channel();
    for client in job.clients {
        let (bank, failed) = (bank.clone(), failed.clone());
        thread::Builder::new().spawn(move || failed.send(pay(bank, client, job.scale)))?;
    }
    failure.recv()?
}

fn pay(mut bank: Koda, client: u32, scale: u32) -> Result<()> {
    let mut script = Script::after(case(scale), ClientId(client), 0);
    while let Step::Write(request) = script.next_step() {
        let (began, requests) = (SystemTime::now(), [request]);
        if client.is_multiple_of(2) {
            bank.execute(&requests)?;
        } else {
            while let Err(error) = bank.submit(&requests).and_then(|receipt| Ok(receipt.wait()?)) {
                if !error.downcast_ref().is_some_and(koda_kernel::Error::is_retryable) {
                    return Err(error);
                }
            }
        }
        child::tell(&Paid { client, began, ended: SystemTime::now() })?;
    }
    Ok(())
}

struct Crew<'a> {
    args: &'a Args,
    dir: &'a Path,
    children: Vec<Child<Paid>>,
    clients: u32,
    acknowledged: HashMap<u32, u64>,
}

impl Crew<'_> {
    fn hire(&mut self) -> Result<()> {
        let clients = self.clients..self.clients + self.args.threads;
        self.clients = clients.end;
        let job = Job { scale: self.args.scale, clients };
        self.children.push(Child::spawn("failover-child", self.dir, &job)?);
        Ok(())
    }

    /// Listens to each in turn. Returns the first end of a payment that began after `since`.
    fn listen(&mut self, since: SystemTime) -> Result<Option<SystemTime>> {
        let mut ends = Vec::new();
        for child in &mut self.children {
            let deadline = Instant::now() + TURN;
            while let Some(paid) = child.receive_by(deadline)? {
                *self.acknowledged.entry(paid.client).or_default() += 1;
                ends.extend((paid.began >= since).then_some(paid.ended));
            }
        }
        Ok(ends.into_iter().min())
    }

    fn await_payment(&mut self, since: SystemTime) -> Result<SystemTime> {
        let began = Instant::now();
        loop {
            match self.listen(since)? {
                Some(ended) => return Ok(ended),
                None => {
                    ensure!(began.elapsed() < PATIENCE, "nothing has committed for {PATIENCE:?}")
                }
            }
        }
    }

    /// The place of the child that owns the database, if one answers.
    fn owner(&self) -> Result<Option<usize>> {
        let status = Control::connect(self.dir)?.map(|mut control| control.status()).transpose()?;
        Ok(status.and_then(|it| self.children.iter().position(|child| child.id() == it.process)))
    }

    fn kill(&mut self, place: usize) -> Result<()> {
        let (ending, last) = self.children.remove(place).kill()?;
        last.iter().for_each(|paid| *self.acknowledged.entry(paid.client).or_default() += 1);
        if ending.was_killed() { Ok(()) } else { Err(ending.into_error()) }
    }

    /// Kills one, and returns the seconds until the others had made a whole new payment.
    fn strike(&mut self, at_owner: bool) -> Result<f64> {
        self.await_payment(SystemTime::now())?;
        let until = Instant::now() + self.args.seconds.mul_f64(fastrand::f64());
        while Instant::now() < until {
            self.listen(SystemTime::now())?;
        }
        let Some(owner) = self.owner()? else { bail!("the bank is running, yet has no owner") };
        let count = self.children.len();
        let killed = SystemTime::now();
        self.kill(if at_owner { owner } else { (owner + fastrand::usize(1..count)) % count })?;
        let resumed = self.await_payment(SystemTime::now())?;
        self.hire()?;
        Ok(resumed.duration_since(killed).unwrap_or_default().as_secs_f64())
    }
}

pub fn execute(args: &Args) -> Result<()> {
    let clients = u64::from(args.kills + args.processes) * u64::from(args.threads);
    ensure!(
        clients <= MAX_CLIENTS,
        WrongUsage(format!(
            "the processes would have {clients} threads in all, and the most is {MAX_CLIENTS}"
        ))
    );
    let folder = args.common.folder()?;
    let dir = &folder.path().join("bank");
    let mut bank = Koda::open(&Options::new(), dir)?;
    let load = case(args.scale).load(&Books::default());
    load.into_iter().try_for_each(|request| bank.execute(&[request]))?;
    bank.close()?;

    let mut crew =
        Crew { args, dir, children: Vec::new(), clients: 0, acknowledged: HashMap::new() };
    (0..args.processes).try_for_each(|_| crew.hire())?;
    let mut pauses = Vec::new();
    for kill in 0..args.kills {
        output::progress(format_args!("kill {} of {}", kill + 1, args.kills));
        let at_owner = kill.is_multiple_of(2);
        pauses.extend(Some(crew.strike(at_owner)?).filter(|_| at_owner));
    }
    (0..args.processes).try_for_each(|_| crew.kill(0))?;

    let books = Books::audit(&Koda::open_existing(&Options::new(), dir)?)?;
    for client in 0..crew.clients {
        let acknowledged = crew.acknowledged.get(&client).copied().unwrap_or(0);
        let kept = books.payments_by(ClientId(client));
        ensure!(
            (acknowledged..=acknowledged + 1).contains(&kept),
            Damage(format!("client {client} was told of {acknowledged} payments, and has {kept}"))
        );
    }
    report(args, pauses, crew.acknowledged.values().sum())
}

fn report(args: &Args, pauses: Vec<f64>, payments: u64) -> Result<()> {
    let (owners, longest) = (pauses.len(), pauses.iter().copied().fold(0.0, f64::max));
    let median = median(pauses);
    if args.common.json {
        return output::print_json(&json!({"kills": args.kills, "owners_killed": owners,
            "payments": payments, "median_pause_seconds": median, "longest_pause_seconds": longest}));
    }
    output::print(format_args!(
        "{} kills, {owners} of them of the owner. None of {} payments was lost or made twice.\n\
         The pause after the owner's death: median {}, longest {}.",
        args.kills,
        output::whole(payments as f64),
        output::seconds(median),
        output::seconds(longest),
    ))
}
