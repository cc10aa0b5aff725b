//! Who may connect, and where.

use std::os::unix::fs::PermissionsExt;

use koda_server::ErrorKind::{InUse, InvalidInput, NotFound, UserExists};
use koda_server::{Options, Users};
use postgres::{Config, NoTls};

use crate::{Site, sqlstate};

#[test]
fn tcp_needs_the_right_password_as_it_is_now() {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()));
    let port = site.server.address().unwrap().port();
    let connect = |user: &str, password: &str| {
        Config::new().host("127.0.0.1").port(port).user(user).password(password).connect(NoTls)
    };
    let mut control = site.db.control();
    let mut users = Users::of(&mut control);
    users.add("teller", "pa\u{308}ss word").unwrap();
    let refusals =
        [users.add("teller", "other"), users.add("", "x"), users.add("x", ""), users.remove("x")];
    assert_eq!(
        refusals.map(|own| own.unwrap_err().kind()),
        [UserExists, InvalidInput, InvalidInput, NotFound]
    );

    let mut first = connect("teller", "päss word").unwrap();
    for (user, password) in [("teller", "pass word"), ("teller", ""), ("stranger", "päss word")] {
        assert_eq!(sqlstate(connect(user, password)), "28P01");
    }
    users.set_password("teller", "second").unwrap();
    assert_eq!(sqlstate(connect("teller", "päss word")), "28P01");
    connect("teller", "second").unwrap();

    users.add("twin", "second").unwrap();
    let stored =
        |name| site.db.control().snapshot().unwrap().get("server.users", name).unwrap().unwrap();
    assert!(
        stored("twin").starts_with(b"SCRAM-SHA-256$4096:") && stored("twin") != stored("teller")
    );
    users.remove("teller").unwrap();
    assert_eq!(users.names().unwrap(), ["twin"]);
    assert_eq!(sqlstate(connect("teller", "second")), "28P01");
    assert_eq!(first.query_one("SELECT current_user", &[]).unwrap().get::<_, &str>(0), "teller");
}

#[test]
fn it_listens_only_where_that_is_safe() {
    let site = Site::new();
    let socket = site.folder.path().join(".s.PGSQL.5432");
    assert_eq!(
        (socket.metadata().unwrap().permissions().mode() & 0o777, site.server.address()),
        (0o600, None)
    );
    let options = Options::new().socket_dir(site.folder.path());
    let refusal = |options: Options| options.start(&site.db).unwrap_err().to_string();
    assert_eq!(options.start(&site.db).unwrap_err().kind(), InUse);
    assert!(refusal(options.clone()).contains("another server is listening"));
    assert!(refusal(options.clone().listen(([0, 0, 0, 0], 0).into())).contains("TLS is needed"));
    assert!(
        refusal(Options::new().socket_dir(site.folder.path().join("x".repeat(120))))
            .contains("too long")
    );
    site.server.stop();
    std::fs::write(&socket, "mine").unwrap();
    assert!(refusal(options).contains("another file is in the way"));
    assert_eq!(std::fs::read(&socket).unwrap(), b"mine");
}

#[test]
fn a_user_can_neither_watch_nor_stop_another() {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()));
    let port = site.server.address().unwrap().port();
    let connect = |user: &str| {
        Config::new().host("127.0.0.1").port(port).user(user).password("word").connect(NoTls)
    };
    for user in ["teller", "other"] {
        Users::of(&mut site.db.control()).add(user, "word").unwrap();
    }
    let [mut watched, mut same, mut other] =
        ["teller", "teller", "other"].map(|it| connect(it).unwrap());
    let pid: i32 = watched.query_one("SELECT pg_backend_pid() AS secret", &[]).unwrap().get(0);
    let sees = |client: &mut postgres::Client| {
        let sql = "SELECT query LIKE '%secret%' OR client_addr IS NOT NULL FROM pg_stat_activity \
                   WHERE pid = $1";
        client.query_one(sql, &[&pid]).unwrap().get::<_, bool>(0)
    };
    assert_eq!([&mut same, &mut site.client(), &mut other].map(sees), [true, true, false]);
    let stop = format!("SELECT pg_terminate_backend({pid})");
    assert_eq!(sqlstate(other.batch_execute(&stop)), "42501");
    assert!(same.query_one(&stop, &[]).unwrap().get::<_, bool>(0));
}
