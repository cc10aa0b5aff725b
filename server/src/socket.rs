//! Unix and TCP sockets, alike.

use std::fs::{self, DirBuilder};
use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::net::sockopt::{Timeout, set_socket_keepalive, set_socket_timeout};
use rustix::net::{self, Shutdown};

use crate::{Error, Result};

/// Clients look for this name in the folder that they are given as the host.
const SOCKET_NAME: &str = ".s.PGSQL.5432";
/// A client that finds the queue full may fail instead of waiting.
const BACKLOG: i32 = 1024;

pub enum Listener {
    Unix(UnixListener, PathBuf),
    Tcp(TcpListener),
}

impl Listener {
    pub fn unix(dir: &Path) -> Result<Self> {
        let path = dir.join(SOCKET_NAME);
        let listen = || {
            if std::os::unix::net::SocketAddr::from_pathname(&path).is_err() {
                return Err(io::Error::new(
                    ErrorKind::InvalidInput,
                    "the path is too long for clients: choose another socket folder",
                ));
            }
            DirBuilder::new().recursive(true).mode(0o700).create(dir)?;
            check_vacant(&path)?;
            let listener = koda_disk::socket::listen(&path)?;
            net::listen(&listener, BACKLOG)?;
            listener.set_nonblocking(true).map(|()| listener)
        };
        let listener = listen().map_err(|cause| cannot_listen(path.display(), cause))?;
        Ok(Self::Unix(listener, path))
    }

    pub fn tcp(address: SocketAddr) -> Result<Self> {
        let listen = |listener: TcpListener| {
            net::listen(&listener, BACKLOG)?;
            listener.set_nonblocking(true).map(|()| Self::Tcp(listener))
        };
        TcpListener::bind(address).and_then(listen).map_err(|cause| cannot_listen(address, cause))
    }

    pub fn address(&self) -> Option<SocketAddr> {
        if let Self::Tcp(listener) = self { listener.local_addr().ok() } else { None }
    }

    /// It does not wait.
    pub fn accept(&self) -> io::Result<Socket> {
        let (fd, remote): (OwnedFd, _) = match self {
            Self::Unix(listener, _) => (listener.accept()?.0.into(), None),
            Self::Tcp(listener) => {
                let (stream, remote) = listener.accept()?;
                stream.set_nodelay(true)?;
                set_socket_keepalive(&stream, true)?;
                (stream.into(), Some(remote))
            }
        };
        // On some systems it takes after its listener.
        rustix::io::ioctl_fionbio(&fd, false)?;
        Ok(Socket { fd: fd.into(), remote })
    }
}

fn cannot_listen(place: impl std::fmt::Display, cause: io::Error) -> Error {
    Error::io(format_args!("cannot listen at {place}"), cause)
}

/// Only the socket of a server that has died may be replaced.
fn check_vacant(path: &Path) -> io::Result<()> {
    match fs::symlink_metadata(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        Ok(file) if !file.file_type().is_socket() => {
            Err(io::Error::new(ErrorKind::AddrInUse, "another file is in the way"))
        }
        found => match found.and_then(|_| UnixStream::connect(path)) {
            Ok(_) => Err(io::Error::new(ErrorKind::AddrInUse, "another server is listening there")),
            Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => Ok(()),
            Err(cause) => Err(cause),
        },
    }
}

impl AsFd for Listener {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Unix(listener, _) => listener.as_fd(),
            Self::Tcp(listener) => listener.as_fd(),
        }
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if let Self::Unix(_, path) = self {
            let _ = fs::remove_file(path);
        }
    }
}

/// A connection. Its thread reads and writes it, and the supervisor watches it.
#[derive(Clone)]
pub struct Socket {
    fd: Arc<OwnedFd>,
    /// Only one on TCP has it.
    pub remote: Option<SocketAddr>,
}

impl Socket {
    /// For each read and each write.
    pub fn set_timeout(&self, limit: Option<Duration>) -> io::Result<()> {
        set_socket_timeout(self, Timeout::Recv, limit)?;
        Ok(set_socket_timeout(self, Timeout::Send, limit)?)
    }

    /// Waits until a read would not, or fails as one that timed out does.
    pub fn await_input(&self, limit: Option<Duration>) -> io::Result<()> {
        let limit = limit.and_then(|limit| Timespec::try_from(limit).ok());
        match poll(&mut [PollFd::new(self, PollFlags::IN)], limit.as_ref())? {
            0 => Err(ErrorKind::WouldBlock.into()),
            _ => Ok(()),
        }
    }

    /// Makes reads, even one that is waiting, find the end.
    pub fn end_input(&self) {
        let _ = net::shutdown(self, Shutdown::Read);
    }

    /// The same, and makes writes fail.
    pub fn end(&self) {
        let _ = net::shutdown(self, Shutdown::Both);
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.fd.as_fd()
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(net::recv(&self.fd, buffer, net::RecvFlags::empty())?.0)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // The application may not be ignoring SIGPIPE.
        #[cfg(target_os = "linux")]
        let flags = net::SendFlags::NOSIGNAL;
        #[cfg(not(target_os = "linux"))]
        let flags = net::SendFlags::empty();
        Ok(net::send(&self.fd, bytes, flags)?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
