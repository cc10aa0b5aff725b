//! A change as a line of JSON.

use std::io::{self, Write};

use koda_kernel::{Change, ChangeKind, ChangeToken};
use serde::Serialize;

use crate::json;
use crate::text::utc;

#[derive(Serialize)]
struct Line<'a> {
    transaction: u64,
    time: Option<String>,
    kind: &'static str,
    table: &'a str,
    key: Option<Data<'a>>,
    old: Option<Data<'a>>,
    new: Option<Data<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

/// A string or an object, so that no text can be mistaken for the spelling of other bytes.
#[derive(Serialize)]
#[serde(untagged)]
enum Data<'a> {
    Text(&'a str),
    Binary { hex: String },
}

impl<'a> Data<'a> {
    fn of(bytes: &'a [u8]) -> Self {
        str::from_utf8(bytes).map_or_else(|_| Self::Binary { hex: hex::encode(bytes) }, Self::Text)
    }
}

pub fn write(mut to: impl Write, change: &Change, token: Option<ChangeToken>) -> io::Result<()> {
    let (kind, has_key) = match change.kind {
        ChangeKind::Insert => ("insert", true),
        ChangeKind::Update => ("update", true),
        ChangeKind::Delete => ("delete", true),
        ChangeKind::Truncate => ("truncate", false),
        ChangeKind::Drop => ("drop", false),
        ChangeKind::Rename => ("rename", true),
        _ => ("unknown", true),
    };
    let line = Line {
        transaction: change.transaction,
        time: utc(change.time),
        kind,
        table: &change.table,
        key: has_key.then(|| Data::of(&change.key)),
        old: change.old.as_deref().map(Data::of),
        new: change.new.as_deref().map(Data::of),
        token: token.map(|token| token.to_string()),
    };
    json::write(&mut to, &line)?;
    to.write_all(b"\n")
}
