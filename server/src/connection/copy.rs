//! The rows of a `COPY ... FROM STDIN`, read from the client as the statement needs them.

use std::io::{self, BufRead, Read};

use bytes::{Buf, Bytes};
use koda_sql::serving::CopyInput;
use koda_sql::{Type, Value};
use pgwire::messages::PgWireFrontendMessage as Incoming;
use pgwire::messages::copy::CopyInResponse;

use super::binary;
use crate::channel::Channel;
use crate::fault::{Fault, Outcome, PROTOCOL_VIOLATION, QUERY_CANCELED};

pub struct Upload<'a> {
    channel: &'a mut Channel,
    data: Bytes,
    is_done: bool,
    /// Why reading failed. The statement knows only that it did.
    pub fault: Option<Fault>,
}

impl<'a> Upload<'a> {
    pub fn new(channel: &'a mut Channel) -> Self {
        Self { channel, data: Bytes::new(), is_done: false, fault: None }
    }

    fn receive(&mut self) -> Outcome {
        match self.channel.receive().map_err(Fault::made_fatal)? {
            Incoming::CopyData(message) => self.data = message.data,
            Incoming::CopyDone(_) => self.is_done = true,
            Incoming::CopyFail(failure) => {
                return Err(Fault::error(
                    QUERY_CANCELED,
                    format_args!("COPY from stdin failed: {}", failure.message),
                ));
            }
            // A client sends these after any statement, before it knows what that is.
            Incoming::Flush(_) | Incoming::Sync(_) => {}
            _ => {
                return Err(Fault::fatal(
                    PROTOCOL_VIOLATION,
                    "a message is out of place in COPY from stdin",
                ));
            }
        }
        Ok(())
    }

    fn noting<T>(&mut self, outcome: Outcome<T>) -> io::Result<T> {
        outcome.map_err(|fault| io::Error::other(self.fault.get_or_insert(fault).message()))
    }
}

impl CopyInput for Upload<'_> {
    fn begin(&mut self, columns: usize, is_binary: bool) -> io::Result<()> {
        let formats = vec![is_binary.into(); columns];
        let asked =
            self.channel.send(&CopyInResponse::new(is_binary.into(), columns as i16, formats));
        let mut asked = asked.and_then(|()| self.channel.flush());
        if is_binary {
            asked = asked.and_then(|()| binary::read_header(self));
        }
        self.noting(asked)
    }

    fn binary_row(&mut self, types: &[Type]) -> io::Result<Option<Vec<Value>>> {
        let row = binary::read_row(self, types);
        self.noting(row)
    }
}

impl BufRead for Upload<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.data.is_empty() && !self.is_done {
            let received = self.receive();
            self.noting(received)?;
        }
        Ok(&self.data)
    }

    fn consume(&mut self, bytes: usize) {
        self.data.advance(bytes);
    }
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|read| self.consume(*read))
    }
}
