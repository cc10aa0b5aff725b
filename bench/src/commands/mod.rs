//! One module for each command.

pub mod check;
pub mod compare;
pub mod run;
pub mod tour;
