//! A cursor over a statement's tokens, which can hand over to sqlparser's parser.

use sqlparser::ast::Ident;
use sqlparser::dialect::PostgreSqlDialect;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use super::names::is_reserved;
use super::shape::{self, Shape};
use super::{Name, Source, position};
use crate::limits::PARSER_DEPTH;
use crate::{Error, Position, Result};

const DIALECT: &PostgreSqlDialect = &PostgreSqlDialect {};

pub struct Tokens<'a> {
    text: &'a str,
    parser: Parser<'static>,
    /// Just after the last token.
    end: Position,
}

pub fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>> {
    shape::check_length(text)?;
    let mut tokens = Tokenizer::new(DIALECT, text)
        .tokenize_with_location()
        .map_err(|cause| error!(SYNTAX_ERROR, "{}", cause.message).at(position(cause.location)))?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    Ok(tokens)
}

pub fn is_word(token: &Token, wanted: &str) -> bool {
    let Token::Word(word) = token else { return false };
    word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted)
}

/// sqlparser knows only `FOR UPDATE` and `FOR SHARE`, and here every row lock is the same.
fn simplify_locks(tokens: &mut Vec<TokenWithSpan>) {
    let is =
        |place: usize, wanted| tokens.get(place).is_some_and(|own| is_word(&own.token, wanted));
    let mut spare = Vec::new();
    for place in (0..tokens.len()).filter(|place| is(*place, "FOR")) {
        if is(place + 1, "NO") && is(place + 2, "KEY") && is(place + 3, "UPDATE") {
            spare.extend([place + 1, place + 2]);
        } else if is(place + 1, "KEY") && is(place + 2, "SHARE") {
            spare.push(place + 1);
        }
    }
    let mut places = 0..;
    tokens.retain(|_| places.next().is_some_and(|place| spare.binary_search(&place).is_err()));
}

impl<'a> Tokens<'a> {
    pub fn of(text: &'a str) -> Result<(Self, Shape)> {
        let mut tokens = tokenize(text)?;
        while tokens.pop_if(|last| last.token == Token::SemiColon).is_some() {}
        simplify_locks(&mut tokens);
        let shape = Shape::of(&tokens)?;
        let end = tokens.last().map_or(Position::START, |last| position(last.span.end));
        shape::widen_parser_margin();
        let parser = Parser::new(DIALECT).with_recursion_limit(PARSER_DEPTH);
        Ok((Self { text, parser: parser.with_tokens_with_locations(tokens), end }, shape))
    }

    pub fn peek(&self) -> &Token {
        &self.parser.peek_token_ref().token
    }

    pub fn next(&mut self) -> Token {
        self.parser.next_token().token
    }

    pub fn position(&self) -> Position {
        match self.parser.peek_token_ref() {
            TokenWithSpan { token: Token::EOF, .. } => self.end,
            token => position(token.span.start),
        }
    }

    /// Whether these words come next.
    pub fn sees(&self, phrase: &str) -> bool {
        let mut words = phrase.split(' ').enumerate();
        words.all(|(n, wanted)| is_word(&self.parser.peek_nth_token_ref(n).token, wanted))
    }

    /// Passes over these words if they come next.
    pub fn eat(&mut self, phrase: &str) -> bool {
        let is_seen = self.sees(phrase);
        if is_seen {
            phrase.split(' ').for_each(|_| self.parser.advance_token());
        }
        is_seen
    }

    pub fn eat_token(&mut self, token: &Token) -> bool {
        self.parser.consume_token(token)
    }

