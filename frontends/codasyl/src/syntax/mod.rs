//! What the schema language and the verbs have in common: tokens, names and literals.

mod lexer;

use std::fmt::Display;
use std::ops::RangeInclusive;

pub use lexer::{Kind, Token, tokens};

use crate::error::excerpt;
use crate::name::MAX_NAME_CHARS;
use crate::{Error, Result};

/// How deep brackets, `NOT`, `IF` and `LOOP` may nest.
const MAX_DEPTH: usize = 100;

/// An item as it is written: `SCORE(2) OF PUPIL`.
#[derive(Clone, Copy, Debug)]
pub struct ItemName<'a> {
    pub name: &'a str,
    pub subscript: Option<usize>,
    pub record: Option<&'a str>,
    pub at: usize,
}

impl<'a> ItemName<'a> {
    #[inline]
    pub fn parse(text: &'a str) -> Result<Self> {
        if text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Ok(Self { name: text, subscript: None, record: None, at: 0 });
        }
        Parser::whole(text, Parser::item_name)
    }
}

/// A place in a list of tokens. Its errors carry an offset in the text.
pub struct Parser<'a> {
    pub text: &'a str,
    /// The last is of the kind `End`.
    tokens: Vec<Token<'a>>,
    next: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str) -> Result<Self> {
        Ok(Self { text, tokens: tokens(text)?, next: 0, depth: 0 })
    }

    /// Reads all of `text` as one thing.
    pub fn whole<T>(text: &'a str, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let whole = Self::new(text).and_then(|mut parser| match read(&mut parser)? {
            thing if parser.is_at_end() => Ok(thing),
            _ => Err(parser.expected("nothing more")),
        });
        whole.map_err(|error| error.locate(text, 1))
    }

    pub fn ahead(&self, count: usize) -> Token<'a> {
        self.tokens[(self.next + count).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    pub fn take(&mut self) -> Token<'a> {
        let token = self.peek();
        self.next += usize::from(token.kind != Kind::End);
        token
    }

    pub fn is_at_end(&self) -> bool {
        self.peek().kind == Kind::End
    }

    /// Where the last token that was taken ends.
    pub fn end_of_last(&self) -> usize {
        self.tokens[..self.next].last().map_or(0, |token| token.at + token.text.len())
    }

    /// The text that `read` takes.
    pub fn span<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<&'a str> {
        let start = self.peek().at;
        read(self)?;
        Ok(&self.text[start..self.end_of_last().max(start)])
    }

    /// Takes this keyword or symbol, if it is next.
    pub fn eat(&mut self, word: &str) -> bool {
        let is_next = self.peek().is(word);
        self.next += usize::from(is_next);
        is_next
    }

    /// Takes a keyword, if it is next, and the noise after it.
    pub fn clause(&mut self, word: &str) -> bool {
        let is_next = self.eat(word);
        let _ = is_next && (self.eat("IS") || self.eat("ARE") || self.eat("BY"));
        is_next
    }

    pub fn expect(&mut self, word: &str) -> Result<()> {
        if self.clause(word) { Ok(()) } else { Err(self.expected(word)) }
    }

    /// Takes whichever of these keywords is next, if any.
    pub fn pick<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(word, _)| self.eat(word)).map(|(_, meaning)| *meaning)
    }

    pub fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Result<T> {
        self.pick(choices).ok_or_else(|| {
            let mut words = Vec::from_iter(choices.iter().map(|(word, _)| *word));
            let last = words.pop().unwrap_or_default();
            self.expected(format_args!("{} or {last}", words.join(", ")))
        })
    }

    pub fn expected(&self, what: impl Display) -> Error {
        match self.peek() {
            Token { kind: Kind::End, .. } => {
                error!(Syntax, "expected {what}, but the text ends").at(self.end_of_last())
            }
            Token { text, at, .. } => {
                error!(Syntax, "expected {what}, but found {}", excerpt(text)).at(at)
            }
        }
    }

    /// `what` is such as "a set".
    pub fn name(&mut self, what: &str) -> Result<Token<'a>> {
        match self.peek() {
            Token { kind: Kind::Word, text, at } if text.len() > MAX_NAME_CHARS => {
                Err(error!(Syntax, "a name can have at most {MAX_NAME_CHARS} characters").at(at))
            }
            Token { kind: Kind::Word, .. } => Ok(self.take()),
            _ => Err(self.expected(format_args!("the name of {what}"))),
        }
    }

    /// Whether a word is next that is none of `keywords`.
    pub fn has_name(&self, keywords: &[&str]) -> bool {
        self.peek().kind == Kind::Word && !self.peek().is_any(keywords)
    }

    /// One or more of what `read` takes, with or without commas, up to one of `keywords`.
    pub fn list<T>(
        &mut self,
        keywords: &[&str],
        mut read: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut list = Vec::new();
        loop {
            list.push(read(self)?);
            self.eat(",");
            if !self.has_name(keywords) {
                return Ok(list);
            }
        }
    }

    pub fn integer(&mut self, what: &str, range: RangeInclusive<i64>) -> Result<i64> {
        let number = self.peek().text.parse().ok().filter(|number| range.contains(number));
        let (least, most) = range.into_inner();
        let number =
            number.ok_or_else(|| self.expected(format_args!("{what}, from {least} to {most}")))?;
        self.take();
        Ok(number)
    }

    /// A number as it is written, or what is between quotes.
    pub fn literal(&mut self) -> Result<String> {
        match self.peek() {
            Token { kind: Kind::Number, .. } => Ok(self.take().text.into()),
            Token { kind: Kind::Text, text, .. } => {
                let quote = &self.take().text[..1];
                Ok(text[1..text.len() - 1].replace(&quote.repeat(2), quote))
            }
            _ => Err(self.expected("a number, or text in quotes")),
        }
    }

    pub fn item_name(&mut self) -> Result<ItemName<'a>> {
        let Token { text: name, at, .. } = self.name("an item")?;
        let subscript = self.subscript()?;
        let is_qualified = self.eat("OF") || self.eat("IN");
        let record = is_qualified.then(|| self.name("a record")).transpose()?;
        let subscript = if subscript.is_none() { self.subscript()? } else { subscript };
        Ok(ItemName { name, subscript, record: record.map(|token| token.text), at })
    }

    fn subscript(&mut self) -> Result<Option<usize>> {
        if !self.eat("(") {
            return Ok(None);
        }
        let subscript = self.integer("a subscript", 1..=crate::item::MAX_FIELDS as i64)?;
        if self.eat(")") { Ok(Some(subscript as usize)) } else { Err(self.expected("\")\"")) }
    }

    /// Reads something that may hold more of its kind.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(error!(Syntax, "it can nest at most {MAX_DEPTH} deep").at(self.peek().at));
        }
        self.depth += 1;
        let inner = read(self);
        self.depth -= 1;
        inner
    }
}
