//! What lies outside one database: the others, and the users, sessions and prepared transactions.

use std::time::{SystemTime, UNIX_EPOCH};

use koda_values::{Array, Inet, TimestampTz, Value};

use super::Rows;
use crate::Result;
use crate::catalog::databases::{self, DatabaseEntry};
use crate::catalog::{self, DatabaseId, Oid};
use crate::peers::{DATABASE_OWNER, Peer};
use crate::state::Env;

fn instant(time: SystemTime) -> Result<TimestampTz> {
    let micros = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_micros();
    Ok(TimestampTz::from_micros(micros as i64)?)
}

/// The prepared transactions that are in doubt now, whatever snapshot the query reads.
pub fn in_doubt(env: &mut Env<'_, '_>) -> Result<Rows> {
    let session = &*env.session;
    let latest = session.db.snapshot()?;
    let undecided = session.db.prepared()?.into_iter().filter(|own| own.forced.is_none());
    let describe = |own: koda_kernel::Prepared| {
        let preparer = catalog::preparers::find(&latest, own.transaction)?;
        let [owner, database] = preparer.unwrap_or(["koda", "koda"].map(Value::from));
        let id = catalog::preparers::sql_id(&own.id);
        Ok(row![own.transaction as i64, id, instant(own.since)?, owner, database])
    };
    undecided.map(describe).collect()
}

/// Each name that leads to a database, so the default one comes more than once.
pub fn databases(env: &mut Env<'_, '_>) -> Result<Rows> {
    let all = databases::all(&*env.session.db.snapshot()?)?;
    let mut names = Vec::from_iter(all.iter().map(|own| (own.id, Value::from(&*own.name))));
    let aliases = databases::DEFAULT_NAMES.map(|name| (DatabaseId::DEFAULT, name.into()));
    let own = (env.session.cache.database, env.session.database.clone());
    for alias in aliases.into_iter().chain([own]) {
        if names.iter().all(|known| known.1 != alias.1) {
            names.push(alias);
        }
    }
    let settings = |entry: &DatabaseEntry| {
        let all = entry.settings.iter();
        let spell = crate::settings::spelled;
        Array::new(all.map(|(name, value)| format!("{}={value}", spell(name)).into()).collect())
    };
    let describe = |(id, name): (DatabaseId, Value)| {
        let entry = all.iter().find(|own| own.id == id && !own.settings.is_empty());
        Ok(row![id.0, name, entry.map(settings).transpose()?])
    };
    names.into_iter().map(describe).collect()
}

pub fn tablespaces(env: &mut Env<'_, '_>) -> Result<Rows> {
    let describe = |name: &str| match name {
        koda_kernel::MAIN_AREA => row![Oid::of_area(name), "pg_default"],
        _ => row![Oid::of_area(name), name],
    };
    Ok(env.session.db.areas().iter().map(|area| describe(&area.name)).collect())
}

pub fn roles(env: &mut Env<'_, '_>) -> Result<Rows> {
    let session = &*env.session;
    let own = (session.user.to_string(), session.settings.forbids_writes);
    let mut users = session.users()?;
    users.retain(|(name, _)| *name != own.0);
    let users = [own].into_iter().chain(users);
    let users = users.map(|(name, only_reads)| row![session.role_of(&name), name, !only_reads]);
    Ok(users.chain([row![DATABASE_OWNER.0, DATABASE_OWNER.1, false]]).collect())
}

pub fn settings(env: &mut Env<'_, '_>) -> Result<Rows> {
    let describe = |own: crate::settings::Listed<'_>| {
        let now = env.session.show(own.name, env.transaction)?;
        let [now, first, reset] = [now, own.first, own.reset].map(|text| own.in_its_unit(text));
        Ok(row![
            own.name,
            now,
            first,
            reset,
            own.unit(),
            if own.is_fixed { "internal" } else { "user" }
        ])
    };
    env.session.settings.listing().into_iter().map(describe).collect()
}

/// Those of its own server. Without one, a session knows of no other.
pub fn sessions(env: &mut Env<'_, '_>) -> Result<Rows> {
    let session = &*env.session;
    let peers = session.peers().map(|peers| peers.sessions()).unwrap_or_default();
    let all = databases::all(&*session.db.snapshot()?)?;
    let viewer = peers.iter().find(|peer| peer.id == session.id);
    let describe = |peer: &Peer| {
        let is_open = viewer.is_some_and(|viewer| viewer.oversees(peer));
        let remote = peer.address.filter(|_| is_open);
        let database = all.iter().find(|own| own.name == peer.database).unwrap_or(&all[0]);
        let bits = |own: std::net::IpAddr| if own.is_ipv4() { 32 } else { 128 };
        let address = remote.map(|own| Inet::new(own.ip(), bits(own.ip()))).transpose()?;
        Ok(row![
            database.id.0,
            &*peer.database,
            peer.id,
            session.role_of(&peer.user),
            &*peer.user,
            &*peer.application,
            address,
            is_open.then(|| remote.map_or(-1, |own| i32::from(own.port()))),
            instant(peer.connected)?,
            instant(peer.changed)?,
            peer.state,
            if is_open { &peer.query } else { "<insufficient privilege>" },
        ])
    };
    peers.iter().map(describe).collect()
}

pub fn cursors(env: &mut Env<'_, '_>) -> Result<Rows> {
    let all = env.session.cursors.iter().filter_map(std::sync::Weak::upgrade);
    Ok(all
        .map(|it| row![&*it.name, &*it.query, it.is_held, it.is_binary, it.scrolls, it.declared])
        .collect())
}
