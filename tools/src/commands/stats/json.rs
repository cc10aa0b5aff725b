//! `koda stats --json`.

use koda_kernel::{ClientInfo, ConsumerInfo, Histogram, Status, TransactionInfo};
use koda_server::monitoring::metrics;
use serde_json::{Value, json};

use crate::commands::consumers;
use crate::commands::info::Area;
use crate::commands::set::Live;
use crate::console::Output;
use crate::failure::Result;

pub fn print(status: Option<&Status>, consumers: &[ConsumerInfo], out: &mut Output) -> Result {
    out.write_json_line(&status.map_or(json!({"open": false}), |status| sample(status, consumers)))
}

fn sample(status: &Status, consumers: &[ConsumerInfo]) -> Value {
    let mut sample = json!({
        "open": true,
        "process": status.process,
        "settings": Live::from(status),
        "areas": Vec::from_iter(status.areas.iter().map(Area::from)),
        "transactions": Vec::from_iter(status.transactions.iter().map(transaction)),
        "sessions": Vec::from_iter(status.clients.iter().map(session)),
        "consumers": consumers::as_json(consumers),
        "group_sizes": buckets(&status.stats.group_sizes),
        "commit_micros": buckets(&status.stats.commit_micros),
    });
    sample["settings"]["max_held_bytes"] = status.max_held_bytes.into();
    for metric in metrics::all(status) {
        sample[metric.name_with_unit()] = match metric.value {
            metrics::Value::Count(number) | metrics::Value::Bytes(number) => number.into(),
            metrics::Value::Time(time) => time.as_secs_f64().into(),
        };
    }
    sample
}

fn transaction(txn: &TransactionInfo) -> Value {
    json!({
        "id": txn.id,
        "age_seconds": txn.age.as_secs_f64(),
        "has_written": txn.has_written,
        "waits_for": txn.waits_for,
    })
}

fn session(client: &ClientInfo) -> Value {
    json!({
        "id": client.id,
        "client": client.name,
        "state": client.state,
        "age_seconds": client.age.as_secs_f64(),
        "transaction": client.transaction,
        "statement": client.request,
    })
}

fn buckets(histogram: &Histogram) -> Value {
    let used = histogram.buckets().filter(|&(_, count)| count > 0);
    used.map(|(highest, count)| json!({"up_to": highest, "count": count})).collect()
}
