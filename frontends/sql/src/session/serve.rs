//! What a server needs of a session: batches, statements by name, and queries that are set aside.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use koda_values::{Locale, Value};

use super::copy_in::{Lines, Remote};
use super::{CopyInput, Session, Suspended};
use crate::block::{Block, Moment};
use crate::job::Job;
use crate::settings::{self, Severity};
use crate::{Column, Result, Rows, Script, Sql, Statement, syntax};

/// A session's settings at one time. Two marks differ if a setting may have changed between them.
#[derive(Clone)]
pub struct SettingsMark(Arc<settings::Values>, bool);

impl PartialEq for SettingsMark {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0) && self.1 == other.1
    }
}

impl std::fmt::Debug for SettingsMark {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SettingsMark").finish_non_exhaustive()
    }
}

/// For [the server](crate::serving).
#[doc(hidden)]
impl Session {
    /// Sets what `current_user` says. It comes before [`connect`](Self::connect).
    pub fn identify(&mut self, user: &str) {
        self.state.session.user = user.into();
        self.state.session.settings.set_user(user);
    }

    /// Says that a server has it, and knows it by this number.
    pub fn serve_as(&mut self, id: u32) {
        (self.state.session.id, self.state.session.is_served) = (id, true);
    }

    /// Shows it the server's users and other sessions.
    pub fn meet(&mut self, peers: std::sync::Weak<dyn crate::peers::Peers>) {
        self.state.session.peers = Some(peers);
    }

    /// If it is listening and outside a transaction, what rings when there may be notifications.
    pub fn notification_watch(&self) -> Option<Arc<koda_kernel::Watch>> {
        self.state.session.listener.watch().filter(|_| self.block.is_none()).cloned()
    }

