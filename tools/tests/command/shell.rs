//! A shell in a scratch folder, which runs the commands of the manual.

use std::path::Path;

use koda_manual::Step;

use crate::common::Folder;
use crate::process::Running;

pub struct Shell {
    /// What has been started with `&`. These end before the folder is removed.
    pub services: Vec<Running>,
    pub folder: Folder,
    /// Its whole environment.
    pub variables: Vec<(&'static str, String)>,
}

impl Shell {
    /// It finds programs in the folder's `bin` first.
    pub fn new(folder: Folder) -> Self {
        let own = folder.path("bin");
        let built = Path::new(env!("CARGO_BIN_EXE_koda")).parent().unwrap();
        let path =
            format!("{}:{}:{}", own.display(), built.display(), std::env::var("PATH").unwrap());
        Self { services: Vec::new(), folder, variables: vec![("PATH", path)] }
    }

    /// Checks the exit status, and gives the output and the errors as a terminal would show them.
    pub fn run(&mut self, step: &Step) -> String {
        let Step { command, is_service, status } = step;
        let start = if *is_service { "exec " } else { "exec 2>&1 </dev/null\n" };
        let mut bash =
            self.folder.command("bash", &["-o", "pipefail", "-c", &format!("{start}{command}")]);
        bash.env_clear().envs(self.variables.iter().cloned());
        let running = Running::start(bash);
        if *is_service {
            self.services.push(running);
            return String::new();
        }
        let run = running.finish();
        let output = String::from_utf8(run.stdout).unwrap();
        assert_eq!(run.status, Some(*status), "{command}\n{output}{}", run.stderr);
        output
    }
}
