//! The requests. Each hands a closure to the database's workers, so none blocks the executor.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use koda_kernel::{Error, ErrorKind};
use serde::Deserialize;

use crate::shop::{Order, Shop};

type Answer<T> = Result<Json<T>, (StatusCode, String)>;

pub fn router(shop: Arc<Shop>) -> Router {
    Router::new()
        .route("/orders", post(place))
        .route("/orders/{number}", get(order))
        .route("/customers/{name}/orders", get(orders_of))
        .with_state(shop)
}

#[derive(Deserialize)]
struct NewOrder {
    customer: String,
    item: String,
}

/// Answers with the order's number, once that is durable. If the client hangs up, the order is
/// placed all the same.
async fn place(State(shop): State<Arc<Shop>>, Json(new): Json<NewOrder>) -> Answer<u64> {
    let order = Order { customer: new.customer, item: new.item, is_confirmed: false };
    let shared = shop.clone();
    let number = shop.db.transact_async(move |txn| shared.place(txn, &order)).await;
    number.map(Json).map_err(refusal)
}

async fn order(State(shop): State<Arc<Shop>>, Path(number): Path<u64>) -> Answer<Order> {
    let orders = shop.orders.clone();
    let found = shop.db.read_async(move |snapshot| orders.get(snapshot, number)).await;
    let missing = || (StatusCode::NOT_FOUND, format!("there is no order {number}"));
    found.map_err(refusal)?.map(Json).ok_or_else(missing)
}

async fn orders_of(
    State(shop): State<Arc<Shop>>,
    Path(name): Path<String>,
) -> Answer<BTreeMap<u64, Order>> {
    let by_customer = shop.by_customer.clone();
    let found = shop.db.read_async(move |snapshot| by_customer.find(snapshot, name).collect());
    found.await.map(Json).map_err(refusal)
}

fn refusal(error: Error) -> (StatusCode, String) {
    if error.kind() == ErrorKind::LimitExceeded {
        return (StatusCode::BAD_REQUEST, "a value is too long".into());
    }
    // The message may name files, so it is for the operator alone.
    eprintln!("a request has failed: {error}");
    (StatusCode::INTERNAL_SERVER_ERROR, "the database has failed".into())
}
