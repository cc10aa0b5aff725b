//! The verbs: each is its arguments, and a `run`.

pub mod abort;
pub mod archive;
pub mod backup;
pub mod changes;
pub mod checkpoint;
pub mod codasyl;
pub mod compact;
pub mod dump;
pub mod import;
pub mod info;
pub mod journal;
pub mod load;
pub mod prepared;
pub mod queue;
pub mod record;
pub mod recover;
pub mod repair;
pub mod restore;
pub mod salvage;
pub mod scan;
pub mod set;
pub mod sql;
pub mod stats;
pub mod top;
pub mod verify;
