//! What `SET` changes and `SHOW` tells.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Isolation, LockWait};
use koda_values::{Type, Value};

use crate::Result;

pub const ISOLATION_LEVELS: [(&str, Isolation); 4] = [
    ("serializable", Isolation::Serializable),
    ("repeatable read", Isolation::RepeatableRead),
    ("read committed", Isolation::ReadCommitted),
    ("read uncommitted", Isolation::ReadCommitted),
];

/// Clients choose their queries by the PostgreSQL whose dialect and catalogue these are.
pub const SERVER_VERSION: &str = concat!("15.0 (koda ", env!("CARGO_PKG_VERSION"), ")");

/// Each setting's name, its default, and the only values that it may be given, if it is so bound.
const SETTINGS: &[(&str, &str, Option<&[&str]>)] = &[
    ("default_tablespace", "", None),
    ("default_transaction_isolation", "serializable", None),
    ("default_transaction_read_only", "off", None),
    ("idle_in_transaction_session_timeout", "0", None),
    ("lock_timeout", "default", None),
    ("statement_timeout", "0", None),
    ("work_mem", "256MB", None),
    // These change nothing, whatever they say.
    ("application_name", "", None),
    ("check_function_bodies", "on", None),
    ("client_min_messages", "notice", None),
    ("escape_string_warning", "on", None),
    ("row_security", "on", None),
    ("xmloption", "content", None),
    // These may only say how things are.
    ("bytea_output", "hex", Some(&["hex"])),
    ("client_encoding", "UTF8", Some(&["utf8", "utf-8", "unicode", "sql_ascii"])),
    ("datestyle", "ISO, YMD", Some(&["iso", "iso, ymd", "iso, mdy", "iso, dmy"])),
    ("default_table_access_method", "heap", Some(&["heap"])),
    ("default_with_oids", "off", Some(&["off", "false"])),
    ("extra_float_digits", "1", Some(&["1", "2", "3"])),
    ("integer_datetimes", "on", Some(&[])),
    ("intervalstyle", "postgres", Some(&["postgres", "iso_8601"])),
    ("max_identifier_length", "255", Some(&[])),
    ("search_path", "public", Some(&["", "public", "public, pg_catalog", "$user, public"])),
    ("server_encoding", "UTF8", Some(&[])),
    ("server_version", SERVER_VERSION, Some(&[])),
    ("server_version_num", "150000", Some(&[])),
    ("standard_conforming_strings", "on", Some(&["on", "true"])),
    ("synchronous_commit", "on", Some(&["on", "true"])),
    ("timezone", "UTC", Some(&["utc", "gmt", "etc/utc"])),
    ("transaction_timeout", "0", Some(&["0"])),
];

const MILLISECONDS: &[(&str, u64)] =
    &[("", 1), ("ms", 1), ("s", 1000), ("min", 60_000), ("h", 3_600_000), ("d", 86_400_000)];
const BYTES: &[(&str, u64)] = &[("", 1 << 10), ("kB", 1 << 10), ("MB", 1 << 20), ("GB", 1 << 30)];
const MIN_WORK_BYTES: u64 = 64 << 10;

/// It is cheap to clone, so that a rollback can put it back.
#[derive(Clone, Default)]
pub struct Settings {
    /// What `RESET` comes back to.
    defaults: Arc<Values>,
    session: Arc<Values>,
    /// What holds until the transaction ends, after a `SET LOCAL`.
    local: Option<Arc<Values>>,
}

#[derive(Clone)]
pub struct Values {
    pub isolation: Isolation,
    pub read_only: bool,
    /// `None` leaves it to the database's options.
    pub lock_wait: Option<LockWait>,
    pub statement_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    pub work_bytes: usize,
    texts: BTreeMap<&'static str, String>,
}

impl Default for Values {
    fn default() -> Self {
        Self {
            isolation: Isolation::Serializable,
            read_only: false,
            lock_wait: None,
            statement_timeout: None,
            idle_timeout: None,
            work_bytes: 256 << 20,
            texts: BTreeMap::new(),
        }
    }
}

impl Deref for Settings {
    type Target = Values;

    #[inline]
    fn deref(&self) -> &Values {
        self.local.as_ref().unwrap_or(&self.session)
    }
}

