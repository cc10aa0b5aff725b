//! The computer that a benchmark runs on, and this process's share of its memory. Most of this is
//! known only on Linux.

use std::fmt::{self, Display};
use std::num::NonZero;
use std::path::Path;
use std::{env, fs, thread};

use anyhow::Result;
use serde::Serialize;

use crate::device;
use crate::output::{self, whole};

#[derive(Serialize)]
pub struct Machine {
    system: String,
    processor: String,
    /// Those that this process may use.
    cores: usize,
    memory_bytes: Option<u64>,
    file_system: Option<String>,
    /// Of one block each, one after another.
    durable_writes_a_second: f64,
}

impl Machine {
    /// It times the disk that holds `folder`.
    pub fn holding(folder: &Path) -> Result<Self> {
        let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        Ok(Self {
            system: format!("{} {release}", env::consts::OS).trim().into(),
            processor: field("/proc/cpuinfo", "model name").unwrap_or(env::consts::ARCH.into()),
            cores: thread::available_parallelism().map_or(1, NonZero::get),
            memory_bytes: bytes("/proc/meminfo", "MemTotal"),
            file_system: file_system(folder),
            durable_writes_a_second: device::writes_a_second(&*device::disk(None), folder)?,
        })
    }
}

impl Display for Machine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { system, processor, cores, .. } = self;
        let memory = output::size(self.memory_bytes);
        let file_system = self.file_system.as_deref().unwrap_or("-");
        let writes = whole(self.durable_writes_a_second);
        writeln!(f, "Machine: {cores} × {processor}; memory {memory}; {system}")?;
        write!(f, "Disk:    {writes} durable writes a second, one at a time; {file_system}")
    }
}

pub fn resident_bytes() -> Option<u64> {
    bytes("/proc/self/status", "VmRSS")
}

/// Not from `getrusage`, whose figure starts at the size of the parent.
pub fn peak_resident_bytes() -> Option<u64> {
    bytes("/proc/self/status", "VmHWM")
}

pub fn peak_resident_bytes_of(process: u32) -> Option<u64> {
    bytes(&format!("/proc/{process}/status"), "VmHWM")
}

/// From the first line of the form `name: value`.
fn field(file: &str, name: &str) -> Option<String> {
    let text = fs::read_to_string(file).ok()?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    fields.find(|(found, _)| found.trim() == name).map(|(_, value)| value.trim().into())
}

fn bytes(file: &str, name: &str) -> Option<u64> {
    Some(field(file, name)?.strip_suffix(" kB")?.parse::<u64>().ok()? << 10)
}

/// The type of the innermost mount that holds `folder`.
fn file_system(folder: &Path) -> Option<String> {
    let folder = folder.canonicalize().ok()?;
    let table = fs::read_to_string("/proc/self/mounts").ok()?;
    let mounts = table.lines().filter_map(|line| {
        let mut words = line.split(' ').skip(1);
        Some((words.next()?.replace(r"\040", " "), words.next()?))
    });
    let holders = mounts.filter(|(place, _)| folder.starts_with(place));
    holders.max_by_key(|(place, _)| place.len()).map(|(_, kind)| kind.into())
}
