//! The formats of `COPY`.

pub mod csv;
pub mod text;

use koda_values::{Locale, Value};

pub use csv::Quoting;

use crate::Column;

/// A line that ends the rows.
pub const END_MARK: &str = "\\.";

/// Otherwise a file whose lines end in one would be taken for a single row, or a header.
pub fn stray_return() -> crate::Error {
    error!(BAD_COPY_FORMAT, "a bare carriage return is in the data: end lines with LF or CRLF")
}

/// How a `COPY ... TO STDOUT` wants its rows written, from
/// [`Rows::copy_format`](crate::Rows::copy_format).
#[derive(Clone, Debug)]
pub struct CopyFormat {
    pub(crate) delimiter: u8,
    pub(crate) null: String,
    pub(crate) has_header: bool,
    pub(crate) is_binary: bool,
    /// Whether it names a table and no columns, and so leaves out those that are generated.
    pub(crate) is_whole_table: bool,
    pub(crate) locale: Locale,
    /// Only CSV has it.
    pub(crate) quoting: Option<Quoting>,
}

pub fn needs_server() -> crate::Error {
    crate::Error::unsupported("a binary COPY without the server")
}

impl CopyFormat {
    /// For [the server](crate::serving), which alone is given such rows.
    #[doc(hidden)]
    pub fn is_binary(&self) -> bool {
        self.is_binary
    }

    /// The line that comes before the rows, if there is to be one.
    pub fn header(&self, columns: &[Column]) -> Option<String> {
        let names = columns.iter().map(|column| column.name().into());
        self.has_header.then(|| self.line(&Vec::from_iter(names)))
    }

    /// A row as a line, with its end.
    pub fn line(&self, row: &[Value]) -> String {
        let mut line = String::new();
        for (place, value) in row.iter().enumerate() {
            line.extend((place > 0).then_some(char::from(self.delimiter)));
            match self.quoting {
                _ if value.is_null() => line.push_str(&self.null),
                Some(quoting) => csv::write(
                    &mut line,
                    &value.display_in(&self.locale).to_string(),
                    quoting,
                    self,
                ),
                None => text::write(
                    &mut line,
                    &value.display_in(&self.locale).to_string(),
                    self.delimiter,
                ),
            }
        }
        line + "\n"
    }
}
