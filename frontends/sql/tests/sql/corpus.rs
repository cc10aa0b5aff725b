//! SQLite's public sqllogictest corpus, run as the engine `postgresql`.
//!
//! It takes every file under `$KODA_TEST_DATA/sqllogictest`. The `select` files must pass whole,
//! and 99% of each under `index` and `random`. Any other record may fail only by a rule of
//! the dialect that is listed here. Those failures are counted and shown too.

use std::path::{Path, PathBuf};
use std::sync::Mutex;

use koda_sql::{Error, Session, Type, Value};
use md5::{Digest, Md5};

use crate::{assert_in_step, database};

const ENGINE: &str = "postgresql";
const FAILURES_SHOWN: usize = 12;

/// Where a failure is, what its report holds, and the rule that then explains it.
const DIALECT: &[(&str, &[&str], &str)] = &[
    (
        "index/view",
        &["DROP VIEW", "2BP01"],
        "a view that another reads is dropped only with CASCADE",
    ),
    ("evidence", &["TRIGGER", "0A000"], "there are no triggers"),
    ("evidence", &[" IN ()", "42601"], "the list of IN cannot be empty"),
    ("evidence", &["'hello'", "22P02"], "a literal that is compared with integers must be one"),
    ("evidence", &["x'303132'", "0A000"], "x'..' is a string of bits, not of bytes"),
    ("evidence", &["REINDEX t1i1"], "REINDEX needs the word INDEX or TABLE"),
    ("evidence/slt_lang_replace", &["REPLACE INTO"], "REPLACE is written ON CONFLICT"),
    (
        "evidence/slt_lang_replace",
        &["expected [", "replace"],
        "it reads what REPLACE would have written",
    ),
    ("evidence/slt_lang_update", &["x=3, x=4", "42601"], "a column can be set only once"),
    ("evidence/slt_lang_update", &["WHERE x=4\n    expected [\"0\"]"], "it counts on that update"),
    ("evidence/slt_lang_update", &["WHERE x=5\n    expected [\"3\"]"], "it counts on that update"),
];

#[derive(Default)]
struct Tally {
    records: usize,
    failures: Vec<String>,
}

fn printed(value: &Value, letter: char) -> String {
    let number = || match value {
        Value::Boolean(truth) => f64::from(*truth),
        other => other.to_string().parse().unwrap_or(0.0),
    };
    match (value, letter) {
        (Value::Null, _) => "NULL".into(),
        (Value::Integer(integer), 'I') => integer.to_string(),
        (Value::Real(_), _) if letter != 'T' => {
            printed(&Type::Double.assign(value.clone()).unwrap(), letter)
        }
        (_, 'I') => (number() as i64).to_string(),
        (_, 'R') => format!("{:.3}", number()),
        _ => match value.to_string() {
            text if text.is_empty() => "(empty)".into(),
            text => text
                .bytes()
                .map(|byte| if (b' '..=b'~').contains(&byte) { byte.into() } else { '@' })
                .collect(),
        },
    }
}

fn values_of(
    session: &mut Session,
    sql: &str,
    letters: &str,
    sort: &str,
) -> Result<Vec<String>, Error> {
    let print = |row: koda_sql::Row| {
        let letters = letters.chars().chain(std::iter::repeat('T'));
        row.values().iter().zip(letters).map(|(value, letter)| printed(value, letter)).collect()
    };
    let mut rows: Vec<Vec<String>> =
        session.query(sql, &[])?.map(|row| row.map(print)).collect::<Result<_, _>>()?;
    if sort == "rowsort" {
        rows.sort();
    }
    let mut values = rows.concat();
    if sort == "valuesort" {
        values.sort();
    }
    Ok(values)
}

fn hashed(values: &[String]) -> String {
    let digest = values
        .iter()
        .fold(Md5::new(), |md5, value| md5.chain_update(value).chain_update("\n"))
        .finalize();
    format!(
        "{} values hashing to {}",
        values.len(),
        String::from_iter(digest.iter().map(|byte| format!("{byte:02x}")))
    )
}

