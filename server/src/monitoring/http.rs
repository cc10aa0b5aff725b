//! Enough of HTTP/1 to answer one `GET` on each connection.
//!
//! H1. One thread serves all, and never waits for any one client.
//! H2. Each client has little memory and little time, and when there are too many the oldest goes. So
//!     slow ones cannot keep out one that is prompt.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::socket::{Listener, Socket};

const MAX_CLIENTS: usize = 64;
const MAX_REQUEST_BYTES: usize = 8 << 10;
const MAX_HEADERS: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(10);
/// After an error that lasts a while, such as having no descriptors left.
const PAUSE: Duration = Duration::from_millis(20);

pub struct Answer {
    status: &'static str,
    body: String,
}

impl Answer {
    pub fn new(status: &'static str, body: impl Into<String>) -> Self {
        Self { status, body: body.into() }
    }

    fn encode(self, has_body: bool) -> Vec<u8> {
        let Self { status, body } = self;
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
             Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
            body.len()
        );
        (head + if has_body { &body } else { "" }).into()
    }
}

type Pages<'a> = &'a dyn Fn(&str) -> Answer;

struct Client {
    socket: Socket,
    deadline: Instant,
    stage: Stage,
}

enum Stage {
    Asking(Vec<u8>),
    /// With what is still to be sent.
    Taking(Vec<u8>),
}

pub fn run(listener: &Listener, stop_socket: &UnixStream, pages: Pages<'_>) {
    let mut clients = VecDeque::<Client>::new();
    loop {
        let mut polled =
            vec![PollFd::new(stop_socket, PollFlags::IN), PollFd::new(listener, PollFlags::IN)];
        polled.extend(clients.iter().map(|client| match client.stage {
            Stage::Asking(_) => PollFd::new(&client.socket, PollFlags::IN),
            Stage::Taking(_) => PollFd::new(&client.socket, PollFlags::OUT),
        }));
        let wait =
            clients.front().map(|own| own.deadline.saturating_duration_since(Instant::now()));
        if poll(&mut polled, wait.and_then(|wait| Timespec::try_from(wait).ok()).as_ref()).is_err()
        {
            thread::sleep(PAUSE);
        }
        let is_ready = Vec::from_iter(polled.iter().map(|fd| !fd.revents().is_empty()));
        if is_ready[0] {
            return;
        }
        let mut of_clients = is_ready[2..].iter();
        clients.retain_mut(|client| {
            (of_clients.next() != Some(&true) || client.advance(pages))
                && Instant::now() < client.deadline
        });
        match is_ready[1].then(|| Client::accept(listener)) {
            Some(Ok(client)) => {
                clients.drain(..(clients.len() + 1).saturating_sub(MAX_CLIENTS));
                clients.push_back(client);
            }
            Some(Err(cause)) if cause.kind() != ErrorKind::WouldBlock => thread::sleep(PAUSE),
            _ => {}
        }
    }
}

impl Client {
    fn accept(listener: &Listener) -> io::Result<Self> {
        let socket = listener.accept()?;
        rustix::io::ioctl_fionbio(&socket, true)?;
        Ok(Self { socket, deadline: Instant::now() + TIMEOUT, stage: Stage::Asking(Vec::new()) })
    }

    /// Reads or writes once, and returns whether there is more to do.
    fn advance(&mut self, pages: Pages<'_>) -> bool {
        let goes_on = match &mut self.stage {
            Stage::Asking(request) => {
                let mut chunk = [0; MAX_REQUEST_BYTES];
                let read = self.socket.read(&mut chunk[request.len()..]);
                request.extend(&chunk[..*read.as_ref().unwrap_or(&0)]);
                if let Some(answer) = answer(request, pages) {
                    self.stage = Stage::Taking(answer);
                }
                read.map(|read| read > 0)
            }
            Stage::Taking(rest) => self.socket.write(rest).map(|written| {
                rest.drain(..written);
                !rest.is_empty()
            }),
        };
        goes_on.unwrap_or_else(|cause| {
            matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
        })
    }
}

/// There is none while more of the request is to come.
fn answer(bytes: &[u8], pages: Pages<'_>) -> Option<Vec<u8>> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let answer = match request.parse(bytes) {
        Ok(httparse::Status::Partial) if bytes.len() < MAX_REQUEST_BYTES => return None,
        Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
            Answer::new("431 Request Header Fields Too Large", "the request is too large\n")
        }
        Err(_) => Answer::new("400 Bad Request", "the request is malformed\n"),
        Ok(_) if matches!(request.method, Some("GET" | "HEAD")) => {
            pages(request.path.and_then(|path| path.split('?').next()).unwrap_or_default())
        }
        Ok(_) => Answer::new("405 Method Not Allowed", "there are only GET and HEAD\n"),
    };
    Some(answer.encode(request.method != Some("HEAD")))
}
