//! The server's users.

use koda_kernel::Database;
use koda_server::{Options, Users};

use super::Result;

pub fn make(db: &Database) -> Result {
    Users::install(db)?;
    Ok(Users::of(&mut db.control()).add("teller", "sésame")?)
}

pub fn check(db: &Database) -> Result {
    assert_eq!(Users::of(&mut db.control()).names()?, ["teller"]);
    let server = Options::new().listen("127.0.0.1:0".parse()?).start(db)?;
    let port = server.address().expect("it listens").port();
    let admits = |password: &str| {
        let mut config = postgres::Config::new();
        config.host("127.0.0.1").port(port).user("teller").password(password);
        config.connect(postgres::NoTls).is_ok()
    };
    assert!(admits("sésame") && !admits("sesame"));
    Users::of(&mut db.control()).set_password("teller", "another")?;
    assert!(admits("another"));
    server.stop();
    Ok(())
}
