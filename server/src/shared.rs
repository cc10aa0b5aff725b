//! The state that all of a server's threads share.

use std::sync::Arc;

use crate::Options;
use crate::connection_table::ConnectionTable;
use crate::counters::Counters;
use crate::source::Source;
use crate::throttle::Throttle;

pub struct Shared {
    pub source: Source,
    pub options: Options,
    pub tls: Option<Arc<rustls::ServerConfig>>,
    pub connections: Arc<ConnectionTable>,
    pub counters: Counters,
    pub throttle: Throttle,
}
