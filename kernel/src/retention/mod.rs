//! Journal that recovery has done with, and others still need.

pub(crate) mod history;
pub(crate) mod vault;

pub use vault::{FolderVault, Vault};
