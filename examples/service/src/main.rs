//! A shop that takes orders over HTTP, and mails a confirmation of each.
//!
//! ```sh
//! cargo run -p koda-example-service -- shop.koda 127.0.0.1:3000
//! curl 127.0.0.1:3000/orders --json '{"customer": "ada", "item": "tea"}'
//! curl 127.0.0.1:3000/orders/1
//! curl 127.0.0.1:3000/customers/ada/orders
//! ```
//!
//! [`shop`] has the tables, [`routes`] the requests, and [`mailer`] the outbox's consumer.

mod mailer;
mod routes;
mod shop;

use std::error::Error;
use std::sync::Arc;

use koda_kernel::Database;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;

use shop::Shop;

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, folder, address] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: koda-example-service FOLDER ADDRESS".into());
    };
    // Opening blocks, which does no harm before there is anything to serve.
    let db = Database::open(folder)?;
    let shop = Arc::new(Shop::open(&db)?);
    let consumer = db.consumer("mailer")?;

    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let listener = TcpListener::bind(address).await?;
    println!("listening on {}", listener.local_addr()?);

    let (stop_mailer, mailer_stops) = oneshot::channel::<()>();
    let (mailer_runs, mailer_ends) = oneshot::channel::<()>();
    let serving = async {
        // A mailer that has failed ends the service too, and does not go unnoticed.
        let shutdown = async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
                _ = mailer_ends => {}
            }
        };
        let router = routes::router(shop.clone());
        let served = axum::serve(listener, router).with_graceful_shutdown(shutdown).await;
        drop(stop_mailer);
        served
    };
    let mailing = async {
        let mailed = mailer::run(&shop, &consumer, mailer_stops).await;
        drop(mailer_runs);
        mailed
    };
    let (served, mailed) = tokio::join!(serving, mailing);

    // Each request has its answer, and the mailer has finished its batch. So this cuts nothing short.
    let closed = db.close_async().await;
    served?;
    Ok(mailed.and(closed)?)
}
