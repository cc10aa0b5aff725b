//! A PostgreSQL of the test's own, and enough of a client to get types and text in one round trip.

use std::io::{BufReader, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::answers::{Answer, Failure, Table};

const NOBODY: u32 = 65_534;

/// It listens only on a socket in its own folder.
pub struct Server {
    folder: TempDir,
    stream: BufReader<UnixStream>,
}

/// Runs one of PostgreSQL's programs, which refuse to run as root, as the owner of the folder.
fn run(folder: &Path, program: &str, arguments: &str) -> bool {
    let programs =
        std::env::var_os("KODA_POSTGRES").expect("KODA_POSTGRES must name PostgreSQL's programs");
    let mut command = Command::new(PathBuf::from(programs).join(program));
    if folder.metadata().unwrap().uid() == NOBODY {
        command.uid(NOBODY).gid(NOBODY);
    }
    command.args(arguments.split(';')).current_dir(folder).env("PGDATA", "data");
    let output = command.output().unwrap();
    print!("{}", String::from_utf8_lossy(&output.stderr));
    output.status.success()
}

impl Server {
    pub fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path();
        if path.metadata().unwrap().uid() == 0 {
            std::os::unix::fs::chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let locale = "--encoding=UTF8;--locale=C;--lc-ctype=C.UTF-8";
        assert!(run(path, "initdb", &format!("--username=koda;--auth=trust;--no-sync;{locale}")));
        let settings = "-c listen_addresses= -c fsync=off -c jit=off -c log_min_messages=fatal";
        let start = format!("start;--log=log;-o;-p 5432 -k {} {settings}", path.display());
        assert!(run(path, "pg_ctl", &start));
        let stream = BufReader::new(UnixStream::connect(path.join(".s.PGSQL.5432")).unwrap());
        let mut server = Self { folder, stream };
        server.exchange(b"", b"\0\x03\0\0user\0koda\0database\0postgres\0").unwrap();
        server
    }

    /// Whether psql runs all of a script with no error.
    pub fn loads(&self, script: &str) -> bool {
        let path = self.folder.path();
        std::fs::write(path.join("script.sql"), script).unwrap();
        let target = format!("-h;{};-p;5432;-U;koda;-d;postgres", path.display());
        run(path, "psql", &format!("-X;-v;ON_ERROR_STOP=1;{target};-f;script.sql"))
    }

    pub fn connect(&mut self, database: &str) {
        let socket = self.folder.path().join(".s.PGSQL.5432");
        self.stream = BufReader::new(UnixStream::connect(socket).unwrap());
        let opening = format!("\0\x03\0\0user\0koda\0database\0{database}\0");
        self.exchange(b"", opening.as_bytes()).unwrap();
    }

    pub fn ask(&mut self, sql: &str) -> Answer {
        self.exchange(b"Q", sql.as_bytes())
    }

    /// Sends a message, and reads until the server is ready for another.
    fn exchange(&mut self, tag: &[u8], body: &[u8]) -> Answer {
        let length = (body.len() as u32 + 5).to_be_bytes();
        self.stream.get_mut().write_all(&[tag, &length, body, b"\0"].concat()).unwrap();
        let mut table = Table::default();
        let mut failure = None;
        loop {
            let mut head = [0; 5];
            self.stream.read_exact(&mut head).unwrap();
            let mut body = vec![0; Fields(&head[1..]).number(4) as usize - 4];
            self.stream.read_exact(&mut body).unwrap();
            let mut fields = Fields(&body);
            match head[0] {
                b'T' => table.columns = (0..fields.number(2)).map(|_| fields.column()).collect(),
                b'D' => table.rows.push((0..fields.number(2)).map(|_| fields.value()).collect()),
                b'C' => table.tag = fields.string(),
                b'E' => failure = Some(fields.failure()),
                b'Z' => return failure.map_or(Ok(table), Err),
                _ => {}
            }
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        run(self.folder.path(), "pg_ctl", "stop;--mode=immediate");
    }
}

/// What is left of a message.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn take(&mut self, bytes: usize) -> &[u8] {
        self.0.split_off(..bytes).unwrap()
    }

    fn number(&mut self, bytes: usize) -> u32 {
        self.take(bytes).iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
    }

    fn string(&mut self) -> String {
        let length = self.0.iter().position(|byte| *byte == 0).unwrap();
        String::from_utf8_lossy(&self.take(length + 1)[..length]).into()
    }

    fn column(&mut self) -> (String, u32) {
        let name = self.string();
        (name, Fields(&self.take(18)[6..]).number(4))
    }

    fn value(&mut self) -> Option<String> {
        let length = Some(self.number(4)).filter(|length| *length != u32::MAX)?;
        Some(String::from_utf8_lossy(self.take(length as usize)).into())
    }

    fn failure(&mut self) -> Failure {
        let mut failure = Failure::default();
        while let code @ 1.. = self.number(1) as u8 {
            match (code, self.string()) {
                (b'C', state) => failure.state = state,
                (b'M', message) => failure.message = message,
                (b'P', _) => failure.is_in_text = true,
                _ => {}
            }
        }
        failure
    }
}
