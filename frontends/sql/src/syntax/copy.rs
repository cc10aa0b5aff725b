//! `COPY` and its options, in the old form and the new.

use sqlparser::ast;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::tokens::Tokens;
use super::{Command, Copy, CopyTo, Name, quoted};
use crate::Result;
use crate::copy::{CopyFormat, Quoting};

#[derive(Default)]
struct Options {
    is_csv: bool,
    has_header: bool,
    delimiter: Option<u8>,
    null: Option<String>,
    quote: Option<u8>,
    escape: Option<u8>,
}

/// The query that gives these columns of a table, or all of them.
fn query_of(table: &Name, columns: &[Name]) -> Result<Box<ast::Statement>> {
    let list = Vec::from_iter(columns.iter().map(|column| quoted(&column.text))).join(", ");
    let list = if columns.is_empty() { "*" } else { &list };
    let text = format!("SELECT {list} FROM {}", quoted(&table.text));
    Ok(Tokens::of(&text)?.0.parse(Parser::parse_statement)?.into())
}

impl Tokens<'_> {
    pub(super) fn copy(&mut self) -> Result<Command> {
        let (statement, table) = if *self.peek() == Token::LParen {
            let query = self.bracketed(|tokens| tokens.parse(Parser::parse_query))?;
            (ast::Statement::Query(query).into(), None)
        } else {
            let table = self.relation()?;
            let columns = self.optional_names()?;
            if self.eat("FROM STDIN") {
                return Ok(Command::Copy(Copy { table, columns, format: self.copy_format()? }));
            } else if !self.sees("TO") {
                return Err(self.unsupported("COPY from a file"));
            }
            (query_of(&table, &columns)?, Some(table.at))
        };
        if !self.eat("TO STDOUT") {
            return Err(self.unsupported("COPY to a file"));
        }
        Ok(Command::Data {
            statement,
            explain: false,
            copy: Some(CopyTo { format: self.copy_format()?, table }),
        })
    }

    fn copy_format(&mut self) -> Result<CopyFormat> {
        let mut options = Options::default();
        let at = self.position();
        self.eat("WITH");
        if *self.peek() == Token::LParen {
            self.bracketed(|tokens| tokens.list(|tokens| tokens.copy_option(&mut options)))?;
        }
        while matches!(self.peek(), Token::Word(_)) {
            self.copy_option(&mut options)?;
        }
        let Options { is_csv, has_header, delimiter, null, quote, escape } = options;
        let delimiter = delimiter.unwrap_or(if is_csv { b',' } else { b'\t' });
        let null = null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.into());
        let fault = match quote.unwrap_or(b'"') {
            _ if !is_csv && quote.or(escape).is_some() => "QUOTE and ESCAPE are only for CSV",
            _ if b"\\.".contains(&delimiter) => "the delimiter cannot be a backslash or a point",
            _ if null.contains([delimiter.into(), '\r', '\n']) => {
                "NULL cannot hold the delimiter or the end of a line"
            }
            quote if is_csv && quote == delimiter => "the delimiter and the quote must differ",
            quote => {
                let quoting =
                    Quoting { quote: quote.into(), escape: escape.unwrap_or(quote).into() };
                return Ok(CopyFormat {
                    delimiter,
                    null,
                    has_header,
                    quoting: is_csv.then_some(quoting),
                });
            }
        };
        Err(error!(INVALID_PARAMETER_VALUE, "{fault}").at(at))
    }

    fn copy_option(&mut self, options: &mut Options) -> Result<()> {
        let at = self.position();
        if self.eat("DELIMITER") {
            options.delimiter = Some(self.mark()?);
        } else if self.eat("QUOTE") {
            options.quote = Some(self.mark()?);
        } else if self.eat("ESCAPE") {
            options.escape = Some(self.mark()?);
        } else if self.eat("NULL AS") || self.eat("NULL") {
            options.null = Some(self.string()?);
        } else if self.eat("HEADER") {
            self.refuse(&["MATCH"])?;
            options.has_header = self.switch();
        } else if self.eat("FREEZE") {
            self.switch();
        } else if self.eat("CSV") {
            options.is_csv = true;
        } else if self.eat("FORMAT") {
            options.is_csv = match &*self.word()?.to_lowercase() {
                "text" => false,
                "csv" => true,
                other => {
                    return Err(
                        crate::Error::unsupported(format!("COPY in the format {other}")).at(at)
                    );
                }
            };
        } else if self.eat("ENCODING") {
            if !self.word()?.replace('-', "").eq_ignore_ascii_case("utf8") {
                return Err(crate::Error::unsupported("COPY in any encoding but UTF8").at(at));
            }
        } else {
            return Err(self.unsupported_after("COPY with"));
        }
        Ok(())
    }

    /// An option with no value is on.
    fn switch(&mut self) -> bool {
        self.choose(&[("ON", true), ("OFF", false), ("TRUE", true), ("FALSE", false)])
            .unwrap_or(true)
    }

    fn mark(&mut self) -> Result<u8> {
        self.eat("AS");
        let refusal = self.expected("a tab or one mark of punctuation");
        match *self.string()?.as_bytes() {
            [byte] if !byte.is_ascii_alphanumeric() && !b"\r\n".contains(&byte) => Ok(byte),
            _ => Err(refusal),
        }
    }
}
