//! Reads PostgreSQL's advanced regular expressions into a [`Tree`].

use regex_automata::util::look::Look;

use super::letters::Class;
use super::options::{Options, Syntax};
use super::tree::{
    Around, Constraint, Count, Direction, Id, Piece, Preference, Quantifier, Tree, too_complex,
};
use crate::{Error, Result, limits};

const PATTERN_BYTES: usize = 256 << 10;
/// The greatest number in `{m,n}`, as in PostgreSQL.
const BOUND: u32 = 255;
/// Enough to read one level of parentheses.
const STACK_BYTES: usize = 64 << 10;

/// The tree and its root.
pub fn parse(pattern: &str, mut options: Options) -> Result<(Tree, Id)> {
    if pattern.len() > PATTERN_BYTES {
        return Err(too_complex(format_args!("it has more than {PATTERN_BYTES} bytes")));
    }
    let rest = options.read_prefix(pattern)?;
    let tree = Tree::new(options);
    let mut parser = Parser { pattern, rest, options, tree, depth: 0, is_looking_around: false };
    let root = match options.syntax {
        Syntax::Literal => parser.literal()?,
        _ => parser.choice()?,
    };
    if !parser.rest.is_empty() {
        return Err(parser.invalid("parentheses () not balanced"));
    }
    Ok((parser.tree, root))
}

pub struct Parser<'p> {
    pattern: &'p str,
    pub rest: &'p str,
    pub options: Options,
    pub tree: Tree,
    depth: usize,
    /// Within a look-ahead or a look-behind, where parentheses do not capture.
    is_looking_around: bool,
}

/// What a backslash starts.
pub enum Escape {
    /// A number that need not be a character's. Then it matches nothing.
    Code(u32),
    Class {
        class: Class,
        is_negated: bool,
    },
    Constraint(Constraint),
    BackReference(usize),
}

