//! What `SET` changes and `SHOW` tells. A value that is accepted takes effect.

use std::collections::BTreeMap;
use std::ops::Deref;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use koda_kernel::LockWait;
use koda_values::{DateOrder, IntervalStyle, Locale, Type, Value, Zone};

use crate::Result;
use crate::syntax::Level;

/// Clients choose their queries by the PostgreSQL whose dialect and catalogue these are.
pub const SERVER_VERSION: &str = concat!("15.0 (koda ", env!("CARGO_PKG_VERSION"), ")");

const READ_ONLY: &str = "default_transaction_read_only";

struct Setting {
    name: &'static str,
    default: &'static str,
    rule: Rule,
}

enum Rule {
    /// It takes up a value, and gives it as `SHOW` will. `None` means that it is not valid.
    Read(fn(&mut Values, &str) -> Option<String>),
    /// It may be given only these values, since all else is not supported. With none it is fixed.
    OneOf(&'static [&'static str]),
}

const fn setting(name: &'static str, default: &'static str, rule: Rule) -> Setting {
    Setting { name, default, rule }
}

use Rule::{OneOf, Read};

#[rustfmt::skip]
static SETTINGS: &[Setting] = &[
    setting("application_name", "", Read(|_, text| Some(text.into()))),
    setting("client_min_messages", "notice", Read(Values::read_severity)),
    setting("DateStyle", "ISO, MDY", Read(Values::read_date_style)),
    setting("default_tablespace", "", Read(|_, text| Some(text.into()))),
    setting("default_transaction_isolation", "serializable", Read(|values, text| {
        values.isolation = level_named(text)?;
        Some(values.isolation.name().into())
    })),
    setting(READ_ONLY, "off", Read(|values, text| {
        values.read_only = switch(text)?;
        Some(on_or_off(values.read_only).into())
    })),
    setting("idle_in_transaction_session_timeout", "0", Read(|values, text| {
        duration(text, &mut values.idle_timeout)
    })),
    setting("IntervalStyle", "postgres", Read(Values::read_interval_style)),
    setting("koda.max_staleness", "0", Read(|values, text| {
        let mut bound = None;
        duration(text, &mut bound).inspect(|_| values.max_staleness = bound.unwrap_or_default())
    })),
    setting("lock_timeout", "default", Read(Values::read_lock_timeout)),
    setting("search_path", "\"$user\", public", Read(Values::read_search_path)),
    setting("statement_timeout", "0", Read(|values, text| duration(text, &mut values.statement_timeout))),
    setting("TimeZone", "UTC", Read(|values, text| {
        values.locale.zone = Zone::for_setting(text).ok()?;
        Some(values.locale.zone.name().into())
    })),
    setting("work_mem", "256MB", Read(|values, text| {
        let kilobytes = quantity(text, KILOBYTES).filter(|amount| *amount >= MIN_WORK_KILOBYTES)?;
        values.work_bytes = usize::try_from(kilobytes << 10).ok()?;
        Some(shown(kilobytes, KILOBYTES))
    })),
    // What these are about does not occur here: functions' bodies, backslashes in plain strings,
    // policies and XML.
    setting("check_function_bodies", "on", Read(|_, text| Some(on_or_off(switch(text)?).into()))),
    setting("escape_string_warning", "on", Read(|_, text| Some(on_or_off(switch(text)?).into()))),
    setting("row_security", "on", Read(|_, text| Some(on_or_off(switch(text)?).into()))),
    setting("synchronize_seqscans", "off", OneOf(&["off"])),
    setting("xmloption", "content", OneOf(&["content", "document"])),
    // These may only say how things are.
    setting("bytea_output", "hex", OneOf(&["hex"])),
    setting("client_encoding", "UTF8", OneOf(&["UTF8", "SQL_ASCII"])),
    setting("default_table_access_method", "heap", OneOf(&["heap"])),
    setting("default_with_oids", "off", OneOf(&["off"])),
    setting("extra_float_digits", "1", OneOf(&["1", "2", "3"])),
    setting("idle_session_timeout", "0", OneOf(&["0"])),
    setting("jit", "off", OneOf(&["off"])),
    setting("lc_messages", "C", OneOf(&["C"])),
    setting("lc_monetary", "C", OneOf(&["C"])),
    setting("lc_numeric", "C", OneOf(&["C"])),
    setting("lc_time", "C", OneOf(&["C"])),
    setting("max_parallel_workers_per_gather", "0", OneOf(&["0"])),
    setting("session_replication_role", "origin", OneOf(&["origin"])),
    setting("standard_conforming_strings", "on", OneOf(&["on"])),
    setting("synchronous_commit", "on", OneOf(&["on"])),
    setting("transaction_timeout", "0", OneOf(&["0"])),
    setting("in_hot_standby", "off", OneOf(&[])),
    setting("integer_datetimes", "on", OneOf(&[])),
    setting("is_superuser", "on", OneOf(&[])),
    setting("lc_collate", "C", OneOf(&[])),
    setting("lc_ctype", "C.UTF-8", OneOf(&[])),
    setting("max_identifier_length", "255", OneOf(&[])),
    setting("max_index_keys", "32", OneOf(&[])),
    setting("server_encoding", "UTF8", OneOf(&[])),
    setting("server_version", SERVER_VERSION, OneOf(&[])),
    setting("server_version_num", "150000", OneOf(&[])),
    setting("session_authorization", "koda", OneOf(&[])),
];

