//! The caller's end of the control socket.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;

use super::SOCKET;
use super::link::{Link, Message, Tag, malformed};
use super::session::Caller;
use crate::base::wire::Wire;
use crate::base::{Error, ErrorKind, Result};
use crate::retention::Vault;
use crate::retention::vault::error_of;

/// A process that is suspended still accepts connections, so the greeting has a time limit.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Client {
    stream: UnixStream,
    dir: PathBuf,
    /// The objects that the last call has stored or tried to, and has not removed, in order.
    stored: Vec<String>,
}

impl Client {
    pub fn connect(dir: &Path) -> Result<Option<Self>> {
        use io::ErrorKind::*;
        let connected = koda_disk::socket::connect(&dir.join(SOCKET)).and_then(|stream| {
            stream.set_read_timeout(Some(GREETING_TIMEOUT))?;
            Link(&stream).greet()?;
            stream.set_read_timeout(None).map(|()| stream)
        });
        let why = match connected {
            Ok(stream) => {
                return Ok(Some(Self { stream, dir: dir.to_owned(), stored: Vec::new() }));
            }
            Err(cause) => match cause.kind() {
                // It is closed, or is closing.
                NotFound | NotADirectory | ConnectionRefused | ConnectionReset | BrokenPipe
                | UnexpectedEof => return Ok(None),
                WouldBlock | TimedOut => "it does not answer".to_owned(),
                _ => cause.to_string(),
            },
        };
        Err(Error::new(
            ErrorKind::Io,
            format!("cannot reach the process that has {} open: {why}", dir.display()),
        ))
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn into_stream(self) -> UnixStream {
        self.stream
    }

    pub fn closed(&self) -> Error {
        self.failure(ErrorKind::Closed, "has closed it, or has ended")
    }

    fn failure(&self, kind: ErrorKind, why: &str) -> Error {
        Error::new(kind, format!("the process that had {} open {why}", self.dir.display()))
    }

    pub fn call(&mut self, verb: &str, arguments: Vec<u8>, caller: Caller<'_>) -> Result<Bytes> {
        self.stored.clear();
        self.converse(verb, &arguments, caller).unwrap_or_else(|cause| {
            let _ = self.stream.shutdown(std::net::Shutdown::Both);
            // `Closed` tells the caller to look for the database again, which helps only if the
            // process has gone.
            Err(match cause.kind() {
                io::ErrorKind::InvalidData => {
                    self.failure(ErrorKind::Io, &format!("cannot be understood: {cause}"))
                }
                _ => self.closed(),
            })
        })
    }

    /// Removes what the last call has left in `vault`, since a database that closes cannot. The
    /// latest goes first, as that may be a manifest (B1).
    pub fn remove_stored(&mut self, vault: &dyn Vault) {
        if let Err(error) = self.stored.drain(..).rev().try_for_each(|name| vault.remove(&name)) {
            tracing::warn!(%error, "cannot remove an unfinished backup");
        }
    }

    fn converse(
        &mut self,
        verb: &str,
        arguments: &[u8],
        caller: Caller<'_>,
    ) -> io::Result<Result<Bytes>> {
        let link = Link(&self.stream);
        let places = Vec::from_iter(caller.vaults.iter().map(|vault| vault.place()));
        link.send(Tag::Call, &(verb.to_owned(), places), arguments)?;
        loop {
            let message = link.receive()?;
            match message.tag {
                Some(Tag::Done) => return Ok(Ok(message.body)),
                Some(Tag::Failed) => return Ok(Err(message.head()?)),
                Some(Tag::Progress) => match (caller.listener)(&message.head()?) {
                    Ok(()) => link.send(Tag::Done, &(), &[])?,
                    Err(error) => link.send(Tag::Failed, &error, &[])?,
                },
                Some(tag) => transfer(link, tag, message, caller, &mut self.stored)?,
                None => {
                    let why = "the caller is too old to know what the database has asked of it";
                    link.send(Tag::Failed, &Error::new(ErrorKind::Unsupported, why), &[])?
                }
            }
        }
    }
}

/// Does what is asked of a vault, and answers. The head says whether there is a body.
fn transfer(
    link: Link<'_>,
    tag: Tag,
    message: Message,
    caller: Caller<'_>,
    stored: &mut Vec<String>,
) -> io::Result<()> {
    let (number, name): (u32, String) = message.head()?;
    let vault = caller.vaults.get(number as usize).ok_or_else(malformed)?;
    let outcome = match tag {
        Tag::Put => {
            stored.push(name.clone());
            vault.put(&name, message.body).map(|()| None)
        }
        Tag::Remove => vault.remove(&name).map(|()| {
            stored.retain(|other| *other != name);
            None
        }),
        Tag::Get => vault.get(&name),
        Tag::List => vault.list().map(|names| Some(names.to_wire().into())),
        Tag::ListAfter => {
            let limit = u64::from_wire(&message.body).ok_or_else(malformed)?;
            let names = vault.list_after(&name, limit.try_into().unwrap_or(usize::MAX));
            names.map(|names| Some(names.to_wire().into()))
        }
        _ => return Err(malformed()),
    };
    match outcome {
        Ok(body) => link.send(Tag::Done, &body.is_some(), &body.unwrap_or_default()),
        Err(cause) => link.send(Tag::Failed, &error_of(&cause, &cause), &[]),
    }
}
