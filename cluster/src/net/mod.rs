//! Calls between members.
//!
//! A connection starts with a [greeting](message::Greeting). Then its caller sends numbered
//! requests, and gets one reply to each, in order. Each user has a connection of its own, so that no
//! heartbeat queues behind data.

pub(crate) mod channel;
pub(crate) mod dialer;
pub(crate) mod message;
pub(crate) mod transport;
