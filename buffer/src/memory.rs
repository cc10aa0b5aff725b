//! How much memory this process may use, and how much of that is free, where Linux tells.

use std::fs::read_to_string;
use std::path::Path;

/// The tightest of what the machine, the process's control groups and its own limits allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Memory {
    /// What it could have if nothing else used any.
    pub total_bytes: u64,
    /// What it could take now. That includes the system's cache of files, which gives way.
    pub free_bytes: u64,
}

/// The names that one version of control groups uses.
struct GroupFiles {
    mount: &'static str,
    limits: &'static [&'static str],
    usage: &'static str,
    cached: [&'static str; 2],
}

const VERSION_1: GroupFiles = GroupFiles {
    mount: "sys/fs/cgroup/memory",
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cached: ["total_active_file", "total_inactive_file"],
};

/// Past `memory.high` a process is not killed, but is slowed to a crawl.
const VERSION_2: GroupFiles = GroupFiles {
    mount: "sys/fs/cgroup",
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cached: ["active_file", "inactive_file"],
};

impl Memory {
    /// As it is now. There is none on other systems, or when descriptors have run out.
    pub fn now() -> Option<Self> {
        Self::under(Path::new("/"))
    }

    fn under(root: &Path) -> Option<Self> {
        let read = |path| read_to_string(root.join(path));
        let machine = read("proc/meminfo").ok()?;
        let mut memory = Self {
            total_bytes: number_after("MemTotal:", &machine)? << 10,
            free_bytes: number_after("MemAvailable:", &machine)? << 10,
        };
        let limits = read("proc/self/limits").unwrap_or_default();
        // These count memory that has been given back too, so most must be left to the program.
        for name in ["Max address space", "Max data size"] {
            number_after(name, &limits).inspect(|limit| memory.confine(limit / 4, 0));
        }
        for line in read("proc/self/cgroup").unwrap_or_default().lines() {
            let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
            let files = match controllers {
                "" => VERSION_2,
                _ if controllers.split(',').any(|name| name == "memory") => VERSION_1,
                _ => continue,
            };
            for group in Path::new(group).ancestors() {
                memory.confine_to_group(&root.join(files.mount).join(group), &files)?;
            }
        }
        Some(memory)
    }

    fn confine_to_group(&mut self, folder: &Path, files: &GroupFiles) -> Option<()> {
        let number = |name: &str| number_after("", &read_to_string(folder.join(name)).ok()?);
        let limit = files.limits.iter().filter_map(|name| number(name)).min();
        // Version 1 says that there is no limit with a number near 2⁶³.
        if let Some(limit) = limit.filter(|&limit| limit < 1 << 62) {
            let counts = read_to_string(folder.join("memory.stat")).unwrap_or_default();
            let cached = files.cached.iter().filter_map(|name| number_after(name, &counts)).sum();
            self.confine(limit, number(files.usage)?.saturating_sub(cached));
        }
        Some(())
    }

    fn confine(&mut self, limit_bytes: u64, used_bytes: u64) {
        self.total_bytes = self.total_bytes.min(limit_bytes);
        self.free_bytes = self.free_bytes.min(limit_bytes.saturating_sub(used_bytes));
    }
}

/// The first word after `name` on a line of `text`, if that is a number.
fn number_after(name: &str, text: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_above_the_process_counts() {
        let root = tempfile::tempdir().unwrap();
        let write = |path: &str, text: &str| {
            let path = root.path().join(path);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            Memory::under(root.path()).map(|memory| (memory.total_bytes, memory.free_bytes))
        };
        assert_eq!(write("proc/self/cgroup", "3:cpu:/x\n2:memory:/m\n0::/a/b\n"), None);
        let machine = Some((102_400, 10_240));
        assert_eq!(write("proc/meminfo", "MemTotal:   100 kB\nMemAvailable: 10 kB\n"), machine);
        assert_eq!(write("sys/fs/cgroup/a/b/memory.max", "max\n"), machine);
        assert_eq!(write("proc/self/limits", "Max address space  unlimited  unlimited\n"), machine);
        assert_eq!(
            write("proc/self/limits", "Max address space 40000 0\n"),
            Some((10_000, 10_000))
        );

        write("sys/fs/cgroup/a/memory.current", "3000\n");
        assert_eq!(write("sys/fs/cgroup/a/memory.max", "5000\n"), Some((5000, 2000)));
        let counts = "anon 2000\ninactive_file 700\nactive_file 300\n";
        assert_eq!(write("sys/fs/cgroup/a/memory.stat", counts), Some((5000, 3000)));
        write("sys/fs/cgroup/a/b/memory.current", "100\n");
        assert_eq!(write("sys/fs/cgroup/a/b/memory.high", "4000\n"), Some((4000, 3000)));

        write("sys/fs/cgroup/memory/m/memory.usage_in_bytes", "3600\n");
        assert_eq!(
            write("sys/fs/cgroup/memory/m/memory.limit_in_bytes", "3500\n"),
            Some((3500, 0))
        );
    }
}
