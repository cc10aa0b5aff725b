//! What openraft is given: its types, its runtime, a log and a state machine.

pub(crate) mod log;
pub(crate) mod machine;
pub(crate) mod runtime;
pub(crate) mod summary;
pub(crate) mod types;
mod watch;
