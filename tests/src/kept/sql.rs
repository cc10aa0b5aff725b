//! SQL's tables, with every type, and its indexes, constraints, views and sequences.

use koda_kernel::Database;
use koda_sql::Session;

use super::Result;

pub fn make(db: &Database) -> Result {
    let mut session = Session::new(db);
    Ok(session.execute_script(include_str!("make.sql"))?)
}

/// Each line of the script is a statement, and after `-->` the rows that it gives or its SQLSTATE.
pub fn check(db: &Database) -> Result {
    let mut session = Session::new(db);
    for line in
        include_str!("check.sql").lines().filter(|line| !line.is_empty() && !line.starts_with("--"))
    {
        let (statement, expected) = line.split_once(" --> ").unwrap_or((line, ""));
        let found = rows(&mut session, statement).unwrap_or_else(|error| error.sqlstate().into());
        assert_eq!(found, expected, "{statement}");
    }
    let names = Vec::from_iter(session.relations()?.into_iter().map(|(name, _)| name));
    let expected = "child child_id_seq child_pkey counter every every_by_value every_pkey heap \
                    parent parent_id_seq parent_name_key parent_pkey totals";
    assert_eq!(names.join(" "), expected);
    assert_eq!(session.describe("heap")?.and_then(|heap| heap.tablespace).as_deref(), Some("side"));
    Ok(())
}

fn rows(session: &mut Session, statement: &str) -> koda_sql::Result<String> {
    let mut rows = session.query(statement, &[])?;
    let mut lines = Vec::new();
    for row in rows.by_ref() {
        let values = row?.into_values().into_iter();
        let texts =
            values.map(|value| if value.is_null() { "null".into() } else { value.to_string() });
        lines.push(Vec::from_iter(texts).join("|"));
    }
    rows.finish().map(|_| lines.join("; "))
}
