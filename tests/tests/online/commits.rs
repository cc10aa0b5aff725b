//! Listing the commits in a journal.

use std::ops::ControlFlow;

use koda_kernel::{
    CommitInfo, Database, FolderVault, Result, Sources, Table, Task, Transaction,
    inspect_archived_commits, inspect_commits,
};

/// A line for each commit.
fn lines(
    inspect: impl FnOnce(&mut dyn FnMut(CommitInfo) -> ControlFlow<()>) -> Result<()>,
) -> Vec<String> {
    let mut lines = Vec::new();
    inspect(&mut |commit| {
        let tables = commit.tables.iter().map(|it| {
            let flags =
                [(it.created, " made"), (it.truncated, " emptied"), (it.dropped, " dropped")];
            let flags = String::from_iter(flags.iter().filter(|flag| flag.0).map(|flag| flag.1));
            let new_name = it.renamed_to.as_ref().map_or(String::new(), |name| format!(">{name}"));
            let name = if it.is_named { &it.name } else { "?" };
            format!("{name}{new_name} +{} ~{} -{}{flags}", it.inserted, it.updated, it.deleted)
        });
        let unsure = (!commit.is_exact).then(|| "unsure".to_owned());
        lines.push(Vec::from_iter(tables.chain(unsure)).join("; "));
        ControlFlow::Continue(())
    })
    .unwrap();
    lines
}

fn put(txn: &mut Transaction, table: &Table, keys: std::ops::Range<u32>) -> Result<()> {
    keys.into_iter().try_for_each(|key| txn.put(table, key.to_be_bytes(), [1; 100]))
}

#[test]
fn each_commit_has_the_names_that_its_tables_had_and_the_rows_that_stayed_changed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let [backup, archive] =
        ["backup", "archive"].map(|it| FolderVault::new(folder.path().join(it)));
    let db = Database::open(&path).unwrap();
    let filler = db.open_table("filler").unwrap();
    db.transact(|txn| put(txn, &filler, 0..500)).unwrap();
    // Enough tables for a catalog of several pages.
    let padding = |n| format!("{n:0200}");
    db.transact(|txn| (0..60).try_for_each(|n| txn.create_table(&padding(n)).map(drop))).unwrap();
    ["old", "doomed", "moved"].iter().for_each(|name| drop(db.open_table(name).unwrap()));
    db.close().unwrap();
    let db = Database::open(&path).unwrap();
    let [filler, old, doomed, moved] =
        ["filler", "old", "doomed", "moved"].map(|name| db.open_table(name).unwrap());
    db.control().backup(&backup, None, &Task::new()).unwrap();

    let mut expected = Vec::new();
    let mut commit = |line: &str, body: &dyn Fn(&mut Transaction) -> Result<()>| {
        db.transact(body).unwrap();
        expected.push(line.to_owned());
    };
    commit("doomed +2 ~0 -0; moved +1 ~0 -0; old +9 ~0 -0", &|txn| {
        put(txn, &old, 0..9).and(put(txn, &doomed, 0..2)).and(put(txn, &moved, 0..1))
    });
    commit("old +2 ~3 -1", &|txn| {
        put(txn, &old, 6..10)?;
        txn.delete(&old, 0u32.to_be_bytes())?;
        txn.put(&old, 0u32.to_be_bytes(), vec![2; 50_000])
    });
    let mut abandoned = db.begin().unwrap();
    put(&mut abandoned, &old, 50..60).unwrap();
    abandoned.rename_table(&doomed, "never").unwrap();
    drop(abandoned);
    commit("old +1 ~0 -0", &|txn| {
        put(txn, &old, 20..21)?;
        let mark = txn.savepoint()?;
        put(txn, &old, 0..30)?;
        txn.drop_table(&doomed)?;
        txn.rollback_to(&mark)
    });
    commit("old>new +0 ~0 -0", &|txn| txn.rename_table(&old, "new"));
    commit("doomed +0 ~0 -0 dropped; new +0 ~1 -0", &|txn| {
        put(txn, &old, 1..2).and(txn.drop_table(&doomed))
    });
    commit("filler +3 ~0 -0 emptied", &|txn| {
        txn.truncate_table(&filler).and_then(|()| put(txn, &filler, 0..3))
    });
    // Roots move down, to pages that other tables had.
    db.control().compact(&Task::new()).unwrap();
    commit("late +1 ~0 -0 made; moved +0 ~1 -0; new +0 ~1 -0", &|txn| {
        let late = txn.create_table("late")?;
        put(txn, &late, 0..1).and(put(txn, &moved, 0..1)).and(put(txn, &old, 1..2))
    });
    commit("moved +16999 ~1 -0", &|txn| put(txn, &moved, 0..17_000));

    // A compaction writes a long record again.
    let check = |mut lines: Vec<String>| {
        let rewrite = lines.len() - 3;
        if lines[rewrite] == "new +0 ~1 -0" {
            lines.remove(rewrite);
        }
        assert_eq!(lines[lines.len().saturating_sub(expected.len())..], expected);
    };
    check(lines(|visit| inspect_commits(&path, visit)));
    db.checkpoint().unwrap();
    check(lines(|visit| inspect_commits(&path, visit)));
    db.control().archive(&archive, &Task::new()).unwrap();
    let sources = Sources::new().archive(&archive);
    check(lines(|visit| inspect_archived_commits(&sources.clone().backup(&backup), visit)));

    // An archive alone has the names only of the tables that were changed as a whole.
    let bare = lines(|visit| inspect_archived_commits(&sources, visit));
    assert!(bare.contains(&"doomed +2 ~0 -0; old +9 ~0 -0; ? +1 ~0 -0".to_owned()), "{bare:#?}");

    db.transact(|txn| {
        put(txn, &old, 1..2)?;
        let mark = txn.savepoint()?;
        put(txn, &moved, 0..17_000)?;
        txn.rollback_to(&mark)
    })
    .unwrap();
    db.close().unwrap();
    assert!(lines(|visit| inspect_commits(&path, visit)).pop().unwrap().ends_with("unsure"));
}
