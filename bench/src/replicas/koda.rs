//! koda's members, each a child process that does what `koda serve` does.

use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use koda_cluster::{Admin, Member};
use koda_kernel::{Database, Options};
use koda_server::Users;
use postgres::{Client, NoTls, Statement};
use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::{Dial, MEMBERS, PATIENCE, Replicas, Store, eventually, free_port};
use crate::child::{self, Child};
use crate::{folder, machine};

const USER: &str = "client";
/// A member that is further behind than this, or silent for longer, is not up to date.
const MAX_LAG_BYTES: u64 = 256 << 10;
const MAX_SILENCE: Duration = Duration::from_millis(300);
/// A copy takes as long as it takes.
const JOIN_PATIENCE: Duration = Duration::from_secs(86_400);

#[derive(Clone, Serialize, Deserialize)]
pub enum Job {
    Serve { socket_dir: PathBuf, port: u16, clients: u32 },
    Join { ticket: PathBuf },
}

/// The child's side. It tells its peak memory once it serves, or has joined.
pub fn perform(dir: &Path, job: Job) -> Result<()> {
    let _server = match job {
        Job::Join { ticket } => {
            koda_cluster::join(&Options::new(), dir, &fs::read_to_string(ticket)?.parse()?)?;
            None
        }
        Job::Serve { socket_dir, port, clients } => {
            let options = koda_server::Options::new()
                .socket_dir(socket_dir)
                .listen((Ipv4Addr::LOCALHOST, port).into())
                .max_connections(2 * clients as usize + 10);
            Some(if koda_cluster::is_member(dir) {
                let member = Member::open(dir)?;
                options.start_with(move || member.database())?
            } else {
                options.start(&Database::open(dir)?)?
            })
        }
    };
    child::tell(&machine::peak_resident_bytes())?;
    child::await_kill()
}

fn run(dir: &Path, job: &Job, patience: Duration) -> Result<(Child<Option<u64>>, Option<u64>)> {
    let mut child = Child::spawn("cluster-child", dir, job)?;
    let peak = child.receive_by(Instant::now() + patience)?.context("a member does not start")?;
    Ok((child, peak))
}

struct Place {
    /// First, so that it ends before its folders go.
    child: Option<Child<Option<u64>>>,
    dir: PathBuf,
    address: String,
    socket_dir: PathBuf,
    port: u16,
}

/// Dropping them kills them.
pub struct Members {
    places: Vec<Place>,
    dir: PathBuf,
    clients: u32,
    password: String,
    sockets: TempDir,
}

impl Members {
    /// A whole cluster, of an empty database.
    pub fn start(dir: &Path, clients: u32) -> Result<Self> {
        let mut members = Self::new(dir, clients)?;
        members.found()?;
        members.restart(0)?;
        members.grow_to(MEMBERS)?;
        Ok(members)
    }

    /// One lone database, which is neither made nor served yet.
    pub fn new(dir: &Path, clients: u32) -> Result<Self> {
        fs::create_dir_all(dir)?;
        // A socket's path must be short.
        let sockets = folder::temporary(&env::temp_dir())?;
        let password = format!("{:032x}", fastrand::u128(..));
        let mut members = Self { places: Vec::new(), dir: dir.into(), clients, password, sockets };
        members.add_place()?;
        Ok(members)
    }

    fn add_place(&mut self) -> Result<usize> {
        let name = self.places.len().to_string();
        let socket_dir = self.sockets.path().join(&name);
        let address = format!("127.0.0.1:{}", free_port()?);
        let dir = self.dir.join(name);
        self.places.push(Place { child: None, dir, address, socket_dir, port: free_port()? });
        Ok(self.places.len() - 1)
    }

    pub fn path(&self, member: usize) -> &Path {
        &self.places[member].dir
    }

    pub fn socket_dir(&self, member: usize) -> &Path {
        &self.places[member].socket_dir
    }

    /// Makes the first database, which is closed or missing, a cluster of one.
    pub fn found(&self) -> Result<()> {
        Database::open(self.path(0))?.close()?;
        Ok(koda_cluster::init(&Options::new(), self.path(0), &self.places[0].address)?)
    }

    /// Copies the database for one more member, and gives its number and the copier's peak memory.
    pub fn join(&mut self) -> Result<(usize, Option<u64>)> {
        let new = self.add_place()?;
        let ticket = self.sockets.path().join("ticket");
        fs::write(
            &ticket,
            Admin::of(self.path(0))?.invite(&self.places[new].address)?.to_string(),
        )?;
        Ok((new, run(self.path(new), &Job::Join { ticket }, JOIN_PATIENCE)?.1))
    }

