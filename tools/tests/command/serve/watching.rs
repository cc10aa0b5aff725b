//! The server's log, and its metrics' address.

use std::io::{Read, Write};
use std::net::TcpStream;

use postgres::{Config, NoTls};

use super::{connect, serve};
use crate::common::Folder;

/// Each has a value, whether or not it succeeds.
const STATEMENTS: &[&str] = &[
    "INSERT INTO card VALUES (1234567890, 'secret') -- secret",
    "INSERT INTO card VALUES (1234567890, /* secret */ E'secret')",
    "SELECT $secret$secret$secret$, U&'secret', N'secret', x'1234567890'",
    "SELECT 'secret'::int",
    "SELECT * FROM card WHERE holder = \"secret\" OR holder = secret(1)",
    "SELECT * FROM card WHERE holder = 'o'secret is null'",
    "SELECT 'secret",
    "secret",
    "SET app.secret = secret",
    "SET TimeZone = secret",
    "CREATE USER secret PASSWORD 'secret'",
    "COMMENT ON TABLE card IS 'secret'",
    "COMMIT PREPARED 'secret'",
];

#[test]
fn the_log_tells_what_happened_and_has_no_values() {
    let folder = Folder::new();
    folder.feed("user db --add teller", "secret").ok();
    let mut server = serve(&folder, "--slow-statement 1ns --listen 127.0.0.1:0 -v");
    let port = server.line().split(' ').nth(4).unwrap().parse().unwrap();
    let mut client = connect(&folder);
    client.batch_execute("CREATE TABLE card (number bigint PRIMARY KEY, holder text)").unwrap();
    for sql in STATEMENTS {
        let _ = client.batch_execute(sql);
        let _ = client.execute(*sql, &[]);
    }
    client.execute("SELECT $1::text::int", &[&"secret"]).unwrap_err();
    let mut rows = client.copy_in("COPY card FROM STDIN").unwrap();
    rows.write_all(b"secret\tsecret\n").unwrap();
    rows.finish().unwrap_err();
    for (user, password, options) in
        [("teller", "secrets", ""), ("secret", "teller", ""), ("teller", "secret", "-c secret=1")]
    {
        let mut config = Config::new();
        config.host("127.0.0.1").port(port).user(user).password(password).options(options);
        assert!(config.connect(NoTls).is_err());
    }
    let forged = "a\" b\nkoda: forged\u{2028}";
    let mut config = Config::new();
    config.host_path(folder.path("db")).user(forged).application_name(forged);
    config.connect(NoTls).unwrap().close().unwrap();
    server.terminate();

    let run = server.finish();
    run.says(
        0,
        &[
            "Z connected session=1 from=local user=\"teller\" database=\"teller\"\n",
            "failed session=1 sqlstate=23505 statement=\"insert into card values (?, ?)\"",
            "42703 statement=\"select * from card where holder = _ or holder = _(?)\"",
            "sqlstate=42601 statement=\"(not parsed)\"",
            "sqlstate=22P02 statement=\"select $1::text::int\"",
            "sqlstate=22P02 statement=\"copy card from stdin\"",
            "a statement was slow session=1 took=",
            "a password is wrong from=127.0.0.1:",
            "there is no such user from=127.0.0.1:",
            "a connection was refused from=127.0.0.1:",
            r#"user="a\" b\nkoda: forged\u{2028}""#,
            "disconnected session=1 ",
        ],
    );
    let log = run.stderr;
    assert!(!log.contains("secret") && !log.contains("1234567890"), "{log}");
    assert!(!log.contains("\nkoda: forged"), "{log}");
}

#[test]
fn it_logs_unasked_and_a_bare_port_is_on_loopback() {
    let folder = Folder::new();
    let mut server = serve(&folder, "--metrics 0");
    let line = server.line();
    let address = line.strip_prefix("http://").unwrap().strip_suffix("/metrics\n").unwrap();
    assert!(address.starts_with("127.0.0.1:"));
    connect(&folder).batch_execute("SELECT 1 / 0").unwrap_err();
    folder.koda("backup db full").says(0, &[]);
    let mut socket = TcpStream::connect(address).unwrap();
    socket.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    let mut page = String::new();
    socket.read_to_string(&mut page).unwrap();
    assert!(page.contains("\nkoda_last_backup_age_seconds "), "{page}");
    server.terminate();
    server.finish().says(0, &["Z connected session=1", "sqlstate=22012"]);
}
