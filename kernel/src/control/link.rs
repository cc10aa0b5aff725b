//! The messages of the control socket.
//!
//! Each side first sends a greeting. Then the client sends a call, and the server asks it any
//! number of things in turn before it replies. Each question and call gets one `Done` or `Failed`.
//!
//! - V1. The framing and the greeting never change. Each side may assume only what the other's
//!   version has.
//! - V2. A verb or a question that is not known is refused with `Unsupported`, and the
//!   conversation goes on.
//! - V3. What follows the known fields of a struct, a head or a body is passed over. So an argument
//!   that must not be ignored needs a new verb.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;

use bytes::Bytes;
use koda_disk::codec::Decoder;

use crate::base::wire::{Wire, wire_enum};

const MAGIC: [u8; 8] = *b"KODACTRL";
const VERSION: u32 = 1;
/// Only names and numbers go in a head.
const MAX_HEAD_BYTES: u32 = 1 << 20;
/// More memory than this is taken only as the bytes arrive.
const EAGER_BYTES: u32 = 16 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tag {
    /// The head has a verb and the places of the caller's vaults. The body has the arguments.
    Call,
    Done,
    /// The head has the error.
    Failed,
    Progress,
    /// The head of each of these has a vault's number and an object's name.
    Put,
    Get,
    List,
    Remove,
    /// The body has the most names to list.
    ListAfter,
}
wire_enum!(Tag { Call, Done, Failed, Progress, Put, Get, List, Remove, ListAfter });

pub(super) struct Message {
    /// `None` for a tag from a later version.
    pub tag: Option<Tag>,
    head: Bytes,
    pub body: Bytes,
}

impl Message {
    pub fn head<T: Wire>(&self) -> io::Result<T> {
        T::from_wire(&self.head).ok_or_else(malformed)
    }
}

pub(super) fn malformed() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "a message is malformed")
}

#[derive(Clone, Copy)]
pub(super) struct Link<'a>(pub &'a UnixStream);

impl Link<'_> {
    /// Exchanges greetings. There is only one version so far, which all later ones can speak, so
    /// the other side's is not looked at (V1).
    pub fn greet(mut self) -> io::Result<()> {
        self.0.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        let mut greeting = [0; 12];
        self.0.read_exact(&mut greeting)?;
        if greeting.starts_with(&MAGIC) { Ok(()) } else { Err(malformed()) }
    }

    pub fn send(mut self, tag: Tag, head: &impl Wire, body: &[u8]) -> io::Result<()> {
        let head = [tag.to_wire(), head.to_wire()].concat();
        let length = |bytes: &[u8]| {
            u32::try_from(bytes.len()).map(u32::to_le_bytes).map_err(io::Error::other)
        };
        self.0.write_all(&[&length(&head)?[..], &length(body)?, &head].concat())?;
        self.0.write_all(body)
    }

    pub fn receive(mut self) -> io::Result<Message> {
        let mut lengths = [[0; 4]; 2];
        self.0.read_exact(lengths.as_flattened_mut())?;
        let [head, body] = lengths.map(u32::from_le_bytes);
        if head > MAX_HEAD_BYTES {
            return Err(malformed());
        }
        let head = self.read(head)?;
        let body = self.read(body)?;
        let mut input = Decoder::new(&head);
        let tag = Tag::get(&mut input);
        Ok(Message { tag, head: head.slice_ref(input.rest()), body })
    }

    fn read(self, len: u32) -> io::Result<Bytes> {
        let mut bytes = Vec::with_capacity(len.min(EAGER_BYTES) as usize);
        match self.0.take(len.into()).read_to_end(&mut bytes)? == len as usize {
            true => Ok(bytes.into()),
            false => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }
}
