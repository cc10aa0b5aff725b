//! Case, `LIKE` and regular expressions, with the answers of PostgreSQL in the locale `C.UTF-8`.
//!
//! A regular expression passes through these, in order:
//!
//! | Module | Job |
//! |---|---|
//! | `options`, `parse`, `sets` | Read PostgreSQL's syntax |
//! | `tree` | Cuts the pattern into parts, each of which prefers a long or a short match |
//! | `automaton` | Tells where a part can end or start, through `regex-automata` |
//! | `search` | Chooses among those places as PostgreSQL does |
//! | `regex` | The functions of SQL |

mod automaton;
mod letters;
mod like;
mod options;
mod parse;
mod regex;
mod search;
mod sets;
mod subject;
mod tree;

pub use letters::{Letters, initcap, lower, upper};
pub use like::{like, similar_to_regex};
pub use regex::{is_match, matches, replace, split, substring};
