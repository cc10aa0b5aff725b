//! The statements about transactions, settings and tablespaces.

use koda_kernel::Decision;

use super::Session;
use super::block::Block;
use crate::exec::Replay;
use crate::rows::{Source, Started};
use crate::settings::isolation_name;
use crate::statement::shown_column;
use crate::syntax::{Control, Modes, Name};
use crate::{Result, TransactionStatus};

impl Session {
    pub(super) fn control(&mut self, control: &Control) -> Result<Started> {
        if !matches!(
            control,
            Control::Commit | Control::Rollback | Control::RollbackTo(_) | Control::Prepare(_)
        ) {
            self.block.iter().try_for_each(Block::check_alive)?;
        }
        let state = &mut self.state;
        let block = &mut self.block;
        let outside =
            |verb| error!(NO_ACTIVE_TRANSACTION, "{verb} can only be used in transaction blocks");
        let tag = match (control, block.as_mut()) {
            (Control::Begin(modes), None) => {
                Block::begin(state, *modes).map(|new| *block = Some(new)).map(|()| "BEGIN")?
            }
            (Control::Begin(modes), Some(open)) if open.is_implicit => {
                open.set_modes(state, *modes)?;
                open.is_implicit = false;
                "BEGIN"
            }
            (Control::Begin(_), Some(_)) => {
                self.warn("BEGIN", "there is already a transaction in progress")
            }
            (Control::Commit, _) => self.end(true)?,
            (Control::Rollback, _) => self.end(false)?,
            (Control::Prepare(id), _) => {
                match block.take_if(|open| open.status() == TransactionStatus::Open) {
                    Some(open) => open.prepare(id, state).map(|()| "PREPARE TRANSACTION")?,
                    None => self.end(false)?,
                }
            }
            (Control::Decide(..), Some(_)) => bail!(
                ACTIVE_TRANSACTION,
                "a prepared transaction cannot be ended inside a transaction block"
            ),
            (Control::Decide(id, Decision::Commit), None) => {
                state.db.commit_prepared(id).map(|()| "COMMIT PREPARED")?
            }
            (Control::Decide(id, Decision::Rollback), None) => {
                state.db.rollback_prepared(id).map(|()| "ROLLBACK PREPARED")?
            }
            (Control::Savepoint(name), open) => {
                let open =
                    open.filter(|open| !open.is_implicit).ok_or_else(|| outside("SAVEPOINT"))?;
                open.savepoint(name, self.moment.advance(), state).map(|()| "SAVEPOINT")?
            }
            (Control::Release(name), open) => {
                open.ok_or_else(|| outside("RELEASE"))?.release(name).map(|()| "RELEASE")?
            }
            (Control::RollbackTo(name), open) => {
                let open = open.ok_or_else(|| outside("ROLLBACK TO"))?;
                self.undone_since = Some(open.roll_back_to(name, state)?);
                "ROLLBACK"
            }
            (Control::SetTransaction(modes), Some(open)) => {
                open.set_modes(state, *modes).map(|()| "SET")?
            }
            (Control::SetTransaction(_), None) => {
                self.warn("SET", outside("SET TRANSACTION").message())
            }
            (Control::Set { local: true, .. }, None) => {
                self.warn("SET", outside("SET LOCAL").message())
            }
            (Control::Set { name, value, local, tag }, _) => {
                state
                    .settings
                    .set(&name.text, value.as_deref(), *local)
                    .map_err(|error| error.at(name.at))?;
                tag
            }
            (Control::SetDefaultModes(Modes { isolation, read_only }), _) => {
                let mut set = |name, value: Option<&str>| {
                    value.map_or(Ok(()), |_| state.settings.set(name, value, false))
                };
                set("default_transaction_isolation", isolation.map(isolation_name))?;
                set("default_transaction_read_only", read_only.map(on_or_off)).map(|()| "SET")?
            }
            (Control::ResetAll, _) => {
                state.settings.reset();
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
                state.settings.reset();
                state.numbers = Default::default();
                self.named.clear();
                "DISCARD ALL"
            }
            (Control::Show(name), _) => return self.show(name).map_err(|error| error.at(name.at)),
            (Control::CreateTablespace(_) | Control::DropTablespace { .. }, Some(_)) => {
                bail!(
                    ACTIVE_TRANSACTION,
                    "a tablespace cannot be made or dropped inside a transaction block"
                );
            }
            (Control::CreateTablespace(_) | Control::DropTablespace { .. }, None)
                if state.settings.read_only =>
            {
                bail!(READ_ONLY_TRANSACTION, "cannot write in a read-only transaction");
            }
            (Control::CreateTablespace(name), None) => {
                if !name.text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
                    let message =
                        "a tablespace's name is also its file's, and takes letters, digits and _";
                    return Err(error!(INVALID_PARAMETER_VALUE, "{message}").at(name.at));
                }
                state
                    .db
                    .create_area(&name.text, format!("{}.area", name.text))
                    .map(|()| "CREATE TABLESPACE")?
            }
            (Control::DropTablespace { name, if_exists }, None) => {
                match *if_exists && state.db.areas().iter().all(|area| area.name != name.text) {
                    true => self.warn(
                        "DROP TABLESPACE",
                        &format!("tablespace {name} does not exist, skipping"),
                    ),
                    false => state.db.drop_area(&name.text).map(|()| "DROP TABLESPACE")?,
                }
            }
            (Control::PassOver { tag, why }, _) => {
                why.map_or(*tag, |why| self.warn(tag, &format!("{tag} is passed over: {why}")))
            }
        };
        Ok(Started::done(tag, 0))
    }

    fn warn(&mut self, tag: &'static str, notice: &str) -> &'static str {
        self.state.notices.push(notice.into());
        tag
    }

    /// A transaction that has failed is rolled back whatever is asked.
    fn end(&mut self, commits: bool) -> Result<&'static str> {
        match self.block.take() {
            None => Ok(self.warn(
                if commits { "COMMIT" } else { "ROLLBACK" },
                "there is no transaction in progress",
            )),
            Some(block) if commits && block.status() == TransactionStatus::Open => {
                block.commit().map(|()| "COMMIT")
            }
            Some(block) => block.roll_back(&mut self.state).map(|()| "ROLLBACK"),
        }
    }

    fn show(&self, name: &Name) -> Result<Started> {
        let settings = &self.state.settings;
        let block = self.block.as_ref();
        let value = match &*name.text {
            "transaction_isolation" => {
                isolation_name(block.map_or(settings.isolation, |open| open.isolation))
            }
            "transaction_read_only" => {
                on_or_off(block.map_or(settings.read_only, Block::is_read_only))
            }
            other => settings.show(other)?,
        };
        let source = Source::Kept(Replay::of(vec![vec![value.into()]]));
        Ok(Started { columns: Some(shown_column(&name.text)), source, ..Started::done("SHOW", 1) })
    }
}

fn on_or_off(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}
