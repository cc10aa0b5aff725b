//! Measuring a statement before it is parsed, to refuse at once one that is too large.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::lexer::{Class, Lexer};
use super::position;
use crate::Result;
use crate::limits::{
    BRACKETS, CHAIN_TOKENS, CODE_BYTES, PARAMETERS, PARSER_DEPTH, STATEMENT_BYTES,
};

pub fn check_length(text: &str) -> Result<()> {
    if text.len() <= CODE_BYTES {
        return Ok(());
    }
    let (mut lexer, mut rest, mut code_bytes) = (Lexer::default(), text.as_bytes(), 0);
    while !rest.is_empty() && code_bytes <= CODE_BYTES && text.len() <= STATEMENT_BYTES {
        let was_in_code = lexer == Lexer::Code;
        let (class, length) = lexer.step(rest);
        // A string or a comment makes one token, however long it is.
        code_bytes += if class == Class::Code { length } else { was_in_code.into() };
        rest = &rest[length..];
    }
    if rest.is_empty() && code_bytes <= CODE_BYTES { Ok(()) } else { Err(too_long()) }
}

pub fn too_long() -> crate::Error {
    let (all, code) = (STATEMENT_BYTES >> 20, CODE_BYTES >> 20);
    error!(
        PROGRAM_LIMIT_EXCEEDED,
        "a statement can have at most {all} MiB, and {code} MiB outside its strings and comments"
    )
}

pub struct Shape {
    /// No syntax tree of these tokens is deeper.
    depth: usize,
    pub parameters: usize,
}

/// What is between one pair of brackets. A comma ends an expression, but not a set operation.
#[derive(Default)]
struct Level {
    set_operations: usize,
    deepest_item: usize,
    item_tokens: usize,
    deepest_in_item: usize,
}

impl Level {
    fn depth(&self) -> usize {
        self.set_operations + self.deepest_item.max(self.item_tokens + self.deepest_in_item)
    }

    fn close_into(self, outer: &mut Self) {
        outer.deepest_in_item = outer.deepest_in_item.max(self.depth() + 1);
    }
}

impl Shape {
    pub fn of(tokens: &[TokenWithSpan]) -> Result<Self> {
        let (mut level, mut outer, mut parameters) = (Level::default(), Vec::new(), 0);
        for TokenWithSpan { token, span } in tokens {
            let at = position(span.start);
            level.item_tokens += 1;
            match token {
                Token::LParen | Token::LBracket | Token::LBrace => {
                    outer.push(std::mem::take(&mut level))
                }
                Token::RParen | Token::RBracket | Token::RBrace => {
                    if let Some(enclosing) = outer.pop() {
                        std::mem::replace(&mut level, enclosing).close_into(&mut level);
                    }
                }
                Token::Comma => {
                    let deepest_item = level.depth() - level.set_operations;
                    level = Level { deepest_item, item_tokens: 0, deepest_in_item: 0, ..level };
                }
                Token::Word(word) => {
                    use Keyword::{EXCEPT, INTERSECT, MINUS, UNION};
                    let is_set_operation =
                        matches!(word.keyword, UNION | EXCEPT | INTERSECT | MINUS);
                    level.set_operations += usize::from(is_set_operation);
                }
                Token::Placeholder(name) => {
                    parameters = parameters.max(parameter_number(name).map_err(|e| e.at(at))?);
                }
                _ => {}
            }
            if outer.len() > BRACKETS {
                return Err(error!(TOO_COMPLEX, "brackets can nest at most {BRACKETS} deep").at(at));
            }
            if level.depth() > CHAIN_TOKENS {
                let limit = format_args!("at most {CHAIN_TOKENS} tokens without a comma");
                return Err(error!(TOO_COMPLEX, "a statement can run for {limit}").at(at));
            }
        }
        while let Some(enclosing) = outer.pop() {
            std::mem::replace(&mut level, enclosing).close_into(&mut level);
        }
        Ok(Self { depth: level.depth(), parameters })
    }

    /// The parser grows its stack as it recurses, but it may drop a deep tree at any point.
    pub fn stack_bytes(&self) -> usize {
        match self.depth {
            ..400 => 0,
            depth => depth * 512 + depth.min(PARSER_DEPTH) * (128 << 10),
        }
    }
}

/// The `n` of `$n`.
pub fn parameter_number(name: &str) -> Result<usize> {
    match name.strip_prefix('$').and_then(|number| number.parse().ok()) {
        Some(number @ 1..=PARAMETERS) => Ok(number),
        _ => bail!(UNDEFINED_PARAMETER, "parameters are written $1 to ${PARAMETERS}, not {name}"),
    }
}
