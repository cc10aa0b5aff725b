//! Child processes: this program again, under a hidden command.
//!
//! A child is given a database and a job, and answers in lines of JSON through a pipe. It ends by
//! itself if its parent does.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use anyhow::{Context, Result, anyhow};
use serde::Serialize;
use serde::de::DeserializeOwned;
use signal_hook::consts::SIGKILL;

use crate::failure::Damage;
use crate::interrupt;

/// A waiting parent looks this often at whether it has been interrupted.
const LONGEST_NAP: Duration = Duration::from_millis(100);
const PANICKED: i32 = 101;

/// The arguments of a hidden command.
#[derive(clap::Args)]
pub struct Args {
    job: String,
    dir: PathBuf,
}

impl Args {
    /// The child's side.
    pub fn serve<J: DeserializeOwned>(&self, perform: fn(&Path, J) -> Result<()>) -> Result<()> {
        let job = serde_json::from_str(&self.job).context("this is for koda-bench's own use")?;
        // The parent holds the other end, so this returns when the parent has gone.
        thread::Builder::new().spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            process::exit(1)
        })?;
        // Otherwise the kill would hide a panic in any thread but this one.
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            report(panic);
            process::exit(PANICKED)
        }));
        perform(&self.dir, job)
    }
}

/// Sends a message to the parent. One short write to a pipe is atomic, so no kill can tear it.
pub fn tell(message: &impl Serialize) -> Result<()> {
    let line = serde_json::to_string(message)? + "\n";
    io::stdout().write_all(line.as_bytes()).context("cannot write to the parent process")
}

pub fn await_kill() -> ! {
    loop {
        thread::park();
    }
}

/// The parent's side, for a child whose messages are `M`s. Dropping it kills the child.
pub struct Child<M> {
    process: process::Child,
    messages: Receiver<Result<M>>,
}

/// How a child came to its end.
pub struct Ending {
    status: ExitStatus,
    complaint: String,
}

impl<M: DeserializeOwned + Send + 'static> Child<M> {
    pub fn spawn(command: &str, dir: &Path, job: &impl Serialize) -> Result<Self> {
        let process = Command::new(env::current_exe().context("cannot find this program")?)
            .args([command, "--", &serde_json::to_string(job)?])
            .arg(dir)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .context("cannot start a child process")?;
        let (sender, messages) = mpsc::channel();
        let mut child = Self { process, messages };
        let pipe = child.process.stdout.take().context("the child has no pipe")?;
        thread::Builder::new().spawn(move || {
            let parse = |line: io::Result<String>| Ok(serde_json::from_str(&line?)?);
            BufReader::new(pipe).lines().try_for_each(|line| sender.send(parse(line)))
        })?;
        Ok(child)
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// The next message, unless `deadline` comes first. It is an error if the child has ended.
    pub fn receive_by(&mut self, deadline: Instant) -> Result<Option<M>> {
        loop {
            interrupt::check()?;
            let Some(left) = deadline.checked_duration_since(Instant::now()) else {
                return Ok(None);
            };
            match self.messages.recv_timeout(left.min(LONGEST_NAP)) {
                Ok(message) => return message.map(Some),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(self.wait()?.into_error()),
            }
        }
    }

    pub fn receive(&mut self) -> Result<M> {
        loop {
            if let Some(message) = self.receive_by(Instant::now() + LONGEST_NAP)? {
                return Ok(message);
            }
        }
    }

    /// Sends SIGKILL. Also returns the messages that were still on their way.
    pub fn kill(mut self) -> Result<(Ending, Vec<M>)> {
        self.process.kill().context("cannot kill the child process")?;
        Ok((self.wait()?, self.messages.iter().collect::<Result<_>>()?))
    }

    fn wait(&mut self) -> Result<Ending> {
        let mut complaint = String::new();
        if let Some(mut pipe) = self.process.stderr.take() {
            pipe.read_to_string(&mut complaint)?;
        }
        let status = self.process.wait()?;
        // Ctrl-C reaches the child too.
        interrupt::check()?;
        Ok(Ending { status, complaint })
    }
}

impl<M> Drop for Child<M> {
    fn drop(&mut self) {
        // Both do nothing once it has been waited for.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

impl Ending {
    pub fn was_killed(&self) -> bool {
        self.status.signal() == Some(SIGKILL)
    }

    /// It gave up with an ordinary error: neither damage nor a panic.
    pub fn gave_up(&self) -> bool {
        self.status.code() == Some(1)
    }

    pub fn into_error(self) -> anyhow::Error {
        let complaint = self.complaint.trim().trim_start_matches("koda-bench: ");
        match self.status.code() {
            Some(3) => Damage(format!("the child process reports: {complaint}")).into(),
            _ => anyhow!("the child process ended ({}): {complaint}", self.status),
        }
    }
}
