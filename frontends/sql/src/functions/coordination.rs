//! The functions by which sessions take turns, and send each other word.

use koda_kernel::LockWait;
use koda_values::Value;

use super::{Arguments, Function, Run, function};
use crate::Result;
use crate::Type::{BigInt, Boolean, Integer, Text, Void};
use crate::advisory::{Request, Waiting};
use crate::settings::Severity;
use crate::state::Env;

/// Each takes its key as one number or as two.
macro_rules! functions {
    ($($name:literal, $returns:expr, $run:expr;)*) => {
        pub static FUNCTIONS: &[Function] = &[
            $(
                function($name, &[BigInt], $returns, Run::Volatile($run)),
                function($name, &[Integer, Integer], $returns, Run::Volatile($run)),
            )*
            function("pg_advisory_unlock_all", &[], Void, Run::Volatile(unlock_all)),
            function("pg_notify", &[Text, Text], Void, Run::Writing(notify)),
            function("pg_backend_pid", &[], Integer, Run::Stable(|_, env| Ok(env.session.id.into()))),
        ];
    };
}

// The flags tell whether it is exclusive, ends with the transaction, and waits.
functions! {
    "pg_advisory_lock", Void, lock::<true, false, true>;
    "pg_advisory_lock_shared", Void, lock::<false, false, true>;
    "pg_advisory_xact_lock", Void, lock::<true, true, true>;
    "pg_advisory_xact_lock_shared", Void, lock::<false, true, true>;
    "pg_try_advisory_lock", Boolean, lock::<true, false, false>;
    "pg_try_advisory_lock_shared", Boolean, lock::<false, false, false>;
    "pg_try_advisory_xact_lock", Boolean, lock::<true, true, false>;
    "pg_try_advisory_xact_lock_shared", Boolean, lock::<false, true, false>;
    "pg_advisory_unlock", Boolean, unlock::<true>;
    "pg_advisory_unlock_shared", Boolean, unlock::<false>;
}

fn key(a: Arguments<'_>, env: &Env<'_, '_>) -> Result<crate::advisory::Key> {
    let database = env.session.cache.database.0.0;
    Ok(match a.values.len() {
        1 => (database, 1, a.get(0)?),
        _ => (database, 2, (a.get::<i64>(0)? << 32) | (a.get::<i64>(1)? & 0xffff_ffff)),
    })
}

fn lock<const IS_EXCLUSIVE: bool, const IS_BRIEF: bool, const WAITS: bool>(
    a: Arguments<'_>,
    env: &mut Env<'_, '_>,
) -> Result<Value> {
    let request = Request { key: key(a, env)?, is_exclusive: IS_EXCLUSIVE, is_brief: IS_BRIEF };
    let session = &mut *env.session;
    // It could hold up those who write.
    if session.settings.forbids_writes {
        return Err(crate::access::read_only());
    }
    let limit = if WAITS { session.settings.wait(LockWait::Forever) } else { LockWait::Never };
    let waiting = Waiting { interrupts: &session.interrupts, limit };
    let is_granted = session.locks.lock(&session.db, request, &waiting, env.access)?;
    Ok(if WAITS { "".into() } else { is_granted.into() })
}

fn unlock<const IS_EXCLUSIVE: bool>(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    let request = Request { key: key(a, env)?, is_exclusive: IS_EXCLUSIVE, is_brief: false };
    let was_held = env.session.locks.unlock(request);
    if !was_held {
        let kind = if IS_EXCLUSIVE { "ExclusiveLock" } else { "ShareLock" };
        env.session.tell(Severity::Warning, format_args!("you don't own a lock of type {kind}"));
    }
    Ok(was_held.into())
}

fn unlock_all(_: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    env.session.locks.unlock_all();
    Ok("".into())
}

fn notify(a: Arguments<'_>, env: &mut Env<'_, '_>) -> Result<Value> {
    env.session.pending.notify(a.text(0)?, a.text(1)?).map(|()| "".into())
}