impl Settings {
    /// No value means the default.
    pub fn set(&mut self, name: &str, value: Option<&str>, is_local: bool) -> Result<()> {
        let value = value.or(self.defaults.texts.get(find(name)?.0).map(String::as_str));
        if is_local {
            self.local.get_or_insert_with(|| self.session.clone());
        } else {
            Arc::make_mut(&mut self.session).set(name, value)?;
        }
        self.local.iter_mut().try_for_each(|local| Arc::make_mut(local).set(name, value))
    }

    pub fn set_default(&mut self, name: &str, value: &str) -> Result<()> {
        Arc::make_mut(&mut self.defaults).set(name, Some(value))?;
        self.set(name, None, false)
    }

    pub fn reset(&mut self) {
        self.session = self.defaults.clone();
        self.local = None;
    }

    #[inline]
    pub fn drop_local(&mut self) {
        self.local = None;
    }
}

fn find(name: &str) -> Result<(&'static str, &'static str, Option<&'static [&'static str]>)> {
    let found = SETTINGS.iter().find(|(known, ..)| known.eq_ignore_ascii_case(name)).copied();
    found.ok_or_else(|| error!(UNDEFINED_OBJECT, "unrecognized configuration parameter \"{name}\""))
}

pub fn isolation_name(level: Isolation) -> &'static str {
    ISOLATION_LEVELS.iter().find(|(_, own)| *own == level).map_or("", |(name, _)| name)
}

impl Values {
    /// How long to wait for one lock, if the database's own way is `usual`.
    #[inline]
    pub fn wait(&self, usual: LockWait) -> LockWait {
        match (self.lock_wait.unwrap_or(usual), self.statement_timeout) {
            (LockWait::Timeout(own), Some(limit)) => LockWait::Timeout(own.min(limit)),
            (LockWait::Forever, Some(limit)) => LockWait::Timeout(limit),
            (wait, _) => wait,
        }
    }

    pub fn show(&self, name: &str) -> Result<&str> {
        let (name, default, _) = find(name)?;
        Ok(self.texts.get(name).map_or(default, String::as_str))
    }

    fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let (name, default, allowed) = find(name)?;
        let text = value.unwrap_or(default);
        let invalid = || error!(INVALID_PARAMETER_VALUE, "invalid value for {name}: \"{text}\"");
        let duration = || {
            let millis = quantity(text, MILLISECONDS).ok_or_else(invalid);
            millis.map(|millis| (millis > 0).then(|| Duration::from_millis(millis)))
        };
        if let Some(allowed) = allowed {
            if value.is_some() && !allowed.iter().any(|known| known.eq_ignore_ascii_case(text)) {
                bail!(
                    FEATURE_NOT_SUPPORTED,
                    "{name} is always \"{default}\", and cannot be \"{text}\""
                );
            }
            return Ok(());
        }
        match name {
            "default_transaction_isolation" => {
                let level = ISOLATION_LEVELS.iter().find(|(own, _)| own.eq_ignore_ascii_case(text));
                self.isolation = level.ok_or_else(invalid)?.1;
            }
            "default_transaction_read_only" => {
                self.read_only =
                    Type::Boolean.parse(text).map_err(|_| invalid())? == Value::from(true);
            }
            "lock_timeout" if text == default => self.lock_wait = None,
            "lock_timeout" => {
                self.lock_wait = Some(duration()?.map_or(LockWait::Forever, LockWait::Timeout));
            }
            "statement_timeout" => self.statement_timeout = duration()?,
            "idle_in_transaction_session_timeout" => self.idle_timeout = duration()?,
            "work_mem" => {
                let bytes = quantity(text, BYTES).filter(|bytes| *bytes >= MIN_WORK_BYTES);
                self.work_bytes = bytes.and_then(|b| b.try_into().ok()).ok_or_else(invalid)?;
            }
            _ => {}
        }
        self.texts.insert(name, text.into());
        Ok(())
    }
}

/// A whole number and one of these units.
fn quantity(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let (number, unit) =
        text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let (_, size) = units.iter().find(|(name, _)| *name == unit.trim())?;
    number.parse::<u64>().ok()?.checked_mul(*size)
}
