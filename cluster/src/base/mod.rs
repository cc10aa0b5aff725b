//! Plain types, and what a member needs of its machine.

pub(crate) mod encoding;
pub(crate) mod host;
pub(crate) mod identity;
pub(crate) mod ticket;
pub(crate) mod types;
