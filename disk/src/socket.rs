//! A Unix socket inside a folder, however long that folder's path is.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;

use rustix::io::{FdFlags, fcntl_setfd};
use rustix::net::{self, AddressFamily, Shutdown, SocketAddrUnix, SocketType};

/// No system allows a socket's path to be much longer.
const MAX_PATH_BYTES: usize = 100;
const BACKLOG: i32 = 64;

/// Listens at `path`, for this user alone. Whatever is there is replaced.
pub fn listen(path: &Path) -> io::Result<UnixListener> {
    let _ = fs::remove_file(path);
    let socket = net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
    fcntl_setfd(&socket, FdFlags::CLOEXEC)?;
    by_short_path(path, |path| Ok(net::bind(&socket, &SocketAddrUnix::new(path)?)?))?;
    // Nobody can connect until it listens.
    fs::set_permissions(path, Permissions::from_mode(0o600))?;
    net::listen(&socket, BACKLOG)?;
    Ok(socket.into())
}

/// Ends a wait to accept at `path`, and removes the socket.
pub fn stop(listener: &UnixListener, path: &Path) {
    // Only Linux can shut a listener down. Elsewhere a connection wakes it, which needs the path to
    // be still there.
    if net::shutdown(listener, Shutdown::Both).is_err() {
        let _ = connect(path);
    }
    let _ = fs::remove_file(path);
}

/// Connects to the socket at `path`.
pub fn connect(path: &Path) -> io::Result<UnixStream> {
    by_short_path(path, |path| UnixStream::connect(path))
}

/// Whose process is at the other end of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// This process's user's.
    Same,
    /// Root's, and this one is not.
    Root,
    /// Another user's, or the system will not say.
    Other,
}

/// Who is at the other end of `stream`.
#[cfg(target_os = "linux")]
pub fn peer(stream: &UnixStream) -> Peer {
    match net::sockopt::socket_peercred(stream).map(|peer| peer.uid) {
        Ok(user) if user == rustix::process::geteuid() => Peer::Same,
        Ok(user) if user.is_root() => Peer::Root,
        _ => Peer::Other,
    }
}

/// Who is at the other end of `stream`. Here only the socket's permissions keep others out.
#[cfg(not(target_os = "linux"))]
pub fn peer(_: &UnixStream) -> Peer {
    Peer::Same
}

/// Lets about `bytes` be sent before the other end has read any, if the system allows.
pub fn widen(stream: &UnixStream, bytes: usize) {
    let _ = net::sockopt::set_socket_send_buffer_size(stream, bytes);
}

/// Waits for some bytes, and adds them to `buffer`, which must have room for more.
pub fn receive(stream: &UnixStream, buffer: &mut Vec<u8>) -> io::Result<()> {
    loop {
        match net::recv(stream, rustix::buffer::spare_capacity(buffer), net::RecvFlags::empty()) {
            Ok((0, _)) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Err(rustix::io::Errno::INTR) => {}
            received => return Ok(received.map(drop)?),
        }
    }
}

fn by_short_path<T>(path: &Path, call: impl FnOnce(&Path) -> io::Result<T>) -> io::Result<T> {
    match path.parent().zip(path.file_name()) {
        Some((dir, name))
            if cfg!(target_os = "linux") && path.as_os_str().len() > MAX_PATH_BYTES =>
        {
            let dir = File::open(dir)?;
            call(&Path::new(&format!("/proc/self/fd/{}", dir.as_raw_fd())).join(name))
        }
        _ => call(path),
    }
}

/// How many files and sockets this process may have open.
pub fn max_descriptors() -> usize {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}
