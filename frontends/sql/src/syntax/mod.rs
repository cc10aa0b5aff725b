//! From text to a [`Command`], by PostgreSQL 15's grammar.
//!
//! It is a parser of our own, by recursive descent. PostgreSQL's own takes more than a C compiler to
//! build, and those for many dialects have other tokens, precedences and keywords, and so give
//! other answers. What PostgreSQL has and koda lacks is refused by name, here or by the binder.

pub mod ast;
mod change;
mod command;
mod copy;
mod create;
mod database;
mod define;
mod enums;
mod escapes;
mod from;
mod index;
mod keywords;
mod names;
mod operands;
mod operators;
pub mod outline;
mod parser;
mod query;
mod records;
mod requests;
mod schema;
pub mod splitter;
pub mod tokens;
mod types;
mod utility;
pub mod window;

use std::ops::Deref;

pub use command::*;
pub use enums::TypeChange;
pub use keywords::{is_keyword, keywords, starts_clause};
pub use names::*;
pub use requests::{Motion, Request};
pub use tokens::too_long;
pub use types::is_c_collation;

use crate::Result;
use crate::limits::{TREE_STACK_BYTES, with_stack};
use parser::Parser;

/// The rules that a text was written under.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grammar {
    Current,
    /// That of the views, defaults and checks which format version 1 stored. It reserved no word,
    /// had no `ISNULL`, and gave `~` other precedences.
    Version1,
}

/// Syntax that may be too deep to drop on what is left of the thread's own stack.
pub struct Parsed<T> {
    tree: Option<T>,
    /// The greatest `$n` in it.
    pub parameters: usize,
}

impl<T> Parsed<T> {
    fn of<'a>(
        text: &'a str,
        grammar: Grammar,
        read: impl FnOnce(&mut Parser<'a>) -> Result<T>,
    ) -> Result<Self> {
        let mut parser = Parser::new(text, grammar)?;
        let tree = parser.nested(read)?;
        let parsed = Self { tree: Some(tree), parameters: parser.parameters() };
        parser.expect_end().map(|()| parsed)
    }
}

impl<T> Deref for Parsed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.tree.as_ref().expect("only dropping takes it")
    }
}

impl<T> Drop for Parsed<T> {
    fn drop(&mut self) {
        with_stack(TREE_STACK_BYTES, || self.tree = None);
    }
}

pub fn statement(text: &str) -> Result<Parsed<Command>> {
    Parsed::of(text, Grammar::Current, Parser::command)
}

pub fn query(text: &str, grammar: Grammar) -> Result<Parsed<ast::Query>> {
    Parsed::of(text, grammar, Parser::query)
}

pub fn expression(text: &str, grammar: Grammar) -> Result<Parsed<ast::Expr>> {
    Parsed::of(text, grammar, Parser::expr)
}

pub fn type_name(text: &str) -> Result<Parsed<ast::TypeName>> {
    Parsed::of(text, Grammar::Current, Parser::type_name)
}
