//! The ways by which a [`Control`] reaches its database.

use bytes::Bytes;

use super::client::Client;
use super::session::{Caller, Session};
use super::{attach, shield};
use crate::base::{ErrorKind, Result};
use crate::db::Database;
use crate::db::attached::Attachment;
use crate::db::attached::calls::Call;

pub(super) enum Route {
    Here(Box<Session>),
    /// The database is attached, through the same socket, once it is wanted.
    There(Client, Option<Database>),
    /// By way of whoever owns an attached database. It keeps the last such route, and its tenant.
    Attached(Database, Option<(u64, Box<Route>)>),
}

impl Route {
    pub fn to(db: Database) -> Self {
        match db.is_attached() {
            true => Self::Attached(db, None),
            false => Self::Here(Box::new(Session::new(db))),
        }
    }

    /// For transactions and snapshots.
    pub fn database(&mut self) -> Result<&Database> {
        match self {
            Self::Here(session) => Ok(&session.db),
            Self::Attached(db, _) | Self::There(_, Some(db)) => Ok(db),
            Self::There(client, db) => {
                let visit = Database::visit_owner(client.dir(), &attach::HOST)?;
                Ok(db.insert(visit.ok_or_else(|| client.closed())?))
            }
        }
    }

    /// The tenure that the last call went by, if the database is attached.
    pub fn tenant(&self) -> Option<u64> {
        match self {
            Self::Attached(_, Some((tenant, _))) => Some(*tenant),
            _ => None,
        }
    }

    /// The connection that the last call went by, if it needed one.
    pub fn client(&mut self) -> Option<&mut Client> {
        match self {
            Self::Here(_) | Self::Attached(_, None) => None,
            Self::There(client, _) => Some(client),
            Self::Attached(_, Some((_, route))) => route.client(),
        }
    }

    /// The owner's open would not refuse for a process that has attached only to read.
    pub fn check_writable(&self) -> Result<()> {
        let Self::Attached(db, _) = self else { return Ok(()) };
        db.attachment().map_or(Ok(()), Attachment::check_writable)
    }

    /// If it `repeats`, a call that an owner has not answered goes to the next.
    pub fn call(
        &mut self,
        verb: &str,
        repeats: bool,
        arguments: &[u8],
        caller: Caller<'_>,
    ) -> Result<Bytes> {
        match self {
            Self::Here(session) => {
                shield::around(caller, |caller| session.serve(verb, arguments, caller))
                    .map(Bytes::from)
            }
            Self::There(client, _) => client.call(verb, arguments.to_vec(), caller),
            Self::Attached(db, last) => {
                let attachment: &Attachment = db.attachment().expect("the route is for such a one");
                loop {
                    // This finds out whether the owner has changed since the last call.
                    let ((), stay) = attachment.ask_at(Call::Nothing, &[])?;
                    last.take_if(|(tenant, _)| *tenant != stay.tenant);
                    if last.is_none() {
                        let route = match stay.hosted() {
                            Some(db) => Some(Self::to(db.clone())),
                            None => {
                                Client::connect(db.path())?.map(|client| Self::There(client, None))
                            }
                        };
                        *last = route.map(|route| (stay.tenant, Box::new(route)));
                    }
                    let Some((_, route)) = last else {
                        stay.end_or_warn();
                        continue;
                    };
                    match route.call(verb, repeats, arguments, caller) {
                        Err(error) if error.kind() == ErrorKind::Closed => stay.end_or_warn(),
                        outcome => return outcome,
                    }
                    if !repeats {
                        let what = format!("the call of {verb:?} was cut short");
                        return Err(attachment.gone(ErrorKind::OwnerChanged, &what));
                    }
                }
            }
        }
    }
}
