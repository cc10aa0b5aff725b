//! Running the real `koda` binary in a scratch folder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::Command;

use koda_kernel::{Database, Options};
use tempfile::TempDir;

pub type Rows = BTreeMap<Vec<u8>, Vec<u8>>;
pub type Tables = BTreeMap<String, Rows>;

pub struct Folder(TempDir);

#[must_use]
#[derive(Debug)]
pub struct Run {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn command(&self, program: &str, args: &[&str]) -> Command {
        let mut command =
            Command::new(if program == "koda" { env!("CARGO_BIN_EXE_koda") } else { program });
        command.args(args).current_dir(&self.0).env_remove("RUST_LOG");
        command
    }

    pub fn run(&self, program: &str, args: &[&str], input: impl AsRef<[u8]>) -> Run {
        fs::write(self.path("stdin"), input).unwrap();
        let stdin = File::open(self.path("stdin")).unwrap();
        let output = self.command(program, args).stdin(stdin).output();
        output.unwrap_or_else(|cause| panic!("cannot run {program}: {cause}")).into()
    }

    /// Runs `koda` with the words of `line`.
    pub fn koda(&self, line: &str) -> Run {
        self.feed(line, "")
    }

    pub fn feed(&self, line: &str, input: impl AsRef<[u8]>) -> Run {
        self.run("koda", &line.split_whitespace().collect::<Vec<_>>(), input)
    }

    /// Makes a database through the kernel, so that a test need not trust `koda load`.
    pub fn make(&self, name: &str, tables: &Tables) {
        let db = Database::open(self.path(name)).unwrap();
        let mut txn = db.begin().unwrap();
        for (name, rows) in tables {
            let table = txn.create_table(name).unwrap();
            rows.iter().for_each(|(key, record)| txn.put(&table, key, record).unwrap());
        }
        txn.commit().unwrap();
        db.close().unwrap();
    }

    /// Reads a database through the kernel, and checks that it had been closed.
    pub fn contents(&self, name: &str) -> Tables {
        let db = Options::new().create(false).open(self.path(name)).unwrap();
        assert_eq!(db.recovery(), Default::default(), "{name} was not closed");
        let txn = db.begin().unwrap();
        let rows =
            |table| txn.range(table, ..).map(Result::unwrap).map(|(k, r)| (k.into(), r.into()));
        txn.tables().unwrap().iter().map(|table| (table.name(), rows(table).collect())).collect()
    }
}

impl From<std::process::Output> for Run {
    fn from(output: std::process::Output) -> Self {
        let stderr = String::from_utf8(output.stderr).unwrap();
        Self { status: output.status.code(), stdout: output.stdout, stderr }
    }
}

impl Run {
    /// The output of a run that must have succeeded in silence.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!((self.status, self.stderr.as_str()), (Some(0), ""));
        String::from_utf8(self.stdout).unwrap()
    }

    /// The output of a run that must have succeeded, and said only lines that have `part`.
    #[track_caller]
    pub fn ok_but_for(self, part: &str) -> String {
        self.says(0, &[part]);
        assert!(self.stderr.lines().all(|line| line.contains(part)), "{}", self.stderr);
        String::from_utf8(self.stdout).unwrap()
    }

    /// Checks the exit status, and that standard error has each of `parts`.
    #[track_caller]
    pub fn says(&self, status: i32, parts: &[&str]) {
        assert_eq!(self.status, Some(status), "{}", self.stderr);
        for part in parts {
            assert!(self.stderr.contains(part), "no {part:?} in {:?}", self.stderr);
        }
    }
}

pub fn test_data() -> PathBuf {
    let data =
        std::env::var_os("KODA_TEST_DATA").expect("KODA_TEST_DATA must name the data folder");
    std::path::absolute(data).unwrap()
}

pub fn table(name: &str, rows: &[(&[u8], &[u8])]) -> Tables {
    let rows = rows.iter().map(|(key, record)| (key.to_vec(), record.to_vec()));
    Tables::from([(name.to_owned(), rows.collect())])
}

/// Tables full of what the format finds awkward. With `for_lmdb`, only what LMDB can hold.
pub fn random_tables(seed: u64, for_lmdb: bool) -> Tables {
    const NAME_PARTS: [&str; 8] = ["main", "é", "\\", "\\41", " ", "=", "\t", "\r\n"];
    fn bytes(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
        const AWKWARD: &[u8] = b"\\\\\\ \r\n\0\x7f\xff05acDF=";
        let mut byte = || if rng.bool() { rng.u8(..) } else { AWKWARD[rng.usize(..AWKWARD.len())] };
        (0..len).map(|_| byte()).collect()
    }
    let rng = &mut fastrand::Rng::with_seed(seed);
    let (parts, min_key, max_key) = match for_lmdb {
        true => (&NAME_PARTS[..7], 1, 511),
        false => (&NAME_PARTS[..], 0, koda_kernel::MAX_KEY_BYTES),
    };
    let mut tables = Tables::new();
    for _ in 0..rng.usize(1..5) {
        let name = (0..rng.usize(1..4)).map(|_| parts[rng.usize(..parts.len())]).collect();
        let rows = tables.entry(name).or_default();
        for _ in 0..rng.usize(..4) * 20 {
            let key_len = [min_key, max_key, rng.usize(1..12), rng.usize(1..12)][rng.usize(..4)];
            let record_len = match rng.u8(..30) {
                0 => rng.usize(20_000..150_000),
                1..5 => 0,
                _ => rng.usize(..80),
            };
            rows.insert(bytes(rng, key_len), bytes(rng, record_len));
        }
    }
    tables
}

#[track_caller]
pub fn json_lines(text: &str) -> Vec<serde_json::Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}
