//! Holding a script's `SET client_encoding` against the encoding that it is read in.

use encoding_rs::Encoding;

use crate::failure::{Failure, Result};
use crate::input::{self, Decoding};

/// The name in `statement`, if that sets `client_encoding`.
pub fn declared(statement: &str) -> Option<&str> {
    let words = statement.split(|c: char| c.is_whitespace() || "='\"".contains(c));
    let is_noise =
        |word: &str| ["", "session", "to"].iter().any(|noise| word.eq_ignore_ascii_case(noise));
    let mut words = words.filter(|word| !is_noise(word));
    let is_setting = words.next()?.eq_ignore_ascii_case("set")
        && words.next()?.eq_ignore_ascii_case("client_encoding");
    words.next().filter(|name| {
        is_setting && words.next().is_none() && !name.eq_ignore_ascii_case("default")
    })
}

pub fn check(name: &str, decoding: Decoding) -> Result {
    let Decoding { encoding, is_marked } = decoding;
    // PostgreSQL writes neither a byte-order mark nor UTF-16, so such a file has been converted
    // since.
    let is_converted = is_marked || encoding.output_encoding() != encoding;
    // Elsewhere than in PostgreSQL, "unicode" means UTF-16.
    let declared =
        input::encoding_named(if name.eq_ignore_ascii_case("unicode") { "utf8" } else { name });
    // `SQL_ASCII` says that the database never knew.
    if is_converted || declared == Some(encoding) || name.eq_ignore_ascii_case("sql_ascii") {
        return Ok(());
    }
    let remedy = match declared.map(Encoding::name) {
        Some(label) => {
            format!("give --encoding {label}, or mend this line if the file has been converted")
        }
        None => "--encoding does not know that one, so dump it again with `pg_dump -E UTF8`".into(),
    };
    let used = encoding.name();
    Err(Failure::Failed(format!("client_encoding is {name}, but it is read as {used}: {remedy}")))
}