    /// What goes with the first of these phrases that comes next.
    pub fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat(phrase)).map(|(_, choice)| *choice)
    }

    pub fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) { Ok(()) } else { Err(self.expected(phrase)) }
    }

    pub fn expect_token(&mut self, token: &Token) -> Result<()> {
        if self.eat_token(token) { Ok(()) } else { Err(self.expected(&token.to_string())) }
    }

    pub fn expect_end(&mut self) -> Result<()> {
        match self.peek() {
            Token::EOF => Ok(()),
            Token::SemiColon => {
                let message = "only a script can hold more than one statement";
                Err(error!(SYNTAX_ERROR, "{message}").at(self.position()))
            }
            _ => Err(self.expected("end of statement")),
        }
    }

    pub fn skip_rest(&mut self) {
        while !matches!(self.peek(), Token::EOF | Token::SemiColon) {
            self.parser.advance_token();
        }
    }

    pub fn expected(&self, what: &str) -> Error {
        syntax_error(&format!("Expected: {what}, found: {}", self.peek())).at(self.position())
    }

    /// Fails if any of these phrases comes next.
    pub fn refuse(&self, phrases: &[&str]) -> Result<()> {
        match phrases.iter().find(|phrase| self.sees(phrase)) {
            Some(phrase) => Err(self.unsupported(phrase)),
            None => Ok(()),
        }
    }

    pub fn unsupported(&self, what: &str) -> Error {
        Error::unsupported(what).at(self.position())
    }

    /// For a word that cannot follow `verb` here, though it may in PostgreSQL.
    pub fn unsupported_after(&self, verb: &str) -> Error {
        match self.peek() {
            Token::Word(word) => self.unsupported(&format!("{verb} {}", word.value.to_uppercase())),
            _ => self.expected(&format!("more after {verb}")),
        }
    }

    pub fn parse<T>(
        &mut self,
        read: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>,
    ) -> Result<T> {
        read(&mut self.parser).map_err(|cause| match cause {
            ParserError::RecursionLimitExceeded => {
                error!(TOO_COMPLEX, "syntax can nest at most {PARSER_DEPTH} deep")
                    .at(self.position())
            }
            ParserError::TokenizerError(message) | ParserError::ParserError(message) => {
                let (message, place) = message.rsplit_once(" at Line: ").unwrap_or((&message, ""));
                let place = place.split_once(", Column: ").and_then(|(line, column)| {
                    Some(Position { line: line.parse().ok()?, column: column.parse().ok()? })
                });
                syntax_error(message).at(place.unwrap_or_else(|| self.position()))
            }
        })
    }

    /// The text of what `read` parses.
    pub fn source<T>(
        &mut self,
        read: impl FnOnce(&mut Parser<'static>) -> Result<T, ParserError>,
    ) -> Result<Source> {
        let at = self.position();
        self.parse(read)?;
        let last = self.parser.token_at(self.parser.index().saturating_sub(1));
        let end = if last.token == Token::EOF { self.end } else { position(last.span.end) };
        Ok(Source { text: self.text[at.offset_in(self.text)..end.offset_in(self.text)].into(), at })
    }

    fn identifier(&mut self) -> Result<Ident> {
        match self.peek() {
            Token::Word(word) if word.quote_style.is_some() || !is_reserved(&word.value) => {
                self.parse(Parser::parse_identifier)
            }
            _ => Err(self.expected("a name")),
        }
    }

    pub fn name(&mut self) -> Result<Name> {
        Name::of(&self.identifier()?)
    }

    pub fn dotted(&mut self) -> Result<Vec<Ident>> {
        let mut parts = vec![self.identifier()?];
        while self.eat_token(&Token::Period) {
            parts.push(self.parse(Parser::parse_identifier)?);
        }
        Ok(parts)
    }

    pub fn relation(&mut self) -> Result<Name> {
        self.eat("ONLY");
        Name::in_schema(&self.dotted()?, "public")
    }

    pub fn string(&mut self) -> Result<String> {
        self.parse(Parser::parse_literal_string)
    }

    pub fn integer(&mut self) -> Result<i64> {
        let sign = if self.eat_token(&Token::Minus) { "-" } else { "" };
        let integer = match self.peek() {
            Token::Number(digits, _) => format!("{sign}{digits}").parse().ok(),
            _ => None,
        };
        let integer = integer.ok_or_else(|| self.expected("an integer of 64 bits"))?;
        self.parser.advance_token();
        Ok(integer)
    }

    /// Items with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat_token(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn bracketed<T>(&mut self, inside: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.expect_token(&Token::LParen)?;
        let found = inside(self)?;
        self.expect_token(&Token::RParen).map(|()| found)
    }

    pub fn names(&mut self) -> Result<Vec<Name>> {
        self.bracketed(|tokens| tokens.list(Self::name))
    }

    pub fn optional_names(&mut self) -> Result<Vec<Name>> {
        if *self.peek() == Token::LParen { self.names() } else { Ok(Vec::new()) }
    }
}

fn syntax_error(message: &str) -> Error {
    let message =
        message.replacen("Expected: ", "expected ", 1).replacen("found: EOF", "found the end", 1);
    let message: String = message.replacen("found: ", "found ", 1).chars().take(200).collect();
    error!(SYNTAX_ERROR, "syntax error: {message}")
}
