//! A `koda` that runs beside the test.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, ChildStdout, Stdio};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::common::{Folder, Run};

/// Only so that a hang becomes a failure.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Its input stays open and empty. Dropping it kills it.
pub struct Background {
    child: Child,
    stdout: BufReader<ChildStdout>,
    /// It is read as it comes, or a full pipe would stop a command that keeps a log.
    stderr: Option<JoinHandle<String>>,
}

impl Background {
    pub fn start(folder: &Folder, line: &str) -> Self {
        let mut command = folder.command("koda", &Vec::from_iter(line.split_whitespace()));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.spawn().unwrap();
        let stderr = child.stderr.take().unwrap();
        let stderr = Some(thread::spawn(|| std::io::read_to_string(stderr).unwrap()));
        Self { stdout: BufReader::new(child.stdout.take().unwrap()), stderr, child }
    }

    #[track_caller]
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        if self.stdout.read_line(&mut line).unwrap() == 0 {
            panic!("it ended: {:?}", self.finish());
        }
        line
    }

    #[track_caller]
    pub fn json_line(&mut self) -> Value {
        serde_json::from_str(&self.line()).unwrap()
    }

    pub fn terminate(&self) {
        use rustix::process::{Pid, Signal, kill_process};
        kill_process(Pid::from_child(&self.child), Signal::TERM).unwrap();
    }

    /// Ends its input, and reads the rest of its output.
    pub fn finish(&mut self) -> Run {
        drop(self.child.stdin.take());
        let mut stdout = Vec::new();
        self.stdout.read_to_end(&mut stdout).unwrap();
        let stderr = self.stderr.take().map(|own| own.join().unwrap()).unwrap_or_default();
        Run { status: self.child.wait().unwrap().code(), stdout, stderr }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Waits for what another thread or process will bring about.
#[track_caller]
pub fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(began.elapsed() < PATIENCE, "it never happened");
        thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub fn json_of(run: Run) -> Value {
    serde_json::from_str(&run.ok()).unwrap()
}
