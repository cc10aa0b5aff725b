//! The statements about transactions, settings and tablespaces.

use koda_kernel::Decision;

use super::Session;
use crate::block::Block;
use crate::catalog::preparers::kernel_id;
use crate::exec::Replay;
use crate::rows::{Source, Started};
use crate::settings::{Severity, invalid, level_named, on_or_off, only_reads, switch};
use crate::statement::shown_column;
use crate::syntax::{Control, Level, Modes, Name};
use crate::{Error, Result, TransactionStatus};

impl Session {
    pub(super) fn control(&mut self, control: &Control) -> Result<Started> {
        if !matches!(
            control,
            Control::Commit | Control::Rollback | Control::RollbackTo(_) | Control::Prepare(_)
        ) {
            self.block.iter().try_for_each(Block::check_alive)?;
        }
        if let Control::Set { name, value: Some(value), .. } = control
            && let Some(modes) = modes_set(&name.text, value).map_err(|error| error.at(name.at))?
        {
            return self.control(&Control::SetTransaction(modes));
        }
        if self.state.session.settings.forbids_writes && escapes_read_only(control) {
            return Err(only_reads());
        }
        let state = &mut self.state;
        let block = &mut self.block;
        let outside =
            |verb| error!(NO_ACTIVE_TRANSACTION, "{verb} can only be used in transaction blocks");
        let tag = match (control, block.as_mut()) {
            (Control::Begin(modes, tag), open) => {
                if open.is_some_and(|open| !open.is_implicit) {
                    state
                        .session
                        .tell(Severity::Warning, "there is already a transaction in progress");
                }
                let open = block.get_or_insert_with(|| Block::begin(state));
                open.is_implicit = false;
                open.set_modes(&mut state.transaction, *modes).map(|()| *tag)?
            }
            (Control::Commit, _) => self.end(true)?,
            (Control::Rollback, _) => self.end(false)?,
            (Control::Prepare(id), _) => {
                match block.take_if(|open| open.status() == TransactionStatus::Open) {
                    Some(open) if self.cursors.has_new_held() => {
                        self.end_block(open, false)?;
                        return Err(Error::unsupported(
                            "PREPARE of a transaction with a cursor WITH HOLD",
                        ));
                    }
                    Some(open) => {
                        self.cursors.end_transaction(false);
                        open.prepare(id, state).map(|()| "PREPARE TRANSACTION")?
                    }
                    None => self.end(false)?,
                }
            }
            (Control::Decide(..), Some(_)) => bail!(
                ACTIVE_TRANSACTION,
                "a prepared transaction cannot be ended inside a transaction block"
            ),
            (Control::Decide(id, Decision::Commit), None) => {
                state.session.db.commit_prepared(kernel_id(id)).map(|()| "COMMIT PREPARED")?
            }
            (Control::Decide(id, Decision::Rollback), None) => {
                state.session.db.rollback_prepared(kernel_id(id)).map(|()| "ROLLBACK PREPARED")?
            }
            (Control::Savepoint(name), open) => {
                let open =
                    open.filter(|open| !open.is_implicit).ok_or_else(|| outside("SAVEPOINT"))?;
                open.savepoint(name, self.moment.advance(), state).map(|()| "SAVEPOINT")?
            }
            (Control::Release(name), open) => {
                open.ok_or_else(|| outside("RELEASE"))?.release(name, state).map(|()| "RELEASE")?
            }
            (Control::RollbackTo(name), open) => {
                let open = open.ok_or_else(|| outside("ROLLBACK TO"))?;
                let made = open.roll_back_to(name, state)?;
                self.undone_since = Some(made);
                self.cursors.undo_since(made);
                "ROLLBACK"
            }
            (Control::SetTransaction(modes), Some(open)) => {
                open.set_modes(&mut state.transaction, *modes).map(|()| "SET")?
            }
            (Control::SetTransaction(_), None) => {
                self.warn("SET", outside("SET TRANSACTION").message())
            }
            (Control::Set { local: true, .. }, None) => {
                self.warn("SET", outside("SET LOCAL").message())
            }
            (Control::Set { name, value, local, tag }, _) => {
                state
                    .session
                    .settings
                    .set(&name.text, value.as_deref(), *local)
                    .map_err(|error| error.at(name.at))?;
                tag
            }
            (Control::SetDefaultModes(Modes { isolation, read_only }), _) => {
                let mut set = |name, value: Option<&str>| {
                    value.map_or(Ok(()), |_| state.session.settings.set(name, value, false))
                };
                set("default_transaction_isolation", isolation.map(Level::name))?;
                set("default_transaction_read_only", read_only.map(on_or_off)).map(|()| "SET")?
            }
            (Control::ResetAll, _) => {
                state.session.settings.reset();
                "RESET"
            }
            (Control::Deallocate(Some(name)), _) => {
                self.recall(&name.text).map_err(|error| error.at(name.at))?;
                self.forget(&name.text);
                "DEALLOCATE"
            }
            (Control::Deallocate(None), _) => {
                self.named.clear();
                "DEALLOCATE ALL"
            }
            (Control::DiscardAll, Some(_)) => {
                bail!(ACTIVE_TRANSACTION, "DISCARD ALL cannot run inside a transaction block")
            }
            (Control::DiscardAll, None) => {
                state.session.settings.reset();
                state.session.numbers = Default::default();
                self.named.clear();
                self.discard().map(|()| "DISCARD ALL")?
            }
            (Control::Request(_), _) => unreachable!("it is answered apart"),
            (Control::Show(name), _) => return self.show(name).map_err(|error| error.at(name.at)),
            (Control::Database(name, change), _) => self.change_database(name, change)?,
            (Control::CreateTablespace(_) | Control::DropTablespace { .. }, Some(_)) => {
                bail!(
                    ACTIVE_TRANSACTION,
                    "a tablespace cannot be made or dropped inside a transaction block"
                );
            }
            (Control::CreateTablespace(_) | Control::DropTablespace { .. }, None)
                if state.session.settings.read_only =>
            {
                return Err(crate::access::read_only());
            }
            (Control::CreateTablespace(name), None) => {
                if !name.text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                    let message =
                        "a tablespace's name is also its file's, and takes letters, digits and _";
                    return Err(error!(INVALID_PARAMETER_VALUE, "{message}").at(name.at));
                }
                state
                    .session
                    .db
                    .create_area(&name.text, format!("{}.area", name.text))
                    .map(|()| "CREATE TABLESPACE")?
            }
            (Control::DropTablespace { name, if_exists }, None) => {
                match *if_exists
                    && state.session.db.areas().iter().all(|area| area.name != name.text)
                {
                    true => self.note(
                        "DROP TABLESPACE",
                        &format!("tablespace {name} does not exist, skipping"),
                    ),
                    false => state.session.db.drop_area(&name.text).map(|()| "DROP TABLESPACE")?,
                }
            }
            (Control::PassOver { tag, why }, _) => {
                why.map_or(*tag, |why| self.note(tag, &format!("{tag} is passed over: {why}")))
            }
        };
        Ok(Started::done(tag, 0))
    }

    fn note(&mut self, tag: &'static str, notice: &str) -> &'static str {
        self.state.session.tell(Severity::Notice, notice);
        tag
    }

    fn warn(&mut self, tag: &'static str, warning: &str) -> &'static str {
        self.state.session.tell(Severity::Warning, warning);
        tag
    }

    /// A transaction that has failed is rolled back whatever is asked.
    fn end(&mut self, commits: bool) -> Result<&'static str> {
        match self.block.take() {
            None => Ok(self.warn(
                if commits { "COMMIT" } else { "ROLLBACK" },
                "there is no transaction in progress",
            )),
            Some(block) => Ok(if self.end_block(block, commits)? { "COMMIT" } else { "ROLLBACK" }),
        }
    }

    fn show(&self, name: &Name) -> Result<Started> {
        let value = self.state.session.show(&name.text, &self.state.transaction)?;
        let source = Source::Kept(Replay::of(vec![vec![value.into()]]));
        Ok(Started { columns: Some(shown_column(&name.text)), source, ..Started::done("SHOW", 1) })
    }
}

