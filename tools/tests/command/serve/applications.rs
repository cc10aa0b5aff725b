//! The programs in `tests/applications`, each on a framework or a driver as it comes.
//!
//! `$KODA_APPLICATIONS` is the folder that `tests/applications/install` has filled. With
//! `KODA_APPLICATIONS_ON=postgresql` they run on PostgreSQL instead, which shows that they are right.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::postgresql::Postgresql;
use super::{named_by, serve};
use crate::common::{Folder, Run};

fn source(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/applications").join(name)
}

fn installed(name: &str) -> PathBuf {
    named_by("KODA_APPLICATIONS").join(name)
}

/// Runs a program, which is given the port of a new server, and must end by saying that it is done.
fn run(program: impl FnOnce(u16) -> Command) {
    let folder = Folder::new();
    let (_ours, _theirs, port);
    if std::env::var("KODA_APPLICATIONS_ON").is_ok_and(|server| server == "postgresql") {
        port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        _theirs = Postgresql::start(Some(port));
    } else {
        folder.feed("user db --add app", "secret").ok();
        let mut server = serve(&folder, "--listen 127.0.0.1:0");
        port = server.line().split(' ').nth(4).unwrap().parse().unwrap();
        _ours = server;
    }
    let mut command = program(port);
    command.current_dir(folder.path("")).stdin(Stdio::null()).env_clear();
    command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command.envs([
        ("PGHOST", "127.0.0.1"),
        ("PGUSER", "app"),
        ("PGPASSWORD", "secret"),
        ("PGDATABASE", "postgres"),
    ]);
    command.env("PGPORT", port.to_string()).env("NODE_PATH", installed("node_modules"));
    let run = Run::from(
        command.output().unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}")),
    );
    assert!(run.status == Some(0) && run.stdout.ends_with(b"done\n"), "{}", run.stderr);
}

fn on(interpreter: impl Into<PathBuf>, script: &str) -> Command {
    let mut command = Command::new(interpreter.into());
    command.arg(source(script));
    command
}

#[test]
#[ignore = "needs $KODA_APPLICATIONS"]
fn django_migrates_inspects_and_passes_its_tests() {
    run(|_| on(installed("python/bin/python"), "django/flow.py"));
}

#[test]
#[ignore = "needs $KODA_APPLICATIONS"]
fn alembic_finds_no_difference_after_its_migrations() {
    run(|_| on(installed("python/bin/python"), "alembic_flow.py"));
}

#[test]
#[ignore = "needs $KODA_APPLICATIONS"]
fn asyncpg_runs_a_pool_with_every_type() {
    run(|_| on(installed("python/bin/python"), "asyncpg_flow.py"));
}

#[test]
#[ignore = "needs $KODA_APPLICATIONS and Node.js"]
fn knex_migrates_and_queries_through_node_postgres() {
    run(|_| on("node", "node/flow.js"));
}

#[test]
#[ignore = "needs $KODA_APPLICATIONS and a JDK"]
fn jdbc_reads_the_metadata_and_every_type() {
    run(|port| {
        let mut java = Command::new("java");
        java.arg("-cp").arg(installed("postgresql.jar")).arg(source("Jdbc.java"));
        java.args([&format!("jdbc:postgresql://127.0.0.1:{port}/postgres"), "app", "secret"]);
        java
    });
}

#[test]
#[ignore = "needs $KODA_APPLICATIONS"]
fn sqlx_migrates_both_ways_and_describes_its_queries() {
    run(|port| {
        let mut program = Command::new(installed("sqlx/debug/koda-sqlx-application"));
        program
            .arg(format!("postgres://app:secret@127.0.0.1:{port}/made"))
            .arg(source("sqlx/migrations"));
        program
    });
}
