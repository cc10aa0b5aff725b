//! `koda serve`.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use koda_cluster::Member;
use koda_kernel::{Database, ErrorKind};
use koda_server::{IsolationLevel, Options, Server, Users};
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::target::Target;
use crate::units::{parse_size, parse_span};

#[derive(clap::Args)]
#[command(
    after_help = "It prints the psql command that connects. It logs connections, errors and slow
statements to standard error, without their values. If the database is in a cluster, it runs
that member.

Examples:
  koda serve shop.koda
  koda serve shop.koda --listen 127.0.0.1:5432
  koda serve shop.koda --metrics 9187"
)]
pub struct Serve {
    #[command(flatten)]
    target: Target,
    /// The folder for the Unix socket, which only you can use. The default is the database's
    #[arg(long, value_name = "DIR")]
    socket_dir: Option<PathBuf>,
    /// Also listen on TCP, for those whom `koda user` has given a password
    #[arg(long, value_name = "HOST:PORT", value_parser = parse_address)]
    listen: Option<SocketAddr>,
    /// The certificate or chain, in PEM. Every TCP client must then use TLS
    #[arg(long, value_name = "FILE", requires_all = ["tls_key", "listen"])]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM. Others must have no access to it
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Keep CODASYL's records and the queues out of the clients' sight
    #[arg(long)]
    sql_only: bool,
    /// The most sessions at once
    #[arg(long, value_name = "N", default_value = "500")]
    #[arg(value_parser = clap::value_parser!(u16).range(1..))]
    max_connections: u16,
    /// The largest message from a client
    #[arg(long, value_name = "SIZE", default_value = "64MiB", value_parser = parse_message_size)]
    max_message: ByteSize,
    /// The level of transactions, unless their database or their session sets another
    #[arg(long, value_name = "LEVEL", default_value = "serializable")]
    default_isolation: Level,
    /// The longest statement, unless a session sets its own limit. 0s is none
    #[arg(long, value_name = "TIME", default_value = "0s", value_parser = parse_span)]
    statement_timeout: Duration,
    /// How long a client may stall in a transaction or amid its rows, unless it sets its own limit.
    /// 0s is for ever
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = parse_span)]
    idle_timeout: Duration,
    /// How long open transactions have to finish, after SIGTERM or Ctrl-C
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_span)]
    drain_timeout: Duration,
    /// Log each statement that takes this long. 0s logs none
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_span)]
    slow_statement: Duration,
    /// Serve /metrics and /health over HTTP, on loopback unless a host is given
    #[arg(long, value_name = "[HOST:]PORT", value_parser = parse_port_or_address)]
    metrics: Option<SocketAddr>,
    /// How often to read all of the database in the background, to find damage early. 0s is never
    #[arg(long, value_name = "TIME", default_value = "1d", value_parser = parse_span)]
    scrub_interval: Duration,
    /// How much that reads in a second
    #[arg(long, value_name = "SIZE", default_value = "4MiB", value_parser = parse_size)]
    scrub_rate: ByteSize,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Level {
    ReadCommitted,
    RepeatableRead,
    Serializable,
}

impl Serve {
    pub fn run(mut self, out: &mut Output) -> Result {
        console::stop_deferring();
        let scrub = koda_kernel::Options::new()
            .scrub_interval(Some(self.scrub_interval).filter(|interval| !interval.is_zero()))
            .scrub_bytes_per_second(self.scrub_rate.as_u64());
        self.target = self.target.based_on(scrub);
        if koda_cluster::is_member(&self.target.path) {
            return self.serve_member(out);
        }
        self.target.open_as_owner(|db| self.serve(db, out))
    }

    fn serve(&self, db: &Database, out: &mut Output) -> Result {
        let signals = Signals::new([SIGINT, SIGTERM])?;
        allow_many_files();
        let server = self.options().start(db)?;
        let names = server.address().map(|_| Users::of(&mut db.control()).names()).transpose()?;
        Self::announce(&server, names.as_deref(), out)?;
        await_signal(signals)?;
        server.stop();
        Ok(())
    }

