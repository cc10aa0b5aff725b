//! pgbench, psql and psycopg, as they come.

use std::fs;

use super::{client, named_by, pgbench, psql, serve};
use crate::common::{Folder, Run, test_data};

#[test]
#[ignore = "needs pgbench and psql"]
fn pgbench_runs_in_every_mode_and_the_balances_add_up() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let run = |line: &str| Run::from(pgbench(&folder, line).output().unwrap());
    run("-i").says(0, &["done in"]);
    for mode in ["simple", "extended", "prepared"] {
        for script in ["tpcb-like", "select-only"] {
            let report = run(&format!("-n -c 8 -t 25 -M {mode} -b {script}")).ok();
            assert!(
                report.contains("processed: 200/200") && report.contains("failed transactions: 0"),
                "{report}"
            );
        }
    }
    let books = "SELECT (SELECT sum(abalance) FROM pgbench_accounts), (SELECT sum(tbalance) FROM pgbench_tellers),
        (SELECT sum(bbalance) FROM pgbench_branches), sum(delta), count(*) FROM pgbench_history";
    let books = psql(&folder, &["-Atc", books]).ok();
    let total = books.split('|').next().unwrap();
    assert_eq!(books, format!("{total}|{total}|{total}|{total}|600\n"));
    let vacuumed = run("-t 1");
    assert!(vacuumed.status == Some(0) && !vacuumed.stderr.contains("error"), "{vacuumed:?}");
}

#[test]
#[ignore = "needs psql and the test data"]
fn psql_loads_chinook_copies_it_and_describes_it() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let script = test_data().join("chinook/Chinook_PostgreSql.sql");
    psql(&folder, &["-f", script.to_str().unwrap()]).says(0, &[]);
    let show = |flags: &str, command: &str| psql(&folder, &["chinook", flags, command]).ok();
    let run = |command: &str| show("-Atc", command);
    psql(&folder, &["-c", "SELECT * FROM invoice"]).says(1, &["does not exist"]);
    assert_eq!(run("SELECT count(*), sum(total) FROM invoice"), "412|2328.60\n");

    for options in
        ["", "CSV HEADER", "(FORMAT csv, DELIMITER ';', QUOTE '''', ESCAPE '\\', NULL 'none')"]
    {
        run(&format!(r"\copy track TO 'tracks' {options}"));
        run("CREATE TABLE again AS SELECT * FROM track WHERE false");
        run(&format!(r"\copy again FROM 'tracks' {options}"));
        let same =
            "SELECT count(*) FROM (SELECT * FROM again INTERSECT SELECT * FROM track) AS same";
        assert_eq!(run(&format!("{same}; DROP TABLE again")), "3503\n");
    }
    assert_eq!(run(r"\dt").lines().count(), 11);
    let me = run("SELECT current_user");
    assert_eq!(
        run(r"\dt play*"),
        format!("public|playlist|table|{me}public|playlist_track|table|{me}")
    );
    let described = show("-c", r"\d album");
    assert_eq!(
        Vec::from_iter(described.trim().lines().map(str::trim)),
        [
            r#"Table "public.album""#,
            "Column   |          Type          | Collation | Nullable | Default",
            "-----------+------------------------+-----------+----------+---------",
            "album_id  | integer                |           | not null |",
            "title     | character varying(160) |           | not null |",
            "artist_id | integer                |           | not null |",
            "Indexes:",
            r#""album_pkey" PRIMARY KEY, btree (album_id)"#,
            r#""album_artist_id_idx" btree (artist_id)"#,
            "Foreign-key constraints:",
            r#""album_artist_id_fkey" FOREIGN KEY (artist_id) REFERENCES artist(artist_id)"#,
            "Referenced by:",
            r#"TABLE "track" CONSTRAINT "track_album_id_fkey" FOREIGN KEY (album_id) REFERENCES album(album_id)"#,
        ]
    );
    run("CREATE TABLE odd (id serial CHECK (id > 0)); CREATE VIEW even AS SELECT id FROM odd");
    for (command, part) in [
        (r"\d odd", r#""odd_id_check" CHECK (id > 0)"#),
        (r"\d odd_id_seq", "Owned by: public.odd.id"),
        (r"\d even", r#"View "public.even""#),
        (r"\d album_pkey", r#"primary key, btree, for table "public.album""#),
        (r"\di", "album_pkey"),
        (r"\dn", "public"),
        (r"\l", "chinook"),
    ] {
        let printed = show("-c", command);
        assert!(printed.contains(part), "{printed}");
    }
}

#[test]
#[ignore = "needs psycopg"]
fn psycopg_runs_transactions_with_every_type() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut python = client(&folder, named_by("KODA_PYTHON"), &["-c", include_str!("psycopg.py")]);
    assert_eq!(Run::from(python.output().unwrap()).ok(), "done\n");
}

#[test]
#[ignore = "needs psql and openssl"]
fn with_a_certificate_tcp_needs_tls_and_the_password() {
    let folder = Folder::new();
    let make = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key -out root \
                -subj /CN=koda -addext subjectAltName=IP:127.0.0.1";
    folder.run("openssl", &Vec::from_iter(make.split_whitespace()), "").says(0, &[]);
    let certificate = fs::read_to_string(folder.path("root")).unwrap();
    fs::write(folder.path("cert"), format!("\u{feff}{}", certificate.replace('\n', "\r\n")))
        .unwrap();
    folder.feed("user db --add teller", "secret").ok();
    folder
        .koda("serve db --listen 127.0.0.1:0 --tls-cert cert --tls-key cert")
        .says(1, &["cert: expected a private key"]);

    let mut server = serve(&folder, "--listen 127.0.0.1:0 --tls-cert cert --tls-key key");
    let line = server.line();
    let place = format!("host=127.0.0.1 port={} user=teller", line.split(' ').nth(4).unwrap());
    let query = |rest: &str| {
        psql(&folder, &[&format!("{place} {rest}"), "-Atc", "SELECT repeat('x', 999999)"])
    };
    assert_eq!(query("password=secret sslmode=verify-full sslrootcert=root").ok().len(), 1_000_000);
    query("password=wrong sslmode=require").says(2, &["password authentication failed"]);
    query("password=secret sslmode=disable").says(2, &["needs TLS"]);
}

#[test]
#[ignore = "needs psql"]
fn libpq_logs_in_with_any_password() {
    let folder = Folder::new();
    folder.feed("user db --add teller", "secret").ok();
    let mut server = serve(&folder, "--listen 127.0.0.1:0");
    let line = server.line();
    let place = format!("host=127.0.0.1 port={} user=teller", line.split(' ').nth(4).unwrap());
    let passwords = "\u{ad} a\u{1d2c}b a\u{1f130}b a\u{340}b a\u{2150} a\u{2135} \u{5d0}\u{2122}\u{5d0} \
        e\u{301}\u{1f600} I\u{ad}X\u{2168} \u{5d0}\u{2800}\u{a0}\u{5d0} \u{5d0}\u{17b4}\u{a0}\u{5d0} a\u{200b}b";
    for password in passwords.split(' ') {
        folder.feed("user db --set-password teller", password).ok();
        let run = psql(&folder, &[&format!("{place} password='{password}'"), "-Atc", "SELECT 1"]);
        assert_eq!(run.status, Some(0), "{password:?}: {}", run.stderr);
    }
}
