//! Benchmarks of koda and its peers.

fn main() {}
