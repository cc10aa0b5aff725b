//! As much of a shell's grammar as the examples use.

use crate::Block;

/// One command of a block.
#[derive(Debug)]
pub struct Step {
    /// It may have several lines.
    pub command: String,
    /// It ended in `&`, which has been taken off.
    pub is_service: bool,
    /// 0, unless it has a comment such as `# exits with 3`.
    pub status: i32,
}

impl Block {
    /// Its commands. It has none unless it is for a shell.
    pub fn steps(&self) -> Vec<Step> {
        let mut lines = self.text.lines().filter(|_| self.language == "sh");
        let mut steps = Vec::new();
        while let Some(line) = lines.find(|line| !line.is_empty() && !line.starts_with('#')) {
            let mut command = line.to_owned();
            while !is_whole(&command) {
                let next =
                    lines.next().unwrap_or_else(|| panic!("{}: {line} has no end", self.place));
                command.extend(["\n", next]);
            }
            let status = line.split_once("# exits with ").map_or(0, |(_, n)| n.parse().unwrap());
            let is_service =
                words(&command).is_some_and(|all| all.last().is_some_and(|last| last == "&"));
            if is_service {
                command.truncate(command.find(" &").unwrap());
            }
            steps.push(Step { command, is_service, status });
        }
        steps
    }
}

fn is_whole(command: &str) -> bool {
    match command.contains("<<'END'") {
        true => command.ends_with("\nEND"),
        false => words(command).is_some(),
    }
}

/// Without its here-document.
fn words(command: &str) -> Option<Vec<String>> {
    shlex::split(command.split("<<").next()?)
}

/// The words that each program in `command` gets, starting with its name.
pub fn programs(command: &str) -> Vec<Vec<String>> {
    let words = words(command).unwrap_or_else(|| panic!("{command} has an open quote"));
    let parts = words.split(|word| ["|", "||", "&&"].contains(&word.as_str()));
    let arguments = |part: &[String]| {
        let rest = part.iter().skip_while(|word| word.contains('='));
        Vec::from_iter(rest.take_while(|word| !word.starts_with(['<', '>'])).cloned())
    };
    parts.map(arguments).filter(|words| !words.is_empty()).collect()
}