    fn serve_member(&self, out: &mut Output) -> Result {
        let signals = Signals::new([SIGINT, SIGTERM])?;
        allow_many_files();
        let member = Member::open_with(&self.target.options()?, &self.target.path)?;
        let source = member.clone();
        let server = self.options().start_with(move || source.database())?;
        Self::announce(&server, None, out)?;
        let (watched, wait) = (member.clone(), signals.handle());
        std::thread::Builder::new().spawn(move || {
            if watched.await_stop().kind() != ErrorKind::Closed {
                wait.close();
            }
        })?;
        await_signal(signals)?;
        // First, or no member would take new clients while this one drained. If no other can lead,
        // its sessions drain as a lone database's do.
        let _ = member.admin().handover();
        server.stop();
        member.close().map_err(|cause| Failure::Failed(format!("the member has stopped: {cause}")))
    }

    /// A member that has only just started cannot tell the users' `names`.
    fn announce(server: &Server, names: Option<&[String]>, out: &mut Output) -> Result {
        writeln!(out, "psql -h {}", for_shell(&server.socket_dir().to_string_lossy()))?;
        if let Some(address) = server.address() {
            if names.is_some_and(<[_]>::is_empty) {
                console::warn("nobody can connect over TCP yet: see `koda user --help`");
            }
            let host = if address.ip().is_unspecified() {
                "localhost".into()
            } else {
                address.ip().to_string()
            };
            let user = for_shell(names.and_then(<[_]>::first).map_or("NAME", String::as_str));
            writeln!(out, "psql -h {host} -p {} -U {user}", address.port())?;
        }
        if let Some(address) = server.metrics_address() {
            if !address.ip().to_canonical().is_loopback() {
                console::warn("the metrics have no password, and are served beyond loopback");
            }
            writeln!(out, "http://{address}/metrics")?;
        }
        out.flush()
    }

    fn options(&self) -> Options {
        let options = Options::new()
            .max_connections(self.max_connections.into())
            .max_message_bytes(self.max_message.as_u64())
            .default_isolation(match self.default_isolation {
                Level::ReadCommitted => IsolationLevel::ReadCommitted,
                Level::RepeatableRead => IsolationLevel::RepeatableRead,
                Level::Serializable => IsolationLevel::Serializable,
            })
            .statement_timeout(self.statement_timeout)
            .idle_timeout(self.idle_timeout)
            .drain_timeout(self.drain_timeout)
            .slow_statement(self.slow_statement);
        let options = if self.sql_only { options } else { options.outside(koda_relations::all()) };
        let options = self.metrics.into_iter().fold(options, Options::metrics);
        let options = self.socket_dir.iter().fold(options, Options::socket_dir);
        let files = self.tls_cert.iter().zip(&self.tls_key);
        let options =
            files.fold(options, |options, (certificate, key)| options.tls(certificate, key));
        self.listen.into_iter().fold(options, Options::listen)
    }
}

fn await_signal(mut signals: Signals) -> Result {
    signals.forever().next();
    // A second signal ends the process at once, which loses nothing that was acknowledged.
    std::thread::Builder::new().spawn(move || {
        signals
            .forever()
            .for_each(|signal| drop(signal_hook::low_level::emulate_default_handler(signal)))
    })?;
    Ok(())
}

/// Each connection takes a descriptor, and the usual soft limit is only 1,024.
fn allow_many_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}

fn for_shell(word: &str) -> String {
    match word.chars().all(|own| own.is_alphanumeric() || "/._-".contains(own)) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

fn parse_address(text: &str) -> std::result::Result<SocketAddr, String> {
    let first = text.to_socket_addrs().map(|all| all.min_by_key(SocketAddr::is_ipv6));
    let usage = "give a host and a port, such as 127.0.0.1:5432";
    first.map_err(|cause| format!("{cause}; {usage}"))?.ok_or_else(|| usage.into())
}

fn parse_port_or_address(text: &str) -> std::result::Result<SocketAddr, String> {
    match text.parse::<u16>() {
        Ok(port) => Ok((Ipv4Addr::LOCALHOST, port).into()),
        Err(_) => parse_address(text),
    }
}

fn parse_message_size(text: &str) -> std::result::Result<ByteSize, &'static str> {
    let is_allowed = |size: &ByteSize| (ByteSize::kib(16)..=ByteSize::gib(1)).contains(size);
    Some(parse_size(text)?).filter(is_allowed).ok_or("give a size from 16KiB to 1GiB")
}