    /// The columns of a statement. Those of `FETCH` and `EXECUTE` may change after it is prepared.
    pub fn columns_of<'s>(&self, statement: &'s Statement) -> Option<Cow<'s, [Column]>> {
        match statement.request() {
            Some(request) => self.columns_for(request).map(|own| own.to_vec().into()),
            None => statement.columns().map(Cow::Borrowed),
        }
    }

    /// The cursor that a `FETCH`, `MOVE` or `CLOSE` names.
    pub fn cursor_in(sql: &str) -> Option<String> {
        use syntax::Request::{Close, Fetch};
        let start = sql.trim_start().bytes().next()?.to_ascii_lowercase();
        // Most statements can be told at a glance not to be these.
        let parsed = b"fmc-/".contains(&start).then(|| syntax::statement(sql))?.ok()?;
        match &*parsed {
            syntax::Command::Control(syntax::Control::Request(
                Fetch { name, .. } | Close(Some(name)),
            )) => Some(name.text.clone()),
            _ => None,
        }
    }

    /// The columns of the cursor with this name, if there is one.
    pub fn cursor_columns(&self, name: &str) -> Option<Arc<[Column]>> {
        self.cursors.columns(name)
    }

    /// Makes a cursor of a portal's rows, so many of which have been taken.
    pub fn adopt(&mut self, name: &str, rows: Suspended, taken: u64, bound: Moment) -> Result<()> {
        self.cursors.check_room(name)?;
        self.cursors.insert(name, super::cursors::Cursor::of_portal(rows, taken, bound));
        Ok(())
    }

    /// Closes the cursor with this name, if there is one.
    pub fn close_cursor(&mut self, name: &str) {
        let _ = self.cursors.close(&syntax::Name { text: name.into(), at: crate::Position::START });
    }

    /// Makes every transaction read-only, for good. It comes before [`connect`](Self::connect).
    pub fn forbid_writes(&mut self) {
        self.state.session.settings.forbid_writes();
    }

    /// What `current_database()` says.
    pub fn database(&self) -> &str {
        koda_values::FromValue::from_value(&self.state.session.database).unwrap_or_default()
    }

    /// The settings as they are now.
    pub fn settings_mark(&self) -> SettingsMark {
        SettingsMark(Arc::clone(&self.state.session.settings), self.state.session.follows)
    }

    /// How values are read and written as text.
    pub fn locale(&self) -> &Locale {
        &self.state.session.settings.locale
    }

    /// The [notices](Self::notices), each with how grave it is.
    pub fn notices_told(&self) -> impl Iterator<Item = (Severity, &str)> {
        self.state.session.told()
    }

    /// Like `SET`, but `RESET` comes back to this value too.
    pub fn set_default(&mut self, setting: &str, value: &str) -> Result<()> {
        self.connection.iter_mut().for_each(|connection| connection.note_given(setting));
        self.state.session.settings.set_default(setting, value)
    }

    /// What `SHOW` would say.
    pub fn setting(&self, name: &str) -> Result<&str> {
        self.state.session.setting(name)
    }

    /// The setting `idle_in_transaction_session_timeout`, which is for the caller to enforce.
    pub fn idle_timeout(&self) -> Option<Duration> {
        self.state.session.settings.idle_timeout
    }

    /// Like [`query`](Self::query). A `COPY ... FROM STDIN` takes its rows from `input`.
    pub fn query_with_input<'a>(
        &mut self,
        sql: impl Into<Sql<'a>>,
        parameters: &[Value],
        input: &mut dyn CopyInput,
    ) -> Result<Rows<'_>> {
        let mut remote = Remote(Script::new(input));
        self.start(sql.into(), parameters, Some(&mut Lines::remote(&mut remote)))
    }

    /// Whether running this might change a table. It runs nothing.
    pub fn may_write(&mut self, sql: Sql<'_>, parameters: &[Value]) -> bool {
        let begun = self.begin_statement();
        let job = begun.and_then(|()| Job::new(sql, parameters, &mut self.reusable, &self.state));
        let may_write = job.is_ok_and(|mut job| self.would_write(&mut job));
        self.state.end_statement();
        may_write
    }

    /// While this is on, a statement that would stand alone begins a transaction, which the next
    /// ones join until [`end_batch`](Self::end_batch). A `BEGIN` among them makes it an ordinary
    /// one.
    pub fn set_batching(&mut self, is_on: bool) {
        self.is_batching = is_on;
    }

    /// Commits the transaction that a batch began, or rolls it back if a statement failed.
    pub fn end_batch(&mut self) -> Result<()> {
        self.is_batching = false;
        match self.block.take_if(|block| block.is_implicit) {
            Some(block) => self.end_block(block, true).map(drop),
            None => {
                // A statement that stood alone may have called `set_config` for its transaction.
                if self.block.is_none() {
                    self.state.session.settings.drop_local();
                }
                Ok(())
            }
        }
    }

    /// From the first call on, a cancel is not forgotten with each statement but only at the next
    /// call. So one that falls between two statements is not lost.
    pub fn forget_cancel(&mut self) {
        self.state.session.interrupts.forget_cancel();
    }

    /// Fails if it has been cancelled since [`forget_cancel`](Self::forget_cancel).
    pub fn check_cancel(&self) -> Result<()> {
        self.state.session.interrupts.check_cancel()
    }

    /// The present.
    pub fn moment(&self) -> Moment {
        self.moment
    }

    /// If there has been a `ROLLBACK TO` since the last call, the first moment that it undid.
    pub fn take_undone(&mut self) -> Option<Moment> {
        self.undone_since.take()
    }

    /// Fails the open transaction, if there is one, as an error in a statement does.
    pub fn fail(&mut self) {
        if let Some(block) = &mut self.block {
            block.fail();
            self.state.session.locks.unlock_brief(block.kept_advisory_locks());
        }
    }

    /// Goes on with rows that were [set aside](Rows::suspend). Those of a transaction last only
    /// until it ends or fails.
    pub fn resume(&mut self, rows: Suspended) -> Result<Rows<'_>> {
        self.begin_statement()?;
        self.block.iter().try_for_each(Block::check_alive)?;
        rows.resume(self.block.as_mut(), &mut self.state)
    }

    /// Keeps a statement under a name, until it is [forgotten](Self::forget) or `DEALLOCATE`d. Only
    /// the empty name may be in use already.
    pub fn remember(&mut self, name: &str, statement: Statement) -> Result<()> {
        self.named.insert(name, statement)
    }

    /// The statement that is kept under a name.
    pub fn recall(&self, name: &str) -> Result<Arc<Statement>> {
        self.named.get(name).cloned()
    }

    /// Lets go of the statement that is kept under a name, if there is one.
    pub fn forget(&mut self, name: &str) {
        self.named.remove(name);
    }
}