/// Other spellings of the values in a [`Rule::OneOf`].
const SYNONYMS: [(&str, &str); 4] =
    [("true", "on"), ("false", "off"), ("utf-8", "UTF8"), ("unicode", "UTF8")];

/// Units, the greatest first. The last is meant where none is written.
type Units = &'static [(&'static str, u64)];
const MILLISECONDS: Units =
    &[("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];
const KILOBYTES: Units = &[("TB", 1 << 30), ("GB", 1 << 20), ("MB", 1 << 10), ("kB", 1)];
const MIN_WORK_KILOBYTES: u64 = 64;
/// Of the settings that a session makes up, whose names have a point.
const MAX_VALUES: usize = 1000;

/// How grave a message is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// It is only of interest.
    Notice,
    /// The statement has done less than it asked.
    Warning,
    /// The statement has failed.
    Error,
}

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
    pub isolation: Level,
    pub read_only: bool,
    /// Whether `read_only` must stay set, here and in each transaction.
    pub forbids_writes: bool,
    /// `None` leaves it to the database's options.
    pub lock_wait: Option<LockWait>,
    pub statement_timeout: Option<Duration>,
    pub idle_timeout: Option<Duration>,
    /// How old a snapshot may be in a cluster, for what only reads.
    pub max_staleness: Duration,
    pub work_bytes: usize,
    pub locale: Locale,
    /// The schemas in which a name with none is looked for.
    pub search_path: Arc<Vec<String>>,
    pub least_told: Severity,
    /// By their names in lower case.
    texts: BTreeMap<String, String>,
}

impl Default for Values {
    fn default() -> Self {
        // Sessions share it, and so can tell at once that a plan has their own.
        static PATH: LazyLock<Arc<Vec<String>>> =
            LazyLock::new(|| vec!["$user".into(), "public".into()].into());
        Self {
            isolation: Level::Serializable,
            read_only: false,
            forbids_writes: false,
            lock_wait: None,
            statement_timeout: None,
            idle_timeout: None,
            max_staleness: Duration::ZERO,
            work_bytes: 256 << 20,
            locale: Locale::default(),
            search_path: PATH.clone(),
            least_told: Severity::Notice,
            texts: BTreeMap::new(),
        }
    }
}

impl Deref for Settings {
    type Target = Arc<Values>;

    #[inline]
    fn deref(&self) -> &Arc<Values> {
        self.local.as_ref().unwrap_or(&self.session)
    }
}