/// Whether a statement can lead to a write though its transaction is read-only. The others check
/// that mode themselves, and the settings guard its default.
fn escapes_read_only(control: &Control) -> bool {
    match control {
        Control::Begin(modes, _) | Control::SetTransaction(modes) => modes.read_only == Some(false),
        Control::SetDefaultModes(modes) => modes.read_only == Some(false),
        Control::Prepare(_) | Control::Decide(..) => true,
        Control::Commit
        | Control::Rollback
        | Control::Savepoint(_)
        | Control::Release(_)
        | Control::RollbackTo(_)
        | Control::Set { .. }
        | Control::ResetAll
        | Control::Request(_)
        | Control::Deallocate(_)
        | Control::DiscardAll
        | Control::Show(_)
        | Control::Database(..)
        | Control::CreateTablespace(_)
        | Control::DropTablespace { .. }
        | Control::PassOver { .. } => false,
    }
}

/// The modes that a `SET` asks for, if its setting is one of the transaction's own.
fn modes_set(setting: &str, value: &str) -> Result<Option<Modes>> {
    let bad = || invalid(setting, value);
    let mut modes = Modes::default();
    match &*setting.to_ascii_lowercase() {
        "transaction_isolation" => modes.isolation = Some(level_named(value).ok_or_else(bad)?),
        "transaction_read_only" => modes.read_only = Some(switch(value).ok_or_else(bad)?),
        _ => return Ok(None),
    }
    Ok(Some(modes))
}
