//! Mangled dumps. `KODA_FUZZ_CASES` sets how many are tried.

use fastrand::Rng;

use crate::common::Folder;

const SAMPLES: [&str; 3] = [
    "VERSION=3\nformat=bytevalue\ndatabase=t\ntype=btree\nHEADER=END\n 62\n 00ff\n 61\n \nDATA=END\n",
    "VERSION=3\nformat=print\ndatabase=a\\20b\ntype=hash\nHEADER=END\n k\\\\\n v\\0a\nDATA=END\n",
    "VERSION=3\nformat=print\ntype=recno\nmaxreaders=1\nkeys=0\nHEADER=END\n x\\7f\n y\nDATA=END\n",
];

fn mangled(rng: &mut Rng) -> Vec<u8> {
    let mut sample = || SAMPLES[rng.usize(..SAMPLES.len())];
    let mut dump = [sample(), sample()].concat().into_bytes();
    for _ in 0..rng.u8(1..4) {
        let at = rng.usize(..dump.len());
        let from = rng.usize(..dump.len());
        let new = match rng.u8(..4) {
            0 => vec![rng.u8(..)],
            1 => vec![b"\\ \r\n=0f\0"[rng.usize(..8)]; [1, 2, 70_000][rng.usize(..3)]],
            2 => dump[from..dump.len().min(from + rng.usize(..20))].to_vec(),
            _ => Vec::new(),
        };
        dump.splice(at..dump.len().min(at + rng.usize(..3)), new);
    }
    dump
}

#[test]
fn a_mangled_dump_is_refused_by_line_or_else_loads_and_dumps_again() {
    let cases = std::env::var("KODA_FUZZ_CASES").map_or(300, |count| count.parse().unwrap());
    let mut loaded = 0;
    for seed in 0..cases {
        let folder = Folder::new();
        let dump = mangled(&mut Rng::with_seed(seed));
        let run = folder.feed("load db --overwrite", dump);
        if run.status == Some(0) {
            folder.feed("load copy", folder.koda("dump db").ok()).ok();
            assert_eq!(folder.contents("copy"), folder.contents("db"), "seed {seed}");
            loaded += 1;
        } else {
            run.says(1, &["standard input, line "]);
            assert!(!folder.path("db").exists(), "seed {seed}");
        }
    }
    assert!(loaded > cases / 50 && loaded < cases / 2, "{loaded}");
}