impl Settings {
    /// No value means the default.
    pub fn set(&mut self, name: &str, value: Option<&str>, is_local: bool) -> Result<()> {
        let value =
            value.or(self.defaults.texts.get(&name.to_ascii_lowercase()).map(String::as_str));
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

    pub fn set_user(&mut self, user: &str) {
        for values in [&mut self.defaults, &mut self.session] {
            Arc::make_mut(values).texts.insert("session_authorization".into(), user.into());
        }
    }

    pub fn forbid_writes(&mut self) {
        for values in [&mut self.defaults, &mut self.session] {
            let values = Arc::make_mut(values);
            (values.read_only, values.forbids_writes) = (true, true);
            values.texts.insert(READ_ONLY.into(), "on".into());
            values.texts.insert("is_superuser".into(), "off".into());
        }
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

/// A row of `pg_settings`.
pub struct Listed<'a> {
    pub name: &'static str,
    /// Its value in a new database, and what `RESET` would give it.
    pub first: &'static str,
    pub reset: &'a str,
    pub is_fixed: bool,
}

impl Listed<'_> {
    fn units(&self) -> Option<Units> {
        (self.name == "work_mem")
            .then_some(KILOBYTES)
            .or(self.name.ends_with("_timeout").then_some(MILLISECONDS))
    }

    pub fn unit(&self) -> Option<&'static str> {
        Some(self.units()?.last()?.0)
    }

    pub fn in_its_unit(&self, text: &str) -> String {
        let amount = self.units().and_then(|units| quantity(text, units));
        amount.map_or_else(|| text.into(), |amount| amount.to_string())
    }
}

impl Settings {
    /// All but those that a session makes up, in the order of their names.
    pub fn listing(&self) -> Vec<Listed<'_>> {
        let own = SETTINGS.iter().map(|Setting { name, default, rule }| Listed {
            name,
            first: default,
            reset: self.defaults.show(name).unwrap_or(default),
            is_fixed: matches!(rule, OneOf([])),
        });
        let of_transaction =
            [("transaction_isolation", "serializable"), ("transaction_read_only", "off")];
        let of_transaction = of_transaction.map(|(name, first)| Listed {
            name,
            first,
            reset: first,
            is_fixed: false,
        });
        let mut all = Vec::from_iter(own.chain(of_transaction));
        all.sort_by_key(|own| own.name.to_ascii_lowercase());
        all
    }
}

fn find(name: &str) -> Result<&'static Setting> {
    static MADE_UP: Setting = setting("", "", Read(|_, text| Some(text.into())));
    let found = SETTINGS.iter().find(|known| known.name.eq_ignore_ascii_case(name));
    found.or(name.contains('.').then_some(&MADE_UP)).ok_or_else(|| unrecognized(name))
}

fn unrecognized(name: &str) -> crate::Error {
    error!(UNDEFINED_OBJECT, "unrecognized configuration parameter \"{name}\"")
}

/// A setting's name in the case that PostgreSQL gives it.
pub fn spelled(name: &str) -> &str {
    find(name).map(|known| known.name).ok().filter(|own| !own.is_empty()).unwrap_or(name)
}

pub fn level_named(text: &str) -> Option<Level> {
    Level::ALL.into_iter().find(|level| level.name().eq_ignore_ascii_case(text))
}

pub fn switch(text: &str) -> Option<bool> {
    Type::Boolean.parse(text).ok().map(|truth| truth == Value::from(true))
}

pub fn on_or_off(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}

pub fn only_reads() -> crate::Error {
    error!(INSUFFICIENT_PRIVILEGE, "permission denied: this user can only read")
}

