//! Reads the atoms that match one character, such as `a`, `.` and `[^a-z\d]`.

use regex_syntax::hir::{ClassUnicode, ClassUnicodeRange as Range};

use super::letters::{Class, cased};
use super::parse::{Escape, Parser};
use super::tree::{Id, check_size};
use crate::Result;

/// What stands between brackets.
enum Element {
    Code(u32),
    /// `[.a.]`
    Collating(u32),
    /// A `-` that is neither first nor last.
    Dash,
    /// What cannot be the end of a range.
    Set(Vec<Range>),
}

impl Parser<'_> {
    pub fn character(&mut self, code: u32) -> Result<Id> {
        self.tree.set(ClassUnicode::new(self.forms(code)))
    }

    pub fn any_but(&mut self, mut ranges: Vec<Range>) -> Result<Id> {
        ranges.extend(self.options.stops_at_newline.then(|| Range::new('\n', '\n')));
        let mut set = ClassUnicode::new(ranges);
        set.negate();
        self.tree.set(set)
    }

    pub fn members(&self, class: Class, is_negated: bool) -> ClassUnicode {
        let mut members = class.members(self.options.letters);
        if is_negated {
            members.negate();
        }
        members
    }

    /// What follows a `[`.
    pub fn brackets(&mut self) -> Result<Id> {
        let is_negated = self.eat("^");
        let mut ranges = Vec::new();
        let mut is_first = true;
        while is_first || !self.eat("]") {
            let element = self.element(std::mem::take(&mut is_first))?;
            let starts_range = self.rest.starts_with('-') && !self.rest.starts_with("-]");
            ranges.extend(match element {
                Element::Code(first) | Element::Collating(first) if starts_range => {
                    self.take();
                    match self.element(false)? {
                        Element::Code(last) | Element::Collating(last) => self.range(first, last),
                        Element::Dash => self.range(first, '-'.into()),
                        Element::Set(_) => Err(self.invalid("invalid character range")),
                    }?
                }
                Element::Code(code) => self.forms(code),
                Element::Collating(code) => self.range(code, code)?,
                Element::Set(set) => set,
                Element::Dash => return Err(self.invalid("invalid character range")),
            });
            check_size(ranges.len())?;
        }
        if is_negated { self.any_but(ranges) } else { self.tree.set(ClassUnicode::new(ranges)) }
    }

    fn element(&mut self, is_first: bool) -> Result<Element> {
        let set = |members: ClassUnicode| Element::Set(members.ranges().to_vec());
        Ok(match self.take() {
            None => return Err(self.invalid("brackets [] not balanced")),
            Some('-') if !is_first && !self.rest.starts_with(']') => Element::Dash,
            Some('\\') => match self.escape()? {
                Escape::Code(code) => Element::Code(code),
                Escape::Class { class, is_negated } => set(self.members(class, is_negated)),
                Escape::Constraint(_) | Escape::BackReference(_) => {
                    return Err(self.invalid(r"invalid escape \ sequence"));
                }
            },
            Some('[') if self.eat(":") => {
                let class = self.named_class()?;
                set(self.members(class, false))
            }
            Some('[') if self.eat(".") => Element::Collating(self.collating(".]")?),
            Some('[') if self.eat("=") => {
                let code = self.collating("=]")?;
                Element::Set(self.forms(code))
            }
            Some(plain) => Element::Code(plain.into()),
        })
    }

    fn name(&mut self, end: &str) -> Result<String> {
        let parts = self.rest.split_once(end);
        let (name, rest) = parts.ok_or_else(|| self.invalid("brackets [] not balanced"))?;
        self.rest = rest;
        Ok(name.to_owned())
    }

    fn named_class(&mut self) -> Result<Class> {
        let class = match self.name(":]")?.as_str() {
            "lower" | "upper" if self.options.ignores_case => Class::named("alpha"),
            name => Class::named(name),
        };
        class.ok_or_else(|| self.invalid("invalid character class"))
    }

    fn collating(&mut self, end: &str) -> Result<u32> {
        let name = self.name(end)?;
        if let Ok(only) = name.parse::<char>() {
            return Ok(only.into());
        }
        if name.is_empty() || !name.chars().all(|c| c.is_ascii_alphanumeric() || c == '-') {
            return Err(self.invalid("invalid collating element"));
        }
        bail!(FEATURE_NOT_SUPPORTED, "the named collating element \"{name}\" is not supported")
    }

    /// What a character matches. Without case, that is its small and its capital form, so that in
    /// PostgreSQL a title-case letter such as 'ǅ' does not match itself.
    fn forms(&self, code: u32) -> Vec<Range> {
        let Some(c) = char::from_u32(code) else { return Vec::new() };
        let forms = if self.options.ignores_case { self.cases(c) } else { [c, c] };
        forms.map(|form| Range::new(form, form)).to_vec()
    }

    fn cases(&self, c: char) -> [char; 2] {
        [self.options.letters.lower(c), self.options.letters.upper(c)]
    }

    fn range(&self, first: u32, last: u32) -> Result<Vec<Range>> {
        if first > last {
            return Err(self.invalid("invalid character range"));
        }
        // An end may be a surrogate, or lie past the last character.
        let start = char::from_u32(first).or((first < 0xE000).then_some('\u{E000}'));
        let end = char::from_u32(last.min(char::MAX.into())).unwrap_or('\u{D7FF}');
        let Some(start) = start.filter(|&start| start <= end) else { return Ok(Vec::new()) };
        let mut ranges = vec![Range::new(start, end)];
        if self.options.ignores_case {
            let forms = cased(ranges[0]).flat_map(|c| self.cases(c));
            ranges.extend(forms.filter(|c| !(start..=end).contains(c)).map(|c| Range::new(c, c)));
        }
        Ok(ranges)
    }
}
