//! What a database tells its users of its place in a cluster. None of it needs a quorum, so that a
//! client can always log in and look for the leader (N8).

use crate::base::Role;
use crate::db::Database;

impl Database {
    /// Its place in a cluster, as far as it knows without asking.
    pub fn role(&self) -> Role {
        self.attachment().map_or_else(|| self.engine().role(), |attachment| attachment.role())
    }
}
