//! A cursor over a statement's tokens. The other modules of this folder add the grammar's rules.

use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::HashMap;

use super::keywords::{Class, class_of};
use super::outline::Outline;
use super::tokens::{Kind, Token, tokenize};
use super::{Grammar, Name, Path, Source};
use crate::limits::{self, BRACKETS, DEPTH};
use crate::{Error, Position, Result};

pub struct Parser<'a> {
    text: &'a str,
    tokens: Vec<Token<'a>>,
    /// The place of the next token. To try one reading and go back, put this back.
    pub(super) next: usize,
    pub(super) grammar: Grammar,
    /// How many constructs enclose this place.
    depth: usize,
    /// The height of the tallest tree that has been read within the present construct.
    pub(super) height: usize,
    /// Where each run of tokens that has been [looked for](Self::first_like) starts, by its hash.
    runs: HashMap<u64, usize>,
    /// It is kept only if it is asked for.
    pub(super) outline: Option<Box<Outline>>,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, grammar: Grammar) -> Result<Self> {
        let mut tokens = tokenize(text, grammar)?;
        while let [.., last, _] = &tokens[..]
            && last.kind == Kind::Mark
            && last.text == ";"
        {
            tokens.swap_remove(tokens.len() - 2);
        }
        let runs = HashMap::default();
        Ok(Self { text, tokens, next: 0, grammar, depth: 0, height: 0, runs, outline: None })
    }

    /// The greatest `$n`.
    pub fn parameters(&self) -> usize {
        let number = |token: &Token<'_>| match token.kind {
            Kind::Parameter(number) => number.into(),
            _ => 0,
        };
        self.tokens.iter().map(number).max().unwrap_or(0)
    }

    /// The token that is so many after the next.
    pub(super) fn ahead(&self, count: usize) -> &Token<'a> {
        &self.tokens[(self.next + count).min(self.tokens.len() - 1)]
    }

    pub(super) fn peek(&self) -> Kind {
        self.ahead(0).kind
    }

    /// The word that is so many tokens ahead, or else an empty one.
    pub(super) fn word_ahead(&self, count: usize) -> &str {
        let token = self.ahead(count);
        if token.kind == Kind::Word { &token.text } else { "" }
    }

    /// Passes over the next token, and returns what it stands for.
    pub(super) fn take(&mut self) -> String {
        let text = self.ahead(0).text.to_string();
        self.next += 1;
        text
    }

    pub(super) fn position(&self) -> Position {
        self.ahead(0).at
    }

    /// The bytes of the text from the token at `first` up to the next.
    pub(super) fn span_since(&self, first: usize) -> std::ops::Range<usize> {
        self.tokens[first].span.start as usize..self.tokens[self.next - 1].span.end as usize
    }

    /// Whether the token so many ahead is this word, operator or mark.
    pub(super) fn is_ahead(&self, count: usize, wanted: &str) -> bool {
        let token = self.ahead(count);
        token.text.eq_ignore_ascii_case(wanted)
            && matches!(token.kind, Kind::Word | Kind::Operator | Kind::Mark)
    }

    /// Whether these words, operators and marks come next. Blanks part them.
    pub(super) fn sees(&self, phrase: &str) -> bool {
        phrase.get(..self.ahead(0).text.len()).is_some_and(|first| self.is_ahead(0, first))
            && phrase.split(' ').enumerate().all(|(count, wanted)| self.is_ahead(count, wanted))
    }

    /// Passes over a phrase if it comes next.
    pub(super) fn eat(&mut self, phrase: &str) -> bool {
        let is_seen = self.sees(phrase);
        if is_seen {
            self.next += phrase.split(' ').count();
        }
        is_seen
    }

    /// What goes with the first of these phrases that comes next.
    pub(super) fn choose<T: Copy>(&mut self, choices: &[(&str, T)]) -> Option<T> {
        choices.iter().find(|(phrase, _)| self.eat(phrase)).map(|(_, choice)| *choice)
    }

    /// What `read` gives after a phrase, if that comes next.
    pub(super) fn after<T>(
        &mut self,
        phrase: &str,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Option<T>> {
        self.eat(phrase).then(|| read(self)).transpose()
    }

    pub(super) fn expect(&mut self, phrase: &str) -> Result<()> {
        if self.eat(phrase) { Ok(()) } else { Err(self.expected(phrase)) }
    }

    pub fn expect_end(&self) -> Result<()> {
        match self.peek() {
            Kind::End => Ok(()),
            _ if self.sees(";") => {
                let error = error!(SYNTAX_ERROR, "only a script can hold more than one statement");
                Err(error.at(self.position()))
            }
            _ => Err(self.expected("end of statement")),
        }
    }

    pub(super) fn skip_rest(&mut self) {
        while self.peek() != Kind::End && !self.sees(";") {
            self.next += 1;
        }
    }

    pub(super) fn expected(&self, what: &str) -> Error {
        let Token { kind, span, at, .. } = self.ahead(0);
        let written = &self.text[span.start as usize..span.end as usize];
        let found = match kind {
            Kind::End => "the end",
            _ => &written[..written.floor_char_boundary(100)],
        };
        error!(SYNTAX_ERROR, "syntax error: expected {what}, found {found}").at(*at)
    }

    /// Fails if any of these phrases comes next.
    pub(super) fn refuse(&self, phrases: &[&str]) -> Result<()> {
        match phrases.iter().find(|phrase| self.sees(phrase)) {
            Some(phrase) => Err(self.unsupported(phrase.trim_end_matches(" ("))),
            None => Ok(()),
        }
    }

    pub(super) fn unsupported(&self, what: &str) -> Error {
        Error::unsupported(what).at(self.position())
    }

    /// For a word that cannot follow `verb` here, though it may in PostgreSQL.
    pub(super) fn unsupported_after(&self, verb: &str) -> Error {
        match self.word_ahead(0) {
            "" => self.expected(&format!("more after {verb}")),
            word => self.unsupported(&format!("{verb} {}", word.to_uppercase())),
        }
    }

    /// Reads a construct within another. Every recursion goes through this.
    pub(super) fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == BRACKETS {
            let what = "brackets, CASE and prefix operators";
            let error = error!(TOO_COMPLEX, "{what} can nest at most {BRACKETS} deep");
            return Err(error.at(self.position()));
        }
        self.depth += 1;
        let beside = std::mem::take(&mut self.height);
        // An error drops what has been read so far, which may be as tall as a tree can be.
        let found = limits::with_stack(limits::TREE_STACK_BYTES, || read(self));
        self.height = self.height.max(beside);
        self.depth -= 1;
        found
    }

    /// Counts a node above all that has been read within the present construct.
    pub(super) fn rise(&mut self) -> Result<()> {
        self.height += 1;
        if self.height > DEPTH { Err(limits::too_deep().at(self.position())) } else { Ok(()) }
    }

    /// Where the tokens that have been read since `first` were first looked for.
    pub(super) fn first_like(&mut self, first: usize) -> usize {
        let count = self.next - first;
        let run = |start| {
            self.tokens[start..].iter().take(count).map(|own: &Token<'_>| (own.kind, &*own.text))
        };
        let mut hasher = self.runs.hasher().build_hasher();
        run(first).for_each(|(_, text)| text.hash(&mut hasher));
        let earlier = *self.runs.entry(hasher.finish()).or_insert(first);
        if earlier == first || run(earlier).eq(run(first)) { earlier } else { first }
    }

    /// The text of what `read` parses.
    pub(super) fn source<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<Source> {
        let at = self.position();
        let first = self.next;
        read(self).map(|tree| limits::with_stack(limits::TREE_STACK_BYTES, || drop(tree)))?;
        Ok(Source { text: self.text[self.span_since(first)].into(), at })
    }

    /// Whether the token so many ahead is a name in quotes, or a word that is unreserved or of
    /// this class. Format version 1 reserved no word.
    pub(super) fn is_name_ahead(&self, count: usize, allowed: Class) -> bool {
        let token = self.ahead(count);
        match token.kind {
            Kind::Word if self.grammar == Grammar::Version1 => true,
            Kind::Word => [Class::Unreserved, allowed].contains(&class_of(&token.text)),
            kind => kind == Kind::QuotedName,
        }
    }

    /// The name of a column, a relation or an alias.
    pub(super) fn name(&mut self) -> Result<Name> {
        match self.is_name_ahead(0, Class::ColumnName) {
            true => self.label(),
            false => Err(self.expected("a name")),
        }
    }

    /// A name where any word will do.
    pub(super) fn label(&mut self) -> Result<Name> {
        match self.peek() {
            Kind::Word | Kind::QuotedName => Ok(Name { at: self.position(), text: self.take() }),
            _ => Err(self.expected("a name")),
        }
    }

    /// Names with points between them.
    pub(super) fn dotted(&mut self) -> Result<Vec<Name>> {
        let mut parts = vec![self.name()?];
        while !self.sees(". *") && self.eat(".") {
            parts.push(self.label()?);
        }
        Ok(parts)
    }

    /// A name, perhaps with its schema.
    pub(super) fn path(&mut self) -> Result<Path> {
        self.dotted().and_then(Path::of)
    }

    /// The same for a table. None inherits from another, so `ONLY` and `*` change nothing.
    pub(super) fn table_path(&mut self) -> Result<Path> {
        let path = match self.eat("ONLY") && self.sees("(") {
            true => self.bracketed(Self::path),
            false => self.path(),
        };
        self.eat("*");
        path
    }

    /// The written name of a relation in a utility statement.
    pub(super) fn relation(&mut self) -> Result<Name> {
        Ok(self.table_path()?.written())
    }

    pub(super) fn string(&mut self) -> Result<String> {
        if self.peek() == Kind::String { Ok(self.take()) } else { Err(self.expected("a string")) }
    }

    pub(super) fn integer(&mut self) -> Result<i64> {
        let sign = self.choose(&[("-", "-"), ("+", "")]).unwrap_or_default();
        let integer = format!("{sign}{}", self.ahead(0).text).parse().ok();
        let integer = integer.filter(|_| self.peek() == Kind::Number);
        let integer = integer.ok_or_else(|| self.expected("an integer of 64 bits"))?;
        self.next += 1;
        Ok(integer)
    }

    /// Items with commas between them.
    pub(super) fn list<T>(
        &mut self,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(",") {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub(super) fn bracketed<T>(
        &mut self,
        inside: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        self.expect("(")?;
        let found = inside(self)?;
        self.expect(")").map(|()| found)
    }

    pub(super) fn names(&mut self) -> Result<Vec<Name>> {
        self.bracketed(|parser| parser.list(Self::name))
    }

    pub(super) fn optional_names(&mut self) -> Result<Vec<Name>> {
        if self.sees("(") { self.names() } else { Ok(Vec::new()) }
    }
}
