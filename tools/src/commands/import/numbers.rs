//! Numbers as people write them: with a point or a comma before the fraction, and digits in groups.

use crate::text::quoted;

/// Besides the point or the comma, these may come between groups of digits.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’'];

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
pub enum Mark {
    Point,
    Comma,
}

impl Mark {
    /// `text` with its sign first, no groups and a point before its fraction, if its marks fit this
    /// one. The rest of it is for a parser to judge.
    pub fn plain(self, text: &str) -> Option<String> {
        let (own, other) = if self == Self::Point { ('.', ',') } else { (',', '.') };
        let negated = negated(text.trim());
        let text = negated.unwrap_or(text.trim());
        let (whole, fraction) = text.split_at(text.find(own).unwrap_or(text.len()));
        let fraction = fraction.strip_prefix(own);
        if fraction.is_some_and(|fraction| fraction.contains([own, other])) {
            return None;
        }
        let mut plain = match whole.chars().find(|c| *c == other || GROUP_MARKS.contains(c)) {
            None => whole.into(),
            Some(mark) if is_grouped(whole, mark) => whole.replace(mark, ""),
            Some(_) => return None,
        };
        plain.extend(fraction.into_iter().flat_map(|fraction| [".", fraction]));
        Some(if negated.is_some() { format!("-{plain}") } else { plain })
    }

    /// Like [`plain`](Self::plain), with a message.
    pub fn read(self, text: &str) -> Result<String, String> {
        let name = if self == Self::Point { "point" } else { "comma" };
        let refusal =
            || format!("{} is not a number with a decimal {name}", quoted(text.as_bytes()));
        self.plain(text).ok_or_else(refusal)
    }
}

/// The digits of a negative number in the style of accounts, or with a typeset minus.
pub fn negated(text: &str) -> Option<&str> {
    let bracketed = text.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
    let digits = bracketed.or(text.strip_suffix('-')).or(text.strip_prefix('−'));
    digits.filter(|digits| digits.starts_with(|c: char| c.is_ascii_digit()))
}

/// Whether `mark` groups the digits in threes, or in India's way: 12,34,567.
fn is_grouped(whole: &str, mark: char) -> bool {
    let groups = Vec::from_iter(whole.trim_start_matches(['+', '-']).split(mark));
    let [first, middle @ .., last] = &groups[..] else { return false };
    let are_of =
        |size| (1..=size).contains(&first.len()) && middle.iter().all(|group| group.len() == size);
    groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && !first.starts_with('0')
        && last.len() == 3
        && (are_of(3) || mark == ',' && are_of(2))
}

/// What the values of a column show of its decimal mark. Each field names the first value of its
/// kind.
#[derive(Clone, Default)]
pub struct MarkEvidence {
    only_point: Option<String>,
    only_comma: Option<String>,
    /// Such as `1.234` and `1,234`, which are different numbers under the two marks.
    doubtful_point: Option<String>,
    doubtful_comma: Option<String>,
}

impl MarkEvidence {
    pub fn add(&mut self, line: u64, text: &str) {
        if !text.contains(['.', ','])
            || text.contains(|c: char| c.is_alphabetic() && !"eE".contains(c))
        {
            return;
        }
        let example = match [Mark::Point, Mark::Comma].map(|mark| mark.plain(text).is_some()) {
            [true, false] => &mut self.only_point,
            [false, true] => &mut self.only_comma,
            [true, true] if text.contains('.') => &mut self.doubtful_point,
            [true, true] => &mut self.doubtful_comma,
            [false, false] => return,
        };
        example.get_or_insert_with(|| format!("{} on line {line}", quoted(text.as_bytes())));
    }

    /// The column's mark, or why that is in doubt. `is_point_usual` is from [`is_point_usual`].
    pub fn mark(&self, given: Option<Mark>, is_point_usual: bool) -> Result<Mark, String> {
        let doubtful_point = self.doubtful_point.as_ref().filter(|_| !is_point_usual);
        match (given, &self.only_point, &self.only_comma) {
            (Some(mark), ..) => Ok(mark),
            (None, Some(point), Some(comma)) => {
                Err(format!("{point} and {comma} have different decimal marks"))
            }
            (None, Some(_), None) => Ok(Mark::Point),
            (None, None, Some(_)) => Ok(Mark::Comma),
            (None, None, None) => match self.doubtful_comma.as_ref().or(doubtful_point) {
                Some(example) => Err(format!(
                    "{example} could have a fraction or thousands: give --decimal point or --decimal comma"
                )),
                None => Ok(Mark::Point),
            },
        }
    }
}

/// Whether nothing in a file with these columns of numbers speaks against reading `1.234` as a
/// fraction.
pub fn is_point_usual<'a>(
    separator: u8,
    mut columns: impl Iterator<Item = &'a MarkEvidence>,
) -> bool {
    // Spreadsheets separate with semicolons where the comma is the decimal mark.
    separator != b';' && columns.all(|column| column.only_comma.is_none())
}
