//! The extended protocol, whose messages prepare, bind, describe, run and close.

use std::num::NonZeroU64;

use koda_sql::Value;
use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete,
    TARGET_TYPE_BYTE_PORTAL as PORTAL, TARGET_TYPE_BYTE_STATEMENT as STATEMENT,
};
use pgwire::messages::response::CommandComplete;

use super::portals::{Portal, Progress};
use super::results::{Request, Work, description};
use super::{Connection, SYNC};
use crate::connection_table::State;
use crate::fault::{
    DUPLICATE_PORTAL, Fault, NOT_IN_PREREQUISITE_STATE, Outcome, PROTOCOL_VIOLATION,
};
use crate::values::{self, Formats};

fn no_target() -> Fault {
    Fault::error(PROTOCOL_VIOLATION, "a message names neither a statement nor a portal")
}

impl Connection<'_> {
    pub(super) fn parse(&mut self, Parse { name, query, type_oids, .. }: Parse) -> Outcome {
        self.peer.enter(State::Active, Some(&query));
        self.session.check_cancel()?;
        if name.is_none() {
            self.session.forget("");
        }
        self.portals.offer_to(&query, &mut self.session)?;
        let types = type_oids.into_iter().map(values::declared).collect::<Outcome<Vec<_>>>()?;
        let statement = self.session.prepare_with(&query, &types);
        let statement =
            statement.map_err(|error| self.blame(Fault::in_query(error, &query, 0), &query))?;
        self.session.remember(&name.unwrap_or_default(), statement.with_fixed_columns())?;
        self.channel.send(&ParseComplete::new())
    }

    pub(super) fn bind(&mut self, bind: Bind) -> Outcome {
        let statement = self.session.recall(&bind.statement_name.unwrap_or_default())?;
        let name = bind.portal_name.unwrap_or_default();
        let types = statement.parameters();
        if bind.parameters.len() != types.len() {
            let given = bind.parameters.len();
            let wanted = types.len();
            let message = format_args!(
                "bind message supplies {given} parameters, but the statement takes {wanted}"
            );
            return Err(Fault::error(PROTOCOL_VIOLATION, message));
        }
        let given = Formats::new(bind.parameter_format_codes, types.len())?;
        let values = bind.parameters.iter().zip(types).enumerate().map(|(place, (bytes, ty))| {
            let value =
                bytes.as_ref().map(|bytes| values::decode(bytes, *ty, given.at(place))).transpose();
            let placed =
                |fault: Fault| fault.with_detail(format_args!("in parameter ${}", place + 1));
            value.map(Value::from).map_err(placed)
        });
        let values = values.collect::<Outcome<_>>();
        let values = values.map_err(|fault| self.blame(fault, statement.text()))?;
        if self.session.cursor_columns(&name).is_some() {
            return Err(Fault::error(
                DUPLICATE_PORTAL,
                format_args!("cursor \"{name}\" already exists"),
            ));
        }
        self.portals.offer_to(statement.text(), &mut self.session)?;
        let formats = match self.session.columns_of(&statement) {
            Some(columns) => Formats::new(bind.result_column_format_codes, columns.len())?,
            None => Formats::default(),
        };
        self.portals.bind(name, statement, values, formats, self.session.moment())?;
        self.channel.send(&BindComplete::new())
    }

    pub(super) fn describe(&mut self, Describe { target_type, name, .. }: Describe) -> Outcome {
        let name = name.unwrap_or_default();
        let columns = match target_type {
            STATEMENT => {
                let statement = self.session.recall(&name)?;
                let oids = statement.parameters().iter().map(|ty| ty.oid());
                self.channel.send(&ParameterDescription::new(oids.collect()))?;
                self.session
                    .columns_of(&statement)
                    .map(|own| description(&own, &Formats::default()))
            }
            PORTAL => match (self.portals.get(&name), self.session.cursor_columns(&name)) {
                (Err(_), Some(columns)) => Some(description(&columns, &Formats::default())),
                (portal, _) => {
                    let Portal { statement, formats, .. } = portal?;
                    self.session.columns_of(statement).map(|own| description(&own, formats))
                }
            },
            _ => return Err(no_target()),
        };
        match columns {
            Some(columns) => self.channel.send(&columns),
            None => self.channel.send(&NoData::new()),
        }
    }

    pub(super) fn execute(&mut self, Execute { name, max_rows, .. }: Execute) -> Outcome {
        let name = name.unwrap_or_default();
        let is_portal =
            self.portals.get(&name).is_ok_and(|own| !matches!(own.progress, Progress::Cursor));
        if !is_portal && self.session.cursor_columns(&name).is_some() {
            return self.execute_cursor(&name, max_rows);
        }
        let mut portal = self.portals.take(&name)?;
        let statement = &*portal.statement;
        let progress = portal.progress;
        self.peer.enter(State::Active, Some(statement.text()));
        // A client sends more before it looks for an answer, so waiting to see what is safe (S2).
        // Only for a `COPY` does the server speak first.
        let has_more = statement.takes_input() || self.channel.next_kind()? != SYNC;
        let max_rows = u64::try_from(max_rows).ok().and_then(NonZeroU64::new);
        let request = Request {
            text: statement.text(),
            offset: 0,
            statement: statement.text(),
            has_more,
            formats: Some(&portal.formats),
            max_rows,
        };
        let rest = match progress {
            Progress::Bound(values) => {
                self.run(Work::Start(statement.into(), &values), &request)?
            }
            Progress::Suspended(rows) => self.run(Work::Resume(*rows), &request)?,
            Progress::Done if statement.columns().is_some() => {
                self.channel.send(&CommandComplete::new("SELECT 0".into())).map(|()| None)?
            }
            Progress::Done | Progress::Failed | Progress::Cursor => {
                return Err(Fault::error(
                    NOT_IN_PREREQUISITE_STATE,
                    format_args!("portal \"{name}\" cannot be run"),
                ));
            }
        };
        portal.taken += max_rows.map_or(0, NonZeroU64::get);
        portal.progress = rest.map_or(Progress::Done, Progress::Suspended);
        self.portals.put(name, portal);
        Ok(())
    }

    fn execute_cursor(&mut self, name: &str, max_rows: i32) -> Outcome {
        let max_rows = u64::try_from(max_rows).ok().and_then(NonZeroU64::new);
        let count = max_rows.map_or("ALL".into(), |count| count.to_string());
        let text = &format!("FETCH {count} FROM {}", koda_sql::quote_name(name));
        self.peer.enter(State::Active, Some(text));
        let formats = self.portals.get(name).map(|own| own.formats.clone()).unwrap_or_default();
        let has_more = self.channel.next_kind()? != SYNC;
        let request = Request {
            text,
            offset: 0,
            statement: text,
            has_more,
            formats: Some(&formats),
            max_rows,
        };
        self.run(Work::Start(text.into(), &[]), &request).map(drop)
    }

    pub(super) fn close(&mut self, Close { target_type, name, .. }: Close) -> Outcome {
        match target_type {
            STATEMENT => self.session.forget(&name.unwrap_or_default()),
            PORTAL => {
                let name = name.unwrap_or_default();
                self.session.close_cursor(&name);
                drop(self.portals.take(&name));
            }
            _ => return Err(no_target()),
        }
        self.channel.send(&CloseComplete::new())
    }
}
