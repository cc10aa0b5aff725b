//! Transactions, crashes and files, through the simplest calls.

mod crash;
mod files;
mod locking;
mod model;
mod pipeline;
mod storage;
mod threads;
mod workers;
