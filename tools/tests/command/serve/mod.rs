//! `koda serve` and `koda user`.
//!
//! The ignored tests need psql and pgbench in `$KODA_POSTGRES`, `openssl`, the test data, and a
//! Python that has psycopg, as `$KODA_PYTHON`. Those of [`applications`] need more.

mod applications;
mod catalogue;
mod clients;
mod deaths;
mod outside;
mod postgresql;
mod watching;

use std::path::PathBuf;
use std::process::{Command, Stdio};

use postgres::{Client, Config, NoTls};

use crate::background::{Background, json_of};
use crate::common::{Folder, Run};

/// A server of the database `db`, with its socket there.
fn serve(folder: &Folder, flags: &str) -> Background {
    let mut server = Background::start(folder, &format!("serve db {flags}"));
    let line = server.line();
    assert_eq!(line, format!("psql -h {}\n", folder.path("db").canonicalize().unwrap().display()));
    server
}

fn connect(folder: &Folder) -> Client {
    Config::new().host_path(folder.path("db")).user("teller").connect(NoTls).unwrap()
}

fn named_by(variable: &str) -> PathBuf {
    std::env::var_os(variable).unwrap_or_else(|| panic!("{variable} must be set")).into()
}

/// A client that knows of no server but the test's.
fn client(folder: &Folder, program: PathBuf, arguments: &[&str]) -> Command {
    let mut command = folder.command(program.to_str().unwrap(), arguments);
    command
        .env_clear()
        .env("PGHOST", folder.path("db"))
        .env("PGCLIENTENCODING", "UTF8")
        .stdin(Stdio::null());
    command
}

fn pgbench(folder: &Folder, line: &str) -> Command {
    client(folder, named_by("KODA_POSTGRES").join("pgbench"), &Vec::from_iter(line.split(' ')))
}

fn psql(folder: &Folder, arguments: &[&str]) -> Run {
    let mut command =
        client(folder, named_by("KODA_POSTGRES").join("psql"), &["-Xq", "-vON_ERROR_STOP=1"]);
    command.args(arguments).output().unwrap().into()
}

#[test]
fn the_other_commands_work_beside_it_and_sigterm_closes_the_database() {
    let folder = Folder::new();
    let mut server = serve(&folder, "");
    let mut client = connect(&folder);
    client
        .batch_execute("CREATE TABLE t AS SELECT 1 AS n; COMMIT; BEGIN; UPDATE t SET n = 2")
        .unwrap();
    let top = folder.koda("top db --count 1 --interval 1ms").ok();
    let shown = ["1 session", "teller@local", "idle in transaction", "CREATE TABLE t"];
    assert!(shown.iter().all(|part| top.contains(part)), "{top}");
    folder.koda("serve db").says(1, &["another server is listening"]);

    let session = &json_of(folder.koda("stats db --json"))["sessions"][0];
    folder.koda(&format!("abort db {}", session["transaction"])).says(0, &[]);
    assert!(client.batch_execute("COMMIT").is_err());
    for line in [
        "info db",
        "backup db full",
        "verify db",
        "checkpoint db",
        "compact db",
        "dump db",
        "prepared db",
    ] {
        folder.koda(line).says(0, &[]);
    }
    server.terminate();
    server.finish().ok_but_for(" session=");
    assert!(
        !folder.path("db/.s.PGSQL.5432").exists() && folder.contents("db").contains_key("sql:t")
    );
    assert_eq!(folder.run("koda", &["sql", "db", "-c", "COPY t TO STDOUT"], "").ok(), "1\n");
}

#[test]
fn users_are_managed_whether_or_not_it_runs() {
    let folder = Folder::new();
    folder.koda("user db").says(1, &[]);
    folder.feed("user db --add teller", "a\tb\n").says(1, &["a password must have"]);
    folder.feed("user db --add teller", "sésame \n").says(1, &["ends with a blank"]);
    folder.koda("serve db --listen 0.0.0.0:0").says(1, &["TLS is needed"]);
    assert!(!folder.path("db").exists());
    folder.feed("user db --add teller", "\u{feff}sésame\r\n \r\n").ok();

    let mut server = serve(&folder, "--listen 127.0.0.1:0");
    let line = server.line();
    let port = line
        .strip_prefix("psql -h 127.0.0.1 -p ")
        .and_then(|rest| rest.strip_suffix(" -U teller\n"));
    let admits = |password: &str| {
        let mut config = Config::new();
        config.host("127.0.0.1").port(port.unwrap().parse().unwrap());
        config.user("teller").password(password).connect(NoTls).is_ok()
    };
    assert!(admits("sésame") && !admits("sesame"));
    folder.feed("user db --set-password teller", b"\xff\xfen\0e\0w\0\r\0\n\0").ok();
    assert!(admits("new") && !admits("sésame"));
    folder.feed("user db --add auditor", "one\ntwo").says(1, &["standard input", "on one line"]);
    folder.feed("user db --add auditor", "one").ok();
    folder.koda("user db --remove teller").ok();
    folder.koda("user db --remove teller").says(1, &["there is no user"]);
    assert!(!admits("new"));
    assert_eq!(folder.koda("user db").ok(), "auditor\n");
    folder.feed("user db --add viewer --read-only", "one").ok();
    folder.koda("user db --remove viewer --read-only").says(2, &[]);
    assert_eq!(folder.koda("user db --read-only").ok(), "viewer\n");
}

#[test]
fn the_default_level_can_be_chosen() {
    let folder = Folder::new();
    let _server = serve(&folder, "--default-isolation read-committed");
    let row = connect(&folder).query_one("SHOW transaction_isolation", &[]).unwrap();
    assert_eq!(row.get::<_, &str>(0), "read committed");
}
