//! The options of a regular expression, from a function's flags and from the pattern's start.

use super::Letters;
use crate::Result;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    Advanced,
    Literal,
    /// POSIX's basic or extended syntax, which is refused.
    Posix,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Options {
    pub letters: Letters,
    pub syntax: Syntax,
    pub ignores_case: bool,
    /// Blanks and `#` comments are skipped.
    pub is_expanded: bool,
    /// `.` and `[^x]` do not match a newline.
    pub stops_at_newline: bool,
    /// `^` and `$` match next to a newline too.
    pub anchors_at_newline: bool,
}

impl Options {
    pub fn new(letters: Letters) -> Self {
        Self {
            letters,
            syntax: Syntax::Advanced,
            ignores_case: false,
            is_expanded: false,
            stops_at_newline: false,
            anchors_at_newline: false,
        }
    }

    /// Returns whether there is such an option.
    pub fn set(&mut self, option: char) -> bool {
        match option {
            'b' | 'e' => self.syntax = Syntax::Posix,
            'q' => self.syntax = Syntax::Literal,
            'c' | 'i' => self.ignores_case = option == 'i',
            't' | 'x' => self.is_expanded = option == 'x',
            'm' | 'n' | 'p' | 's' | 'w' => {
                self.stops_at_newline = matches!(option, 'm' | 'n' | 'p');
                self.anchors_at_newline = matches!(option, 'm' | 'n' | 'w');
            }
            _ => return false,
        }
        true
    }

    /// Takes in a start such as `***=` or `(?i)`, and returns the rest of the pattern.
    pub fn read_prefix<'p>(&mut self, mut pattern: &'p str) -> Result<&'p str> {
        if self.syntax == Syntax::Literal {
            if self.is_expanded || self.stops_at_newline || self.anchors_at_newline {
                bail!(
                    INVALID_REGULAR_EXPRESSION,
                    "invalid regular expression: the flag q cannot go with m, n, p, w or x"
                );
            }
        } else if let Some(rest) = pattern.strip_prefix("***=") {
            (self.syntax, pattern) = (Syntax::Literal, rest);
        } else if let Some(rest) = pattern.strip_prefix("***:") {
            (self.syntax, pattern) = (Syntax::Advanced, rest);
        }
        if self.syntax == Syntax::Advanced
            && let Some(rest) = pattern.strip_prefix("(?")
            && rest.starts_with(char::is_alphabetic)
        {
            pattern = match rest.split_once(')') {
                Some((options, rest)) if options.chars().all(|option| self.set(option)) => rest,
                _ => bail!(
                    INVALID_REGULAR_EXPRESSION,
                    "invalid regular expression: invalid embedded option"
                ),
            };
        }
        if self.syntax == Syntax::Posix {
            bail!(FEATURE_NOT_SUPPORTED, "the regular expression option b or e is not supported");
        }
        Ok(pattern)
    }
}
