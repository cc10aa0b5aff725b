//! Sends what is put in the outbox, as a consumer of the change stream.

use std::sync::Arc;

use koda_kernel::{Consumer, Result};
use tokio::sync::oneshot;

use crate::shop::{Mail, Shop};

/// Runs until the sender of `stop` is dropped. What is left unsent goes out at the next start.
///
/// A crash between sending and the commit sends that batch again. The commit's own writes happen
/// exactly once, since it also moves the consumer's position.
pub async fn run(
    shop: &Arc<Shop>,
    consumer: &Consumer,
    mut stop: oneshot::Receiver<()>,
) -> Result<()> {
    loop {
        let batch = tokio::select! {
            batch = consumer.next() => batch?,
            _ = &mut stop => return Ok(()),
        };
        let mut sent = Vec::new();
        for change in batch.changes() {
            // The mailer's own deletes come by too.
            let Some(record) = &change.new else { continue };
            let (number, mail) = shop.outbox.decode(&change.key, record)?;
            send(&mail).await;
            sent.push(number);
        }
        let shared = shop.clone();
        let confirmed = shop.db.transact_async(move |txn| {
            sent.iter().try_for_each(|&number| shared.confirm(txn, number))?;
            txn.acknowledge(&batch)
        });
        confirmed.await?;
    }
}

/// This shop's mail goes to standard output.
async fn send(mail: &Mail) {
    println!("mail to {:?}: {:?}", mail.to, mail.text);
}
