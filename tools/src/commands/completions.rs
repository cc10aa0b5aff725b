//! `koda completions` prints a shell's completion script.

use clap_complete::Shell;

use crate::console::Output;
use crate::failure::Result;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  koda completions bash > ~/.local/share/bash-completion/completions/koda
  koda completions fish > ~/.config/fish/completions/koda.fish")]
pub struct Completions {
    /// The shell that is to read it
    shell: Shell,
}

impl Completions {
    pub fn run(self, mut koda: clap::Command, out: &mut Output) -> Result {
        // The generator would panic on a closed pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut koda, "koda", &mut script);
        out.write(&script)
    }
}
