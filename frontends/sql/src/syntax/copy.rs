//! `COPY` and its options, in the old form and the new.

use super::ast::{Body, ExprKind, FromItem, FromSource, Query, Select, Statement, Target};
use super::parser::Parser;
use super::tokens::Kind as Token;
use super::{Command, Copy, Name, Path};
use crate::Result;
use crate::copy::{CopyFormat, Quoting};

#[derive(Default)]
struct Options {
    is_csv: bool,
    is_binary: bool,
    has_header: bool,
    delimiter: Option<u8>,
    null: Option<String>,
    quote: Option<u8>,
    escape: Option<u8>,
}

/// The query that gives these columns of a table, or all of them.
fn query_of(table: Path, columns: Vec<Name>) -> Statement {
    let at = table.at();
    let source = FromSource::Table(table);
    let mut select = Select::all_of(FromItem { source, alias: None, at });
    let target = |Name { text: name, at }| Target {
        expr: ExprKind::Column { table: None, name, span: 0..0 }.at(at),
        label: None,
    };
    if !columns.is_empty() {
        select.list = columns.into_iter().map(target).collect();
    }
    Statement::Query(Query::of(Body::Select(select.into()), at))
}

impl Parser<'_> {
    pub(super) fn copy(&mut self) -> Result<Command> {
        let mut is_whole_table = false;
        let statement = if self.sees("(") {
            self.bracketed(Self::data_statement)?
        } else {
            let table = self.table_path()?;
            let columns = self.optional_names()?;
            if self.eat("FROM STDIN") {
                let format = self.copy_format()?;
                return Ok(Command::Copy(Copy { table: table.written(), columns, format }));
            } else if !self.sees("TO") {
                return Err(self.unsupported("COPY from a file"));
            }
            is_whole_table = columns.is_empty();
            query_of(table, columns)
        };
        if !self.eat("TO STDOUT") {
            return Err(self.unsupported("COPY to a file"));
        }
        let copy = Some(CopyFormat { is_whole_table, ..self.copy_format()? }.into());
        Ok(Command::Data { statement: statement.into(), explain: None, copy })
    }

    fn copy_format(&mut self) -> Result<CopyFormat> {
        let mut options = Options::default();
        let at = self.position();
        self.eat("WITH");
        if self.sees("(") {
            self.bracketed(|parser| parser.list(|parser| parser.copy_option(&mut options)))?;
        }
        while self.peek() == Token::Word {
            self.copy_option(&mut options)?;
        }
        let Options { is_csv, is_binary, has_header, delimiter, null, quote, escape } = options;
        if is_binary && (is_csv || has_header || delimiter.is_some() || null.is_some()) {
            return Err(error!(SYNTAX_ERROR, "a binary COPY takes no other option").at(at));
        }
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
                    is_binary,
                    is_whole_table: false,
                    locale: koda_values::Locale::default(),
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
        } else if self.eat("BINARY") {
            options.is_binary = true;
        } else if self.eat("FORMAT") {
            options.is_csv = match &*self.word()?.to_lowercase() {
                "text" => false,
                "csv" => true,
                "binary" => {
                    options.is_binary = true;
                    false
                }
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
