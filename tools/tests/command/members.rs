//! A cluster of real `koda serve` processes, on loopback.

use std::net::TcpListener;
use std::path::Path;

use postgres::{Client, NoTls};
use serde_json::Value;

use crate::background::eventually;
use crate::common::Folder;
use crate::process::Running;

pub const NAMES: [&str; 3] = ["a", "b", "c"];

/// Its port is below those that the system gives to clients, so it stays free through a restart.
pub fn free_address() -> String {
    let mut all = std::iter::repeat_with(|| format!("127.0.0.1:{}", fastrand::u16(10_000..32_000)));
    all.find(|address| TcpListener::bind(address).is_ok()).unwrap()
}

pub struct Served {
    pub process: Running,
    pub port: u16,
    /// The host and port of its metrics.
    pub metrics: String,
}

pub struct Members {
    pub served: Vec<Option<Served>>,
    pub folder: Folder,
}

impl Members {
    /// Makes a cluster of the database `a`, which is closed.
    pub fn of(folder: Folder, count: usize) -> Self {
        folder.koda(&format!("cluster init a --address {}", free_address())).ok();
        let mut members = Self { served: (0..count).map(|_| None).collect(), folder };
        members.serve(0);
        for (member, name) in NAMES.iter().enumerate().take(count).skip(1) {
            let folder = &members.folder;
            let ticket =
                folder.koda(&format!("cluster invite a --address {}", free_address())).ok();
            folder.feed(&format!("cluster join {name}"), ticket).ok();
            members.serve(member);
            members.settle();
        }
        members
    }

    pub fn serve(&mut self, member: usize) {
        self.serve_with(member, "");
    }

    pub fn serve_with(&mut self, member: usize, flags: &str) {
        let line = format!("serve {} --listen 127.0.0.1:0 --metrics 0{flags}", NAMES[member]);
        let process = self.folder.spawn(&line);
        let [_, tcp, http] = [(); 3].map(|()| process.next_line());
        let port = tcp.split(' ').nth(4).unwrap().parse().unwrap();
        let metrics = http.split('/').nth(2).unwrap().to_owned();
        self.served[member] = Some(Served { process, port, metrics });
    }

    pub fn at(&self, member: usize) -> &Served {
        self.served[member].as_ref().unwrap()
    }

    pub fn connect(&self, member: usize) -> Client {
        connect(&self.folder.path(NAMES[member])).unwrap()
    }

    /// Waits until one of `among` takes writes.
    pub fn leader_among(&self, among: &[usize]) -> usize {
        let leads = |member: &usize| {
            let follows = connect(&self.folder.path(NAMES[*member]))
                .and_then(|mut client| client.query_one("SELECT pg_is_in_recovery()", &[]));
            follows.is_ok_and(|row| !row.get::<_, bool>(0))
        };
        eventually(|| among.iter().copied().find(leads))
    }

    /// Waits until all that have joined vote and answer, and gives the leader.
    pub fn settle(&self) -> usize {
        let running = (0..self.served.len()).filter(|member| self.served[*member].is_some());
        let running = Vec::from_iter(running);
        eventually(|| {
            let leader = self.leader_among(&running);
            let status = self.folder.json("cluster status a");
            let is_well = |member: &Value| {
                let answers = member["silent_seconds"].as_f64().is_some_and(|time| time < 0.3);
                member["voter"] == true && (answers || member["id"] == status["leader"])
            };
            let are_well = status["members"].as_array().unwrap().iter().all(is_well);
            (are_well && status["leader"] == leader + 1).then_some(leader)
        })
    }
}

pub fn connect(path: &Path) -> Result<Client, postgres::Error> {
    postgres::Config::new().host_path(path).user("me").connect(NoTls)
}

pub fn others(member: usize) -> [usize; 2] {
    [(member + 1) % 3, (member + 2) % 3]
}
