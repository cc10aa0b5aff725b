//! The settings that a client is told of: all at the start, and then each that changes.

use koda_sql::Session;
use koda_sql::serving::SettingsMark;
use pgwire::messages::startup::ParameterStatus;

use crate::channel::Channel;
use crate::fault::Outcome;

/// Those of PostgreSQL 15, in its order and spelling.
const NAMES: [&str; 13] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

/// What the client was last told.
#[derive(Default)]
pub struct Reported {
    mark: Option<SettingsMark>,
    values: [Option<String>; NAMES.len()],
}

impl Reported {
    /// Sends those that differ now. A change that has been undone since is never told.
    pub fn update(&mut self, session: &Session, channel: &mut Channel) -> Outcome {
        let mark = Some(session.settings_mark());
        if mark == self.mark {
            return Ok(());
        }
        self.mark = mark;
        for (name, told) in NAMES.into_iter().zip(&mut self.values) {
            let value = session.setting(name)?;
            if told.as_deref() != Some(value) {
                channel.send(&ParameterStatus::new(name.into(), value.into()))?;
                *told = Some(value.into());
            }
        }
        Ok(())
    }
}
