//! koda's server and a PostgreSQL side by side, and the programs that drive both.

use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use koda_kernel::Database;
use koda_server::Server;
use tempfile::TempDir;

use crate::folder;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65_534;
pub const USER: &str = "koda";
pub const DATABASE: &str = "postgres";
/// PostgreSQL's default, by which it also sizes its tables for serializable transactions.
const MIN_CONNECTIONS: u32 = 100;

/// Dropping them stops both.
pub struct Servers {
    pub programs: Programs,
    /// The folders of their sockets, koda's first.
    pub hosts: [PathBuf; 2],
    _koda: Server,
    db: Database,
    _postgres: Postgres,
    _sockets: TempDir,
}

impl Servers {
    pub fn start(dir: &Path, clients: u32) -> Result<Self> {
        let programs = Programs::find()?;
        // A socket's path must be short.
        let sockets = folder::temporary(&env::temp_dir())?;
        let hosts = ["koda", "postgresql"].map(|name| sockets.path().join(name));
        let postgres = Postgres::start(&programs, &dir.join("postgresql"), &hosts[1], clients)?;
        let db = Database::open(dir.join("koda"))?;
        let options = koda_server::Options::new().max_connections(2 * clients as usize + 10);
        let koda = options.socket_dir(&hosts[0]).start(&db)?;
        Ok(Self { programs, hosts, _koda: koda, db, _postgres: postgres, _sockets: sockets })
    }

    /// Writes out what both hold, so that neither side's turn pays for the other's work.
    pub fn settle(&self) -> Result<()> {
        self.programs.query(&self.hosts[1], "CHECKPOINT")?;
        self.db.checkpoint()?;
        nix::unistd::sync();
        Ok(())
    }

    pub fn postgres_version(&self) -> Result<String> {
        self.programs.query(&self.hosts[1], "SHOW server_version")
    }
}

/// The number that follows `label` in what a client has printed.
pub fn figure(printed: &str, label: &str) -> Result<f64> {
    let number = printed
        .split_once(label)
        .and_then(|(_, rest)| rest.split_whitespace().next()?.trim_end_matches('s').parse().ok());
    number.with_context(|| format!("the client did not print {label:?}: {printed}"))
}

/// The folder that holds PostgreSQL's programs.
#[derive(Clone)]
pub struct Programs(PathBuf);

/// Runs a program that must succeed, and returns what it printed.
pub fn output(command: &mut Command) -> Result<String> {
    let name = command.get_program().display().to_string();
    let done = command.output().with_context(|| format!("cannot run {name}"))?;
    crate::interrupt::check()?;
    ensure!(
        done.status.success(),
        "{name} failed: {}",
        // sysbench tells of its errors on standard output.
        String::from_utf8_lossy(if done.stderr.is_empty() { &done.stdout } else { &done.stderr })
            .trim()
    );
    Ok(String::from_utf8_lossy(&done.stdout).trim().into())
}

impl Programs {
    pub fn find() -> Result<Self> {
        let asked = || output(Command::new("pg_config").arg("--bindir")).map(Into::into);
        let folder = env::var_os("KODA_POSTGRES").map_or_else(asked, Ok);
        let folder = folder
            .context("install PostgreSQL, or set KODA_POSTGRES to the folder of its programs")?;
        Ok(Self(std::path::absolute(folder)?))
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.0.join(program));
        // None of the user's own settings may send it to another server, or change its durability.
        command.env_clear().env("PGUSER", USER).env("PGDATABASE", DATABASE);
        command
    }

    /// Runs a client against the server whose socket is in `host`, and returns what it printed.
    pub fn client(&self, program: &str, host: &Path, arguments: &[&str]) -> Result<String> {
        output(self.command(program).env("PGHOST", host).args(arguments))
    }

    pub fn query(&self, host: &Path, sql: &str) -> Result<String> {
        self.client("psql", host, &["--no-psqlrc", "--no-align", "--tuples-only", "--command", sql])
    }
}

/// A PostgreSQL of our own, which listens only on a socket. Dropping it stops it.
pub struct Postgres {
    programs: Programs,
    data: PathBuf,
    is_root: bool,
}

impl Postgres {
    /// A primary whose commits wait for either of two standbys to have them durably.
    pub fn with_quorum(
        programs: &Programs,
        data: &Path,
        socket_dir: &Path,
        clients: u32,
    ) -> Result<Vec<Self>> {
        let mut all = vec![Self::start(programs, data, socket_dir, clients)?];
        let primary = socket_dir.to_str().context("the temporary folder's name is not UTF-8")?;
        for name in ["a", "b"] {
            let own_socket_dir = socket_dir.with_extension(name);
            let standby = Self::place(programs, &data.with_extension(name), &own_socket_dir)?;
            standby.run("pg_basebackup", &["-D.", "-h", primary, "-R", "-cfast", "--no-sync"])?;
            // It has the primary's settings, and the last of a name counts.
            let file = standby.data.join("postgresql.auto.conf");
            let own = format!("unix_socket_directories = '{}'\n", quoted(&own_socket_dir));
            fs::write(&file, fs::read_to_string(&file)? + &own)?;
            standby.run("pg_ctl", &["start", "--log=log"])?;
            all.push(standby);
        }
        programs.query(socket_dir, "ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (*)'")?;
        programs.query(socket_dir, "SELECT pg_reload_conf()")?;
        let quorum = "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'quorum'";
        let began = Instant::now();
        while programs.query(socket_dir, quorum)? != "2" {
            ensure!(began.elapsed() < Duration::from_secs(60), "the standbys do not connect");
        }
        Ok(all)
    }

    /// Both folders must be new, and be in temporary ones.
    fn place(programs: &Programs, data: &Path, socket_dir: &Path) -> Result<Self> {
        let mut is_root = false;
        for folder in [data, socket_dir] {
            fs::create_dir(folder)?;
            fs::set_permissions(folder, fs::Permissions::from_mode(0o700))?;
            is_root = folder.metadata()?.uid() == 0;
            if is_root {
                chown(folder, Some(NOBODY), Some(NOBODY))?;
            }
        }
        Ok(Self { programs: programs.clone(), data: std::path::absolute(data)?, is_root })
    }

    fn start(programs: &Programs, data: &Path, socket_dir: &Path, clients: u32) -> Result<Self> {
        let server = Self::place(programs, data, socket_dir)?;
        let made =
            server.run("initdb", &["--username", USER, "--auth=trust", "--no-locale", "--no-sync"]);
        made.with_context(|| {
            format!("PostgreSQL cannot use {}; under root it runs as nobody", data.display())
        })?;
        let settings = format!(
            "listen_addresses = ''\nunix_socket_directories = '{}'\nmax_connections = {}\n\
             fsync = on\nsynchronous_commit = on\nshared_buffers = 1GB\nmax_wal_size = 4GB\n",
            quoted(socket_dir),
            (clients + 10).max(MIN_CONNECTIONS)
        );
        fs::write(data.join("postgresql.auto.conf"), settings)?;
        server.run("pg_ctl", &["start", "--log=log"])?;
        Ok(server)
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<String> {
        let mut command = self.programs.command(program);
        if self.is_root {
            command.uid(NOBODY).gid(NOBODY);
        }
        output(command.args(arguments).current_dir(&self.data).env("PGDATA", &self.data))
    }
}

/// For a file of settings.
fn quoted(path: &Path) -> String {
    path.display().to_string().replace('\\', "\\\\").replace('\'', "''")
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}