impl Parser<'_> {
    pub fn invalid(&self, cause: &str) -> Error {
        let place = self.pattern[..self.pattern.len() - self.rest.len()].chars().count().max(1);
        error!(
            INVALID_REGULAR_EXPRESSION,
            "invalid regular expression: {cause}, near its character {place}"
        )
    }

    pub fn take(&mut self) -> Option<char> {
        let next = self.rest.chars().next()?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    pub fn eat(&mut self, wanted: &str) -> bool {
        self.rest.strip_prefix(wanted).map(|rest| self.rest = rest).is_some()
    }

    fn skip_past(&mut self, end: char) {
        self.rest = self.rest.split_once(end).map_or("", |(_, rest)| rest);
    }

    /// Skips what the expanded syntax ignores.
    fn skip_blanks(&mut self) {
        while self.options.is_expanded {
            self.rest = self.rest.trim_start_matches(|c| self.options.letters.is_space(c));
            if !self.eat("#") {
                break;
            }
            self.skip_past('\n');
        }
    }

    fn skip_comments(&mut self) {
        self.skip_blanks();
        while self.eat("(?#") {
            self.skip_past(')');
            self.skip_blanks();
        }
    }

    fn literal(&mut self) -> Result<Id> {
        let mut pieces = Vec::new();
        while let Some(c) = self.take() {
            pieces.push(Piece::once(self.character(c.into())?));
        }
        self.tree.branch(pieces)
    }

    /// Branches with `|` between them, up to a `)` or the end.
    fn choice(&mut self) -> Result<Id> {
        let mut branches = Vec::new();
        let mut pieces = Vec::new();
        loop {
            self.skip_comments();
            if !self.rest.is_empty() && !self.rest.starts_with(['|', ')']) {
                pieces.push(self.piece()?);
                continue;
            }
            branches.push(self.tree.branch(std::mem::take(&mut pieces))?);
            if !self.eat("|") {
                return self.tree.choice(branches);
            }
        }
    }

    /// An atom with its quantifier, or a constraint, which can have none.
    fn piece(&mut self) -> Result<Piece> {
        if self.quantifier()?.is_some() {
            return Err(self.invalid("quantifier operand invalid"));
        }
        if let Some(constraint) = self.constraint()? {
            return self.tree.constraint(constraint).map(Piece::once);
        }
        let atom = match self.take().expect("the caller saw a character") {
            '(' => self.group()?,
            '[' => self.brackets()?,
            '.' => self.any_but(Vec::new())?,
            '\\' => match self.escape()? {
                Escape::Code(code) => self.character(code)?,
                Escape::Class { class, is_negated } => {
                    self.tree.set(self.members(class, is_negated))?
                }
                Escape::Constraint(own) => return self.tree.constraint(own).map(Piece::once),
                Escape::BackReference(number) => return self.back_reference(number),
            },
            plain => self.character(plain.into())?,
        };
        Ok(Piece { atom, quantifier: self.quantifier()?.unwrap_or(Quantifier::ONCE) })
    }

    fn constraint(&mut self) -> Result<Option<Constraint>> {
        let by_line = self.options.anchors_at_newline;
        let simple = [
            ("^", Constraint::Anchor(if by_line { Look::StartLF } else { Look::Start })),
            ("$", Constraint::Anchor(if by_line { Look::EndLF } else { Look::End })),
            ("[[:<:]]", Constraint::WordStart),
            ("[[:>:]]", Constraint::WordEnd),
        ];
        if let Some((_, constraint)) = simple.into_iter().find(|(text, _)| self.eat(text)) {
            return Ok(Some(constraint));
        }
        let Some(start) = ["(?=", "(?!", "(?<=", "(?<!"].into_iter().find(|text| self.eat(text))
        else {
            return Ok(None);
        };
        let outer = std::mem::replace(&mut self.is_looking_around, true);
        let body = self.enclosed()?;
        self.is_looking_around = outer;
        let looks = if start.contains('<') { Direction::Backward } else { Direction::Forward };
        self.tree.arounds.push(Around { body, looks });
        let index = self.tree.arounds.len() - 1;
        Ok(Some(Constraint::Around { index, is_negated: start.ends_with('!') }))
    }

    fn group(&mut self) -> Result<Id> {
        if self.eat("?:") || self.is_looking_around {
            return self.enclosed();
        }
        let number = self.tree.open_group();
        let body = self.enclosed()?;
        self.tree.close_group(number, body)
    }

    /// What follows an opening parenthesis, with the closing one.
    fn enclosed(&mut self) -> Result<Id> {
        if self.depth == limits::BRACKETS {
            return Err(too_complex(format_args!("it nests more than {} deep", self.depth)));
        }
        self.depth += 1;
        let body = limits::with_stack(STACK_BYTES, || self.choice())?;
        self.depth -= 1;
        if self.eat(")") { Ok(body) } else { Err(self.invalid("parentheses () not balanced")) }
    }

    fn back_reference(&mut self, number: usize) -> Result<Piece> {
        let Some(group) = self.tree.closed_group(number).filter(|_| !self.is_looking_around) else {
            return Err(self.invalid("invalid backreference number"));
        };
        let quantifier = self.quantifier()?.unwrap_or(Quantifier::ONCE);
        self.tree.back_reference(number, group, quantifier)
    }

    fn quantifier(&mut self) -> Result<Option<Quantifier>> {
        self.skip_comments();
        let before = self.rest;
        let (min, max, has_preference) = match self.take() {
            Some('*') => (0, None, true),
            Some('+') => (1, None, true),
            Some('?') => (0, Some(1), true),
            Some('{') if let Some(min) = self.bound() => {
                let is_range = self.eat(",");
                let max = if is_range { self.bound() } else { Some(min) };
                if !self.eat("}") || !(min..=BOUND).contains(&max.unwrap_or(BOUND)) {
                    return Err(self.invalid("invalid repetition count(s)"));
                }
                (min, max, is_range)
            }
            _ => {
                self.rest = before;
                return Ok(None);
            }
        };
        let preference = if self.eat("?") { Preference::Shortest } else { Preference::Longest };
        let prefers = has_preference.then_some(preference);
        Ok(Some(Quantifier { count: Count { min, max }, prefers }))
    }

    fn bound(&mut self) -> Option<u32> {
        let mut bound = None;
        loop {
            self.skip_blanks();
            let Some(digit) = self.digits(10, 1, 1) else { return bound };
            bound = Some((bound.unwrap_or(0) * 10 + digit).min(BOUND + 1));
        }
    }

    /// A number of so many digits. It wraps around, as PostgreSQL's does.
    fn digits(&mut self, radix: u32, least: usize, most: usize) -> Option<u32> {
        let digits = self.rest.chars().take(most).map_while(|c| c.to_digit(radix));
        let (length, number) = digits.fold((0, 0_u32), |(length, number), digit| {
            (length + 1, number.wrapping_mul(radix).wrapping_add(digit))
        });
        self.rest = &self.rest[length..];
        (length >= least).then_some(number)
    }

    /// What follows a backslash.
    pub fn escape(&mut self) -> Result<Escape> {
        self.valid_escape().ok_or_else(|| self.invalid(r"invalid escape \ sequence"))
    }

    fn valid_escape(&mut self) -> Option<Escape> {
        if self.rest.starts_with(|c: char| c.is_ascii_digit()) {
            return self.numeric_escape();
        }
        let letter = self.take()?;
        let class = |class| Some(Escape::Class { class, is_negated: letter.is_ascii_uppercase() });
        let constraint = |constraint| Some(Escape::Constraint(constraint));
        let code = match letter {
            'd' | 'D' => return class(Class::DIGIT),
            's' | 'S' => return class(Class::SPACE),
            'w' | 'W' => return class(Class::WORD),
            'A' => return constraint(Constraint::Anchor(Look::Start)),
            'Z' => return constraint(Constraint::Anchor(Look::End)),
            'm' => return constraint(Constraint::WordStart),
            'M' => return constraint(Constraint::WordEnd),
            'y' => return constraint(Constraint::WordEdge),
            'Y' => return constraint(Constraint::NoWordEdge),
            'a' => 0x07,
            'b' => 0x08,
            't' => 0x09,
            'n' => 0x0A,
            'v' => 0x0B,
            'f' => 0x0C,
            'r' => 0x0D,
            'e' => 0x1B,
            'B' => '\\'.into(),
            'c' => u32::from(self.take()?) & 0x1F,
            'u' => self.digits(16, 4, 4)?,
            'U' => self.digits(16, 8, 8)?,
            'x' => self.digits(16, 1, 255)?,
            _ if letter.is_ascii_alphabetic() => return None,
            _ => letter.into(),
        };
        (code < 0x7FFF_FFFF).then_some(Escape::Code(code))
    }

    /// A back-reference, if it is one digit or there are so many groups. Otherwise a byte in octal.
    fn numeric_escape(&mut self) -> Option<Escape> {
        let start = self.rest;
        let number = self.digits(10, 1, 255)? as usize;
        let is_single = start.len() - self.rest.len() == 1;
        if !start.starts_with('0') && (is_single || (1..=self.tree.groups()).contains(&number)) {
            return Some(Escape::BackReference(number));
        }
        self.rest = start;
        self.digits(8, 1, if start.starts_with(['0', '1', '2', '3']) { 3 } else { 2 })
            .map(Escape::Code)
    }
}
