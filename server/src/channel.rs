//! Messages in and out of one connection.
//!
//! N1. A message's length is checked before its body is read, and memory grows only as bytes arrive.
//! N2. Output is written once there is a little of it, and that write blocks. So a slow reader stops
//!     its query, and costs no more memory than a fast one.

use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Buf, BufMut, BytesMut};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage, ProtocolVersion};
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustls::ServerConfig;

use crate::fault::{
    Fault, IDLE_TIMEOUT, INVALID_ENCODING, LIMIT_EXCEEDED, Outcome, PROTOCOL_VIOLATION,
};
use crate::socket::Socket;
use crate::tls::Encrypted;

const READ_BYTES: usize = 16 << 10;
const WRITE_BYTES: usize = 32 << 10;
/// A buffer that one message has made larger than this is given back.
const KEPT_BYTES: usize = 256 << 10;
/// The limit on a message from someone who has not been let in.
const STRANGER_BYTES: usize = 10_000;
/// How long a client has to take the news that its connection is ending.
const PARTING: Duration = Duration::from_secs(1);

trait Stream: Read + Write {
    /// Whether it has bytes to give that the socket no longer shows.
    fn has_kept(&self) -> bool {
        false
    }
}

impl Stream for Socket {}

impl Stream for Encrypted {
    fn has_kept(&self) -> bool {
        self.has_plaintext()
    }
}

pub struct Channel {
    socket: Socket,
    /// The socket itself, or TLS over it.
    stream: Box<dyn Stream>,
    chunk: Box<[u8]>,
    input: BytesMut,
    output: BytesMut,
    context: DecodeContext,
    /// What is still to come of a message that was too large.
    unwanted_bytes: usize,
    timeout: Option<Duration>,
    pub max_message_bytes: usize,
    /// Whether the time-out applies, as it does while the session holds a transaction or a
    /// snapshot. It stays on the socket either way, which saves system calls.
    pub times_out: bool,
}

impl Channel {
    pub fn new(socket: Socket) -> Self {
        let mut context = DecodeContext::new(ProtocolVersion::PROTOCOL3_0);
        context.awaiting_frontend_ssl = false;
        context.awaiting_frontend_startup = false;
        Self {
            stream: Box::new(socket.clone()),
            socket,
            chunk: vec![0; READ_BYTES].into(),
            input: BytesMut::new(),
            output: BytesMut::new(),
            context,
            unwanted_bytes: 0,
            timeout: None,
            max_message_bytes: STRANGER_BYTES,
            times_out: false,
        }
    }

    pub fn encrypt(&mut self, config: &Arc<ServerConfig>) -> Outcome {
        if !self.input.is_empty() {
            return Err(Fault::fatal(
                PROTOCOL_VIOLATION,
                "received unencrypted data after SSL request",
            ));
        }
        self.stream = Box::new(Encrypted::new(config, self.socket.clone())?);
        Ok(())
    }

    pub fn set_timeout(&mut self, limit: Option<Duration>) -> Outcome {
        if std::mem::replace(&mut self.timeout, limit) != limit {
            self.socket.set_timeout(limit)?;
        }
        Ok(())
    }

    /// Repeats a call that was interrupted, or whose time-out does not apply.
    fn patiently<T>(&mut self, mut call: impl FnMut(&mut Self) -> io::Result<T>) -> Outcome<T> {
        loop {
            match call(self) {
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => {
                    if self.times_out {
                        let message = "terminating connection due to idle-in-transaction timeout";
                        return Err(Fault::fatal(IDLE_TIMEOUT, message));
                    }
                }
                outcome => return Ok(outcome?),
            }
        }
    }

    fn read(&mut self) -> io::Result<usize> {
        // Linux wakes a thread that waits in a Unix socket's read each time that the client takes
        // an answer, for nothing. One that polls sleeps on, which is worth the extra call.
        if self.socket.remote.is_none() {
            self.socket.await_input(self.timeout.filter(|_| self.times_out))?;
        }
        self.stream.read(&mut self.chunk)
    }

    fn fill(&mut self, bytes: usize) -> Outcome {
        while self.input.len() < bytes {
            match self.patiently(Self::read)? {
                0 if self.input.is_empty() => {
                    return Err(io::Error::from(ErrorKind::UnexpectedEof).into());
                }
                0 => {
                    return Err(Fault::fatal(
                        PROTOCOL_VIOLATION,
                        "the connection ended within a message",
                    ));
                }
                read => self.input.extend_from_slice(&self.chunk[..read]),
            }
        }
        Ok(())
    }

