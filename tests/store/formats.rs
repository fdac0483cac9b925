//! A store of each released format must open and verify in every later release.

use gramstore_reader::internal::SnapshotInternals;
use gramstore_reader::{Markers, Method, Options, Snapshot};

use crate::support::*;

fn ask(snapshot: &Snapshot, what: &str, query: &str) -> f64 {
    let (a, b) = query.split_once('|').unwrap_or_default();
    let related = |method| snapshot.contexts().unwrap().related(method, a, b).unwrap().score;
    match what {
        "score" => {
            let mut batch = snapshot.lm().unwrap().batch(Markers::BOTH);
            batch.push(query);
            batch.score().map(|sentence| sentence.logprob()).sum()
        }
        "count" => snapshot.counts().unwrap().count(query) as f64,
        "vector" => snapshot.vectors().unwrap().related(a, b).score,
        "similar" => {
            snapshot.vectors().unwrap().similar(a, 3, None).words.iter().find(|(word, _)| *word == b).unwrap().1
        }
        "trwp" => related(Method::Trwp),
        "gtm" => related(Method::Gtm),
        _ => related(Method::Text),
    }
}

/// Checks the store `tests/fixtures/FIXTURE` against the results in `FIXTURE.answers`, and returns how many it checked.
fn check_answers(fixture: &str) -> usize {
    let store = in_repository(&format!("tests/fixtures/{fixture}"));
    let expected = committed(&format!("tests/fixtures/{fixture}.answers"));
    for line in expected.lines() {
        let [version, what, query, answer] = line.split('\t').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let snapshot = Options::default().verify(true).open_version(&store, version.parse().unwrap()).unwrap();
        assert_close(ask(&snapshot, what, query), answer.parse().unwrap(), 2e-6, line);
    }
    expected.lines().count()
}

#[test]
fn format_1_answers_in_every_layout() {
    assert!(check_answers("format-1") > 100);
}

#[test]
fn format_2_answers_with_each_tokenization_and_takes_a_new_version() {
    assert!(check_answers("format-2") > 20);
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("format-2");
    assert_eq!(sandbox.write("counts", SMALL_COUNTS).build("counts").version(), 4);
    assert_eq!(sandbox.ok("verify store").lines().count(), 4);
}

#[test]
fn the_line_layout_answers_and_is_format_2() {
    assert!(check_answers("line") > 40);
    let sandbox = Sandbox::new();
    sandbox.write(
        "model.arpa",
        sandbox.ok(&format!("export {} - --to arpa", in_repository("tests/fixtures/line").display())),
    );
    for (layout, format) in [("dash", 1), ("line", 2), ("trie", 1)] {
        assert_eq!(sandbox.build(&format!("model.arpa --lm-layout {layout}")).descriptor().format, format);
    }
}

#[test]
fn kenlm_binaries_in_a_store_and_a_model_file_answer() {
    assert!(check_answers("binaries") >= 12);
    assert!(check_answers("lowercase.model") >= 3);
}

#[test]
fn vectors_answer() {
    assert!(check_answers("vectors") > 20);
}

#[test]
fn format_1_takes_a_new_version() {
    let sandbox = Sandbox::new();
    sandbox.copy_fixture("format-1");
    assert_eq!(sandbox.write("counts", SMALL_COUNTS).build("counts").version(), 7);
    assert_eq!(sandbox.ok("verify store").lines().count(), 7);
}

#[test]
fn a_newer_segment_is_refused_with_both_numbers() {
    const FORMAT_OFFSET: usize = 8;
    const CHECKSUM_OFFSET: usize = 48;
    let sandbox = Sandbox::new();
    sandbox.write("counts", SMALL_COUNTS).build("counts");
    let file = &sandbox.files("store/segments")[0];
    let mut bytes = std::fs::read(file).unwrap();
    bytes[FORMAT_OFFSET] = 9;
    std::fs::write(file, &bytes).unwrap();
    sandbox.fails("count store a", &["damaged", "written in format 1", "says format 9"]);
    // A later release would also have another checksum.
    bytes[CHECKSUM_OFFSET] ^= 1;
    std::fs::write(file, bytes).unwrap();
    sandbox.fails("count store a", &["format 9", "up to format 1"]);
}
