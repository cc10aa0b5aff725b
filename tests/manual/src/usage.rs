//! Checks of a command's definition, which panic if it fails them.

use std::fs;

use clap::error::ErrorKind;
use clap::{Arg, Command, CommandFactory};

use crate::{pages, programs, uses_of};

const PREAMBLE: &str = "\
# Every verb, argument and flag. Scripts rely on them, so a release may only add to this.
# To write it anew: KODA_BLESS=1 cargo test --workspace --bins the_listing
";

/// Checks the command against its listing in `file`, its own help, and the manual.
pub fn check<Cli: CommandFactory>(file: &str) {
    check_listing(Cli::command(), file);
    check_help(Cli::command());
    check_manual(Cli::command());
}

/// Compares the verbs and their arguments with the listing in `file`. With `KODA_BLESS` set, it writes that.
fn check_listing(mut command: Command, file: &str) {
    command.build();
    let mut listing = PREAMBLE.to_owned();
    for (name, verb) in verbs(&command) {
        listing += &format!("\n{name}\n");
        let mut arguments =
            Vec::from_iter(verb.get_arguments().filter(|arg| arg.get_id() != "help"));
        arguments.sort_by_key(|argument| (argument.get_long(), argument.get_index()));
        listing.extend(arguments.into_iter().map(describe));
    }
    if std::env::var_os("KODA_BLESS").is_some() {
        fs::write(file, &listing).unwrap();
    }
    let kept = fs::read_to_string(file).unwrap();
    let difference = kept.lines().zip(listing.lines()).zip(1..).find(|((old, new), _)| old != new);
    assert!(kept == listing, "{file} is out of date, first at {difference:?}\n{PREAMBLE}");
}

fn describe(argument: &Arg) -> String {
    let short = argument.get_short().map(|letter| format!("-{letter}, ")).unwrap_or_default();
    let repeats = matches!(argument.get_action(), clap::ArgAction::Append);
    let takes_value = argument.get_action().takes_values();
    let choices =
        Vec::from_iter(argument.get_possible_values().iter().map(|one| one.get_name().to_owned()));
    let defaults =
        Vec::from_iter(argument.get_default_values().iter().map(|one| one.to_string_lossy()));
    let notes = [
        argument.is_required_set().then(|| "required".to_owned()),
        repeats.then(|| "repeats".to_owned()),
        (takes_value && !choices.is_empty()).then(|| format!("one of {}", choices.join(" "))),
        (takes_value && !defaults.is_empty()).then(|| format!("default {}", defaults.join(","))),
    ];
    let notes = String::from_iter(notes.iter().flatten().flat_map(|note| ["; ", note]));
    format!("    {short}{argument}{notes}\n")
}

/// The command, and each of its verbs and their verbs, has help for each argument, and examples that parse.
fn check_help(mut command: Command) {
    command.clone().debug_assert();
    command.build();
    for (name, verb) in verbs(&command) {
        assert!(verb.get_about().is_some(), "{name} has no help");
        for argument in verb.get_arguments() {
            assert!(argument.get_help().is_some(), "{name} has no help for {argument}");
        }
        let help = verb.get_after_help().map(ToString::to_string).unwrap_or_default();
        let lines = help.lines().skip_while(|line| !line.starts_with("Example")).skip(1);
        let examples =
            Vec::from_iter(lines.flat_map(programs).filter(|words| words[0] == command.get_name()));
        let is_own = |words: &Vec<String>| words.join(" ").starts_with(&name);
        assert!(examples.iter().any(is_own), "{name} has no example");
        examples.iter().for_each(|words| parse(&command, &name, words));
    }
}

/// Each use of the command in a block of the manual parses. One in a sentence, which may leave out arguments
/// or have placeholders, has a verb and flags that exist.
fn check_manual(mut command: Command) {
    command.build();
    let name = command.get_name();
    for (place, mut words) in uses_of(name) {
        // Any LSN will do for a variable.
        words.iter_mut().filter(|word| word.starts_with('$')).for_each(|word| *word = "1".into());
        parse(&command, &place, &words);
    }
    for (place, words) in uses_of("cargo") {
        if words[1] == "run" && words.windows(2).any(|pair| pair == ["-p", name]) {
            let dashes = words.iter().position(|word| word == "--").unwrap_or(words.len() - 1);
            parse(&command, &place, &words[dashes..]);
        }
    }
    for page in pages() {
        for span in page.spans().filter(|span| span.starts_with(&format!("{name} "))) {
            let mut words = span.split([' ', '[', ']', '|']).skip(1).peekable();
            let is_verb = |word: &&str| word.starts_with(char::is_lowercase);
            let verb =
                words.next_if(is_verb).map_or(Some(&command), |verb| command.find_subcommand(verb));
            let verb = verb.and_then(|verb| {
                let below = words.next_if(|word| {
                    is_verb(word) && verb.get_name() != name && verb.has_subcommands()
                });
                below.map_or(Some(verb), |below| verb.find_subcommand(below))
            });
            let verb = verb.unwrap_or_else(|| panic!("{}: `{span}` has no such verb", page.name));
            for flag in words.filter_map(|word| word.strip_prefix("--")) {
                let exists = verb.get_arguments().any(|argument| argument.get_long() == Some(flag));
                assert!(exists, "{}: `{span}` has no flag --{flag}", page.name);
            }
        }
    }
}

fn parse(command: &Command, place: &str, words: &[String]) {
    if let Err(error) = command.clone().try_get_matches_from(words) {
        assert!(error.kind() == ErrorKind::DisplayHelp, "{place}: {}\n{error}", words.join(" "));
    }
}

/// The command itself and all that are shown below it, each with the words that lead to it.
fn verbs(command: &Command) -> Vec<(String, &Command)> {
    let name = command.get_name();
    let below =
        command.get_subcommands().filter(|verb| !verb.is_hide_set() && verb.get_name() != "help");
    let below = below.flat_map(verbs).map(|(words, verb)| (format!("{name} {words}"), verb));
    [(name.to_owned(), command)].into_iter().chain(below).collect()
}
