//! Dependencies point one way, and embedding the kernel brings in little.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

/// From the bottom up. A crate may depend only on those in earlier layers.
const LAYERS: [&[&str]; 8] = [
    &["koda-disk", "koda-locking"],
    &["koda-wal"],
    &["koda-buffer"],
    &["koda-kernel"],
    &["koda-values", "koda-repository"],
    &["koda-sql", "koda-codasyl", "koda-queue", "koda-typed", "koda-coordinator", "koda-offsite"],
    &["koda-server", "koda-cluster", "koda-relations"],
    &["koda-tools", "koda-bench", "koda-tests", "koda-api", "koda-example-service"],
];

/// Every other crate that a user of the kernel compiles. None is a parser, a command-line library or an
/// async runtime, and none that is added may be.
const UNDER_THE_KERNEL: &str = "bitflags bytes cfg-if crc32c crossbeam-channel crossbeam-utils \
    errno fastrand foldhash getrandom io-uring libc linux-raw-sys lock_api lz4_flex memmap2 \
    once_cell parking_lot parking_lot_core pin-project-lite rustc_version rustix scopeguard semver smallvec \
    tempfile tracing tracing-core xxhash-rust";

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
        let may_see_inside = layer(&from) <= kernel
            || ["koda-cluster", "koda-bench", "koda-tests"].contains(&&*from);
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

/// The kernel's layers, in the order that its `lib.rs` lists them.
fn kernel_layers(source: &Path) -> Vec<String> {
    let lib = fs::read_to_string(source.join("lib.rs")).unwrap();
    let name = |line: &str| Some(line.strip_prefix("mod ")?.strip_suffix(';')?.to_owned());
    lib.lines().filter_map(name).collect()
}

fn files_under(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

/// The lines of `code` that reach outside the layers that are `allowed`. A path such as
/// `crate::Database` is among them, since it hides its layer. So is one that climbs out by `super`
/// from a file that is `depth` modules below its layer.
fn stray_imports<'a>(code: &'a str, depth: usize, allowed: &[String]) -> Vec<&'a str> {
    let is_allowed = |path: &str| {
        let first = path.split(|c: char| !c.is_alphanumeric() && c != '_').next();
        allowed.iter().any(|layer| first == Some(layer))
    };
    let strays = |line: &&str| {
        // An indented import is in a module of tests, which is one deeper.
        let depth = depth + usize::from(line.starts_with("    use "));
        !line.split("crate::").skip(1).all(is_allowed)
            || line.contains(&"super::".repeat(depth + 1))
    };
    code.lines().filter(|line| !line.trim_start().starts_with("//")).filter(strays).collect()
}

#[test]
fn imports_point_down_the_layers_of_the_kernel() {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../kernel/src");
    let layers = kernel_layers(&source);
    assert!(layers.len() <= 16);
    assert_eq!(fs::read_dir(&source).unwrap().count(), layers.len() + 1, "only lib.rs is loose");
    for (index, layer) in layers.iter().enumerate() {
        let dir = source.join(layer);
        for file in files_under(&dir) {
            let components = file.strip_prefix(&dir).unwrap().components().count();
            let depth = components - usize::from(file.ends_with("mod.rs"));
            let code = fs::read_to_string(&file).unwrap();
            let strays = stray_imports(&code, depth, &layers[..=index]);
            assert!(strays.is_empty(), "{} is in `{layer}`: {strays:#?}", file.display());
        }
    }
}

#[test]
fn an_import_that_points_up_or_hides_its_layer_is_found() {
    let allowed = ["base".to_owned(), "store".to_owned()];
    let good = "use crate::base::Error;\nuse super::Store;\n/// [`Table`](crate::Table)";
    assert_eq!(stray_imports(good, 1, &allowed), [""; 0]);
    for bad in ["crate::txn::abort()", "use crate::Error;", "use crate::{db};", "super::super::db"]
    {
        assert_eq!(stray_imports(bad, 1, &allowed), [bad]);
    }
}
