//! Metrics and the health check.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::thread;

use koda_disk::{Fault, SimDisk};
use koda_kernel::{Database, FolderVault, Task};
use koda_server::{Options, Server};

use crate::{PATIENCE, Site, eventually, sqlstate};

fn options() -> Options {
    Options::new().metrics(([127, 0, 0, 1], 0).into())
}

fn site_of(db: Database) -> Site {
    let folder = tempfile::tempdir().unwrap();
    Site { server: options().socket_dir(folder.path()).start(&db).unwrap(), db, folder }
}

fn send(address: std::net::SocketAddr, request: &[u8]) -> String {
    let mut socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.write_all(request).unwrap();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    answer
}

fn get(server: &Server, path: &str) -> String {
    send(server.metrics_address().unwrap(), format!("GET {path} HTTP/1.1\r\n\r\n").as_bytes())
}

fn metric(site: &Site, name: &str) -> Option<f64> {
    let prefix = format!("koda_{name} ");
    get(&site.server, "/metrics").lines().find_map(|line| line.strip_prefix(&prefix)?.parse().ok())
}

#[test]
fn it_counts_what_clients_do() {
    assert_eq!(Site::new().server.metrics_address(), None);
    let site = Site::with(options());
    let [mut first, mut second] = [site.client(), site.client()];
    let commits = metric(&site, "commits_total").unwrap();
    first.batch_execute("BEGIN; TABLE t").unwrap();
    second.execute("UPDATE t SET n = $1", &[&1]).unwrap();
    assert_eq!(sqlstate(first.batch_execute("UPDATE t SET n = 2")), "40001");
    assert_eq!(sqlstate(second.batch_execute("SELECT 1 / 0")), "22012");
    for (name, value) in [
        ("commits_total", commits + 1.0),
        ("server_sessions", 2.0),
        ("server_connections_total", 2.0),
        ("server_conflicts_total", 1.0),
        ("server_errors_total{sqlstate=\"22012\"}", 1.0),
        ("server_statement_seconds_count", 5.0),
        ("server_statement_seconds_bucket{le=\"+Inf\"}", 5.0),
        ("halted", 0.0),
    ] {
        assert_eq!(metric(&site, name), Some(value), "{name}");
    }
    drop(first);
    eventually(|| metric(&site, "server_sessions") == Some(1.0));
}

#[test]
fn the_last_backup_and_the_archives_lag_are_known_after_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let open = || site_of(Database::open(folder.path().join("db")).unwrap());
    let vault = |name| FolderVault::new(folder.path().join(name));
    let both =
        |site: &Site| ["last_backup_age_seconds", "archive_lag_bytes"].map(|own| metric(site, own));
    let site = open();
    assert_eq!(both(&site), [None, None]);
    site.db.control().backup(&vault("first"), None, &Task::new()).unwrap();
    let backup = site.db.control().backup(&vault("second"), None, &Task::new()).unwrap();
    site.db.control().archive(&vault("archive"), &Task::new()).unwrap();
    assert!(matches!(both(&site), [Some(_), Some(0.0)]));
    site.client().batch_execute("CREATE TABLE t AS SELECT repeat('x', 5000)").unwrap();
    site.server.stop();
    site.db.close().unwrap();

    let site = open();
    assert!(matches!(both(&site), [Some(_), Some(5000.0..)]));
    let noted = site.db.control().status().unwrap().last_backup.unwrap();
    assert_eq!(backup.finished.duration_since(noted).unwrap().as_secs(), 0);
    site.db.control().archive(&vault("archive"), &Task::new()).unwrap();
    assert_eq!(metric(&site, "archive_lag_bytes"), Some(0.0));
}

#[test]
fn the_health_check_fails_once_the_database_has_halted() {
    let disk = SimDisk::new(0);
    let db = koda_kernel::Options::new().disk(Arc::new(disk.clone())).open("/data/db").unwrap();
    let site = site_of(db);
    let table = site.db.open_table("t").unwrap();
    assert!(get(&site.server, "/health").starts_with("HTTP/1.1 200 "));
    disk.fail_after(0, Fault::FailForGood);
    site.db.transact(|txn| txn.put(&table, "k", "v")).unwrap_err();
    assert!(get(&site.server, "/health").starts_with("HTTP/1.1 503 "));
    assert_eq!(metric(&site, "halted"), Some(1.0));
}

#[test]
fn the_health_check_fails_while_the_server_stops() {
    let site = Site::with(options().drain_timeout(PATIENCE));
    let mut client = site.client();
    client.batch_execute("BEGIN").unwrap();
    let address = site.server.metrics_address().unwrap();
    let stopping = thread::spawn(|| site.server.stop());
    eventually(|| send(address, b"GET /health HTTP/1.0\r\n\r\n").ends_with("is stopping\n"));
    drop(client);
    stopping.join().unwrap();
}

#[test]
fn slow_and_malformed_requests_harm_nothing() {
    let site = Site::with(options());
    let address = site.server.metrics_address().unwrap();
    let stall = |_| {
        let mut socket = TcpStream::connect(address).unwrap();
        socket.write_all(b"GET /hea").map(|()| socket).unwrap()
    };
    let mut stalled = Vec::from_iter((0..100).map(stall));
    let endless = format!("GET /{}", "a".repeat((8 << 10) - 5));
    for (request, status) in [
        (&b"\0\xff\r\n\r\n"[..], "400"),
        (endless.as_bytes(), "431"),
        (b"POST /health HTTP/1.1\r\n\r\n", "405"),
        (b"GET /../health HTTP/1.1\r\n\r\n", "404"),
        (b"GET /health?full HTTP/1.1\r\nHost: localhost\r\n\r\n", "200"),
    ] {
        assert_eq!(&send(address, request)[9..12], status);
    }
    assert!(send(address, b"HEAD /metrics HTTP/1.1\r\n\r\n").ends_with("\r\n\r\n"));
    assert!(!matches!(stalled[0].read(&mut [0]), Ok(1)), "the oldest has been let go");
    site.client().batch_execute("TABLE t").unwrap();
}