    pub fn grow_to(&mut self, count: usize) -> Result<()> {
        while self.places.len() < count {
            let (new, _) = self.join()?;
            self.restart(new)?;
            self.await_voters()?;
        }
        Ok(())
    }

    pub fn await_voters(&self) -> Result<()> {
        eventually(|| {
            let status = Admin::of(self.path(0))?.status()?;
            let voters = status.members.iter().filter(|member| member.voter).count();
            ensure!(voters == self.places.len(), "a new member does not catch up: {status:?}");
            Ok(())
        })
    }

    /// Makes the table and the user that a [`Store`] needs.
    pub fn make_store(&self) -> Result<()> {
        let (leader, _) = self.leader()?;
        self.owner(leader)?.batch_execute("CREATE TABLE kv (k text PRIMARY KEY, v bytea)")?;
        let control = koda_kernel::Control::connect(self.path(leader))?;
        Ok(Users::of(&mut control.context("the leader has gone")?).add(USER, &self.password)?)
    }

    fn owner(&self, member: usize) -> Result<Client> {
        Ok(postgres::Config::new()
            .host_path(self.socket_dir(member))
            .user("koda")
            .connect(NoTls)?)
    }

    pub fn peak_resident_bytes(&self, member: usize) -> Option<u64> {
        machine::peak_resident_bytes_of(self.process(member))
    }
}

impl Replicas for Members {
    fn dial(&self, member: usize) -> Dial {
        let mut config = postgres::Config::new();
        config.host("127.0.0.1").port(self.places[member].port).user(USER).password(&self.password);
        config.connect_timeout(PATIENCE);
        Arc::new(move |_| {
            Ok(Box::new(Sql { client: config.connect(NoTls)?, put: None, get: None }))
        })
    }

    fn settled(&self) -> Result<(usize, u64)> {
        let status = Admin::of(self.path(0))?.status()?;
        let leader = status.members.iter().find(|member| Some(member.id) == status.leader);
        let leader = leader.context("there is no leader")?;
        let is_current = |member: &koda_cluster::MemberStatus| {
            member.id == leader.id
                || member.lag_bytes.is_some_and(|lag| lag <= MAX_LAG_BYTES)
                    && member.silent_for.is_some_and(|time| time <= MAX_SILENCE)
        };
        ensure!(status.members.iter().all(is_current), "a member is behind: {status:?}");
        let place = self.places.iter().position(|place| place.address == leader.address);
        let place = place.context("the leader is unknown")?;
        let follows = self.owner(place)?.query_one("SELECT pg_is_in_recovery()", &[])?;
        ensure!(!follows.get::<_, bool>(0), "the leader takes no writes yet");
        Ok((place, status.term))
    }

    fn process(&self, member: usize) -> u32 {
        self.places[member].child.as_ref().expect("it has been started").id()
    }

    fn restart(&mut self, member: usize) -> Result<()> {
        let Place { child, dir, socket_dir, port, .. } = &mut self.places[member];
        *child = None;
        let job = Job::Serve { socket_dir: socket_dir.clone(), port: *port, clients: self.clients };
        *child = Some(run(dir, &job, PATIENCE)?.0);
        Ok(())
    }
}

/// Each statement is prepared when it is first needed, since a follower refuses the put.
struct Sql {
    client: Client,
    put: Option<Statement>,
    get: Option<Statement>,
}

fn prepared<'a>(
    client: &mut Client,
    place: &'a mut Option<Statement>,
    text: &str,
) -> Result<&'a Statement> {
    let statement = place.take().map_or_else(|| client.prepare(text), Ok)?;
    Ok(place.insert(statement))
}

impl Store for Sql {
    fn put(&mut self, key: &str, value: &[u8]) -> Result<()> {
        let text = "INSERT INTO kv VALUES ($1, $2) ON CONFLICT (k) DO UPDATE SET v = excluded.v";
        let put = prepared(&mut self.client, &mut self.put, text)?;
        Ok(self.client.execute(put, &[&key, &value]).map(drop)?)
    }

    fn has(&mut self, key: &str) -> Result<bool> {
        let get = prepared(&mut self.client, &mut self.get, "SELECT v FROM kv WHERE k = $1")?;
        Ok(self.client.query_opt(get, &[&key])?.is_some())
    }

    fn is_broken(&self) -> bool {
        self.client.is_closed()
    }
}
