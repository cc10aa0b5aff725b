//! etcd's members, and a client of their own protocol, gRPC. Three calls need no generated code.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::{BufMut, Bytes};
use h2::client::SendRequest;
use tokio::runtime::Runtime;

use super::{Dial, MEMBERS, Replicas, Store, free_port};

/// A member that is more entries than this behind the leader is not up to date.
const MAX_LAG_ENTRIES: u64 = 500;
/// A flag for compression, and the message's length.
const FRAME_HEADER_BYTES: usize = 5;

pub struct Etcd {
    dir: PathBuf,
    is_quick: bool,
    /// For clients, and for the other members.
    ports: Vec<[u16; 2]>,
    processes: Vec<Process>,
}

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Etcd {
    pub fn start(dir: &Path, is_quick: bool) -> Result<Self> {
        let ports =
            (0..MEMBERS).map(|_| Ok([free_port()?, free_port()?])).collect::<Result<_>>()?;
        let mut etcd = Self { dir: dir.into(), is_quick, ports, processes: Vec::new() };
        etcd.processes = (0..MEMBERS).map(|member| etcd.spawn(member)).collect::<Result<_>>()?;
        etcd.leader()?;
        Ok(etcd)
    }

    fn spawn(&self, member: usize) -> Result<Process> {
        let url = |port: u16| format!("http://127.0.0.1:{port}");
        let [client, peer] = self.ports[member].map(url);
        let all =
            self.ports.iter().enumerate().map(|(at, ports)| format!("{at}={}", url(ports[1])));
        let mut command = Command::new("etcd");
        // None of the user's own settings may reach it.
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.args(["--name", &member.to_string(), "--data-dir"]);
        command.arg(self.dir.join(member.to_string()));
        command.args(["--listen-client-urls", &client, "--advertise-client-urls", &client]);
        command.args(["--listen-peer-urls", &peer, "--initial-advertise-peer-urls", &peer]);
        command.args(["--initial-cluster", &Vec::from_iter(all).join(",")]);
        command.args(["--quota-backend-bytes", "8000000000"]);
        if self.is_quick {
            command.args(["--heartbeat-interval", "50", "--election-timeout", "500"]);
        }
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null());
        command.spawn().map(Process).context("cannot run etcd: on Debian, install etcd-server")
    }

    fn address(&self, member: usize) -> SocketAddr {
        (Ipv4Addr::LOCALHOST, self.ports[member][0]).into()
    }
}

impl Replicas for Etcd {
    fn dial(&self, member: usize) -> Dial {
        let address = self.address(member);
        Arc::new(move |limit| Ok(Box::new(Grpc::connect(address, limit)?)))
    }

    fn settled(&self) -> Result<(usize, u64)> {
        let mut leader = None;
        let mut indexes = Vec::new();
        for member in 0..MEMBERS {
            let mut client = Grpc::connect(self.address(member), Duration::from_secs(2))?;
            client.has("k")?;
            let status = client.call("Maintenance/Status", &[])?;
            let own = field(&status, 1).and_then(|(_, header)| field(header, 2));
            let number = |tag| field(&status, tag).map_or(0, |(number, _)| number);
            indexes.push(number(5));
            if own.is_some_and(|(id, _)| id == number(4)) {
                leader = Some((member, number(6)));
            }
        }
        indexes.sort_unstable();
        ensure!(indexes[MEMBERS - 1] - indexes[0] <= MAX_LAG_ENTRIES, "a member is behind");
        leader.context("there is no leader")
    }

    fn process(&self, member: usize) -> u32 {
        self.processes[member].0.id()
    }

    fn restart(&mut self, member: usize) -> Result<()> {
        self.processes[member].0.wait()?;
        self.processes[member] = self.spawn(member)?;
        Ok(())
    }
}

/// A connection and a runtime for one thread, just as koda's client has.
struct Grpc {
    runtime: Runtime,
    sender: SendRequest<Bytes>,
    address: SocketAddr,
    limit: Duration,
}

impl Grpc {
    fn connect(address: SocketAddr, limit: Duration) -> Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let sender = runtime.block_on(async {
            let socket = tokio::net::TcpStream::connect(address).await?;
            socket.set_nodelay(true)?;
            let (sender, connection) = h2::client::handshake(socket).await?;
            tokio::spawn(connection);
            anyhow::Ok(sender)
        })?;
        Ok(Self { runtime, sender, address, limit })
    }

    /// The request has `fields`, numbered from 1.
    fn call(&mut self, method: &str, fields: &[&[u8]]) -> Result<Vec<u8>> {
        let request = http::Request::post(format!("http://{}/etcdserverpb.{method}", self.address))
            .header("content-type", "application/grpc")
            .header("te", "trailers")
            .body(())?;
        let exchange = async {
            let mut sender = self.sender.clone().ready().await?;
            let (response, mut stream) = sender.send_request(request, false)?;
            stream.send_data(frame(fields), true)?;
            let (head, mut body) = response.await?.into_parts();
            let mut answer = Vec::new();
            while let Some(piece) = body.data().await.transpose()? {
                body.flow_control().release_capacity(piece.len())?;
                answer.extend_from_slice(&piece);
            }
            let trailers = body.trailers().await?.unwrap_or(head.headers);
            if trailers.get("grpc-status").is_none_or(|status| status != "0") {
                bail!("etcd answers {:?}", trailers.get("grpc-message"));
            }
            Ok(answer.get(FRAME_HEADER_BYTES..).context("etcd's answer is cut short")?.to_vec())
        };
        self.runtime.block_on(async { tokio::time::timeout(self.limit, exchange).await })?
    }
}

impl Store for Grpc {
    fn put(&mut self, key: &str, value: &[u8]) -> Result<()> {
        self.call("KV/Put", &[key.as_bytes(), value]).map(drop)
    }

    /// A range is linearizable unless it asks not to be.
    fn has(&mut self, key: &str) -> Result<bool> {
        Ok(field(&self.call("KV/Range", &[key.as_bytes()])?, 2).is_some())
    }

    /// Connecting costs little, and no password.
    fn is_broken(&self) -> bool {
        true
    }
}

/// A message of Protocol Buffers whose fields are all bytes, as gRPC sends it.
fn frame(fields: &[&[u8]]) -> Bytes {
    let mut message = Vec::new();
    for (field, tag) in fields.iter().zip(1_u8..) {
        message.push(tag << 3 | 2);
        let mut len = field.len();
        while len >= 0x80 {
            message.push(len as u8 | 0x80);
            len >>= 7;
        }
        message.push(len as u8);
        message.extend_from_slice(field);
    }
    let mut framed = vec![0];
    framed.put_u32(message.len() as u32);
    framed.extend(message);
    framed.into()
}

/// The first field with this tag: its number, or its length and bytes.
fn field(mut message: &[u8], tag: u64) -> Option<(u64, &[u8])> {
    loop {
        let (key, number) = (varint(&mut message)?, varint(&mut message)?);
        let len = if key & 7 == 2 { usize::try_from(number).ok()? } else { 0 };
        let (bytes, rest) = message.split_at_checked(len)?;
        if key >> 3 == tag {
            return Some((number, bytes));
        }
        message = rest;
    }
}

fn varint(bytes: &mut &[u8]) -> Option<u64> {
    let (own, rest) = bytes.split_at(bytes.iter().position(|byte| *byte < 0x80)? + 1);
    *bytes = rest;
    Some(own.iter().rev().fold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
}
