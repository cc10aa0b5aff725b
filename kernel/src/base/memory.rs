//! How much memory this process may use.

use std::fs::read_to_string;
use std::path::Path;

/// The least of the machine's memory and any control group's limits, where Linux tells. Past
/// `memory.high` a process is not killed, but is slowed to a crawl.
pub(crate) fn allowed_bytes() -> Option<u64> {
    allowed_under(Path::new("/"))
}

fn allowed_under(root: &Path) -> Option<u64> {
    let machine = read_to_string(root.join("proc/meminfo")).ok().and_then(|text| {
        let line = text.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
        line.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
    });
    let groups = read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    let limits = groups.lines().filter_map(|line| {
        let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
        let (mount, files): (_, &[_]) = match controllers {
            "" => ("sys/fs/cgroup", &["memory.max", "memory.high"]),
            "memory" => ("sys/fs/cgroup/memory", &["memory.limit_in_bytes"]),
            _ => return None,
        };
        let folders = Path::new(group).ancestors().map(|group| root.join(mount).join(group));
        let paths = folders.flat_map(|folder| files.iter().map(move |file| folder.join(file)));
        paths.filter_map(|path| read_to_string(path).ok()?.trim().parse().ok()).min()
    });
    limits.chain(machine).min()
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
            allowed_under(root.path())
        };
        assert_eq!(write("proc/self/cgroup", "3:cpu:/x\n0::/a/b\n"), None);
        assert_eq!(write("proc/meminfo", "MemTotal:   100 kB\nMemFree: 1 kB\n"), Some(102_400));
        assert_eq!(write("sys/fs/cgroup/a/b/memory.max", "max\n"), Some(102_400));
        assert_eq!(write("sys/fs/cgroup/a/memory.max", "5000\n"), Some(5000));
        assert_eq!(write("sys/fs/cgroup/memory.max", "4000\n"), Some(4000));
        assert_eq!(write("sys/fs/cgroup/a/b/memory.high", "4500\n"), Some(4000));
        assert_eq!(write("sys/fs/cgroup/a/b/memory.high", "3000\n"), Some(3000));
        assert_eq!(write("sys/fs/cgroup/a/memory.high", "2000\n"), Some(2000));
    }
}
