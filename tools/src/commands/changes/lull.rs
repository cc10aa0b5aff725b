//! When a follower may look into a closed database.
//!
//! An application that starts during that look is refused. So the follower looks only if the files
//! have changed since it last caught up, and have then lain still for longer than a restart takes.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

const STILL_FOR: Duration = Duration::from_secs(1);

type Marks = Vec<(PathBuf, u64, Option<SystemTime>)>;

pub struct Lull {
    marks: Marks,
    since: Instant,
    is_read: bool,
}

impl Lull {
    pub fn new() -> Self {
        Self { marks: Marks::new(), since: Instant::now(), is_read: false }
    }

    /// Whether the closed database in `dir` should be read now.
    pub fn is_due(&mut self, dir: &Path) -> bool {
        let marks = marks(dir, 1);
        if marks != self.marks {
            *self = Self { marks, ..Self::new() };
        }
        !self.is_read && self.since.elapsed() >= STILL_FOR
    }

    /// Nothing more can be had from the files as they were when it was last asked.
    pub fn mark_read(&mut self) {
        self.is_read = true;
    }
}

/// What cannot be listed is left out: the open that follows will say what is wrong.
fn marks(dir: &Path, depth: u32) -> Marks {
    let mut found = Marks::new();
    for entry in fs::read_dir(dir).into_iter().flatten().flatten() {
        match entry.metadata() {
            Ok(about) if about.is_dir() && depth > 0 => {
                found.extend(marks(&entry.path(), depth - 1))
            }
            Ok(about) => found.push((entry.path(), about.len(), about.modified().ok())),
            Err(_) => {}
        }
    }
    found.sort();
    found
}