pub fn invalid(name: &str, text: &str) -> crate::Error {
    error!(INVALID_PARAMETER_VALUE, "invalid value for {name}: \"{text}\"")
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
        match (self.texts.get(&name.to_ascii_lowercase()), find(name)?) {
            (Some(text), _) => Ok(text),
            (None, Setting { name: "", .. }) => Err(unrecognized(name)),
            (None, setting) => Ok(setting.default),
        }
    }

    /// Whether a statement's text means the same under both.
    pub fn binds_alike(&self, other: &Self) -> bool {
        self.search_path == other.search_path
            && self.locale.date_order == other.locale.date_order
            && self.locale.zone.name() == other.locale.zone.name()
    }

    fn set(&mut self, name: &str, value: Option<&str>) -> Result<()> {
        let Setting { default, rule, .. } = find(name)?;
        let text = value.unwrap_or(default);
        let shown = match rule {
            _ if self.texts.len() >= MAX_VALUES && self.show(name).is_err() => {
                bail!(PROGRAM_LIMIT_EXCEEDED, "a session can have at most {MAX_VALUES} settings");
            }
            _ if self.forbids_writes
                && name.eq_ignore_ascii_case(READ_ONLY)
                && switch(text) == Some(false) =>
            {
                return Err(only_reads());
            }
            Read(read) => read(self, text).ok_or_else(|| invalid(name, text))?,
            OneOf([]) => bail!(CANT_CHANGE_SETTING, "parameter \"{name}\" cannot be changed"),
            OneOf(allowed) => {
                let synonym = SYNONYMS.iter().find(|(other, _)| other.eq_ignore_ascii_case(text));
                let meant = synonym.map_or(text, |(_, own)| own);
                let known = allowed.iter().find(|known| known.eq_ignore_ascii_case(meant));
                let refusal = || {
                    error!(
                        FEATURE_NOT_SUPPORTED,
                        "{name} is always \"{default}\", and cannot be \"{text}\""
                    )
                };
                known.ok_or_else(refusal)?.to_string()
            }
        };
        self.texts.insert(name.to_ascii_lowercase(), shown);
        Ok(())
    }

    fn read_severity(&mut self, text: &str) -> Option<String> {
        let text = text.to_ascii_lowercase();
        self.least_told = match &*text {
            "error" => Severity::Error,
            "warning" => Severity::Warning,
            "notice" | "info" | "log" | "debug" => Severity::Notice,
            "debug1" | "debug2" | "debug3" | "debug4" | "debug5" => Severity::Notice,
            _ => return None,
        };
        Some(text)
    }

    /// Dates are always written as ISO has them, so only the order for reading them can change.
    fn read_date_style(&mut self, text: &str) -> Option<String> {
        let mut order = self.locale.date_order;
        for word in text.to_ascii_lowercase().split(',') {
            order = match word.trim() {
                "iso" => order,
                "mdy" | "us" | "noneuro" | "noneuropean" => DateOrder::Mdy,
                "dmy" | "euro" | "european" => DateOrder::Dmy,
                "ymd" => DateOrder::Ymd,
                _ => return None,
            };
        }
        self.locale.date_order = order;
        Some(format!("ISO, {order:?}").to_ascii_uppercase())
    }

    fn read_interval_style(&mut self, text: &str) -> Option<String> {
        let text = text.to_ascii_lowercase();
        self.locale.interval_style = match &*text {
            "postgres" => IntervalStyle::Postgres,
            "iso_8601" => IntervalStyle::Iso8601,
            _ => return None,
        };
        Some(text)
    }

    fn read_lock_timeout(&mut self, text: &str) -> Option<String> {
        if text == "default" {
            self.lock_wait = None;
            return Some(text.into());
        }
        let mut limit = None;
        let shown = duration(text, &mut limit)?;
        self.lock_wait = Some(limit.map_or(LockWait::Forever, LockWait::Timeout));
        Some(shown)
    }

    /// A schema that does not exist is passed over, as in PostgreSQL.
    fn read_search_path(&mut self, text: &str) -> Option<String> {
        let names = crate::syntax::names_in_text(text, ',').filter(|name| !name.is_empty());
        let names = Vec::from_iter(names.map(String::from));
        if names.iter().any(|name| name == "information_schema") {
            return None;
        }
        self.search_path = names.into();
        Some(text.into())
    }
}

/// Zero means none.
fn duration(text: &str, place: &mut Option<Duration>) -> Option<String> {
    let millis = quantity(text, MILLISECONDS)?;
    *place = (millis > 0).then(|| Duration::from_millis(millis));
    Some(shown(millis, MILLISECONDS))
}

fn quantity(text: &str, units: Units) -> Option<u64> {
    let text = text.trim();
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let (_, size) = units.iter().rfind(|(name, _)| *name == unit || unit.is_empty())?;
    let amount = (number.trim().parse::<f64>().ok()? * *size as f64).round_ties_even();
    (0.0..=i32::MAX.into()).contains(&amount).then_some(amount as u64)
}

/// In the greatest unit that it is a multiple of.
fn shown(amount: u64, units: Units) -> String {
    let unit = units.iter().find(|(_, size)| amount > 0 && amount.is_multiple_of(*size));
    unit.map_or_else(|| amount.to_string(), |(name, size)| format!("{}{name}", amount / size))
}
