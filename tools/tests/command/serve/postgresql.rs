//! A PostgreSQL of the test's own.

use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use super::named_by;
use crate::common::{Folder, Run};

const NOBODY: u32 = 65_534;

/// Its user is `app`, and it trusts whoever comes to the socket in its folder.
pub struct Postgresql(Folder);

impl Postgresql {
    /// With a port, it also listens on loopback.
    pub fn start(port: Option<u16>) -> Self {
        let server = Self(Folder::new());
        let path = server.socket_dir();
        if path.metadata().unwrap().uid() == 0 {
            chown(&path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let making =
            "--username=app --auth=trust --no-sync --encoding=UTF8 --locale=C --lc-ctype=C.UTF-8";
        server.run("initdb", &Vec::from_iter(making.split(' '))).says(0, &[]);
        let (host, port) = port.map_or(("", 5432), |port| ("127.0.0.1", port));
        let settings = format!(
            "-p {port} -h '{host}' -k {} -c fsync=off -c jit=off -c TimeZone=UTC",
            path.display()
        );
        server.run("pg_ctl", &["start", "--log=log", "-o", &settings]).says(0, &[]);
        server
    }

    pub fn socket_dir(&self) -> PathBuf {
        self.0.path("")
    }

    /// The server's programs refuse to run as root, so they run as the folder's owner.
    fn run(&self, program: &str, arguments: &[&str]) -> Run {
        let program = named_by("KODA_POSTGRES").join(program);
        let mut command = self.0.command(program.to_str().unwrap(), arguments);
        if self.socket_dir().metadata().unwrap().uid() == NOBODY {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.env("PGDATA", "data").output().unwrap().into()
    }
}

impl Drop for Postgresql {
    fn drop(&mut self) {
        let _ = self.run("pg_ctl", &["stop", "--mode=immediate"]);
    }
}
