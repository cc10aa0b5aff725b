//! Commands that run beside a test, which goes by what they print.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};

use serde_json::Value;

use crate::background::{PATIENCE, eventually};
use crate::common::{Folder, Run};

#[track_caller]
pub fn wait_until(mut has_happened: impl FnMut() -> bool) {
    eventually(|| has_happened().then_some(()))
}

pub struct Running {
    child: Child,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
}

impl Running {
    pub fn start(mut command: Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let stdout = child.stdout.take().unwrap();
        let stderr = child.stderr.take().unwrap();
        Self { child, stdout: lines(stdout), stderr: lines(stderr) }
    }

    #[track_caller]
    pub fn next_line(&self) -> String {
        let line = self.stdout.recv_timeout(PATIENCE);
        line.unwrap_or_else(|_| {
            panic!("no more output: {:?}", Vec::from_iter(self.stderr.try_iter()))
        })
    }

    #[track_caller]
    pub fn next_complaint(&self) -> String {
        self.stderr.recv_timeout(PATIENCE).unwrap()
    }

    /// For `archive --follow --json`.
    #[track_caller]
    pub fn await_archived(&self, lsn: u64) {
        while number(&serde_json::from_str(&self.next_line()).unwrap(), "end_lsn") < lsn {}
    }

    pub fn signal(self, name: &str) -> Run {
        self.send(name);
        self.finish()
    }

    pub fn send(&self, name: &str) {
        let kill = format!("kill -s {name} {}", self.child.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    /// Waits for its end, and gives the output that has not been taken.
    pub fn finish(mut self) -> Run {
        wait_until(|| self.child.try_wait().unwrap().is_some());
        let rest =
            |lines: &Receiver<String>| lines.iter().map(|line| line + "\n").collect::<String>();
        let status = self.child.wait().unwrap().code();
        Run { status, stdout: rest(&self.stdout).into(), stderr: rest(&self.stderr) }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn lines(pipe: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = mpsc::channel();
    let lines = BufReader::new(pipe).lines().map_while(Result::ok);
    std::thread::spawn(move || lines.into_iter().try_for_each(|line| sender.send(line)));
    receiver
}

impl Folder {
    pub fn spawn(&self, line: &str) -> Running {
        Running::start(self.command("koda", &Vec::from_iter(line.split_whitespace())))
    }

    /// The report of a command that must succeed.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.koda(&format!("{line} --json")).ok()).unwrap()
    }

    /// The report of a command that must find damage, and say each of `parts`.
    #[track_caller]
    pub fn damage_report(&self, line: &str, parts: &[&str]) -> Value {
        let run = self.koda(&format!("{line} --json"));
        run.says(3, parts);
        serde_json::from_slice(&run.stdout).unwrap()
    }
}

#[track_caller]
pub fn number(report: &Value, field: &str) -> u64 {
    report[field].as_u64().unwrap_or_else(|| panic!("no {field} in {report}"))
}
