//! The cluster's tests, in one program.

mod rules;
mod sim;
mod storage;
mod storms;
mod threads;