    /// Takes a whole message, whose length follows so many bytes.
    fn frame(&mut self, offset: usize) -> Outcome<BytesMut> {
        self.fill(offset + 4)?;
        let length = (&self.input[offset..]).get_u32() as usize;
        let limit = self.max_message_bytes;
        if length < 4 {
            return Err(Fault::fatal(
                PROTOCOL_VIOLATION,
                format_args!("invalid message length {length}"),
            ));
        } else if length > limit {
            self.unwanted_bytes = length.saturating_sub(self.input.len() - offset);
            let message = format_args!("a message has {length} bytes, and the limit is {limit}");
            return Err(Fault::fatal(LIMIT_EXCEEDED, message));
        }
        self.fill(offset + length)?;
        let frame = self.input.split_to(offset + length);
        if length > KEPT_BYTES {
            self.input = self.input[..].into();
        }
        Ok(frame)
    }

    /// One of a connection's first messages, which have no kind.
    pub fn receive_opening(&mut self) -> Outcome<BytesMut> {
        self.frame(0)
    }

    /// Whether any of the next message has been read.
    pub fn has_input(&self) -> bool {
        !self.input.is_empty()
    }

    /// Waits until the client sends something, or `other` can be read. Returns whether the client has.
    pub fn await_either(&self, other: impl AsFd) -> Outcome<bool> {
        if self.has_input() || self.stream.has_kept() {
            return Ok(true);
        }
        let mut both =
            [PollFd::new(&self.socket, PollFlags::IN), PollFd::new(&other, PollFlags::IN)];
        match poll(&mut both, None) {
            Err(cause) if cause != Errno::INTR => Err(io::Error::from(cause).into()),
            _ => Ok(!both[0].revents().is_empty()),
        }
    }

    /// Waits for the next message to begin.
    pub fn next_kind(&mut self) -> Outcome<u8> {
        self.fill(1).map(|()| self.input[0])
    }

    /// If the fault is not fatal, the message has been passed over.
    pub fn receive(&mut self) -> Outcome<PgWireFrontendMessage> {
        let mut frame = self.frame(1)?;
        // pgwire would mend text that is not UTF-8, and take text with no end for none.
        let mut rest = &frame[5..];
        let strings = match frame[0] {
            b'Q' => 1,
            b'P' => 2,
            _ => 0,
        };
        for _ in 0..strings {
            let unended = |_| Fault::fatal(PROTOCOL_VIOLATION, "a string in a message has no end");
            let text = std::ffi::CStr::from_bytes_until_nul(rest).map_err(unended)?.to_bytes();
            rest = &rest[utf8(text)?.len() + 1..];
        }
        let message = PgWireFrontendMessage::decode(&mut frame, &self.context)?;
        message.ok_or_else(|| Fault::fatal(PROTOCOL_VIOLATION, "a message is incomplete"))
    }

    /// It may stay in the buffer until [`flush`](Self::flush).
    pub fn send<M: Message>(&mut self, message: &M) -> Outcome {
        // Not `encode`, whose limits are below those of a valid statement.
        let too_large = |_| Fault::error(LIMIT_EXCEEDED, "a row can have at most 2 GiB");
        let length = i32::try_from(message.message_length()).map_err(too_large)?;
        self.output.extend(M::message_type());
        self.output.put_i32(length);
        message.encode_body(&mut self.output)?;
        if self.output.len() >= WRITE_BYTES { self.flush() } else { Ok(()) }
    }

    /// Answers a request for encryption, in one bare byte.
    pub fn answer(&mut self, message: impl Message) -> Outcome {
        message.encode(&mut self.output)?;
        self.flush()
    }

    pub fn flush(&mut self) -> Outcome {
        let is_large = self.output.len() > KEPT_BYTES;
        while !self.output.is_empty() {
            match self.patiently(|own| own.stream.write(&own.output))? {
                0 => return Err(io::Error::from(ErrorKind::WriteZero).into()),
                written => self.output.advance(written),
            }
        }
        if is_large {
            self.output = BytesMut::new();
        }
        self.patiently(|own| own.stream.flush())
    }

    /// Tells the client why the connection ends, if it still listens.
    pub fn say_last(mut self, fault: &Fault) {
        self.times_out = true;
        let said = self.set_timeout(Some(PARTING)).and_then(|()| self.send(&fault.response()));
        let mut is_open = said.and_then(|()| self.flush()).is_ok();
        let began = Instant::now();
        // A client that is cut off while it is still writing would never read this message.
        while is_open && self.unwanted_bytes > 0 && began.elapsed() < 5 * PARTING {
            let read = self.stream.read(&mut self.chunk).unwrap_or(0);
            is_open = read > 0;
            self.unwanted_bytes = self.unwanted_bytes.saturating_sub(read);
        }
    }
}

pub fn utf8(bytes: &[u8]) -> Outcome<&str> {
    let invalid = |at: usize| {
        let message =
            format_args!("invalid byte sequence for encoding \"UTF8\": {:#04x}", bytes[at]);
        Fault::error(INVALID_ENCODING, message)
    };
    let text = str::from_utf8(bytes).map_err(|cause| invalid(cause.valid_up_to()))?;
    text.find('\0').map_or(Ok(text), |at| Err(invalid(at)))
}
