//! Counts, as people read them.

use std::time::Duration;

use bytesize::ByteSize;
use koda_kernel::Histogram;
use koda_server::monitoring::metrics::Value;

use crate::text::brief;

pub fn value(value: Value) -> String {
    match value {
        Value::Count(count) => count.to_string(),
        Value::Bytes(bytes) => ByteSize(bytes).to_string(),
        Value::Time(time) => brief(time).to_string(),
    }
}

pub fn group_sizes(sizes: &Histogram) -> String {
    spread(sizes, |highest| format!("<= {highest}"))
}

pub fn latencies(micros: &Histogram) -> String {
    spread(micros, |highest| format!("< {}", brief(Duration::from_micros(highest + 1))))
}

/// A histogram knows only bounds, which `bound` words.
fn spread(histogram: &Histogram, bound: impl Fn(u64) -> String) -> String {
    match [0.5, 0.99, 1.0].map(|fraction| histogram.quantile(fraction).map(&bound)) {
        [Some(half), Some(most), Some(all)] => format!("50% {half}, 99% {most}, all {all}"),
        _ => "-".into(),
    }
}
