//! Runs each `koda-bench` in the manual's blocks, with its sizes scaled down, and checks the
//! completions.

use tempfile::tempdir;

use crate::common::exits;

/// For each verb, the values that replace the manual's.
const SMALL: [(&str, &str); 23] = [
    ("run", "--scale 1 --seconds 0.01"),
    ("store", "--records 1000 --seconds 0.01 --rounds 1 --engines koda"),
    ("phases", "--rows 100 --engines koda"),
    ("sustain", "--rows 100 --seconds 0.01"),
    ("cliffs", "--case savepoints --scale 0.001"),
    ("queue", "--age-messages 100 --seconds 0.01 --rounds 1"),
    ("typed", "--records 100 --rounds 1"),
    ("setsum", "--records 300 --rounds 1"),
    ("restructure", "--records 1200 --seconds 0.01"),
    ("large", "--size 1MB"),
    ("soak", "--scale 1 --seconds 0.05 --rounds 1"),
    ("shared", "--scale 1 --threads 1 --seconds 0.01 --rounds 1"),
    ("failover", "--kills 1 --threads 1 --seconds 0.01"),
    ("cluster failover", "--rounds 1 --faults stop --clients 1 --sides koda"),
    ("cluster steady", "--seconds 0.05 --clients 2"),
    ("cluster tpcb", "--clients 2 --seconds 0.05 --rounds 1"),
    ("cluster kv", "--clients 2 --seconds 0.02 --rounds 1 --sides koda"),
    ("cluster reads", "--clients 2 --records 100 --seconds 0.02 --rounds 1"),
    ("scrub", "--clients 2 --scale 1 --seconds 0.05 --rounds 1"),
    ("cluster join", "--size 1MB --members 1 --clients 1 --seconds 0.1"),
    ("online", "--scale 1 --seconds 0.02 --ballast 1MiB --rounds 1"),
    ("policies", "--clients 2 --seconds 0.01 --rounds 1"),
    ("paper", "--disk-iops 300 --seconds 0.01"),
];
/// These need peers, other programs or root. They are only parsed, by a unit test, and have tests
/// of their own.
const ONLY_PARSED: [&str; 7] =
    ["peers", "chinook", "bom", "pgbench", "sysbench", "shop", "--power-cut"];

#[test]
fn each_example_runs_at_a_small_size() {
    let folder = tempdir().unwrap();
    let mut uses = koda_manual::uses_of("koda-bench");
    // With no verb, it has a test of its own.
    uses.retain(|(_, words)| {
        words.len() > 1 && !words.iter().any(|word| ONLY_PARSED.contains(&&**word))
    });
    assert!(!uses.is_empty());
    for (_, mut words) in uses {
        let is_its = |verb: &str| verb.split(' ').zip(&words[1..]).all(|(own, word)| own == word);
        let small = SMALL.iter().find(|(verb, _)| is_its(verb)).map_or("", |(_, small)| small);
        for flag in small.split(' ').step_by(2) {
            if let Some(at) = words.iter().position(|word| word == flag) {
                words.drain(at..at + 2);
            }
        }
        exits(0, folder.path(), &format!("{} {small}", words[1..].join(" ")));
    }
}

#[test]
fn completions_offer_the_flags_and_no_hidden_verb() {
    let (script, _) = exits(0, tempdir().unwrap().path(), "completions bash");
    assert!(script.contains("--workload") && !script.contains("soak-child"), "{script}");
}
