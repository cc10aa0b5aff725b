//! Reads the manual, which is `README.md` and `docs/*.md`, so that its examples can be tested.
//!
//! | Example | Test |
//! |---|---|
//! | A block of Rust | `koda-doctests` runs it |
//! | A block for a shell | `manual.rs` in the tests of `koda-tools` runs it, and fails on a block of any other kind |
//! | A line of `koda-bench` in such a block | `manual.rs` in the tests of `koda-bench` runs it, with its sizes scaled down |
//! | A command within a sentence, or in a verb's help | [`usage`] checks it against the command's definition |

mod shell;
pub mod usage;

use std::fs;
use std::path::{Path, PathBuf};

pub use shell::{Step, programs};

const FENCE: &str = "```";

/// A page of the manual.
pub struct Page {
    /// The name of its file.
    pub name: String,
    /// Its blocks of code, in order.
    pub blocks: Vec<Block>,
    /// All the rest.
    prose: String,
}

/// What is between two fences.
#[derive(Clone, Debug, PartialEq)]
pub struct Block {
    /// The page and the line, for messages.
    pub place: String,
    /// The last heading above it.
    pub heading: String,
    /// What follows the opening fence.
    pub language: String,
    /// Its lines.
    pub text: String,
    /// The block of `text` that comes straight after one of `sh`, and shows what that prints.
    pub output: Option<String>,
}

/// The workspace's folder.
pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

/// Every page.
pub fn pages() -> Vec<Page> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let paths = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    paths.chain([root().join("README.md")]).map(|path| Page::read(&path)).collect()
}

/// The page whose file has this name.
pub fn page(name: &str) -> Page {
    pages().into_iter().find(|page| page.name == name).expect(name)
}

/// The words of each use of `program` in a block for a shell, with that block's place.
pub fn uses_of(program: &str) -> Vec<(String, Vec<String>)> {
    let mut uses = Vec::new();
    for block in pages().into_iter().flat_map(|page| page.blocks) {
        let all = block.steps().into_iter().flat_map(|step| programs(&step.command));
        uses.extend(
            all.filter(|words| words[0] == program).map(|words| (block.place.clone(), words)),
        );
    }
    uses
}

impl Page {
    fn read(path: &Path) -> Self {
        let name = path.file_name().unwrap().display();
        let text = fs::read_to_string(path).unwrap();
        let mut page = Self { name: name.to_string(), blocks: Vec::new(), prose: String::new() };
        let mut lines = text.lines().zip(1..);
        let mut heading = "";
        let mut follows_block = false;
        while let Some((line, number)) = lines.next() {
            let Some(language) = line.trim().strip_prefix(FENCE) else {
                if line.starts_with('#') {
                    heading = line.trim_start_matches(['#', ' ']);
                }
                follows_block &= line.is_empty();
                page.prose.extend([line, " "]);
                continue;
            };
            let inside = lines.by_ref().take_while(|(line, _)| line.trim() != FENCE);
            let text = String::from_iter(inside.flat_map(|(line, _)| [line, "\n"]));
            match page.blocks.last_mut().filter(|_| follows_block && language == "text") {
                Some(Block { language, output: output @ None, .. }) if language == "sh" => {
                    *output = Some(text);
                }
                _ => page.blocks.push(Block {
                    place: format!("{name}:{number}"),
                    heading: heading.into(),
                    language: language.into(),
                    text,
                    output: None,
                }),
            }
            follows_block = true;
        }
        page
    }

    /// The code within its sentences and tables.
    fn spans(&self) -> impl Iterator<Item = &str> {
        self.prose.split('`').skip(1).step_by(2)
    }
}
