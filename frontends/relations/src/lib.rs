//! Shows a database's CODASYL records and its queues to SQL, as read-only
//! [relations](koda_sql::outside). It stands above those front ends, so that none needs another.
//!
//! ```
//! let db = koda_kernel::Database::in_memory()?;
//! koda_codasyl::define(&db, "SCHEMA BIKES AREA STOCK RECORD PART WITHIN STOCK ITEM COST TYPE WORD")?;
//!
//! let mut session = koda_sql::Session::new(&db).with_outside(koda_relations::all());
//! for row in session.query("SELECT count(*) FROM codasyl.part WHERE cost > 10", &[])? {
//!     assert_eq!(row?.get::<i64>(0)?, 0);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod codasyl;
mod queues;

use std::sync::Arc;

use koda_sql::outside::Source;

/// Both [`codasyl()`] and [`queues()`], for a session's `with_outside` or a server's `outside`.
pub fn all() -> [Arc<dyn Source>; 2] {
    [codasyl(), queues()]
}

/// The schema `codasyl`, with a relation for each record type and for each set.
pub fn codasyl() -> Arc<dyn Source> {
    Arc::new(codasyl::Codasyl)
}

/// The schema `koda_queue`, whose relation `queues` has the depths of each queue.
pub fn queues() -> Arc<dyn Source> {
    Arc::new(queues::Queues)
}
