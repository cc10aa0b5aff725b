//! From text to a [`Command`].
//!
//! Queries, `INSERT`, `UPDATE` and `DELETE` are parsed by sqlparser, and the binder refuses what it
//! does not know of them. Other statements are read here from sqlparser's tokens, so that they
//! hold only what is supported.

mod command;
mod copy;
mod create;
mod define;
pub mod lexer;
mod names;
mod shape;
mod tokens;
mod types;
mod utility;

pub use command::*;
pub use names::{Name, local_name, quoted, relation_in_text};
pub use shape::{parameter_number, too_long};
pub use types::column_type;

use sqlparser::ast;
use sqlparser::tokenizer::Location;

use crate::limits::with_stack;
use crate::{Position, Result};
use tokens::Tokens;

/// Syntax that may be too deep to walk, or even to drop, on the thread's own stack.
pub struct Parsed<T> {
    tree: Option<T>,
    stack_bytes: usize,
    /// The greatest `$n` in it.
    pub parameters: usize,
}

impl<T> Parsed<T> {
    fn of(text: &str, read: impl FnOnce(&mut Tokens<'_>) -> Result<T>) -> Result<Self> {
        let (mut tokens, shape) = Tokens::of(text)?;
        let stack_bytes = shape.stack_bytes();
        let parameters = shape.parameters;
        let tree = with_stack(stack_bytes, || {
            let tree = read(&mut tokens)?;
            tokens.expect_end().map(|()| tree)
        })?;
        Ok(Self { tree: Some(tree), stack_bytes, parameters })
    }

    pub fn tree(&self) -> &T {
        self.tree.as_ref().expect("only dropping takes it")
    }
}

impl<T> Drop for Parsed<T> {
    fn drop(&mut self) {
        with_stack(self.stack_bytes, || self.tree = None);
    }
}

pub fn statement(text: &str) -> Result<Parsed<Command>> {
    Parsed::of(text, |tokens| tokens.command())
}

pub fn query(text: &str) -> Result<Parsed<Box<ast::Query>>> {
    Parsed::of(text, |tokens| tokens.parse(|parser| parser.parse_query()))
}

pub fn expression(text: &str) -> Result<Parsed<ast::Expr>> {
    Parsed::of(text, |tokens| tokens.parse(|parser| parser.parse_expr()))
}

pub fn data_type(text: &str) -> Result<Parsed<ast::DataType>> {
    Parsed::of(text, |tokens| tokens.parse(|parser| parser.parse_data_type()))
}

/// sqlparser gives line 0 where it knows no place.
pub fn position(location: Location) -> Position {
    Position { line: location.line.max(1), column: location.column.max(1) }
}

/// Where the first word of `phrase` next stands in `text`, since sqlparser keeps few positions.
pub fn find_word(text: &str, phrase: &str, from: Position) -> Option<Position> {
    let wanted = phrase.split(' ').next()?;
    let words = tokens::tokenize(text).ok()?.into_iter();
    let mut places =
        words.filter(|own| tokens::is_word(&own.token, wanted)).map(|own| position(own.span.start));
    places.find(|place| *place >= from)
}
