//! The port on which a member listens for the others.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use koda_kernel::{Error, ErrorKind, Result};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

use super::frames;
use super::tls::Acceptor;
use crate::node::Node;

/// The most callers that have yet to be admitted. Past this the oldest is dropped, so that strangers
/// who hold connections open keep no member out.
const MAX_STRANGERS: usize = 128;
const HANDSHAKE_LIMIT: Duration = Duration::from_secs(5);
/// How long to wait after a failure to accept, such as for a lack of descriptors.
pub(super) const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Binds the member's address, and starts to accept there.
pub(crate) async fn listen(node: Arc<Node>) -> Result<()> {
    let (address, keys) = node.own_address();
    let acceptor = Acceptor::new(keys).map_err(|cause| Error::new(ErrorKind::Damaged, cause))?;
    let listener = TcpListener::bind(address).await.map_err(|cause| {
        let is_taken = cause.kind() == std::io::ErrorKind::AddrInUse;
        let kind = if is_taken { ErrorKind::InUse } else { ErrorKind::Io };
        Error::new(kind, format!("cannot listen on {address}: {cause}"))
    })?;
    tokio::spawn(accept_all(node, listener, acceptor));
    Ok(())
}

async fn accept_all(node: Arc<Node>, listener: TcpListener, acceptor: Acceptor) {
    let mut strangers = VecDeque::<(AbortHandle, Arc<AtomicBool>)>::new();
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        strangers.retain(|(task, is_admitted)| !task.is_finished() && !is_admitted.load(SeqCst));
        if strangers.len() == MAX_STRANGERS {
            strangers.pop_front().inspect(|(oldest, _)| oldest.abort());
        }
        let is_admitted = Arc::new(AtomicBool::new(false));
        let task =
            tokio::spawn(answer(node.clone(), acceptor.clone(), socket, is_admitted.clone()));
        strangers.push_back((task.abort_handle(), is_admitted));
    }
}

async fn answer(node: Arc<Node>, acceptor: Acceptor, socket: TcpStream, flag: Arc<AtomicBool>) {
    let _ = socket.set_nodelay(true);
    if let Ok(Ok((stream, key))) =
        tokio::time::timeout(HANDSHAKE_LIMIT, acceptor.accept(socket)).await
    {
        node.serve(frames::link(stream, key), move || flag.store(true, SeqCst)).await;
    }
}
