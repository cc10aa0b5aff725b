//! The scripts in `tests/scripts`. After each statement, the lines that start with `--|` are
//! what it gives. `KODA_BLESS=1` writes them anew: read the difference before you accept it.

use std::path::Path;

use koda_sql::{Piece, Script, Session};

use crate::{assert_in_step, database, line};

const MARK: &str = "--|";

fn output(session: &mut Session, piece: &Piece, script: &mut Script<&[u8]>) -> Vec<String> {
    let mut lines = Vec::new();
    let outcome = session.run(piece, script).and_then(|mut rows| {
        let names = rows
            .columns()
            .map(|all| Vec::from_iter(all.iter().map(|column| column.name())).join("|"));
        lines.extend(names);
        rows.try_for_each(|row| row.map(|row| lines.push(line(row.values()))))?;
        rows.finish()
    });
    match outcome {
        Ok(done) if matches!(done.command(), "INSERT" | "UPDATE" | "DELETE" | "COPY") => {
            lines.push(done.to_string())
        }
        Ok(_) => {}
        Err(error) => {
            let at = error.position().unwrap();
            let start = piece.position();
            let detail = error.detail().map(|detail| format!(": {detail}")).unwrap_or_default();
            let place = format!("{}:{}", at.line - start.line + 1, at.column);
            lines =
                vec![format!("ERROR {} at {place}: {}{detail}", error.sqlstate(), error.message())];
        }
    }
    lines.extend(session.notices().iter().map(|notice| format!("NOTICE {notice}")));
    lines
}

/// The script with what each statement gives.
fn replay(text: &str) -> String {
    let mut lines: Vec<String> = text
        .lines()
        .filter(|line| !line.starts_with(MARK))
        .map(|line| format!("{line}\n"))
        .collect();
    let bare = lines.concat();
    let (db, mut session) = database("");
    let mut script = Script::new(bare.as_bytes());
    while let Some(piece) = script.next_piece().unwrap() {
        let mut last = piece.position().line as usize - 1 + piece.text().matches('\n').count();
        if piece.text().starts_with("COPY") && piece.text().contains("stdin") {
            last += lines[last..].iter().position(|line| line == "\\.\n").unwrap();
        }
        for said in output(&mut session, &piece, &mut script) {
            lines[last] += format!("{MARK} {}", said.replace('\n', "\\n")).trim_end();
            lines[last] += "\n";
        }
    }
    assert_in_step(&db);
    lines.concat()
}

#[test]
fn each_script_gives_what_it_says() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts");
    let mut wrong = Vec::new();
    let paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!paths.is_empty());
    for path in paths {
        let expected = std::fs::read_to_string(&path).unwrap();
        let actual = replay(&expected);
        if std::env::var_os("KODA_BLESS").is_some() {
            std::fs::write(&path, &actual).unwrap();
        } else if actual != expected {
            let same = actual.lines().zip(expected.lines()).take_while(|(a, b)| a == b).count();
            let shown = |text: &str| text.lines().nth(same).unwrap_or("the end").to_owned();
            wrong.push(format!(
                "{}:{}\n  expected {}\n  found    {}",
                path.display(),
                same + 1,
                shown(&expected),
                shown(&actual)
            ));
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}
