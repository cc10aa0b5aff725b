//! The caller's end of the control socket.

use std::io;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytes::Bytes;

use super::SOCKET;
use super::link::{Link, Message, Tag, malformed};
use super::session::Caller;
use crate::vault::kind_of;
use crate::wire::Wire;
use crate::{Error, ErrorKind, Result};

/// A process that has been stopped still seems to listen.
const GREETING_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Client {
    stream: UnixStream,
    dir: PathBuf,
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
            Ok(stream) => return Ok(Some(Self { stream, dir: dir.to_owned() })),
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

    pub fn call(&mut self, verb: &str, arguments: Vec<u8>, caller: Caller<'_>) -> Result<Bytes> {
        self.converse(verb, &arguments, caller).unwrap_or_else(|cause| {
            let _ = self.stream.shutdown(std::net::Shutdown::Both);
            let why = if cause.kind() == io::ErrorKind::InvalidData {
                format!("cannot be understood: {cause}")
            } else {
                "has closed it, or has ended".to_owned()
            };
            Err(Error::new(
                ErrorKind::Closed,
                format!("the process that had {} open {why}", self.dir.display()),
            ))
        })
    }

    fn converse(
        &self,
        verb: &str,
        arguments: &[u8],
        caller: Caller<'_>,
    ) -> io::Result<Result<Bytes>> {
        let (link, places) =
            (Link(&self.stream), Vec::from_iter(caller.vaults.iter().map(|vault| vault.place())));
        link.send(Tag::Call, &(verb.to_owned(), places), arguments)?;
        loop {
            let message = link.receive()?;
            match message.tag {
                Tag::Done => return Ok(Ok(message.body)),
                Tag::Failed => return Ok(Err(message.head()?)),
                Tag::Progress => match (caller.listener)(&message.head()?) {
                    Ok(()) => link.send(Tag::Done, &(), &[])?,
                    Err(error) => link.send(Tag::Failed, &error, &[])?,
                },
                _ => transfer(link, message, caller)?,
            }
        }
    }
}

/// Does what is asked of a vault, and answers. The head says whether there is a body.
fn transfer(link: Link<'_>, message: Message, caller: Caller<'_>) -> io::Result<()> {
    let (number, name): (u32, String) = message.head()?;
    let vault = caller.vaults.get(number as usize).ok_or_else(malformed)?;
    let outcome = match message.tag {
        Tag::Put => vault.put(&name, message.body).map(|()| None),
        Tag::Remove => vault.remove(&name).map(|()| None),
        Tag::Get => vault.get(&name),
        Tag::List => vault.list().map(|names| Some(names.to_wire().into())),
        _ => return Err(malformed()),
    };
    match outcome {
        Ok(body) => link.send(Tag::Done, &body.is_some(), &body.unwrap_or_default()),
        Err(cause) => link.send(Tag::Failed, &Error::new(kind_of(&cause), cause), &[]),
    }
}
