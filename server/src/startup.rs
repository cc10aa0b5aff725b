//! From a new connection to a session: encryption, the password, the database and the settings.
//!
//! A1. Over TCP no session is made before the password has been checked, nor is a password asked for in
//!     the clear if there is a certificate.
//! A2. A user who does not exist is treated just as one with a wrong password.
//! A3. Until it is let in, a client has small messages, little time, and no place among the sessions.
//! A4. Only one who has been let in learns which databases exist.
//! A5. The client's settings override its database's, and those override the server's.
//! A6. No password is checked, right or wrong, before its turn. So its answer's time tells nothing.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::time::SystemTime;

use koda_kernel::Role;
use koda_sql::Session;
use koda_sql::serving::Peers;
use pgwire::messages::cancel::CancelRequest;
use pgwire::messages::response::{GssEncResponse, SslResponse};
use pgwire::messages::startup::{
    Authentication, BackendKeyData, GssEncRequest, NegotiateProtocolVersion, PasswordMessageFamily,
    SecretKey, SslRequest, Startup,
};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage, ProtocolVersion};

use crate::channel::Channel;
use crate::connection_table::{Login, Peer};
use crate::fault::{
    FEATURE_NOT_SUPPORTED, Fault, INTERNAL_ERROR, INVALID_AUTHORIZATION, INVALID_PASSWORD, Outcome,
    PROTOCOL_VIOLATION, notice,
};
use crate::reported::Reported;
use crate::scram::{self, Challenge, MECHANISM};
use crate::shared::Shared;
use crate::{Options, log, source, users};

/// Options of the protocol itself start with this. None is known here.
const EXTENSION: &str = "_pq_.";

/// There is no session if the client only came to cancel.
pub fn admit(
    shared: &Shared,
    peer: &Peer,
    channel: &mut Channel,
) -> Outcome<Option<(Session, Reported)>> {
    let Some(startup) = opening(shared, peer, channel)? else { return Ok(None) };
    let given =
        |name: &str| startup.parameters.get(name).map(String::as_str).filter(|own| !own.is_empty());
    let user = given("user")
        .ok_or_else(|| Fault::fatal(INVALID_AUTHORIZATION, "no user name was given"))?;
    let unknown = Vec::from_iter(
        startup.parameters.keys().filter(|name| name.starts_with(EXTENSION)).cloned(),
    );
    if startup.protocol_number_minor > 0 || !unknown.is_empty() {
        channel.send(&NegotiateProtocolVersion::new(Startup::PROTOCOL_VERSION_3_0, unknown))?;
    }
    let only_reads = match peer.socket.remote {
        Some(remote) => check_password(shared, peer, channel, remote.ip(), user)?,
        // The owner could give any other name, and must get in even if the users cannot be read.
        None => account(shared, user).is_ok_and(|account| account.only_reads),
    };
    channel.send(&Authentication::Ok)?;

    let (mut session, db) = shared.source.persist(|db| -> Outcome<_> {
        let mut session = Session::new(db).with_outside(shared.options.outside.clone());
        session.identify(user);
        if only_reads {
            session.forbid_writes();
        }
        apply_options(&shared.options, &mut session)?;
        session.connect(given("database").unwrap_or(user))?;
        Ok((session, db.clone()))
    })?;
    session
        .notices_told()
        .try_for_each(|(severity, text)| channel.send(&notice(severity, text)))?;
    apply_parameters(&startup, &mut session)?;
    let place = peer.socket.remote.map_or("local".into(), |remote| remote.to_string());
    let program =
        given("application_name").map(|name| format!(" ({name:.40})")).unwrap_or_default();
    let name = format!("{user:.63}@{place}{program}");
    let secret = i32::from_ne_bytes(scram::random()?);
    let connections: Arc<dyn Peers> = shared.connections.clone();
    session.meet(Arc::downgrade(&connections));
    let login = Login {
        name,
        user: user.into(),
        database: session.database().into(),
        application: given("application_name").unwrap_or_default().into(),
        since: SystemTime::now(),
        secret,
        canceller: session.canceller(),
        db,
    };
    shared.connections.admit(peer, login, shared.options.max_connections)?;
    shared.counters.add_connection();
    log::connected(peer, user, session.database(), given("application_name"));

    channel.max_message_bytes = shared.options.max_message_bytes;
    let mut reported = Reported::default();
    reported.update(&session, channel)?;
    channel.send(&BackendKeyData::new(peer.id.cast_signed(), SecretKey::I32(secret)))?;
    Ok(Some((session, reported)))
}

