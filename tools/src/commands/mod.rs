//! The verbs: each is its arguments, and a `run`.

pub mod archive;
pub mod backup;
pub mod compact;
pub mod dump;
pub mod info;
pub mod journal;
pub mod load;
pub mod record;
pub mod recover;
pub mod repair;
pub mod restore;
pub mod salvage;
pub mod scan;
pub mod verify;
