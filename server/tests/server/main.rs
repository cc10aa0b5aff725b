//! The tests of koda-server, in one program. Those with PostgreSQL's own clients are the `koda`
//! command's.

mod access;
mod databases;
mod drivers;
mod guessing;
mod limits;
mod monitoring;
mod protocol;
mod raw;
mod readers;
mod scram;
mod sessions;
mod settings;
mod tls;
mod types;
mod waits;

use std::time::{Duration, Instant};

use koda_kernel::Database;
use koda_server::{Options, Server};
use postgres::{Client, Config, NoTls};
use raw::Raw;
use tempfile::TempDir;

/// Only so that a hang becomes a failure.
const PATIENCE: Duration = Duration::from_secs(120);

/// A server whose database has the table `t`, with the row (1, 0).
struct Site {
    server: Server,
    db: Database,
    folder: TempDir,
}

impl Site {
    fn new() -> Self {
        Self::with(Options::new())
    }

    fn with(options: Options) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let db = Database::in_memory().unwrap();
        let setup =
            "CREATE TABLE t (id integer PRIMARY KEY, n integer); INSERT INTO t VALUES (1, 0)";
        koda_sql::Session::new(&db).execute_script(setup).unwrap();
        Self { server: options.socket_dir(folder.path()).start(&db).unwrap(), db, folder }
    }

    fn client(&self) -> Client {
        self.client_of("anyone").unwrap()
    }

    fn client_of(&self, database: &str) -> Result<Client, postgres::Error> {
        Config::new().host_path(&self.folder).user("anyone").dbname(database).connect(NoTls)
    }

    fn raw(&self) -> Raw {
        let mut raw = Raw::connect(self.folder.path());
        assert!(raw.answer().ends_with("Z I"));
        raw
    }

    fn await_waiters(&self, count: u64) {
        eventually(|| self.db.stats().lock_waiters == count);
    }
}

#[track_caller]
fn eventually(mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < PATIENCE, "it never happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[track_caller]
fn sqlstate<T>(outcome: Result<T, postgres::Error>) -> String {
    outcome.err().expect("it should fail").code().expect("the server should say why").code().into()
}
