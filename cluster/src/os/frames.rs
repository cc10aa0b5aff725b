//! Messages on a stream of bytes, each after its length in four bytes.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;

use crate::base::host::{Link, MAX_GREETING_BYTES};
use crate::base::types::Key;

/// How many messages may wait, in each direction.
const QUEUED_MESSAGES: usize = 16;
/// Small messages that are waiting go out together, up to this.
const BATCH_BYTES: usize = 64 << 10;
/// Once the link has been dropped, what is left to send gets this long.
const LINGER: Duration = Duration::from_secs(1);

/// Starts a task that carries the messages of a new link over `stream`, until either ends.
pub(super) fn link(stream: impl AsyncRead + AsyncWrite + Send + 'static, key: Key) -> Link {
    let (outgoing, to_send) = mpsc::channel(QUEUED_MESSAGES);
    let (received, incoming) = mpsc::channel(QUEUED_MESSAGES);
    let max_bytes = Arc::new(AtomicUsize::new(MAX_GREETING_BYTES));
    let limit = max_bytes.clone();
    tokio::spawn(async move {
        let (reader, writer) = tokio::io::split(stream);
        let abandoned = async {
            received.closed().await;
            tokio::time::sleep(LINGER).await;
        };
        tokio::select! {
            biased;
            _ = send_all(writer, to_send) => {}
            _ = receive_all(reader, &received, &limit) => {}
            () = abandoned => {}
        }
    });
    Link { outgoing, incoming, key, max_bytes }
}

async fn send_all(
    mut writer: impl AsyncWrite + Unpin,
    mut messages: mpsc::Receiver<Bytes>,
) -> io::Result<()> {
    while let Some(first) = messages.recv().await {
        let mut batch = Vec::new();
        let mut next = Some(first);
        while let Some(message) = next {
            put(&mut batch, &message);
            next = (batch.len() < BATCH_BYTES).then(|| messages.try_recv().ok()).flatten();
        }
        writer.write_all(&batch).await?;
        writer.flush().await?;
    }
    writer.shutdown().await
}

pub(super) fn put(out: &mut Vec<u8>, message: &[u8]) {
    out.reserve(4 + message.len());
    out.extend_from_slice(&(message.len() as u32).to_le_bytes());
    out.extend_from_slice(message);
}

async fn receive_all(
    mut reader: impl AsyncRead + Unpin,
    messages: &mpsc::Sender<Bytes>,
    max_bytes: &AtomicUsize,
) -> io::Result<()> {
    loop {
        let message = receive(&mut reader, max_bytes).await?;
        // If the link has been dropped, its last messages may still be on their way out.
        let _ = messages.send(message).await;
    }
}

async fn receive(
    reader: &mut (impl AsyncRead + Unpin),
    max_bytes: &AtomicUsize,
) -> io::Result<Bytes> {
    let len = reader.read_u32_le().await? as usize;
    if len > max_bytes.load(SeqCst) {
        return Err(io::Error::other(format!("a message of {len} bytes is over the limit")));
    }
    let mut message = vec![0; len];
    reader.read_exact(&mut message).await.map(|_| message.into())
}
