//! `pg_prepared_xacts`.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use koda_values::{Timestamp, Type, Value};

use super::{Explainer, Plan, Run, operator};
use crate::Result;
use crate::context::Context;
use crate::expr::Slot;

/// The transactions that are in doubt now, whatever snapshot the query reads.
pub struct InDoubt {
    pub slots: Vec<Slot>,
}

impl InDoubt {
    pub const NAME: &str = "pg_prepared_xacts";
    pub const COLUMNS: [(&str, Type); 5] = [
        ("transaction", Type::BigInt),
        ("gid", Type::Text),
        ("prepared", Type::Timestamp),
        ("owner", Type::Text),
        ("database", Type::Text),
    ];
}

impl Plan for InDoubt {
    fn open(self: Arc<Self>, cx: &mut Context<'_>) -> Result<Run> {
        let mut rest =
            cx.state.db.prepared()?.into_iter().filter(|prepared| prepared.forced.is_none());
        operator(move |cx| {
            let Some(prepared) = rest.next() else { return Ok(false) };
            let micros = prepared.since.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
            let since = Timestamp::from_micros(micros as i64)?;
            // There are no users, and the database has no name.
            let row: [Value; 5] = [
                (prepared.transaction as i64).into(),
                prepared.id.into(),
                since.into(),
                "koda".into(),
                "koda".into(),
            ];
            self.slots.iter().zip(row).for_each(|(slot, value)| cx.set(*slot, value));
            Ok(true)
        })
    }

    fn explain(&self, out: &mut Explainer<'_>) {
        out.node("Prepared transactions", [], []);
    }
}
