//! Runs each block of Rust in `README.md` and `docs/*.md`. The build script finds them.

#[cfg(doctest)]
include!(concat!(env!("OUT_DIR"), "/pages.rs"));
