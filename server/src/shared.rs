//! The state that all of a server's threads share.

use std::sync::Arc;

use koda_kernel::Database;

use crate::Options;
use crate::connection_table::ConnectionTable;
use crate::counters::Counters;
use crate::throttle::Throttle;

pub struct Shared {
    pub db: Database,
    pub options: Options,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub connections: Arc<ConnectionTable>,
    pub counters: Counters,
    pub throttle: Throttle,
}
