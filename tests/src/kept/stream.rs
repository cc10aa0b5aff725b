//! A table that streams its changes, how far they have been acknowledged, and a reader's token.

use koda_kernel::ChangeKind::{Delete, Insert, Update};
use koda_kernel::{Change, ChangeToken, Database};

use super::Result;

const STREAMED: &str = "stream.rows";
const BOOKMARKS: &str = "stream.bookmarks";

fn read(db: &Database, after: Option<ChangeToken>) -> koda_kernel::Result<Vec<Change>> {
    let mut control = db.control();
    let mut changes = control.changes(after)?;
    std::iter::from_fn(|| changes.poll().transpose()).collect()
}

pub fn make(db: &Database) -> Result {
    let table = db.open_table(STREAMED)?;
    let bookmarks = db.open_table(BOOKMARKS)?;
    db.control().stream_changes(STREAMED, true)?;
    for (key, record) in [("sea", "green"), ("sky", "blue"), ("sky", "grey")] {
        db.transact(|txn| txn.put(&table, key, record))?;
    }
    db.transact(|txn| txn.delete(&table, "sea"))?;
    let tokens = Vec::from_iter(read(db, None)?.iter().filter_map(|change| change.token));
    db.control().changes(None)?.acknowledge(tokens[0])?;
    Ok(db.transact(|txn| txn.put(&bookmarks, "reader", tokens[1].to_string()))?)
}

/// Panics unless the stream resumes in the right places. A restored database does not hold that journal.
pub fn check_tokens(db: &Database) -> Result {
    let token = db.snapshot()?.get(&db.open_table(BOOKMARKS)?, "reader")?.expect("a token");
    let expected = [
        (Insert, "sky".into(), None, Some("blue".into())),
        (Update, "sky".into(), Some("blue".into()), Some("grey".into())),
        (Delete, "sea".into(), Some("green".into()), None),
    ];
    for (after, skipped) in [(None, 0), (Some(str::from_utf8(&token)?.parse()?), 1)] {
        let changes =
            read(db, after)?.into_iter().inspect(|change| assert_eq!(change.table, STREAMED));
        let found = changes.map(|Change { kind, key, old, new, .. }| (kind, key, old, new));
        assert_eq!(Vec::from_iter(found), expected[skipped..]);
    }
    Ok(())
}

pub fn check(db: &Database) -> Result {
    let table = db.open_table(STREAMED)?;
    assert_eq!(db.snapshot()?.count(&table, ..)?, 1);
    db.transact(|txn| txn.put(&table, "sky", "red"))?;
    let last = read(db, None)?.pop().expect("the table still streams");
    assert_eq!((last.old, last.new), (Some("grey".into()), Some("red".into())));
    Ok(())
}
