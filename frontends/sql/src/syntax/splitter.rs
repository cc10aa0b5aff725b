//! Telling code from strings and comments, without making tokens.

/// What the text so far has left open.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Splitter {
    #[default]
    Code,
    Quoted {
        quote: u8,
        backslash_escapes: bool,
    },
    /// Within `$tag$`.
    Dollar(Vec<u8>),
    /// Within so many of `/*`.
    Comment(usize),
}

/// What a stretch of text is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Blank,
    Comment,
    Quoted,
    Code,
}

fn is_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

fn length_of(text: &[u8], belongs: impl Fn(u8) -> bool) -> usize {
    text.iter().position(|byte| !belongs(*byte)).unwrap_or(text.len())
}

impl Splitter {
    /// Passes over the start of `text`, which holds whole lines and is not empty. Returns what
    /// that was, and its length.
    pub fn step(&mut self, text: &[u8]) -> (Class, usize) {
        let (next, class, length) = match (&*self, text) {
            (Self::Code, [b'-', b'-', ..]) => {
                (None, Class::Comment, length_of(text, |b| b != b'\n'))
            }
            (Self::Code, [b'/', b'*', ..]) => (Some(Self::Comment(1)), Class::Comment, 2),
            (Self::Code, [b'e' | b'E', b'\'', ..]) => {
                (Some(Self::Quoted { quote: b'\'', backslash_escapes: true }), Class::Quoted, 2)
            }
            (Self::Code, &[quote @ (b'\'' | b'"'), ..]) => {
                (Some(Self::Quoted { quote, backslash_escapes: false }), Class::Quoted, 1)
            }
            (Self::Code, [b'$', rest @ ..]) => match length_of(rest, is_word) {
                tag if rest.get(tag) == Some(&b'$') && !rest[0].is_ascii_digit() => {
                    (Some(Self::Dollar(text[..tag + 2].to_vec())), Class::Quoted, tag + 2)
                }
                _ => (None, Class::Code, 1),
            },
            (Self::Code, [first, ..]) if first.is_ascii_whitespace() => (None, Class::Blank, 1),
            (Self::Code, _) => {
                (None, Class::Code, length_of(text, |b| is_word(b) || b == b'$').max(1))
            }

            (&Self::Quoted { quote, backslash_escapes }, _) => match *text {
                [b'\\', _, ..] if backslash_escapes => (None, Class::Quoted, 2),
                [a, b, ..] if a == quote && b == quote => (None, Class::Quoted, 2),
                [a, ..] if a == quote => (Some(Self::Code), Class::Quoted, 1),
                _ => (None, Class::Quoted, length_of(text, |b| b != quote && b != b'\\').max(1)),
            },

            (Self::Dollar(tag), _) if text.starts_with(tag) => {
                (Some(Self::Code), Class::Quoted, tag.len())
            }
            (Self::Dollar(_), _) => (None, Class::Quoted, length_of(text, |b| b != b'$').max(1)),

            (Self::Comment(1), [b'*', b'/', ..]) => (Some(Self::Code), Class::Comment, 2),
            (Self::Comment(n), [b'*', b'/', ..]) => (Some(Self::Comment(n - 1)), Class::Comment, 2),
            (Self::Comment(n), [b'/', b'*', ..]) => (Some(Self::Comment(n + 1)), Class::Comment, 2),
            (Self::Comment(_), _) => (None, Class::Comment, 1),
        };
        if let Some(next) = next {
            *self = next;
        }
        (class, length)
    }
}