/// Says what was wrong, if anything was.
fn run_record(session: &mut Session, head: &[&str], body: &[&str]) -> Option<String> {
    let (sql, expected) =
        body.split_at(body.iter().position(|line| *line == "----").unwrap_or(body.len()));
    let sql = sql.join("\n");
    let expected = expected.get(1..).unwrap_or_default();
    let refusal = |error: Error| format!("{}: {}", error.sqlstate(), error.message());
    let fault = match head {
        ["statement", "ok", ..] => session.execute(&sql, &[]).err().map(refusal),
        ["statement", "error", ..] => {
            session.execute(&sql, &[]).ok().map(|_| "it was accepted".into())
        }
        ["query", letters, rest @ ..] => {
            match values_of(session, &sql, letters, rest.first().unwrap_or(&"")) {
                Ok(values) if values == expected || expected == [hashed(&values)] => None,
                Ok(values) => Some(format!(
                    "expected {expected:?}, found {:?}",
                    &values[..values.len().min(12)]
                )),
                Err(error) => Some(refusal(error)),
            }
        }
        _ => panic!("{head:?} starts no known record"),
    };
    fault.map(|fault| format!("{sql:.400}\n    {fault}"))
}

fn run_file(path: &Path) -> Tally {
    let text = std::fs::read_to_string(path).unwrap();
    let (db, mut session) = database("");
    let lines: Vec<_> =
        (1..).zip(text.lines()).filter(|(_, line)| !line.starts_with('#')).collect();
    let mut tally = Tally::default();
    for record in lines.split(|(_, line)| line.trim().is_empty()) {
        let mut is_run = true;
        for (place, (number, line)) in record.iter().enumerate() {
            match &Vec::from_iter(line.split_whitespace())[..] {
                ["skipif", engine, ..] => is_run &= *engine != ENGINE,
                ["onlyif", engine, ..] => is_run &= *engine == ENGINE,
                ["hash-threshold", _] => {}
                _ if !is_run => break,
                ["halt", ..] => return tally,
                head => {
                    let fault = run_record(
                        &mut session,
                        head,
                        &Vec::from_iter(record[place + 1..].iter().map(|(_, line)| *line)),
                    );
                    tally.failures.extend(fault.map(|fault| format!("  line {number}: {fault}")));
                    tally.records += 1;
                    break;
                }
            }
        }
    }
    assert_in_step(&db);
    tally
}

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let paths = entries.map(|entry| entry.unwrap().path());
    let paths = paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] });
    paths.filter(|path| path.extension().is_some_and(|extension| extension == "test")).collect()
}

/// Prints a file's figures and failures, and returns whether they are good enough.
fn judge(name: &Path, Tally { records, mut failures }: Tally) -> bool {
    let mut report = vec![format!("{}: {} of {records}", name.display(), records - failures.len())];
    for (_, marks, rule) in
        DIALECT.iter().filter(|(place, ..)| name.to_string_lossy().starts_with(place))
    {
        let explained = failures
            .extract_if(.., |failure| marks.iter().all(|mark| failure.contains(mark)))
            .count();
        report.extend((explained > 0).then(|| format!("  {explained}: {rule}")));
    }
    let allowed =
        if name.starts_with("index") || name.starts_with("random") { records / 100 } else { 0 };
    report.extend(failures.iter().take(FAILURES_SHOWN).cloned());
    println!("{}", report.join("\n"));
    records > 0 && failures.len() <= allowed
}

fn test_data() -> PathBuf {
    let data = std::env::var_os("KODA_TEST_DATA");
    data.expect("KODA_TEST_DATA must name the folder of test data").into()
}

#[test]
#[ignore = "it needs KODA_TEST_DATA"]
fn the_answers_recorded_from_postgresql_are_given() {
    let Tally { records, failures } = run_file(&test_data().join("../cases/answers.slt"));
    assert!(records > 0 && failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
#[ignore = "it needs KODA_TEST_DATA"]
fn the_sqllogictest_corpus_passes() {
    let folder = test_data().join("sqllogictest");
    let mut files = files_under(&folder);
    assert!(!files.is_empty(), "{} has no tests", folder.display());
    files.sort_by_key(|path| path.metadata().unwrap().len());
    let files = Mutex::new(files);
    let wanting = Mutex::new(Vec::new());
    let next = || files.lock().unwrap().pop();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while let Some(path) = next() {
                    if !judge(path.strip_prefix(&folder).unwrap(), run_file(&path)) {
                        wanting.lock().unwrap().push(path);
                    }
                }
            });
        }
    });
    assert_eq!(wanting.into_inner().unwrap(), Vec::<PathBuf>::new());
}
