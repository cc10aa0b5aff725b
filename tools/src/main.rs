//! The koda command.

fn main() {}