fn opening(shared: &Shared, peer: &Peer, channel: &mut Channel) -> Outcome<Option<Startup>> {
    let context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
    // What has yet to be begun, and must be.
    let mut tls = shared.tls.as_ref().filter(|_| peer.socket.remote.is_some());
    loop {
        let mut frame = channel.receive_opening()?;
        if SslRequest::is_ssl_request_packet(&frame) {
            channel.answer(if tls.is_some() {
                SslResponse::Accept
            } else {
                SslResponse::Refuse
            })?;
            tls.take().map(|config| channel.encrypt(config)).transpose()?;
        } else if GssEncRequest::is_gss_enc_request_packet(&frame) {
            channel.answer(GssEncResponse::Refuse)?;
        } else if CancelRequest::is_cancel_request_packet(&frame) {
            // Most clients send this in the clear, even if their session is not.
            if let Some(CancelRequest { pid, secret_key: SecretKey::I32(secret), .. }) =
                CancelRequest::decode(&mut frame, &context)?
            {
                shared.connections.cancel(pid.cast_unsigned(), secret);
            }
            return Ok(None);
        } else if frame.get(4..6) != Some(&[0, 3]) {
            return Err(Fault::fatal(
                FEATURE_NOT_SUPPORTED,
                "only version 3 of the protocol is supported",
            ));
        } else if tls.is_some() {
            return Err(Fault::fatal(
                INVALID_AUTHORIZATION,
                "this server needs TLS: use sslmode=require",
            ));
        } else {
            return Ok(Startup::decode(&mut frame, &context)?);
        }
    }
}

/// A member starts as a follower, so it is the first login at a leader that makes the users' table.
fn account(shared: &Shared, user: &str) -> koda_kernel::Result<users::Account> {
    shared.source.persist(|db| {
        if db.role() == Role::Leader
            && let Err(cause) = source::install_users(db)
        {
            tracing::warn!(%cause, "cannot make the users' table");
        }
        users::account(db, user)
    })
}

/// Returns whether the user only reads.
fn check_password(
    shared: &Shared,
    peer: &Peer,
    channel: &mut Channel,
    from: IpAddr,
    user: &str,
) -> Outcome<bool> {
    let malformed =
        || Fault::fatal(PROTOCOL_VIOLATION, format_args!("expected a message of {MECHANISM}"));
    let mut ask = |question| -> Outcome<PasswordMessageFamily> {
        channel.send(&question).and_then(|()| channel.flush())?;
        match channel.receive()? {
            PgWireFrontendMessage::PasswordMessageFamily(answer) => Ok(answer),
            _ => Err(malformed()),
        }
    };
    let first = ask(Authentication::SASL(vec![MECHANISM.into()]))?.into_sasl_initial_response()?;
    let first = first.data.filter(|_| first.auth_method == MECHANISM).ok_or_else(malformed)?;
    let account = account(shared, user).map_err(|cause| {
        tracing::error!(%cause, "cannot read the users");
        Fault::fatal(INTERNAL_ERROR, "the server cannot read its users")
    })?;
    let challenge =
        Challenge::new(account.verifier, &String::from_utf8_lossy(&first), &Challenge::nonce()?);
    let challenge = challenge.ok_or_else(malformed)?;
    let last =
        ask(Authentication::SASLContinue(challenge.text.clone().into()))?.into_sasl_response()?;
    let answer = String::from_utf8_lossy(&last.data);
    let still_waits = || {
        peer.is_held_up.store(true, SeqCst);
        !peer.has_hung_up.load(SeqCst)
    };
    let checked = shared.throttle.in_turn(from, user, still_waits, || challenge.check(&answer));
    peer.is_held_up.store(false, SeqCst);
    let Some(proof) = checked? else {
        log::wrong_password(peer, account.exists.then_some(user));
        return Err(Fault::fatal(
            INVALID_PASSWORD,
            format_args!("password authentication failed for user \"{user}\""),
        ));
    };
    channel.send(&Authentication::SASLFinal(proof.into())).map(|()| account.only_reads)
}

fn apply_options(options: &Options, session: &mut Session) -> Outcome {
    let millis =
        |limit: Duration| limit.as_nanos().div_ceil(1_000_000).min(i32::MAX as u128).to_string();
    session.set_default("default_transaction_isolation", options.default_isolation.name())?;
    session.set_default("statement_timeout", &millis(options.statement_timeout))?;
    Ok(session.set_default("idle_in_transaction_session_timeout", &millis(options.idle_timeout))?)
}

/// A setting that is given by name overrides the same in `options`.
fn apply_parameters(startup: &Startup, session: &mut Session) -> Outcome {
    for (name, value) in switches(startup.parameters.get("options").map_or("", String::as_str))? {
        session.set_default(&name, &value)?;
    }
    for (name, value) in &startup.parameters {
        match name.to_ascii_lowercase().as_str() {
            "user" | "database" | "options" => {}
            "client_encoding" => session.set_default(name, value.trim_matches('\''))?,
            _ if name.starts_with(EXTENSION) => {}
            _ => session.set_default(name, value)?,
        }
    }
    Ok(())
}

/// The settings in `-c name=value --name=value`, where a backslash keeps a blank in its word.
fn switches(options: &str) -> Outcome<Vec<(String, String)>> {
    let marked = options.replace("\\ ", "\0");
    let setting = |word: &str| {
        let word = word.replace('\0', " ");
        let bare = word.strip_prefix("--").or(word.strip_prefix("-c")).unwrap_or(&word);
        let refusal = || {
            Fault::fatal(FEATURE_NOT_SUPPORTED, format_args!("expected -c name=value, not {word}"))
        };
        bare.split_once('=')
            .map(|(name, value)| (name.replace('-', "_"), value.into()))
            .ok_or_else(refusal)
    };
    marked.split_ascii_whitespace().filter(|word| *word != "-c").map(setting).collect()
}
