//! The cluster's tests, in one program.

mod healing;
mod membership;
mod reads;
mod rules;
mod sim;
mod steps;
mod storage;
mod storms;
mod threads;
