//! CSV as PostgreSQL has it, where a quoted field is never null. A general reader cannot tell that.

use super::CopyFormat;
use crate::Result;

#[derive(Clone, Copy, Debug)]
pub struct Quoting {
    pub quote: char,
    pub escape: char,
}

/// The fields of one record, which may take several lines.
#[derive(Default)]
pub struct Record {
    pub fields: Vec<Option<String>>,
    field: String,
    has_quotes: bool,
    is_in_quotes: bool,
    /// Some of the field lies outside its quotes.
    has_bare_text: bool,
    has_line_end: bool,
}

impl Record {
    /// Takes a line and its end. Returns whether the record is complete.
    pub fn add(
        &mut self,
        line: &str,
        end: &str,
        quoting: Quoting,
        format: &CopyFormat,
    ) -> Result<bool> {
        let Quoting { quote, escape } = quoting;
        let mut rest = line.chars().peekable();
        while let Some(character) = rest.next() {
            if self.is_in_quotes
                && character == escape
                && let Some(escaped) = rest.next_if(|next| [quote, escape].contains(next))
            {
                self.field.push(escaped);
            } else if character == quote {
                self.has_quotes = true;
                self.is_in_quotes = !self.is_in_quotes;
            } else if character == format.delimiter.into() && !self.is_in_quotes {
                self.end_field(format)?;
            } else if character == '\r' && !self.is_in_quotes {
                return Err(super::stray_return());
            } else {
                self.has_bare_text |= !self.is_in_quotes && character != ' ';
                self.field.push(character);
            }
        }
        if self.is_in_quotes {
            self.has_line_end = true;
            self.field.push_str(end);
        } else {
            self.end_field(format)?;
        }
        Ok(!self.is_in_quotes)
    }

    fn end_field(&mut self, format: &CopyFormat) -> Result<()> {
        let has_bare_text = std::mem::take(&mut self.has_bare_text);
        // No program writes that. PostgreSQL takes it, and so makes one row of all that lie
        // between.
        if std::mem::take(&mut self.has_line_end) && has_bare_text {
            bail!(
                BAD_COPY_FORMAT,
                "a quote in the middle of a field joins this line to the next: put the field in \
                 quotes and double its own, or name another QUOTE"
            );
        }
        let field = std::mem::take(&mut self.field);
        let has_quotes = std::mem::take(&mut self.has_quotes);
        // One more than a table can have is enough to be refused.
        if self.fields.len() <= crate::limits::COLUMNS {
            self.fields.push((has_quotes || field != format.null).then_some(field));
        }
        Ok(())
    }
}

pub fn write(line: &mut String, field: &str, quoting: Quoting, format: &CopyFormat) {
    let Quoting { quote, escape } = quoting;
    let is_special = field.contains([format.delimiter.into(), quote, '\r', '\n']);
    if !is_special && field != format.null && field != super::END_MARK {
        return line.push_str(field);
    }
    line.push(quote);
    for character in field.chars() {
        line.extend([quote, escape].contains(&character).then_some(escape));
        line.push(character);
    }
    line.push(quote);
}
