//! Writes a module for each page of the manual, with its blocks of Rust as documentation.

use std::path::{Path, PathBuf};
use std::{env, fs, io};

/// Each example is a process of its own, so this keeps the files that it makes out of the workspace.
const ENTER_FOLDER: &str =
    "let _folder = tempfile::tempdir().unwrap(); std::env::set_current_dir(&_folder).unwrap();";

fn main() -> io::Result<()> {
    // A package has no manual. It still builds, but cannot pass for tested.
    let modules = modules(Path::new("../.."))
        .unwrap_or_else(|cause| format!("compile_error!({:?});", format!("no manual: {cause}")));
    fs::write(PathBuf::from(env::var_os("OUT_DIR").unwrap()).join("pages.rs"), modules)
}

fn modules(root: &Path) -> io::Result<String> {
    let mut paths = vec![root.join("README.md")];
    let docs = root.join("docs");
    println!("cargo::rerun-if-changed={}", paths[0].display());
    println!("cargo::rerun-if-changed={}", docs.display());
    for entry in fs::read_dir(docs)? {
        paths.push(entry?.path());
    }
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "md"));
    let module = |path: &PathBuf| {
        let name = path.file_stem().unwrap().to_string_lossy().to_lowercase().replace('-', "_");
        let page = fs::read_to_string(path)?;
        let examples = page.split("```rust").skip(1).map(example).zip(1..);
        let items = String::from_iter(
            examples.map(|(text, n)| format!("#[doc = {text:?}] mod example_{n} {{}}\n")),
        );
        Ok(format!("mod {name} {{\n{items}}}\n"))
    };
    paths.iter().map(module).collect()
}

/// The block that `rest` starts in. It is run whatever its fence says, `no_run` and `ignore` included.
fn example(rest: &str) -> String {
    let code =
        rest.split_once('\n').and_then(|(_, rest)| rest.split("```").next()).unwrap_or_default();
    let body = code.find("fn main(").and_then(|main| Some(main + code[main..].find('{')? + 1));
    let (head, body) = code.split_at(body.unwrap_or(0));
    format!("```\n{head}{ENTER_FOLDER}\n{body}```")
}
