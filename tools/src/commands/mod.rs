//! The verbs: each is its arguments, and a `run`.

pub mod dump;
pub mod info;
pub mod journal;
pub mod load;
pub mod record;
pub mod recover;
pub mod scan;
