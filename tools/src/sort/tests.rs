//! Tests of the external sort.

use super::*;
use crate::failure::Failure;
use crate::format::LineNumber;

type Owned = (Vec<u8>, LineNumber, Vec<u8>);

fn borrow((key, line, record): &Owned) -> Row<'_> {
    Row { line: *line, key, record }
}

fn keep(rows: &mut Vec<Owned>) -> impl FnMut(Row<'_>) -> Result {
    |row| {
        rows.push((row.key.to_vec(), row.line, row.record.to_vec()));
        Ok(())
    }
}

/// Many keys repeat, and a few records are longer than a small budget or a file's buffer.
fn random_rows(seed: u64, count: u64) -> Vec<Owned> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let row = |line| {
        let key = (0..rng.usize(..5)).map(|_| rng.u8(..6)).collect();
        let len = match rng.u32(..1000) {
            0 => 100_000,
            1..20 => 600,
            _ => rng.usize(..40),
        };
        (key, LineNumber::new(line), (0..len).map(|_| rng.u8(..)).collect())
    };
    (0..count).map(row).collect()
}

#[test]
fn sorts_by_key_and_line_with_few_files_open() {
    let folder = tempfile::tempdir().unwrap();
    // In memory; one merge; too many runs for the last merge; merges of merges.
    for (count, budget, merges) in
        [(0, 500, 0), (3000, 1 << 20, 0), (300, 500, 0), (29_000, 500, 1), (40_000, 500, 2)]
    {
        let mut rows = random_rows(count, count);
        let mut sorter = Sorter::new(folder.path(), Budget(budget));
        let mut sorted = Vec::new();
        for row in &rows {
            sorter.push(borrow(row), keep(&mut sorted)).unwrap();
            assert!(sorter.runs.len() < 2 * FAN_IN);
            assert!(
                sorter.batch.has_room(Row { key: &[], record: &[], ..borrow(row) }, budget + 32)
            );
        }
        assert_eq!(sorter.runs.first().map_or(0, |run| run.0), merges, "{count} rows");
        assert_eq!(folder.path().read_dir().unwrap().count(), 0, "a file has a name");
        sorter.finish(keep(&mut sorted)).unwrap();
        rows.sort();
        assert!(sorted == rows, "{count} rows");
    }
}

#[test]
fn ordered_rows_stream_through_and_need_no_folder() {
    let mut rows = random_rows(1, 3000);
    let mut passed = Vec::new();
    rows.sort();
    let mut sorter = Sorter::new(Path::new("no such folder"), Budget(500));
    for (pushed, row) in rows.iter().enumerate() {
        sorter.push(borrow(row), keep(&mut passed)).unwrap();
        assert!(passed.len() + 20 > pushed);
    }
    sorter.finish(keep(&mut passed)).unwrap();
    assert!(passed == rows);
}

#[test]
fn a_folder_that_cannot_be_written_is_named() {
    let mut sorter = Sorter::new(Path::new("no such folder"), Budget(500));
    let outcome =
        random_rows(2, 100).iter().try_for_each(|row| sorter.push(borrow(row), |_| Ok(())));
    assert!(matches!(outcome, Err(Failure::Failed(message)) if message.contains("no such folder")));
}

#[test]
fn the_budget_follows_the_cache_within_bounds() {
    let budgets = [None, Some(1), Some(32 << 20), Some(u64::MAX)].map(Budget::beside_cache);
    assert_eq!(budgets, [64 << 20, 128 << 10, 32 << 20, 256 << 20].map(Budget));
}
