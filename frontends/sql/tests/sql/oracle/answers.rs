//! What each side answers, and when two answers count as the same.

use std::panic::{AssertUnwindSafe, catch_unwind};

use koda_sql::{Session, Value};

pub type Answer = Result<Table, Failure>;

#[derive(Debug, Default, PartialEq)]
pub struct Table {
    /// The name of each, and the OID of its type.
    pub columns: Vec<(String, u32)>,
    pub rows: Vec<Vec<Option<String>>>,
    pub tag: String,
}

#[derive(Debug, Default)]
pub struct Failure {
    pub state: String,
    pub message: String,
    /// Whether PostgreSQL found it in the text, before it planned anything.
    pub is_in_text: bool,
}

impl Failure {
    /// Whether it came of computing something, which another plan might have spared.
    fn is_computed(&self) -> bool {
        !self.is_in_text && ["21", "22", "54"].contains(&&self.state[..2])
            || (&*self.state == "0A000"
                && !self.is_in_text
                && !self.message.contains("is not supported"))
    }

    /// A feature, a function, an operator, a type or a year that koda says it does not have.
    fn is_refusal(&self) -> bool {
        ["0A000", "42883", "42704"].contains(&&*self.state)
            || self.message.ends_with("the year must be from 1 to 9999")
    }
}

/// A statement, and how much of its answer is settled.
#[derive(Default)]
pub struct Trial {
    pub sql: String,
    pub is_ordered: bool,
    /// Whether a plan may leave some part of it uncomputed, and so miss an error.
    pub is_lazy: bool,
    /// The table that it changes.
    pub target: Option<&'static str>,
}

#[derive(Debug, PartialEq)]
pub enum Verdict {
    Same,
    BothFail,
    /// Only one side met an error that depends on the plan.
    Unsettled,
    Refused(String),
    Differs(String),
}

pub fn ask(session: &mut Session, sql: &str) -> Answer {
    let answer = catch_unwind(AssertUnwindSafe(|| {
        let mut rows = session.query(sql, &[])?;
        let mut table = Table::default();
        let columns = rows.columns().unwrap_or_default().iter();
        table.columns = columns.map(|column| (column.name().into(), column.ty().oid())).collect();
        while let Some(row) = rows.next() {
            let text = |value: &Value| {
                (!value.is_null()).then(|| value.display_in(rows.locale()).to_string())
            };
            table.rows.push(row?.values().iter().map(text).collect());
        }
        rows.finish().map(|outcome| Table { tag: outcome.to_string(), ..table })
    }));
    let failure = |state: &str, message: &str| Failure {
        state: state.into(),
        message: message.into(),
        is_in_text: false,
    };
    match answer {
        Ok(answer) => answer.map_err(|error| failure(error.sqlstate(), error.message())),
        Err(_) => Err(failure("panic", "")),
    }
}

pub fn judge(trial: &Trial, theirs: Answer, ours: Answer) -> Verdict {
    let differs = |theirs: String, ours: String| {
        Verdict::Differs(format!("  PostgreSQL: {theirs:.400}\n  koda:       {ours:.400}"))
    };
    let failed = |failure: &Failure| format!("{} {}", failure.state, failure.message);
    let first = |table: &Table| format!("{:?} {:?}", table.columns, table.rows.first());
    match (theirs, ours) {
        (_, Err(ours)) if ours.state == "panic" => differs("anything".into(), failed(&ours)),
        (Err(_), Err(_)) => Verdict::BothFail,
        (Ok(_), Err(ours)) if ours.is_refusal() => Verdict::Refused(ours.message),
        (Ok(_), Err(one)) | (Err(one), Ok(_)) if trial.is_lazy && one.is_computed() => {
            Verdict::Unsettled
        }
        (Ok(theirs), Err(ours)) => differs(first(&theirs), failed(&ours)),
        // PostgreSQL has no plan for some of these.
        (Err(theirs), Ok(_)) if theirs.message.starts_with("FULL JOIN") => Verdict::Unsettled,
        (Err(theirs), Ok(ours)) => differs(failed(&theirs), first(&ours)),
        (Ok(theirs), Ok(ours)) if theirs.columns != ours.columns => {
            differs(format!("{:?}", theirs.columns), format!("{:?}", ours.columns))
        }
        (Ok(mut theirs), Ok(mut ours)) => {
            if !trial.is_ordered {
                theirs.rows.sort();
                ours.rows.sort();
            }
            let only = |one: &Table, other: &Table| {
                let odd = one.rows.iter().filter(|row| !other.rows.contains(row));
                format!("{}, with {:?}", one.tag, Vec::from_iter(odd))
            };
            match theirs == ours {
                true => Verdict::Same,
                false => differs(only(&theirs, &ours), only(&ours, &theirs)),
            }
        }
    }
}
