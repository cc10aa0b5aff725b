//! Measuring a statement before it is parsed, to refuse at once one that is too large.

use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::lexer::{Class, Lexer};
use super::position;
use crate::Result;
use crate::limits::{
    BRACKETS, CHAIN_TOKENS, CODE_BYTES, PARAMETERS, PARSER_DEPTH, STATEMENT_BYTES, TABLES,
};

/// The stack that sqlparser may take between two of its checks, if it is not optimized.
const PARSER_STEP_BYTES: usize = 512 << 10;

/// By itself it keeps only a quarter of that in hand. The setting is the whole process's.
pub fn widen_parser_margin() {
    if recursive::get_minimum_stack_size() < PARSER_STEP_BYTES {
        recursive::set_minimum_stack_size(PARSER_STEP_BYTES);
    }
}

pub fn check_length(text: &str) -> Result<()> {
    if text.len() <= CODE_BYTES {
        return Ok(());
    }
    let mut lexer = Lexer::default();
    let mut rest = text.as_bytes();
    let mut code_bytes = 0;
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
    let all = STATEMENT_BYTES >> 20;
    let code = CODE_BYTES >> 20;
    error!(
        PROGRAM_LIMIT_EXCEEDED,
        "a statement can have at most {all} MiB, and {code} MiB outside its strings and comments"
    )
}

pub struct Shape {
    /// No syntax tree of these tokens is deeper.
    depth: usize,
    joins: usize,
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
        let mut level = Level::default();
        let mut outer = Vec::new();
        let mut parameters = 0;
        // At its own limit the parser may take a keyword for a name, and so miss the cause.
        let mut cases = 0usize;
        let mut prefixes = 0;
        let mut joins = 0;
        for TokenWithSpan { token, span } in tokens {
            let keyword =
                if let Token::Word(word) = token { word.keyword } else { Keyword::NoKeyword };
            let is_prefix = matches!(token, Token::Plus | Token::Minus) || keyword == Keyword::NOT;
            prefixes = if is_prefix { prefixes + 1 } else { 0 };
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
                Token::Word(_) => match keyword {
                    Keyword::UNION | Keyword::EXCEPT | Keyword::INTERSECT | Keyword::MINUS => {
                        level.set_operations += 1
                    }
                    Keyword::JOIN if joins == TABLES => {
                        return Err(error!(
                            TOO_COMPLEX,
                            "a statement can read at most {TABLES} tables"
                        )
                        .at(at));
                    }
                    Keyword::JOIN => joins += 1,
                    Keyword::CASE => cases += 1,
                    Keyword::END => cases = cases.saturating_sub(1),
                    _ => {}
                },
                Token::Placeholder(name) => {
                    parameters = parameters.max(parameter_number(name).map_err(|e| e.at(at))?);
                }
                _ => {}
            }
            if outer.len() + cases + prefixes > BRACKETS {
                let what = "brackets, CASE and prefix operators";
                return Err(error!(TOO_COMPLEX, "{what} can nest at most {BRACKETS} deep").at(at));
            }
            if level.depth() > CHAIN_TOKENS {
                let limit = format_args!("at most {CHAIN_TOKENS} tokens without a comma");
                return Err(error!(TOO_COMPLEX, "a statement can run for {limit}").at(at));
            }
        }
        while let Some(enclosing) = outer.pop() {
            std::mem::replace(&mut level, enclosing).close_into(&mut level);
        }
        Ok(Self { depth: level.depth(), joins, parameters })
    }

    /// The parser grows its stack as it recurses. But it does not for a join within a join, and it
    /// may drop a deep tree at any point. So where those matter, all the room is made beforehand.
    pub fn stack_bytes(&self) -> usize {
        if self.depth < 400 && self.joins <= 2 {
            return PARSER_STEP_BYTES;
        }
        let levels = self.depth.min(PARSER_DEPTH) + self.joins;
        PARSER_STEP_BYTES + levels * (160 << 10) + self.depth * 512
    }
}

/// The `n` of `$n`.
pub fn parameter_number(name: &str) -> Result<usize> {
    match name.strip_prefix('$').and_then(|number| number.parse().ok()) {
        Some(number @ 1..=PARAMETERS) => Ok(number),
        _ => bail!(UNDEFINED_PARAMETER, "parameters are written $1 to ${PARAMETERS}, not {name}"),
    }
}
