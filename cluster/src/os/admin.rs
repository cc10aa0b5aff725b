//! The Unix socket on which a member takes orders from its own user. Each connection carries one
//! order, and one answer.

use std::io::{self, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use tokio::net::UnixListener;

use super::frames;
use super::listener::ACCEPT_PAUSE;
use crate::base::encoding::{decode, encode};
use crate::base::host::{Link, MAX_MESSAGE_BYTES};
use crate::base::identity::Home;
use crate::base::types::Key;
use crate::net::message::{Failure, Order, Outcome, VERSION, malformed};
use crate::node::Node;

/// No order takes this long, unless the member's process has been stopped.
const ANSWER_LIMIT: Duration = Duration::from_secs(40);

pub(crate) async fn listen(node: Arc<Node>) -> Result<()> {
    let path = node.home().socket();
    let listener = koda_disk::socket::listen(&path)
        .and_then(|listener| listener.set_nonblocking(true).map(|()| listener))
        .and_then(UnixListener::from_std)
        .map_err(|cause| {
            Error::new(ErrorKind::Io, format!("cannot listen on {}: {cause}", path.display()))
        })?;
    tokio::spawn(async move {
        loop {
            match listener.accept().await {
                Ok((socket, _)) => {
                    tokio::spawn(answer(node.clone(), frames::link(socket, Key::default())));
                }
                Err(_) => tokio::time::sleep(ACCEPT_PAUSE).await,
            }
        }
    });
    Ok(())
}

async fn answer(node: Arc<Node>, mut link: Link) {
    let Some(message) = link.incoming.recv().await else { return };
    let outcome = match (node.stopped(), decode(&message)) {
        (Some(reason), _) => Err(reason),
        (None, Some((VERSION, order))) => node.obey(order).await,
        (None, _) => {
            Err(Error::new(ErrorKind::InvalidInput, "the member runs another version of koda"))
        }
    };
    let _ = link.outgoing.send(encode(&outcome.map_err(Failure::from)).into()).await;
}

/// Gives `order` to the member that runs in `home`. It blocks.
pub(crate) fn ask(home: &Home, order: Order) -> Result<Outcome> {
    let database = home.database.display();
    let socket =
        koda_disk::socket::connect(&home.socket()).map_err(|cause| match cause.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                let idle = || {
                    Error::new(ErrorKind::NotFound, format!("no member is running in {database}"))
                };
                home.read_identity().err().unwrap_or_else(idle)
            }
            _ => {
                Error::new(ErrorKind::Io, format!("cannot reach the member in {database}: {cause}"))
            }
        })?;
    let answer = exchange(socket, &encode(&(VERSION, order))).map_err(|cause| {
        Error::new(ErrorKind::Io, format!("the member in {database} has not answered: {cause}"))
    })?;
    decode::<Result<Outcome, Failure>>(&answer).ok_or_else(malformed)?.map_err(Error::from)
}

fn exchange(mut socket: UnixStream, message: &[u8]) -> io::Result<Vec<u8>> {
    socket.set_read_timeout(Some(ANSWER_LIMIT))?;
    let mut framed = Vec::new();
    frames::put(&mut framed, message);
    socket.write_all(&framed)?;
    let mut len = [0; 4];
    socket.read_exact(&mut len)?;
    let mut answer = vec![0; MAX_MESSAGE_BYTES.min(u32::from_le_bytes(len) as usize)];
    socket.read_exact(&mut answer).map(|()| answer)
}
