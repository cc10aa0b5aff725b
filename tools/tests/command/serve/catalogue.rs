//! What psql and pg_dump find in the catalogue, beside what they find in PostgreSQL's.

use std::fs;
use std::path::{Path, PathBuf};

use super::postgresql::Postgresql;
use super::{client, named_by, serve};
use crate::background::Background;
use crate::common::{Folder, Run};

const SCHEMA: &str = include_str!("catalogue.sql");
const AWKWARD: &str = include_str!("../../../../frontends/sql/tests/sql/export/awkward.sql");

/// Each server has run the same script.
struct Pair {
    _servers: (Background, Postgresql),
    ours: PathBuf,
    theirs: PathBuf,
    folder: Folder,
}

impl Pair {
    fn with(script: &str) -> Self {
        let folder = Folder::new();
        let servers = (serve(&folder, ""), Postgresql::start(None));
        let pair = Self {
            ours: folder.path("db"),
            theirs: servers.1.socket_dir(),
            _servers: servers,
            folder,
        };
        [&pair.ours, &pair.theirs].into_iter().for_each(|host| pair.load(host, "postgres", script));
        pair
    }

    #[track_caller]
    fn run(&self, host: &Path, program: &str, arguments: &[&str]) -> String {
        let mut command = client(&self.folder, named_by("KODA_POSTGRES").join(program), arguments);
        command.env("PGHOST", host).env("PGUSER", "app").env("PGDATABASE", "postgres");
        let run = Run::from(command.output().unwrap());
        assert_eq!(run.status, Some(0), "{program} {arguments:?}: {}", run.stderr);
        String::from_utf8(run.stdout).unwrap()
    }

    fn load(&self, host: &Path, database: &str, script: &str) {
        fs::write(self.folder.path("script.sql"), script).unwrap();
        self.run(host, "psql", &["-Xq", "-vON_ERROR_STOP=1", "-fscript.sql", database]);
    }

    #[track_caller]
    fn ask(&self, host: &Path, command: &str) -> String {
        self.run(host, "psql", &["-XAc", command])
    }

    /// PostgreSQL's own dump of one of its databases. Rows come in no set order, so lines are sorted.
    fn canonical(&self, database: &str, flags: &[&str]) -> Vec<String> {
        let script = self.run(&self.theirs, "pg_dump", &[flags, &[database]].concat());
        let mut lines = Vec::from_iter(
            script.lines().filter(|line| !line.contains("restrict ")).map(String::from),
        );
        lines.sort();
        lines
    }

    /// Makes a database in PostgreSQL from a dump of koda's.
    fn restore(&self, name: &str, flags: &[&str]) {
        self.ask(&self.theirs, &format!("CREATE DATABASE {name}"));
        self.load(&self.theirs, name, &self.run(&self.ours, "pg_dump", flags));
    }
}

#[test]
#[ignore = "needs PostgreSQL's programs"]
fn what_pg_dump_writes_restores_into_postgresql_with_the_same_schema_and_rows() {
    let pair = Pair::with(SCHEMA);
    let original = pair.canonical("postgres", &[]);
    assert!(original.len() > 300);
    pair.restore("plain", &[]);
    assert_eq!(pair.canonical("plain", &[]), original);
    pair.restore("inserted", &["--column-inserts"]);
    assert_eq!(pair.canonical("inserted", &[]), original);

    // By way of an archive, and of another of koda's own databases.
    pair.run(&pair.ours, "pg_dump", &["--format=custom", "--file=archive"]);
    pair.ask(&pair.ours, "CREATE DATABASE copy");
    pair.run(&pair.ours, "pg_restore", &["--exit-on-error", "--dbname=copy", "archive"]);
    pair.ask(&pair.ours, "ALTER DATABASE copy SET TimeZone = 'Europe/Paris'");
    pair.load(&pair.theirs, "postgres", &pair.run(&pair.ours, "pg_dump", &["--create", "copy"]));
    assert_eq!(
        pair.run(&pair.theirs, "psql", &["-XAtc", "SHOW TimeZone", "copy"]),
        "Europe/Paris\n"
    );
    pair.ask(&pair.theirs, "ALTER DATABASE copy RESET ALL");
    assert_eq!(pair.canonical("copy", &[]), original);
}

/// A view whose tables have changed is written in other words than PostgreSQL's, so its rows count.
#[test]
#[ignore = "needs PostgreSQL's programs"]
fn pg_dump_keeps_the_meaning_of_an_awkward_schema() {
    let pair = Pair::with(AWKWARD);
    pair.restore("restored", &[]);
    let views = pair.run(
        &pair.theirs,
        "psql",
        &["-XAtc", "SELECT viewname FROM pg_views WHERE schemaname = 'public'"],
    );
    let others = Vec::from_iter(views.lines().map(|view| format!("--exclude-table={view}")));
    let others = Vec::from_iter(others.iter().map(String::as_str));
    assert_eq!(pair.canonical("restored", &others), pair.canonical("postgres", &others));
    assert!(others.len() > 10);
    for query in views.lines().map(|view| format!("SELECT * FROM {view} v ORDER BY v::text")) {
        let rows = |database| pair.run(&pair.theirs, "psql", &["-XAc", &query, database]);
        assert_eq!(rows("restored"), rows("postgres"), "{query}");
    }
}

#[test]
#[ignore = "needs PostgreSQL's programs"]
fn psql_and_queries_of_the_catalogue_get_postgresqls_answers() {
    let pair = Pair::with(SCHEMA);
    let commands = include_str!("catalogue.txt").split_terminator(";\n").map(str::trim);
    let differ = |command: &str| {
        let [ours, theirs] = [&pair.ours, &pair.theirs].map(|host| pair.ask(host, command));
        (ours != theirs).then(|| format!("{command}\nkoda:\n{ours}PostgreSQL:\n{theirs}"))
    };
    let differences = Vec::from_iter(commands.filter_map(differ));
    assert!(differences.is_empty(), "{}", differences.join("\n"));

    // These tell of the server, or show a text as it was written.
    for (command, part) in [
        (r"\dt+", " bytes|Who makes"),
        (r"\di+", "|permanent|btree|"),
        (r"\l+", "postgres|app|UTF8|C|C.UTF-8||libc||"),
        (r"\du+", "app|Superuser, Create DB|{}"),
        (r"\db+", "pg_default|app"),
        (r"\df+ initcap", "pg_catalog|initcap|text|text|func|immutable"),
        (r"\d+ a_last", "SELECT name FROM \"Shop\".labelled WHERE items > 0;"),
        (r"\sv a_last", "CREATE OR REPLACE VIEW public.a_last AS"),
        (r"\dconfig work*", "work_mem|256MB"),
        ("SHOW ALL", "TimeZone|UTC"),
        (
            "SELECT usename, datname, state FROM pg_stat_activity WHERE pid = pg_backend_pid()",
            "app|postgres|active",
        ),
    ] {
        let printed = pair.ask(&pair.ours, command);
        assert!(printed.contains(part), "{printed}");
    }
}
