//! Dependencies point one way, and embedding the kernel brings in little.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

/// From the bottom up. A crate may depend only on those in earlier layers.
const LAYERS: [&[&str]; 8] = [
    &["koda-disk", "koda-locking"],
    &["koda-wal"],
    &["koda-buffer"],
    &["koda-kernel"],
    &["koda-values"],
    &["koda-sql", "koda-codasyl", "koda-queue", "koda-coordinator", "koda-offsite"],
    &["koda-server"],
    &["koda-tools", "koda-bench", "koda-tests", "koda-api"],
];

/// Every other crate that a user of the kernel compiles. None is a parser, a command-line library or an
/// async runtime, and none that is added may be.
const UNDER_THE_KERNEL: &str = "bitflags bytes cfg-if crc32c crossbeam-utils errno fastrand foldhash \
    getrandom io-uring libc linux-raw-sys lock_api lz4_flex once_cell parking_lot parking_lot_core \
    pin-project-lite rustc_version rustix scopeguard semver smallvec tempfile tracing tracing-core xxhash-rust";

/// One of koda's crates, as another needs it outside its tests.
struct Edge {
    from: String,
    to: String,
    is_internal: bool,
}

fn cargo(arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO"));
    let output =
        command.args(arguments.split(' ')).args(["--locked", "--offline"]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

fn edges() -> Vec<Edge> {
    let metadata: Value =
        serde_json::from_str(&cargo("metadata --no-deps --format-version 1")).unwrap();
    let name = |item: &Value| item["name"].as_str().unwrap().to_owned();
    let mut edges = Vec::new();
    for package in metadata["packages"].as_array().unwrap() {
        let dependencies = package["dependencies"].as_array().unwrap().iter();
        let own = dependencies.filter(|to| to["path"].is_string() && to["kind"] != "dev");
        edges.extend(own.map(|to| Edge {
            from: name(package),
            to: name(to),
            is_internal: to["features"].as_array().unwrap().contains(&"internal".into()),
        }));
    }
    assert!(edges.iter().any(|edge| edge.is_internal));
    edges
}

fn layer(name: &str) -> usize {
    let found = LAYERS.iter().position(|layer| layer.contains(&name));
    found.unwrap_or_else(|| panic!("{name} must be given a layer"))
}

#[test]
fn dependencies_point_down() {
    for Edge { from, to, .. } in edges() {
        assert!(layer(&to) < layer(&from), "{from} may not depend on {to}");
    }
}

#[test]
fn front_ends_use_only_the_public_api_of_the_kernel() {
    let kernel = layer("koda-kernel");
    for Edge { from, to, is_internal } in edges() {
        let is_front_end = (kernel + 1..layer("koda-server")).contains(&layer(&from));
        assert!(!is_front_end || layer(&to) >= kernel, "{from} reaches past the kernel to {to}");
        let may_see_inside =
            layer(&from) <= kernel || ["koda-bench", "koda-tests"].contains(&&*from);
        let sees_inside = is_internal && layer(&to) <= kernel;
        assert!(may_see_inside || !sees_inside, "{from} uses the feature `internal` of {to}");
    }
}

#[test]
fn the_kernel_pulls_in_no_parser_command_line_library_or_async_runtime() {
    let tree = cargo("tree --package koda-kernel --edges normal,build --prefix none");
    let names = BTreeSet::from_iter(tree.lines().filter_map(|line| line.split(' ').next()));
    assert!(names.contains("koda-disk") && names.contains("bytes"), "{tree}");
    let is_known = |name: &str| {
        name.starts_with("koda-") || UNDER_THE_KERNEL.split_whitespace().any(|known| known == name)
    };
    let new = Vec::from_iter(names.into_iter().filter(|name| !is_known(name)));
    assert!(new.is_empty(), "koda-kernel now pulls in {new:?}");
}
