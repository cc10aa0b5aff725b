//! The lines with which programs begin and end their dumps. They show whether one is whole.

/// The first and last lines of what [`dump`](crate::dump) writes.
pub const OWN_BOUNDS: (&str, &str) = ("-- koda SQL dump", "-- koda SQL dump complete");

/// How the first line starts, and how the last does.
const BOUNDS: [(&str, &str); 6] = [
    OWN_BOUNDS,
    ("-- PostgreSQL database dump", "-- PostgreSQL database dump complete"),
    ("-- PostgreSQL database cluster dump", "-- PostgreSQL database cluster dump complete"),
    ("\\restrict ", "\\unrestrict "),
    ("-- MySQL dump ", "-- Dump completed"),
    ("-- MariaDB dump ", "-- Dump completed"),
];

/// The dumps that have begun and not ended. One may hold others.
#[derive(Clone, Debug, Default)]
pub struct OpenDumps {
    /// How many of each kind in [`BOUNDS`].
    counts: [u64; BOUNDS.len()],
}

impl OpenDumps {
    /// Takes note of a comment or a command that has a line to itself.
    pub fn see(&mut self, line: &str) {
        for ((first, last), count) in BOUNDS.iter().zip(&mut self.counts) {
            if line.starts_with(last) {
                *count = count.saturating_sub(1);
            } else if line.trim_end() == *first || first.ends_with(' ') && line.starts_with(first) {
                *count += 1;
            }
        }
    }

    pub fn has_own(&self) -> bool {
        self.counts[0] > 0
    }

    /// The line that one of them still lacks.
    pub fn awaited(&self) -> Option<&'static str> {
        let open = BOUNDS.iter().zip(self.counts).find(|(_, count)| *count > 0);
        open.map(|((_, last), _)| last.trim_end())
    }
}
