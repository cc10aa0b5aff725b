//! Recoverable queues over the koda storage kernel.
//!
//! A message is put in a [`Queue`], and taken from it, inside the caller's own transaction. So
//! taking a request, doing its work and queueing its reply happen together exactly once, or not at
//! all. A [`Pool`] is a set of threads that do just that, and [`Queue::process_async`] does it for a task.
//!
//! ```
//! use koda_kernel::Database;
//! use koda_queue::Queue;
//!
//! let db = Database::in_memory()?;
//! let orders = Queue::open(&db, "orders")?;
//! let shipped = db.open_table("shipped")?;
//! db.transact(|txn| orders.enqueue(txn, "5 pears"))?;
//!
//! db.transact(|txn| match orders.dequeue(txn)? {
//!     Some(order) => txn.put(&shipped, order.id.to_be_bytes(), order.body),
//!     None => Ok(()),
//! })?;
//! assert_eq!(db.snapshot()?.count(&shipped, ..)?, 1);
//! # Ok::<(), koda_kernel::Error>(())
//! ```

// The modules, bottom up. Each imports only from the groups before its own.

mod message; // A message, and its key and record.
mod tables; // The kernel's tables that make up a queue.
mod wait_queue; // Waiting for a message.

mod envelope; // A message that is to be queued.
mod operate; // What an operator does.
mod quarantine; // Trying a suspect message alone.
mod settings; // How often and how soon messages are tried again.

mod suspects; // Finding the messages that end their process.

mod failures; // Counting failed attempts.

mod take; // Dequeuing.
mod verify; // Checking a queue.

#[doc(hidden)]
pub mod dumping; // What `koda dump` and `koda load` need.
#[doc(hidden)]
pub mod listing; // What `koda-relations` needs.
mod queue; // The handle.

mod awaiting; // Serving requests from async code.
mod pool; // Threads that serve requests.

pub use envelope::Envelope;
pub use message::Message;
pub use operate::{Summary, browse, browse_failed, retry, summarize};
pub use pool::Pool;
pub use queue::Queue;
pub use settings::Settings;
pub use verify::{Verification, verify};

/// The longest body of a message: 256 MiB.
pub const MAX_BODY_BYTES: usize = 256 << 20;
/// The longest tag, and the longest name of a queue or a sender.
pub const MAX_LABEL_BYTES: usize = 1000;
